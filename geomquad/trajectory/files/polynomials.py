"""The Crazyflie's pieces of degree 7: fitting them, the poly4d binary and the Crazyswarm CSV."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.text.outputs import PathName
from geomquad.text.tables import Table
from geomquad.trajectory.full_state import FullStateTrajectory
from geomquad.trajectory.piecewise import Trajectory, factorials, spread

TERMS = 8
PIECE_BYTES = 132  # 4 x 8 coefficients and the duration, as float32
MEMORY_BYTES = 4096
MAX_PIECES = MEMORY_BYTES // PIECE_BYTES
CSV_COLUMNS = ("duration", *(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(TERMS)))
_CLOSE_ENOUGH = 1e-4  # m and rad; more pieces would only take up memory


@dataclass(frozen=True)
class FitError:
    """The largest differences between two trajectories."""

    position: float  # m
    yaw: float  # rad


def fit_error(original: Trajectory, fitted: Trajectory) -> FitError:
    times = np.append(spread(original, 6), spread(fitted, 24))
    error = original.derivatives(times)[:, 0] - fitted.derivatives(times)[:, 0]
    return FitError(float(np.linalg.norm(error[:, :3], axis=1).max()), float(abs(error[:, 3]).max()))


def path_error(original: Trajectory, other: Trajectory) -> FitError:
    """How far `other` strays from the original's path, whatever its timing and its yaw on the way."""
    path = original.derivatives(np.linspace(0, original.duration, 100_000))[:, 0, :3]
    distances, _ = KDTree(path).query(other.derivatives(spread(other, 24))[:, 0, :3])
    return FitError(float(distances.max()), 0.0)


def as_pieces(trajectory: Trajectory, most: int) -> Trajectory:
    """At most this many pieces of degree 7: the trajectory's own if they will do, or else a close fit."""
    coefficients = trajectory.coefficients
    smooth = not isinstance(trajectory, FullStateTrajectory)  # a plan's jerk has steps
    if smooth and len(coefficients) <= most and not coefficients[:, :, TERMS:].any():
        padded = np.pad(coefficients, ((0, 0), (0, 0), (0, TERMS)))
        return Trajectory(trajectory.breaks, padded[:, :, :TERMS])
    count = min(4, most)
    while True:
        error, fitted = _best_fit(trajectory, count)
        if error < _CLOSE_ENOUGH or count == most:
            return fitted
        count = min(2 * count - 1 if count == 16 else 2 * count, most)


def pack_poly4d(pieces: Trajectory) -> bytes:
    """Each piece's 32 coefficients, and then its duration."""
    count = len(pieces.coefficients)
    _refuse_past_memory("The trajectory", count)
    rows = np.column_stack([pieces.coefficients.reshape(count, 4 * TERMS), np.diff(pieces.breaks)])
    return rows.astype("<f4").tobytes()


def unpack_poly4d(data: bytes, path: PathName) -> Trajectory:
    if not data or len(data) % PIECE_BYTES:
        raise UnknownFormatError(
            f"{path} is no trajectory file: as poly4d its {len(data)} bytes would have to be whole pieces of "
            f"{PIECE_BYTES}. Check that it is the right file, and that it was copied whole."
        )
    _refuse_past_memory(str(path), len(data) // PIECE_BYTES)
    with np.errstate(invalid="ignore"):  # foreign bytes may spell signalling NaNs
        rows = np.frombuffer(data, "<f4").astype(float).reshape(-1, len(CSV_COLUMNS))
    return _from_rows(rows[:, -1], rows[:, :-1], [f"{path}, piece {i + 1}" for i in range(len(rows))])


def format_crazyswarm(pieces: Trajectory) -> str:
    """Each piece's duration, and then its coefficients. With six decimals, long pieces would go astray."""
    rows = np.column_stack([np.diff(pieces.breaks), pieces.coefficients.reshape(-1, 4 * TERMS)])
    return "".join(",".join(map(str, row)) + "\n" for row in (CSV_COLUMNS, *rows.tolist()))


def is_crazyswarm(table: Table) -> bool:
    names = [column.name.replace("_", "") for column in table.columns]
    return {"duration", "x0"} <= set(names) if any(names) else len(names) >= len(CSV_COLUMNS)


def read_crazyswarm(table: Table) -> Trajectory:
    columns = table.columns[: len(CSV_COLUMNS)]
    if any(column.name for column in table.columns):
        by_name = {column.name.replace("_", ""): column for column in table.columns}
        if absent := [name for name in CSV_COLUMNS if name.replace("^", "") not in by_name]:
            raise InputError(f'{table.path} has no column "{absent[0]}". Export it again from Crazyswarm.')
        columns = tuple(by_name[name.replace("^", "")] for name in CSV_COLUMNS)
    rows = table.read(columns)
    if rows.warnings:
        raise InputError(f"{table.path}: {rows.warnings[0]} A flight needs every piece: correct the file.")
    values = np.column_stack([rows.values[column] for column in columns])
    return _from_rows(values[:, 0], values[:, 1:], [f"{table.path}, line {line}" for line in rows.lines])


def _from_rows(durations: Array, coefficients: Array, places: list[str]) -> Trajectory:
    breaks = np.append(0.0, durations.cumsum())
    sound = (np.diff(breaks) > 0) & (durations < 1e6) & (abs(coefficients) < 1e20).all(axis=1)
    if not sound.all():
        raise InputError(
            f"{places[sound.argmin()]}: a piece needs a duration above zero and 32 coefficients. "
            "Check that it is the right file."
        )
    return Trajectory(breaks, coefficients.reshape(-1, 4, TERMS))


def _refuse_past_memory(subject: str, count: int) -> None:
    if count > MAX_PIECES:
        raise InputError(
            f"{subject} has {count} pieces, or {count * PIECE_BYTES} bytes, but the Crazyflie's "
            f"{MEMORY_BYTES} bytes hold at most {MAX_PIECES}. Split the flight."
        )


def _best_fit(trajectory: Trajectory, count: int) -> tuple[float, Trajectory]:
    """Move the breaks towards where the error is largest, a few times, and keep the best."""
    breaks, fits = np.linspace(0, trajectory.duration, count + 1), []
    for _ in range(8):
        times = np.linspace(breaks[:-1], breaks[1:], 24).T
        fitted = _fit(trajectory, breaks, times.ravel())
        difference = fitted.derivatives(times.ravel())[:, 0] - trajectory.derivatives(times.ravel())[:, 0]
        errors = np.linalg.norm(difference, axis=1).reshape(times.shape).max(axis=1) + 1e-12
        fits.append((float(errors.max()), fitted))
        # A piece's error goes as the eighth power of its length.
        shares = np.append(0.0, ((errors / errors.max()).clip(1e-3) ** (1 / TERMS)).cumsum())
        breaks = np.interp(np.linspace(0, shares[-1], count + 1), shares, breaks)
    return min(fits, key=lambda fit: fit[0])


def _fit(trajectory: Trajectory, breaks: Array, times: Array) -> Trajectory:
    """The least-squares spline that has the same ends up to jerk."""
    knots = spline_knots(breaks)
    size = len(knots) - TERMS
    points = np.zeros((size, 4))
    for end, held in ((0.0, np.arange(4)), (breaks[-1], size - 4 + np.arange(4))):
        basis = BSpline(knots, (np.arange(size)[:, None] == held).astype(float), TERMS - 1)
        points[held] = np.linalg.solve(
            [basis(end, k) for k in range(4)], trajectory.derivatives([end])[0, :4]
        )
    design = BSpline.design_matrix(times, knots, TERMS - 1).tocsc()
    free = design[:, 4:-4]
    points[4:-4] = spsolve(free.T @ free, free.T @ (trajectory.derivatives(times)[:, 0] - design @ points))
    return from_spline(BSpline(knots, points, TERMS - 1))


def spline_knots(breaks: Array) -> Array:
    """Of a spline of degree 7 whose snap, and so the rotors' thrust, is continuous."""
    return np.concatenate([np.zeros(TERMS), np.repeat(breaks[1:-1], 3), np.full(TERMS, breaks[-1])])


def from_spline(spline: BSpline) -> Trajectory:
    """From a spline of degree 7 in x, y, z and yaw that starts at time 0."""
    breaks = np.unique(spline.t)
    taylor = np.stack([spline(breaks[:-1], order) for order in range(TERMS)], axis=2)
    return Trajectory(breaks, taylor / factorials(TERMS))
