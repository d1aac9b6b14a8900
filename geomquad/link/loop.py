"""`fly`: one live flight, from the checks to the saved log."""

import gc
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.control.rate import chosen_loop, response_time
from geomquad.errors import GeomquadError, InputError
from geomquad.flight.files import check_suffix, write_flight
from geomquad.link import safety
from geomquad.link.addresses import is_virtual, open_link
from geomquad.link.errors import FlightAborted, PreflightError
from geomquad.link.mocap import PoseSource
from geomquad.link.route import Route, narrowed
from geomquad.link.station import Station, Status, refuse
from geomquad.link.virtual import VirtualVehicle
from geomquad.text.outputs import refuse_overwrite
from geomquad.trajectory.excitation import excite
from geomquad.trajectory.files.formats import load_trajectory
from geomquad.trajectory.limits import Limits
from geomquad.trajectory.piecewise import Trajectory, positive
from geomquad.vehicle import Vehicle

MAX_ERROR = 0.5  # m
# Of the autopilot's `agility`. The rates are sent early, which sharpens them.
_EXCITED_SHARE = np.array([0.4, 0.4, 0.6])
_EXCITED_LEAD = 2.5  # rad/s by which a tilt rate may change in the time that the rate loop takes to answer
_MOVED = 0.2  # m


def fly(
    vehicle: Vehicle,
    trajectory: Trajectory | str,
    link: str | VirtualVehicle,
    *,
    out: str | PathLike[str] | None = None,
    limits: Limits | None = None,
    max_error: float = MAX_ERROR,
    confirm: Callable[[str], bool] | None = None,
    mocap: PoseSource | None = None,
    watch: Callable[[Status], object] | None = None,
) -> xr.Dataset:
    """Check, take off, fly the trajectory and land, and return the flight. It is also saved as `out`.

    `trajectory` may also be the name of a shape or a file, or "excite" for the identification flight.
    `link` is an address, such as "virtual:px4", or a VirtualVehicle. A real vehicle is armed only if
    `confirm`, given a description of the flight, returns True. The room of `limits` is the fence, and
    `max_error` [m] is how far the vehicle may stray. `mocap()` gives the newest position and quaternion, or
    None, and `watch(status)` is told of the progress. Both must return at once.

    A failed check raises PreflightError. A flight that is given up is landed by its autopilot and saved, and
    then FlightAborted is raised, or KeyboardInterrupt after Ctrl-C. Either has the log as `.flight`.
    """
    limits, virtual = limits or Limits(), is_virtual(link)
    max_error = positive("max_error", max_error)
    vehicle.require("mass", "geometry", purpose="live flight")
    if not isinstance(trajectory, Trajectory | str):
        raise InputError(f"{trajectory!r:.60} is no Trajectory. Give one such as geomquad.helix().")
    if not virtual and confirm is None:
        raise InputError(f"{link} may be a real vehicle. Give `confirm`, a function that asks before arming.")
    if out is not None:
        check_suffix(out)
        refuse_overwrite([out], [])
    is_excitation = trajectory == "excite"
    if isinstance(trajectory, str):
        trajectory = excite(vehicle, limits=limits) if is_excitation else load_trajectory(trajectory, vehicle)
    refuse(list(safety.plan_problems(vehicle, trajectory, limits)))

    with open_link(link, vehicle) as autopilot:
        station = Station(autopilot, mocap, watch)
        if is_excitation:
            station.listen(0.3)  # for the battery's voltage
            quickest = [_EXCITED_LEAD / response_time(chosen_loop(vehicle)), np.inf, np.inf]
            trajectory = narrowed(trajectory, np.minimum(_EXCITED_SHARE * autopilot.agility, quickest))
        route = station.preflight(trajectory, limits)
        if confirm and not virtual:
            route = _confirmed(station, confirm, str(link), route, trajectory, limits)
        cells, round_trip = safety.cell_count(autopilot), autopilot.telemetry.round_trip
        guard = safety.Guard(autopilot, safety.fence_of(limits), max_error, cells, round_trip)
        failure: BaseException | None = None
        with _undisturbed(station):
            try:
                station.fly(route, guard)
            except BaseException as error:
                failure = error
            try:
                station.hand_over()
            except BaseException as error:  # the autopilot's failsafe is left to act, and the log is kept
                failure = failure or error
            failure = failure or (KeyboardInterrupt() if station.interrupts else None)
            flight = _log(station, failure, virtual)
            try:
                if out is not None:
                    write_flight(flight, out)
            except (GeomquadError, OSError) as error:
                # A real flight cannot be flown again.
                spare = Path(tempfile.mkdtemp(prefix="geomquad-")) / "flight.nc"
                write_flight(flight, spare)
                raise InputError(
                    f"{flight.attrs['outcome']} {error} The log is in {spare} instead."
                ) from None
    if failure is None and station.is_handed_over:
        return flight
    if failure is None or isinstance(failure, Exception):
        aborted = FlightAborted(flight.attrs["outcome"])
        aborted.flight = flight
        raise aborted from (None if isinstance(failure, FlightAborted) else failure)
    vars(failure)["flight"] = flight
    raise failure


def tracking_errors(flight: xr.Dataset) -> Array:
    """The distance from the reference [m] at each sample along the trajectory itself."""
    if "on_trajectory" not in flight:
        return np.zeros(0)
    errors = np.linalg.norm(flight["position"].values - flight["reference_position"].values, axis=1)
    return errors[flight["on_trajectory"].values.astype(bool) & np.isfinite(errors)]


def _confirmed(
    station: Station,
    confirm: Callable[[str], bool],
    uri: str,
    route: Route,
    trajectory: Trajectory,
    limits: Limits,
) -> Route:
    """The link and motion capture go on while the user thinks, and all is checked again afterwards."""
    link, ground, answered = station.link, route.at(0)[1].position, threading.Event()
    path = trajectory.derivatives(np.linspace(0, trajectory.duration, 1000))[:, :2, :3]
    description = (
        f"The {link.KIND} vehicle at {uri} passed its checks. It stands at {safety.point(ground)}, with "
        f"{link.telemetry.voltage:.2f} V.\nIt will fly for {route.duration:.0f} s between "
        f"{safety.point(path[:, 0].min(axis=0))} and {safety.point(path[:, 0].max(axis=0))}, at up to "
        f"{np.linalg.norm(path[:, 1], axis=1).max():.1f} m/s, and land where it stands."
        + ("\nNo room was given, so there is no fence." if limits.room is None else "")
    )
    with ThreadPoolExecutor(1) as pool:
        keeping = pool.submit(lambda: any(answered.is_set() for _ in station.ticks()))
        try:
            agreed = confirm(description)
        finally:
            answered.set()
        keeping.result()
    if agreed is not True:
        raise PreflightError("The vehicle was not armed, because the flight was not confirmed.")
    route = station.preflight(trajectory, limits)
    if np.linalg.norm(route.at(0)[1].position - ground) > _MOVED:
        refuse(["It has moved since the flight was described. Start again."])
    return route


@contextmanager
def _undisturbed(station: Station) -> Iterator[None]:
    """Signals are counted, and acted on between ticks: an exception at any line could leave a lock held.

    The garbage collector is kept off all older objects, which it would take several periods to search.
    """

    def count(*_: object) -> None:
        station.interrupts += 1

    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    previous = {number: signal.signal(number, count) for number in numbers}
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _log(station: Station, failure: BaseException | None, virtual: bool) -> xr.Dataset:
    link, seen, periods = station.link, station.seen, station.periods[1:] or [np.nan]
    attrs: dict[str, object] = {
        "source": "rehearsal" if virtual else "live flight",
        "autopilot": link.KIND,
        "outcome": _outcome(station, failure),
        "round_trip": seen.round_trip,
        "period_median": float(np.median(periods)),
        "period_999": float(np.quantile(periods, 0.999)),
    }
    if virtual:
        attrs |= {"simulated": 1, "layout": link.vehicle.layout}
        attrs["spin_reversed"] = int(link.vehicle.spin_reversed)
    if "pwm" not in seen.newest:
        link.warnings.append(
            "The motor commands did not come over the link. Identify from the autopilot's log."
        )
    return seen.recording.flight(**attrs, **({"warnings": "\n".join(link.warnings)} if link.warnings else {}))


def _outcome(station: Station, failure: BaseException | None) -> str:
    seen = station.seen
    if not station.is_handed_over:
        end = "The autopilot did not confirm that it took over, so its own failsafe must act."
    elif seen.armed:
        end = f"The autopilot has the vehicle, which was last seen armed, in {seen.mode} mode."
    else:
        end = "The vehicle is down." if seen.control == "landing" else "Its motors are stopped."
    if failure is None:
        return f"The trajectory was flown. {end}"
    if isinstance(failure, FlightAborted):
        return f"The flight was given up: {str(failure).rstrip('.')}. {end}"
    cause = "it was interrupted" if isinstance(failure, KeyboardInterrupt) else repr(failure)
    return f"The flight was given up: {cause}. {end}"
