"""Trajectories as samples of states and inputs: the CSV and the NetCDF file."""

from math import floor
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.flight.schema import make_continuous
from geomquad.text.outputs import PathName
from geomquad.text.tables import Column, Table
from geomquad.text.units import spelling
from geomquad.trajectory.flatness import CHUNK, MAX_SAMPLES, Flatness, flat_states
from geomquad.trajectory.full_state import FullStateTrajectory, heading
from geomquad.trajectory.piecewise import (
    Trajectory,
    factorials,
    hermite,
    of_equal_degree,
    piece_ends,
    positive,
)
from geomquad.vehicle import Vehicle

FORMAT = 1
DEFAULT_RATE = 100.0  # Hz
PLAN_RATE = 500.0  # Hz; a time-optimal plan swings its thrusts from end to end in hundredths of a second

_Lines = NDArray[np.int32]  # each row's line in the file


def _names(prefix: str, suffixes: str) -> list[str]:
    return [prefix + suffix for suffix in suffixes]


_STATE_COLUMNS = {
    "position": _names("", "xyz"),
    "velocity": _names("v", "xyz"),
    "acceleration": _names("a", "xyz"),
    "quaternion": _names("q", "xyzw"),
    "gyro": _names("w", "xyz"),
    "rotor_thrust": _names("f", "1234"),
    "pwm": _names("pwm", "1234"),
}
_MOTION = [*_STATE_COLUMNS["position"], *_STATE_COLUMNS["velocity"], *_STATE_COLUMNS["acceleration"]]
_BODY = [*_STATE_COLUMNS["quaternion"], *_STATE_COLUMNS["gyro"], *_STATE_COLUMNS["rotor_thrust"]]
_YAW = ["yaw", "yaw_rate", "yaw_acceleration"]
_JERK_AND_SNAP = [*_names("j", "xyz"), *_names("s", "xyz")]
# The columns whose header may name another unit than ours, by their quantity.
_QUANTITIES = {
    name: quantity
    for quantity, names in {
        "time": ["t"],
        "length": _STATE_COLUMNS["position"],
        "speed": _STATE_COLUMNS["velocity"],
        "acceleration": _STATE_COLUMNS["acceleration"],
        "angle": ["yaw"],
        "angular_speed": ["yaw_rate", *_STATE_COLUMNS["gyro"]],
        "angular_acceleration": ["yaw_acceleration"],
        "force": _STATE_COLUMNS["rotor_thrust"],
    }.items()
    for name in names
}
_ONLY_UNIT = {"j": "m/s3", "s": "m/s4", "q": "1"}  # of the other columns, by their first letter
_LARGEST_GAP = 0.02  # m and rad, between a row and where the rows before it lead


def sample_times(trajectory: Trajectory, rate: float | None) -> Array:
    """Every 1 / rate seconds from 0, and the duration itself."""
    rate = checked_rate(trajectory, rate)
    steps = max(floor(trajectory.duration * rate - 1e-4), 0)
    return np.append(np.arange(steps + 1) / rate, trajectory.duration)


def checked_rate(trajectory: Trajectory, rate: float | None) -> float:
    """The rate [Hz], or its default. Raises if it gives too many samples."""
    default = PLAN_RATE if isinstance(trajectory, FullStateTrajectory) else DEFAULT_RATE
    rate = default if rate is None else positive("rate", rate)
    refuse_too_many_samples(trajectory.duration, rate)
    return rate


def refuse_too_many_samples(duration: float, rate: float, at_least: str = "") -> None:
    if (samples := duration * rate + 1) > MAX_SAMPLES:
        raise InputError(
            f"{at_least}{duration:.6g} s at {rate:g} Hz is {samples:.4g} samples, over the limit of "
            f"{MAX_SAMPLES:,}. Lower the rate, or write polynomials with --format crazyswarm."
        )


def write_csv(path: Path, vehicle: Vehicle, trajectory: Trajectory, times: Array) -> None:
    """A plan has no jerk and snap columns: its attitude and thrusts stand on their own."""
    states = Flatness(vehicle, trajectory).sampled(times)
    present = [name for name in _STATE_COLUMNS if name in states]
    higher = [] if isinstance(trajectory, FullStateTrajectory) else _JERK_AND_SNAP
    header = ["t", *(column for name in present for column in _STATE_COLUMNS[name]), *_YAW, *higher]
    with path.open("w", newline="") as file:
        file.write(",".join(header) + "\n")
        for start in range(0, len(times), CHUNK):
            rows = slice(start, start + CHUNK)
            flat = trajectory.derivatives(times[rows])
            columns = [times[rows], *(states[name][rows] for name in present), flat[:, :3, 3]]
            table = np.column_stack([*columns, flat[:, 3, :3], flat[:, 4, :3]])[:, : len(header)]
            np.savetxt(file, table + 0.0, fmt=["%.16g"] + ["%.12g"] * (len(header) - 1), delimiter=",")


def read_csv(table: Table) -> Trajectory:
    values, lines = _read_columns(table)
    if len(lines) < 2:
        raise InputError(f"{table.path} has only one row. A trajectory needs two or more.")
    times = values["t"] - values["t"][0]
    if (early := np.diff(times) <= 0).any():
        raise InputError(f"{table.path}, line {lines[early.argmax() + 1]}: t does not rise. Correct it.")
    trajectory = _through_samples(table, times, values, lines)
    _refuse_gaps(table, trajectory, lines)
    return trajectory


def _refuse_gaps(table: Table, trajectory: Trajectory, lines: _Lines) -> None:
    """Edited positions, or times in another unit, would make a path that jumps at every row."""
    pieces, lengths = trajectory.coefficients, np.diff(trajectory.breaks)
    gaps = pieces[1:, :, 0] - piece_ends(pieces[:-1], lengths[:-1], 1)[:, 0]
    gaps[:, 3] = (
        0 if isinstance(trajectory, FullStateTrajectory) else (gaps[:, 3] + np.pi) % (2 * np.pi) - np.pi
    )
    # Summed over a second, so that a small error in each of many rows counts too.
    drift = np.pad(gaps, ((1, 0), (0, 0))).cumsum(axis=0)
    earlier = np.searchsorted(trajectory.breaks, trajectory.breaks[:-1] - 1.0, side="right") - 1
    errors = abs(drift - drift[earlier.clip(0)])
    if (errors > _LARGEST_GAP).any():
        row, axis = np.argwhere(errors > _LARGEST_GAP)[0]
        name, rate = (("x", "vx"), ("y", "vy"), ("z", "vz"), ("yaw", "yaw_rate"))[axis]
        raise InputError(
            f"{table.path}, line {lines[row]}: {name} does not follow from t and {rate} in the rows before. "
            "Check for edits, lost rows or other units, or write the file again at a higher --rate."
        )


def _through_samples(table: Table, times: Array, values: dict[str, Array], lines: _Lines) -> Trajectory:
    def stacked(names: list[str], width: int) -> Array:
        return np.column_stack([values[name] for name in names]).reshape(len(times), -1, width)

    if "sx" in values:
        parts = [_pieces(times, stacked(_MOTION + _JERK_AND_SNAP, 3)), _pieces(times, stacked(_YAW, 1))]
        return Trajectory(times, np.hstack(of_equal_degree(parts)))
    body = stacked(_BODY, len(_BODY))[:, 0]
    if (unfit := abs(np.linalg.norm(body[:, :4], axis=1) - 1) > 0.01).any():
        raise InputError(f"{table.path}, line {lines[unfit.argmax()]}: qx to qw are no unit quaternion.")
    make_continuous(body[:, :4])
    body[:, 7:] = np.sqrt(body[:, 7:].clip(0))
    yaw = (
        _pieces(times, stacked(_YAW, 1)) if "yaw" in values else hermite(times, heading(body)[:, None, None])
    )
    flat = np.hstack(of_equal_degree([_pieces(times, stacked(_MOTION, 3)), yaw]))
    return FullStateTrajectory(times, flat, hermite(times, body[:, None]))


def write_netcdf(path: Path, vehicle: Vehicle, trajectory: Trajectory, times: Array) -> None:
    """The samples, and beside them the polynomials, so that nothing is lost."""
    data = flat_states(vehicle, trajectory, times).assign_attrs(trajectory_format=FORMAT)
    data["breaks"] = (("boundary",), trajectory.breaks, {"units": "s"})
    data["coefficients"] = (("piece", "flat_output", "power"), trajectory.coefficients)
    if isinstance(trajectory, FullStateTrajectory):
        data["body_coefficients"] = (("piece", "body_output", "body_power"), trajectory.body)
    data.to_netcdf(path, engine="h5netcdf")


def read_netcdf(path: PathName) -> Trajectory:
    try:
        # After a damaged file, h5netcdf would print a traceback of its own as it is cleaned up.
        with h5py.File(path, "r") as data:
            version = data.attrs.get("trajectory_format")
            names = [name for name in ("breaks", "coefficients", "body_coefficients") if name in data]
            if any(data[name].size > 48 * MAX_SAMPLES for name in names):
                raise ValueError("it holds too many pieces")
            arrays = [data[name][()] for name in names]
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(f"{path} cannot be read as NetCDF ({error}). Write or copy it again.") from None
    if version is not None and not np.array_equal(version := np.squeeze(version), FORMAT):
        raise InputError(f"{path} has format {version}, but this version reads {FORMAT}. Upgrade geomquad.")
    if version is None or names[:2] != ["breaks", "coefficients"]:
        raise UnknownFormatError(f"{path} holds no trajectory. Give a file from `geomquad trajectory`.")
    try:
        return FullStateTrajectory(*arrays) if len(arrays) == 3 else Trajectory(*arrays)
    except InputError as error:
        raise InputError(f"{path}: {error} Write it again.") from None


def _read_columns(table: Table) -> tuple[dict[str, Array], _Lines]:
    """The columns that make a trajectory or else a plan, and each row's line."""
    names = (*_MOTION, *_BODY, *_YAW, *_JERK_AND_SNAP)
    found = {name: table.find(name, quantity=_QUANTITIES.get(name)) for name in names}
    found["t"] = table.find("t", "time", quantity="time")
    yaw = _YAW if found["yaw"] or found["sx"] else []
    needed = ["t", *_MOTION, *yaw, *(_JERK_AND_SNAP if found["sx"] else _BODY)]
    columns = {name: column for name in needed if (column := found[name])}
    if absent := [name for name in needed if name not in columns]:
        raise UnknownFormatError(
            f"{table.path} is no trajectory: it lacks the columns {', '.join(absent[:6])}"
            f"{' and more' * (len(absent) > 6)}. "
            "If it holds waypoints, use: geomquad trajectory waypoints FILE"
        )
    rows = table.read(list(columns.values()))
    if rows.warnings:
        raise InputError(f"{table.path}: {rows.warnings[0]} A flight needs every row: correct the file.")
    for name, column in columns.items():
        if (empty := np.isnan(rows.values[column])).any():
            raise InputError(
                f"{table.path}, line {rows.lines[empty.argmax()]}: {name} is missing. Fill it in."
            )
    values = {name: rows.values[column] * _factor(table, name, column) for name, column in columns.items()}
    return values, rows.lines


def _factor(table: Table, name: str, column: Column) -> float:
    if not column.unit:
        return 1.0
    if name in _QUANTITIES:
        return table.factor(column, _QUANTITIES[name])
    if spelling(column.unit) != _ONLY_UNIT[name[0]]:
        raise InputError(
            f'{table.path}: column "{column.header}" cannot be used. Give it in {_ONLY_UNIT[name[0]]}.'
        )
    return 1.0


def _pieces(times: Array, derivatives: Array) -> Array:
    """Pieces that start with these [T, M, columns] derivatives and end with the two highest of them.

    Meeting all M at both ends would blow the rounding of positions up into the snap.
    """
    exact = derivatives.shape[1] - 2
    top = hermite(times, derivatives[:, exact:]) * factorials(4)
    return np.concatenate([derivatives[:-1, :exact].transpose(0, 2, 1), top], axis=2) / factorials(exact + 4)
