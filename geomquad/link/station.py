"""The ground station's side of one flight, tick by tick: checks, take-off, the route and the hand-over."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf, nan, sqrt
from typing import Any

import numpy as np

from geomquad._fast.control import State
from geomquad.control.rate import PERIOD, RateController, thrust_lag
from geomquad.link import safety
from geomquad.link.autopilot import AutopilotLink, heading, upright
from geomquad.link.errors import FlightAborted, PreflightError
from geomquad.link.mocap import PoseSource
from geomquad.link.route import TRAJECTORY, Route
from geomquad.text.units import GRAVITY
from geomquad.trajectory.limits import Limits
from geomquad.trajectory.piecewise import Trajectory

# A shade under the telemetry's period. In step with it, the motors would always be sampled equally long
# after a command, and the fitted inertia would be some 10% off.
TICK = 0.992 * PERIOD
SURVEY = 1.2  # s of watching the vehicle stand
SURVEYS_WITH_MOCAP = 8  # the estimate needs some seconds to settle on the poses
ENGAGE_TIME = 6.0  # s
FIRST_THRUST, LAST_THRUST, THRUST_RAMP = 0.3, 2.0, 0.6  # of the weight; the last for each second
LIFT_SPEED, LIFT_HEIGHT = 0.2, 0.015  # m/s and m, which show that it has left the ground
LIFTED = 0.4  # s into the route, where the reference rises about as the vehicle then does
TRUSTED_THRUST, POSSIBLE_THRUST = 1.12, 1.8  # ratios of the thrust that lifted it to its weight
LONGEST_SILENCE, LONGEST_WAIT = 3.0, 120.0  # s after the hand-over
REPORT_EVERY = 10  # ticks


@dataclass(frozen=True)
class Status:
    """What `fly` tells `watch` ten times a second."""

    time: float  # s since arming began
    phase: str
    error: float  # m from the reference; NaN where there is none
    voltage: float  # V
    state_rate: float  # positions received in the last second
    round_trip: float  # s


class Station:
    def __init__(
        self, link: AutopilotLink, mocap: PoseSource | None, watch: Callable[[Status], object] | None
    ) -> None:
        self.link, self.seen, self.clock = link, link.telemetry, link.clock
        self.mocap, self.watch = mocap, watch
        self.capture: safety.Capture | None = None
        self.interrupts = 0  # signals that asked us to stop
        self.is_handed_over = False
        self.periods: list[float] = []  # s, of the loop while it follows the route
        self._phase, self._error, self._began = "", nan, 0.0
        self._hover = 0.0  # N that we ask for to hover; 0 until it has lifted off
        self._ground = np.zeros(3)

    def ticks(self, longest: float = inf) -> Iterator[float]:
        """The time since the first, at 100 Hz, with the telemetry read and motion capture passed on."""
        start = due = self.clock.now()
        for count in range(2**62):
            self.link.poll()
            self._pass_on_pose()
            if self.watch and self._phase and count % REPORT_EVERY == 0:
                self._report()
            if (elapsed := self.clock.now() - start) > longest:
                return
            yield elapsed
            due = max(due + TICK, self.clock.now())  # after a delay, it does not hurry to catch up
            self.clock.wait_until(due)

    def listen(self, seconds: float) -> list[State]:
        return [self.seen.state() for _ in self.ticks(seconds) if self.seen.age < inf]

    def preflight(self, trajectory: Trajectory, limits: Limits) -> Route:
        """It raises with all that is wrong."""
        for _ in range(SURVEYS_WITH_MOCAP if self.mocap else 1):
            states = self.listen(SURVEY)
            if not (unsettled := list(self._state_problems(states))):
                break
        problems = [*self.link.problems(), *safety.link_problems(self.link), *unsettled]
        problems += safety.autopilot_problems(self.link, trajectory)
        problems += safety.battery_problems(self.link) if states else []
        if states and not unsettled:
            self._ground = np.mean([state.position for state in states], axis=0)
            route = Route.around(trajectory, self._ground, heading(states[-1].quaternion))
            problems += safety.route_problems(route, trajectory, self._ground, limits)
        refuse(problems)
        return route

    def fly(self, route: Route, guard: safety.Guard) -> None:
        """From arming to the end of the route. Whatever happens, `hand_over` must follow."""
        self._began, self.seen.said, self.seen.recording.active = self.clock.now(), "", True
        controller = RateController(self.link.vehicle, delay=self.seen.round_trip)
        self._engage()
        self._hover = self.link.vehicle.weight * (1.0 if self.link.runs_our_controller else self._lift(guard))
        self._follow(route, guard, controller)

    def hand_over(self) -> None:
        """Have the autopilot land, and keep the log and motion capture going until it has."""
        self._phase, self._error, interrupts = "handing over", nan, self.interrupts
        watch, mocap = self.watch, self.mocap
        self.watch, self.mocap = watch and _forgiving(watch), mocap and _forgiving(mocap)
        for elapsed in self.ticks(inf if mocap else LONGEST_WAIT):
            if self.link.release(elapsed, self._hover, self._ground[2]):
                self.is_handed_over = True
                self._phase = "landing" if self.seen.control == "landing" else f"in {self.seen.mode} mode"
            if self.is_handed_over and not self.seen.armed:
                return
            # A vehicle that we cannot hear may still hear the poses that it lands by.
            silence = self.clock.now() - self.seen.mode_time
            if silence > LONGEST_SILENCE * (10 if mocap else 1) and elapsed > LONGEST_SILENCE:
                return
            if self.interrupts > interrupts and (self.is_handed_over or elapsed > LONGEST_SILENCE):
                return

    def _state_problems(self, states: list[State]) -> Iterator[str]:
        if states:
            yield from safety.estimate_problems(self.link, states)
            if self.mocap:
                yield from safety.mocap_problems(self.capture, states[-1], self.clock.now())

    def _engage(self) -> None:
        self._phase, had_control = "arming", False
        for elapsed in self.ticks(ENGAGE_TIME):
            self._stop_for()
            if had_control and not self._is_ours:
                raise FlightAborted(f"the pilot or the autopilot changed the mode to {self.seen.mode}")
            had_control = self._is_ours
            if self.link.engage(elapsed):
                return
        said = f' It said: "{self.seen.said}"' if self.seen.said else " Its own ground station will say why"
        raise FlightAborted(f"the autopilot refused to {'arm' if self._is_ours else 'take setpoints'}.{said}")

    @property
    def _is_ours(self) -> bool:
        return self.seen.control == "ours"

    def _lift(self, guard: safety.Guard) -> float:
        """Raise the thrust until the vehicle rises. It gives the thrust that this took, over the weight.

        The law does not run on the ground, where it would take the floor's push for a disturbance.
        """
        self._phase, vehicle = "spinning up", self.link.vehicle
        spin_up, late = self.link.SPIN_UP, self.seen.round_trip + thrust_lag(vehicle)
        for elapsed in self.ticks(spin_up + (LAST_THRUST - FIRST_THRUST) / THRUST_RAMP):
            self._stop_for(guard.link_reasons(self.capture))
            state, share = self.seen.state(), FIRST_THRUST + THRUST_RAMP * max(elapsed - spin_up, 0)
            if upright(state.quaternion) < np.cos(2 * safety.LEVEL):
                raise FlightAborted("the vehicle tipped on the ground. Check its motors and propellers")
            if (speed := state.velocity[2]) > LIFT_SPEED and state.position[2] > self._ground[
                2
            ] + LIFT_HEIGHT:
                ratio = _lifting_share(share - THRUST_RAMP * late, speed)
                break
            self.link.send_rates(share * vehicle.weight, (0, 0, 0))
        else:
            raise FlightAborted("the vehicle did not lift off. Check its propellers, its mass and its thrust")
        if 1 / TRUSTED_THRUST < ratio < TRUSTED_THRUST:
            return 1.0
        self.link.warnings.append(
            f"It lifted off at {ratio:.2f} times the thrust expected, so the thrust was scaled by that. "
            "Check the mass, and identify again from this flight."
        )
        if not 1 / POSSIBLE_THRUST < ratio < POSSIBLE_THRUST:
            self._hover = ratio * vehicle.weight
            raise FlightAborted(f"it rose at {ratio:.2f} times the thrust expected. Check the vehicle file")
        return ratio

    def _follow(self, route: Route, guard: safety.Guard, controller: RateController) -> None:
        """The route runs on the autopilot's clock, so each state meets the reference of its own instant."""
        link, seen, record = self.link, self.seen, self.seen.recording.add
        last = seen.stamp
        start = last - (0.0 if link.runs_our_controller else LIFTED)
        scale, command, before = self._hover / link.vehicle.weight, None, -PERIOD
        for elapsed in self.ticks():
            self.periods.append(elapsed - before)
            if (pause := elapsed - before) > safety.STALE:
                raise FlightAborted(f"this computer stalled for {pause:.2f} s")
            self._stop_for(guard.link_reasons(self.capture))
            stamp, state, before = seen.stamp, seen.state(), elapsed
            self._phase, reference = route.at(stamp - start)
            self._stop_for(guard.flight_reasons(state, reference))
            if stamp - start >= route.duration:
                return
            if link.runs_our_controller:
                link.send_reference(route.at(stamp - start + seen.round_trip + PERIOD / 2)[1])
            else:
                if stamp > last or command is None:
                    command = controller.step(state, reference, stamp - last, seen.acc())
                link.send_rates(scale * command.thrust, command.body_rate)
            last, self._error = stamp, float(np.linalg.norm(state.position - reference.position))
            record("reference_position", stamp, reference.position)
            record("reference_yaw", stamp, [reference.yaw])
            record("on_trajectory", stamp, [self._phase == TRAJECTORY])

    def _stop_for(self, reasons: Iterable[str] = ()) -> None:
        if self.interrupts:
            raise KeyboardInterrupt
        if reason := next(iter(reasons), None):
            raise FlightAborted(reason)

    def _pass_on_pose(self) -> None:
        if self.mocap and (pose := self.mocap()) is not None:
            position, quaternion = (np.asarray(part, dtype=float) for part in pose)
            # A body that the cameras have lost often comes as NaN, or as zeros.
            if np.isfinite(position).all() and 0.9 < quaternion @ quaternion < 1.1:
                self.capture = safety.Capture(self.clock.now(), position, quaternion)
                self.link.send_pose(position, quaternion)

    def _report(self) -> None:
        seen, time = self.seen, self.clock.now() - self._began
        assert self.watch
        self.watch(Status(time, self._phase, self._error, seen.voltage, seen.state_rate, seen.round_trip))


def refuse(problems: list[str]) -> None:
    if problems:
        raise PreflightError("\n  ".join(["The vehicle was not armed.", *problems]))


def _lifting_share(share: float, speed: float) -> float:
    """The share h at which it left the ground, if it has `speed` at `share`: v = g (share - h)² / (2 r h)."""
    k = THRUST_RAMP * speed / GRAVITY
    return share + k - sqrt(k * (k + 2 * max(share, 0.0)))


def _forgiving(callback: Callable[..., Any]) -> Callable[..., Any]:
    """The user's code must not get in the way of a landing."""

    def call(*arguments: object) -> object:
        with suppress(Exception, KeyboardInterrupt, SystemExit):
            return callback(*arguments)
        return None

    return call
