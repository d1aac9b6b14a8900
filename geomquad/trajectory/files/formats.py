"""Writes a trajectory in any of its formats, and reads each back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from geomquad.errors import InputError, UnknownFormatError
from geomquad.text.decoding import read_head
from geomquad.text.outputs import Content, PathName, write_files
from geomquad.text.tables import open_table
from geomquad.trajectory.excitation import excite
from geomquad.trajectory.files import polynomials, sampled
from geomquad.trajectory.flatness import has_pwm
from geomquad.trajectory.full_state import FullStateTrajectory
from geomquad.trajectory.limits import Limits, check_limits, thrust_caveat
from geomquad.trajectory.optimal.pieces import as_flyable_pieces
from geomquad.trajectory.piecewise import Trajectory
from geomquad.trajectory.shapes import SHAPES
from geomquad.trajectory.violation import Violation
from geomquad.vehicle import Vehicle

SUFFIXES = {"csv": ".csv", "netcdf": ".nc", "crazyswarm": ".csv", "poly4d": ".poly4d"}
SAMPLED = ("csv", "netcdf")
MAX_FIT_ERROR = polynomials.FitError(position=0.01, yaw=0.05)
_FORMATS = {".csv": "csv", ".nc": "netcdf", ".poly4d": "poly4d", ".bin": "poly4d"}
_MAX_CRAZYSWARM_PIECES = 100_000
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Encoded:
    content: Content
    flown: Trajectory  # what the file describes
    error: polynomials.FitError | None  # of polynomial pieces, against the original
    is_replanned: bool = False  # a time-optimal plan, optimised again as polynomials


def write_trajectory(
    path: PathName,
    vehicle: Vehicle,
    trajectory: Trajectory,
    *,
    rate: float | None = None,
    format: str | None = None,
    limits: Limits | None = None,
    force: bool = False,
) -> float:
    """Write a file, and return how far [m] the path in it strays from the trajectory: 0 for samples.

    `format` is csv, netcdf, crazyswarm or poly4d; by default the suffix decides. `rate` [Hz] is that of the
    samples. What the vehicle cannot fly within `limits` is refused, unless `force` is set.
    A time-optimal plan becomes the fastest polynomials that it can fly; with `force`, the closest.
    """
    encoded = encode(vehicle, trajectory, format_of(path, format), rate, force, limits)
    if not force:
        refuse(check_limits(vehicle, encoded.flown, limits), vehicle, "Slow it down, or pass force=True.")
    write_files({path: encoded.content})
    return encoded.error.position if encoded.error else 0.0


def read_trajectory(path: PathName) -> Trajectory:
    """Read any file that `write_trajectory` writes. Its content tells the format."""
    head = read_head(path)
    if not head:
        raise InputError(f"{path} is empty. Check that it was saved or copied whole.")
    if head.startswith(_HDF5):
        return sampled.read_netcdf(path)
    try:
        table = open_table(path)
    except UnknownFormatError:
        if head.isascii() and b"\0" not in head:
            raise
        return polynomials.unpack_poly4d(head, path)
    return polynomials.read_crazyswarm(table) if polynomials.is_crazyswarm(table) else sampled.read_csv(table)


def load_trajectory(name_or_path: PathName, vehicle: Vehicle) -> Trajectory:
    """A shape by its name, the vehicle's identification flight for "excite", or a file's trajectory."""
    return trajectory_source(name_or_path)(vehicle)


def trajectory_source(name_or_path: PathName) -> Callable[[Vehicle], Trajectory]:
    """For a vehicle that is not fitted yet. A wrong name or a damaged file raises at once."""
    name = str(name_or_path)
    if name == "excite":
        return excite
    shape = SHAPES.get(shape_name(name))
    if not shape and not Path(name).exists():
        raise InputError(
            f"{name} is neither a file nor a shape. The shapes are {', '.join(SHAPES)} and excite."
        )
    trajectory = shape() if shape else read_trajectory(name)
    return lambda _: trajectory


def shape_name(typed: str) -> str:
    """Python's names for the shapes work too."""
    name = typed.replace("_", "-")
    return "yaw" if name == "yaw-manoeuvre" else name


def format_of(path: PathName, format: str | None) -> str:
    if format is None and Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the suffix names no format. Use {', '.join(_FORMATS)}, or give --format.")
    if format is not None and format not in SUFFIXES:
        raise InputError(f"The format is {format!r}. Use one of: {', '.join(SUFFIXES)}.")
    return format or _FORMATS[Path(path).suffix.lower()]


def encode(
    vehicle: Vehicle,
    trajectory: Trajectory,
    format: str,
    rate: float | None,
    force: bool,
    limits: Limits | None,
) -> Encoded:
    if format in SAMPLED:
        times = sampled.sample_times(trajectory, rate)
        write = sampled.write_csv if format == "csv" else sampled.write_netcdf
        return Encoded(partial(write, vehicle=vehicle, trajectory=trajectory, times=times), trajectory, None)
    if rate is not None:
        raise InputError(f"A {format} file holds polynomials, so it has no rate. Leave the rate out.")
    most = polynomials.MAX_PIECES if format == "poly4d" else _MAX_CRAZYSWARM_PIECES
    original = trajectory
    if isinstance(trajectory, FullStateTrajectory) and has_pwm(vehicle) and not force:
        trajectory = as_flyable_pieces(vehicle, trajectory, limits or Limits(), most)
    pieces = polynomials.as_pieces(trajectory, most)
    content: Content
    if format == "poly4d":
        content = data = polynomials.pack_poly4d(pieces)
        pieces = polynomials.unpack_poly4d(data, "The trajectory")
    else:
        content = polynomials.format_crazyswarm(pieces)
    error = polynomials.fit_error(trajectory, pieces)
    if not force and (error.position > MAX_FIT_ERROR.position or error.yaw > MAX_FIT_ERROR.yaw):
        raise InputError(
            f"A {format} file holds at most {most} pieces"
            f"{f' ({polynomials.MEMORY_BYTES} bytes)' if format == 'poly4d' else ''}, and those miss this "
            f"trajectory by {error.position:.3g} m and {error.yaw:.3g} rad, more than "
            f"{MAX_FIT_ERROR.position} m or {MAX_FIT_ERROR.yaw} rad. "
            "Split the flight, or accept that with --force."
        )
    return Encoded(
        content,
        pieces,
        error if trajectory is original else polynomials.path_error(original, pieces),
        trajectory is not original,
    )


def refuse(violations: list[Violation], vehicle: Vehicle, cure: str) -> None:
    if violations:
        lines = "".join(f"  {violation}\n" for violation in violations)
        if any(one.limit.endswith(("thrust", "PWM")) and one.needed > one.available for one in violations):
            cure = f"{cure} {thrust_caveat(vehicle)}".strip()
        raise InputError(
            f"The trajectory is infeasible for {vehicle.source}, so nothing was written:\n{lines}{cure}"
        )
