"""`geomquad fly`"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from math import inf, isnan, radians
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from geomquad.cli.terminal import console, say, warn
from geomquad.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from geomquad.link.station import Status

ABORTED, INTERRUPTED = 1, 130  # exit statuses
_REHEARSAL = "In a rehearsal: "


def fly(
    trajectory: Annotated[
        str, typer.Argument(metavar="TRAJECTORY", help="A trajectory file, a shape, or excite.")
    ],
    vehicle: Annotated[Path, typer.Option(metavar="FILE", help="A vehicle.toml.")],
    link: Annotated[
        str,
        typer.Option(
            metavar="URI",
            help="virtual:px4, virtual:ardupilot or virtual:crazyflie rehearses. A real link is "
            "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT, serial:DEVICE:BAUD or radio://...",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="The log, as .nc or .csv. By default a new flight.nc."
        ),
    ] = None,
    room: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="Its size [m], around the z axis from z = 0. It sets the fence."),
    ] = None,
    max_tilt: Annotated[float | None, typer.Option(metavar="DEGREES", help="Refuse a steeper plan.")] = None,
    max_error: Annotated[float, typer.Option(metavar="M", help="Land when this far off the path.")] = 0.5,
    mocap: Annotated[
        str | None, typer.Option(metavar="SYSTEM:HOST:BODY", help="Pass on this rigid body's poses.")
    ] = None,
    latency: Annotated[
        float | None, typer.Option(metavar="S", help=_REHEARSAL + "the delay each way.")
    ] = None,
    jitter: Annotated[float | None, typer.Option(metavar="S", help=_REHEARSAL + "its scatter.")] = None,
    loss: Annotated[float | None, typer.Option(metavar="FRACTION", help=_REHEARSAL + "packets lost.")] = None,
    real_time: Annotated[bool, typer.Option("--real-time", help=_REHEARSAL + "do not hurry.")] = False,
) -> None:
    """Check, take off, fly a trajectory through the autopilot, land, and save the log. Ctrl-C lands."""
    from geomquad.link import loop
    from geomquad.link.addresses import VIRTUAL, is_virtual
    from geomquad.link.errors import FlightAborted
    from geomquad.link.mocap import MotionCapture
    from geomquad.link.virtual import VirtualVehicle
    from geomquad.text.outputs import refuse_overwrite
    from geomquad.trajectory.limits import Limits
    from geomquad.vehicle import Vehicle

    given = {"latency": latency, "jitter": jitter, "loss": loss, "real_time": real_time or None}
    network: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if network and not is_virtual(link):
        raise InputError(
            f"--{next(iter(network)).replace('_', '-')} is only for a virtual link. Leave it out."
        )
    if mocap is not None and (is_virtual(link) or len(mocap.split(":", 2)) != 3):
        raise InputError(
            "--mocap is for a real link, and takes SYSTEM:HOST:BODY, such as vicon:10.0.0.2:quad."
        )
    out = out or next(path for path in _default_names() if not path.exists())
    refuse_overwrite([out], [vehicle, trajectory])
    if out.exists() and not is_virtual(link):
        raise InputError(
            f"{out} exists, and may hold a flight that cannot be flown again. Choose another --out."
        )
    quad = Vehicle.load(vehicle)
    limits = Limits(room=room, max_tilt=None if max_tilt is None else radians(max_tilt))

    status = 0
    with ExitStack() as stack:
        name = link.removeprefix(VIRTUAL)
        target = stack.enter_context(VirtualVehicle(name, quad, **network)) if is_virtual(link) else link
        poses = stack.enter_context(MotionCapture(*mocap.split(":", 2))) if mocap else None
        options: dict[str, Any] = {"limits": limits, "max_error": max_error, "mocap": poses}
        say(f"Connecting to {link} and checking.")
        try:
            with _display() as show:
                flight = loop.fly(quad, trajectory, target, out=out, confirm=_ask, watch=show, **options)
        except (FlightAborted, KeyboardInterrupt) as error:
            if "flight" not in vars(error):
                raise
            flight, status = vars(error)["flight"], ABORTED if isinstance(error, Exception) else INTERRUPTED
    _print_summary(flight, failed=status > 0)
    say(f"Wrote {out}")
    raise typer.Exit(status)


def _default_names() -> Iterator[Path]:
    yield Path("flight.nc")
    yield from (Path(f"flight-{number}.nc") for number in count(2))


def _ask(description: str) -> bool:
    say(description)
    say("geomquad's live flight has not been tried on hardware. Keep clear, with the pilot ready.", "yellow")
    try:
        return input('Type "fly" to arm and take off: ').strip().lower() == "fly"
    except EOFError:
        return False


@contextmanager
def _display() -> Iterator[Callable[[Status], None]]:
    """One line that is rewritten on a terminal, and elsewhere a line for each phase and every 5 s.

    A thread writes them, since a terminal that is paused would hold up the loop.
    """
    from concurrent.futures import ThreadPoolExecutor

    is_terminal, width = console(stderr=True).is_terminal, console(stderr=True).width - 1
    phase, shown = "", -inf

    def show(status: Status) -> None:
        nonlocal phase, shown
        error = "" if isnan(status.error) else f"error {100 * status.error:3.0f} cm"
        line = (
            f"{status.time:5.1f} s  {status.phase:<18}  {error:<12}  {status.voltage:5.2f} V  "
            f"link {status.state_rate:3.0f} Hz, {1e3 * status.round_trip:.0f} ms"
        )
        if is_terminal:
            start = "\n" if phase not in ("", status.phase) else "\r"
            writer.submit(print, start + line[:width].ljust(width), end="", file=sys.stderr, flush=True)
        elif status.phase != phase or status.time - shown >= 5:
            writer.submit(print, line, file=sys.stderr, flush=True)
            shown = status.time
        phase = status.phase

    try:
        with ThreadPoolExecutor(1) as writer:
            yield show
    finally:
        if is_terminal and phase:
            print(file=sys.stderr)


def _print_summary(flight: xr.Dataset, failed: bool) -> None:
    from geomquad.flight.schema import warnings_of
    from geomquad.link.loop import tracking_errors

    say(flight.attrs["outcome"], "red" if failed else None)
    if (errors := 100 * tracking_errors(flight)).size:
        rms = (errors**2).mean() ** 0.5
        say(f"Error along the trajectory: {rms:.1f} cm RMS, {errors.max():.1f} cm at most.")
    for warning in warnings_of(flight):
        warn(warning)
