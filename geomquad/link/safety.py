"""The rules that keep a vehicle on the ground, and those that end a flight. Each yields its reasons."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, cos, degrees, isfinite, isnan, pi, radians

import numpy as np

from geomquad._fast.control import Reference, State
from geomquad.arrays import Array
from geomquad.link.autopilot import AutopilotLink, heading, upright
from geomquad.link.route import Route, demands
from geomquad.text.units import GRAVITY
from geomquad.trajectory.excitation import completed
from geomquad.trajectory.limits import Limits, check_limits
from geomquad.trajectory.piecewise import Trajectory, spread
from geomquad.vehicle import Vehicle

STALE = 0.25  # s without a state, or without a pose from motion capture
SLOWER_LINK = 0.1  # s by which three pings in a row may be slower than before the flight
MODE_SILENCE = 2.5  # s without a report of the mode
FENCE_MARGIN = 0.2  # m inside the walls and the ceiling, to stop in
PLAN_MARGIN = 0.1  # m inside the fence
LOWEST = 0.15  # m above the ground
LEAST_STATE_RATE = 40.0  # Hz
LONGEST_ROUND_TRIP = 0.12  # s
CELL_TO_START, CHARGE_TO_START, CHARGE_TO_LAND = 3.7, 0.3, 0.15  # V at rest, and fractions
FULL_CELL = 4.36  # V: more than any cell holds
STILL, WANDER, LEVEL = 0.2, 0.15, radians(15)  # m/s, m and rad, of a vehicle that stands
MOCAP_DISTANCE, MOCAP_ANGLE = 0.1, radians(15)  # by which its estimate may differ from motion capture
FARTHEST_START = 10.0  # m
AGILITY_SHARES = np.array([0.7, 1.0, 0.9])  # of the autopilot's `agility`, that a plan may use
LEAST_CLIMB = 1.3  # m/s², which the take-off needs


@dataclass(frozen=True)
class Capture:
    """The last pose from motion capture."""

    time: float  # on our clock
    position: Array
    quaternion: Array


def fence_of(limits: Limits) -> Array:
    """[2, 3] its lowest and highest corner. It has no floor."""
    fence = limits.corners() + np.array([[FENCE_MARGIN], [-FENCE_MARGIN]])
    fence[0, 2] = -np.inf
    return fence


def plan_problems(vehicle: Vehicle, trajectory: Trajectory, limits: Limits) -> Iterator[str]:
    """What is known before a link is opened."""
    for violation in check_limits(completed(vehicle)[0], trajectory, replace(limits, room=None)):
        yield f"The vehicle cannot fly this: {violation}. Plan it for this vehicle, or more slowly."
    ends = trajectory.derivatives([0.0, trajectory.duration])[:, 1, :3]
    if (speed := np.linalg.norm(ends, axis=1).max()) > STILL:
        yield f"The trajectory starts or ends at {speed:.1f} m/s. Plan one that starts and ends at rest."
    yield from _fence_problems("The trajectory", _path(trajectory), limits)


def route_problems(route: Route, trajectory: Trajectory, ground: Array, limits: Limits) -> Iterator[str]:
    """What depends on where the vehicle stands."""
    if (height := _path(trajectory)[:, 2].min() - ground[2]) < LOWEST:
        yield (
            f"The trajectory comes down to {height:.2f} m above where the vehicle stands, at z = "
            f"{ground[2]:.2f} m. Raise it to at least {LOWEST:g} m."
        )
    if (distance := np.linalg.norm(trajectory(0).position - ground)) > FARTHEST_START:
        yield (
            f"The trajectory starts {distance:.0f} m from the vehicle, which believes that it is at "
            f"{point(ground)}. Move the vehicle or the trajectory to within {FARTHEST_START:g} m."
        )
    yield from _fence_problems("The take-off", _path(next(iter(route.legs.values()))), limits)


def autopilot_problems(link: AutopilotLink, trajectory: Trajectory) -> Iterator[str]:
    """What this autopilot cannot do with the plan."""
    if abs(_path(trajectory)).max() > link.REACH - 1:
        yield f"This link carries positions up to {link.REACH:g} m from the origin. Fly closer to it."
    # Rates that are held back by a limit come late, and the position loop swings up.
    needs, allowed = demands(trajectory), AGILITY_SHARES * link.agility
    for what, needed, most in zip(("tilt", "yaw"), *np.degrees([needs[:2], allowed[:2]]), strict=True):
        if needed > most:
            yield (
                f"The trajectory accelerates its {what} at {needed:.0f}°/s², and the autopilot's limits "
                f"(ATC_ACC...) leave it {most:.0f}°/s². Fly it more slowly, or raise them."
            )
    if max(needs[2], LEAST_CLIMB) > allowed[2]:
        needed, most = 1 + max(needs[2], LEAST_CLIMB) / GRAVITY, 1 + allowed[2] / GRAVITY
        yield (
            f"The flight needs a thrust of {needed:.2f} times the weight, and the autopilot's full throttle "
            f"leaves {most:.2f}. Fly more gently, lighten the vehicle, or check the vehicle file."
        )


def link_problems(link: AutopilotLink) -> Iterator[str]:
    seen = link.telemetry
    if (rate := seen.state_rate) < LEAST_STATE_RATE or seen.age > STALE:
        yield (
            f"The link brings {rate:g} positions a second, and flying needs {LEAST_STATE_RATE:g}, on "
            "time. Check that the autopilot has a position, and use a faster link, such as Wi-Fi."
        )
    if not seen.round_trip <= LONGEST_ROUND_TRIP:
        took = "is never answered" if isnan(seen.round_trip) else f"takes {1e3 * seen.round_trip:.0f} ms"
        yield f"A ping {took}, and flying needs {1e3 * LONGEST_ROUND_TRIP:g} ms or less. Use a faster link."


def battery_problems(link: AutopilotLink) -> Iterator[str]:
    seen = link.telemetry
    if isnan(seen.voltage):
        yield "The autopilot reports no battery voltage. Connect the battery, and set up its monitor."
    elif (volts := seen.voltage / (cells := cell_count(link))) < CELL_TO_START:
        yield (
            f"The battery is low: {seen.voltage:.2f} V is {volts:.2f} V for each of {cells} cells, and a "
            f"flight starts from {CELL_TO_START:g} V. Charge it."
        )
    elif seen.charge < CHARGE_TO_START:
        yield f"The battery is low: {seen.charge:.0%} is left, of {CHARGE_TO_START:.0%} needed. Charge it."


def cell_count(link: AutopilotLink) -> int:
    """The fewest that could give the battery's voltage, or that of the vehicle file."""
    known = link.telemetry.voltage, link.vehicle.max_voltage, link.vehicle.nominal_voltage
    return max(ceil(volts / FULL_CELL) for volts in known if not isnan(volts))


def estimate_problems(link: AutopilotLink, states: Sequence[State]) -> Iterator[str]:
    """`states` are those of the last second, in which the vehicle stood still."""
    cure = "Keep the vehicle still, check its positioning, and try again."
    x = np.array([state.vector for state in states])
    if problem := link.telemetry.estimate_problem:
        yield f"The state estimate is poor: {problem}. {cure}"
    elif not np.isfinite(x).all() or not x[:, 6:10].any(axis=1).all():
        yield f"The state estimate is poor: it holds values that are no numbers. {cure}"
    elif (speed := np.linalg.norm(x[:, 3:6], axis=1).mean()) > STILL:
        yield f"The state estimate is poor: standing, it shows a speed of {speed:.2f} m/s. {cure}"
    elif (wander := np.ptp(x[:, :3], axis=0).max()) > WANDER:
        yield f"The state estimate is poor: standing, its position moved by {wander:.2f} m. {cure}"
    elif (level := upright(x[-1, 6:10])) < cos(LEVEL):
        yield f"The vehicle leans by {degrees(np.arccos(max(level, -1))):.0f}°. Put it on level ground."


def mocap_problems(capture: Capture | None, state: State, now: float) -> Iterator[str]:
    if capture is None or now - capture.time > STALE:
        yield "Motion capture gives no pose. Check the rigid body's name, and that the cameras see it."
        return
    distance = np.linalg.norm(capture.position - state.position)
    angle = abs((heading(capture.quaternion) - heading(state.quaternion) + pi) % (2 * pi) - pi)
    if not (distance <= MOCAP_DISTANCE and angle <= MOCAP_ANGLE):
        yield (
            f"The autopilot's estimate is {distance:.2f} m and {degrees(angle):.0f}° from motion capture. "
            "Set it to fuse the external position and yaw, and check that the poses are in metres, z up."
        )


@dataclass(frozen=True)
class Guard:
    """The rules in flight."""

    link: AutopilotLink
    fence: Array
    max_error: float  # m
    cells: int
    round_trip: float  # s, which the gains were chosen for

    def link_reasons(self, capture: Capture | None) -> Iterator[str]:
        seen, now = self.link.telemetry, self.link.clock.now()
        if seen.control != "ours":
            yield f"the pilot or the autopilot changed the mode to {seen.mode}"
        if not seen.armed:
            yield "the vehicle disarmed"
        if seen.age > STALE:
            yield f"the state is stale: none has come on time for {seen.age:.2f} s"
        if (trip := min(list(seen.round_trips)[-3:])) > self.round_trip + SLOWER_LINK:
            yield f"the link slowed down, to a round trip of {1e3 * trip:.0f} ms"
        if now - seen.mode_time > MODE_SILENCE:
            yield "the autopilot stopped reporting its mode"
        if capture and now - capture.time > STALE:
            yield "motion capture lost the vehicle"
        if seen.estimate_problem:
            yield seen.estimate_problem
        if seen.voltage < self.cells * self.link.EMPTY_CELL or seen.charge < CHARGE_TO_LAND:
            yield f"the battery is low, at {seen.voltage:.2f} V"

    def flight_reasons(self, state: State, reference: Reference) -> Iterator[str]:
        position = state.position
        if not isfinite(state.vector.sum()):
            yield "the state holds values that are no numbers"
        if (position < self.fence[0]).any() or (position > self.fence[1]).any():
            yield f"the vehicle crossed the fence, at {point(position)}"
        if (error := np.linalg.norm(position - reference.position)) > self.max_error:
            yield f"the vehicle was {error:.2f} m off its path, where {self.max_error:g} m is allowed"


def point(position: Array) -> str:
    return "({:.2f}, {:.2f}, {:.2f}) m".format(*(np.round(position, 2) + 0.0))


def _path(trajectory: Trajectory) -> Array:
    return trajectory.derivatives(spread(trajectory, 12))[:, 0, :3]


def _fence_problems(what: str, path: Array, limits: Limits) -> Iterator[str]:
    low, high = fence_of(limits)
    outside = np.maximum(low + PLAN_MARGIN - path, path - high + PLAN_MARGIN).max(axis=1)
    if outside.max() > 1e-6:
        yield (
            f"{what} reaches {point(path[outside.argmax()])}, but must stay in the room, "
            f"{FENCE_MARGIN + PLAN_MARGIN:g} m from its walls and ceiling. Move it, or make it smaller."
        )
