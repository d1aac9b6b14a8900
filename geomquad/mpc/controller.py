"""Nonlinear model predictive control: one real-time iteration of acados for each step."""

from math import ceil, copysign, inf, sqrt

import numpy as np
from numpy.typing import ArrayLike

from geomquad._fast.control import Command, Reference, State
from geomquad.arrays import Array
from geomquad.control.geometric import Controller
from geomquad.control.kernel import estimator
from geomquad.errors import InputError
from geomquad.mpc.acados_install import find_acados
from geomquad.mpc.acados_solver import Iterate, load_solver
from geomquad.mpc.problem import DISTURBANCE, STATES, STEP_LENGTHS, Tolerances, node_parameters
from geomquad.mpc.rotors import Rotors
from geomquad.trajectory.flatness import flat_states, plannable
from geomquad.trajectory.piecewise import Trajectory
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed, mixer, without_dead_band

MAX_DURATION = 3600.0  # s
_SPACING = 0.005  # s, between the samples of the reference
# m. A reference further off is treated as this far, where one linearisation a step still holds.
_REACH = 1.5
# m further off than it has been. Solves that succeed while this much is lost rest on a wrong model.
_LOST = 1.0
# s that the geometric controller keeps after a failure. Taking turns at each step would suit neither.
_RESPITE = 0.2
_RATES = [3, 4, 5, 10, 11, 12]  # the velocity and the body rates, in a state


class MPC:
    """Follows `trajectory` within the rotors' limits, allowing for the vehicle's motor lag and delay.

    It has the `step` and `reset` of Controller. It previews the trajectory on a clock of its own, which
    starts at 0 and which each step advances by dt. When a solve fails, or the vehicle is losing the
    trajectory, the geometric controller follows the `reference` given, and the command's `fallback` is true.
    """

    def __init__(self, vehicle: Vehicle, trajectory: Trajectory) -> None:
        self._geometric = Controller(vehicle)
        vehicle = plannable(vehicle)
        self._library = load_solver(find_acados())
        self._delay, self._hover = vehicle.loop_delay, hover_speed(vehicle)
        smooth = without_dead_band(vehicle)  # inside it, the solver would see no way to turn
        self._preview = Preview(smooth, trajectory)
        self._parameters = node_parameters(smooth, Tolerances())
        self._rotors = Rotors(vehicle)
        self._estimator = estimator(vehicle)
        self._balance = -mixer(vehicle)[:, 1:] / (vehicle.weight / 4)
        self._mobility = 1 / np.append([vehicle.mass] * 3, np.diag(vehicle.inertia))
        self.reset()

    def reset(self) -> None:
        """Go back to the start of the trajectory, and forget the plan."""
        self._time = self._resume = 0.0
        self._closest = inf
        self._geometric.reset()
        self._estimator.reset()
        self._space_nodes(0.0)
        start = self._preview.at(self._ahead)[::2]
        self._rotors.reset(start[0, 13:] * self._hover)
        self._plan: Iterate | None = Iterate(self._library, self._parameters, start)
        self._quaternion = start[0, 6:10]

    def step(
        self,
        state: State,
        reference: Reference,
        dt: float,
        voltage: float | None = None,
        acc: ArrayLike | None = None,
        rotor_speed: ArrayLike | None = None,
    ) -> Command:
        """The Command for this state. The arguments are those of `Controller.step`."""
        # It runs at every step, so that it is ready to take over. It also refuses what is not finite.
        fallback = self._geometric.step(state, reference, dt, voltage, acc, rotor_speed)
        rotors = self._rotors
        rotors.read_voltage(voltage)
        x = state.vector.copy()
        # q and -q are one attitude, but only one of them is near the plan.
        x[6:10] /= copysign(sqrt(x[6:10] @ x[6:10]), x[6:10] @ self._quaternion)
        self._quaternion = x[6:10]
        estimates = np.concatenate(self._estimator.update(state, rotors.sent, dt, acc, rotor_speed))
        self._parameters[:, DISTURBANCE] = np.concatenate([estimates, self._balance @ estimates[3:]])
        speed = self._solve(x, estimates, dt) if self._time >= self._resume else None
        if speed is None:
            rotors.follow(fallback.rotor_speed)
            command = _as_fallback(fallback)
        else:
            command = rotors.command(speed * self._hover)
        rotors.advance(dt)
        self._time += dt
        return command

    def _space_nodes(self, dt: float) -> None:
        """Set the step lengths, and how far ahead each node and each midpoint lies [s]."""
        lengths = np.maximum(STEP_LENGTHS, dt)  # no command can change sooner than that
        self._parameters[:, 0] = np.append(lengths, lengths[-1])
        self._ahead = self._delay + np.append(0, np.repeat(lengths / 2, 2).cumsum())

    def _solve(self, measured: Array, estimates: Array, dt: float) -> Array | None:
        """The rotor speeds to send, relative to hover. None if the solve failed or cannot be trusted."""
        rotors, hover = self._rotors, self._hover
        if max(dt, STEP_LENGTHS[0]) != self._parameters[0, 0]:
            self._space_nodes(dt)
        ahead, references = self._preview.at(self._time + self._ahead), self._parameters[:, 1 : 1 + STATES]
        references[:] = ahead[::2]
        references[:-1, 13:] = ahead[1::2, 13:]  # rotor speeds are compared over the whole step

        x = np.concatenate([rotors.after_delay(measured), rotors.speed / hover])
        x[_RATES] += self._delay * self._mobility * estimates
        error = x[:3] - references[0, :3]
        if (distance := sqrt(error @ error)) > _REACH:
            x[:3] = references[0, :3] + error * (_REACH / distance)
        self._closest = min(self._closest, distance)
        if self._plan is None:
            self._plan = Iterate(self._library, self._parameters, np.tile(x, (len(references), 1)))
        lost = distance > self._closest + _LOST
        speed = None if lost else self._plan.improve(x, rotors.range[:, None] / hover)
        if speed is None:
            self._plan, self._resume = None, self._time + _RESPITE
        return speed


class Preview:
    """The trajectory as the MPC's states, sampled once so that a step only interpolates."""

    def __init__(self, vehicle: Vehicle, trajectory: Trajectory) -> None:
        if not isinstance(trajectory, Trajectory):
            raise InputError(f"The MPC previews a Trajectory, such as helix(), not {trajectory!r:.60}.")
        if trajectory.duration > MAX_DURATION:
            raise InputError(
                f"The trajectory lasts {trajectory.duration:g} s, and the MPC previews at most "
                f"{MAX_DURATION:g} s. It holds the end point for ever, so a hover can be short."
            )
        times = np.arange(ceil(trajectory.duration / _SPACING) + 3) * _SPACING
        flight = flat_states(vehicle, trajectory, times)
        body = [flight[name].to_numpy() for name in ("position", "velocity", "quaternion", "gyro")]
        self._states = np.hstack([*body, flight["rotor_speed"].to_numpy() / hover_speed(vehicle)])
        if (undefined := ~np.isfinite(self._states).all(axis=1)).any():
            raise InputError(
                f"The trajectory has no attitude at {times[undefined][0]:.2f} s, as in free fall. "
                "Slow it down."
            )

    def at(self, times: Array) -> Array:
        """[T, STATES], held at the end."""
        place = np.minimum(times / _SPACING, len(self._states) - 2)
        index = place.astype(int)
        before, after = self._states.take(index, axis=0), self._states.take(index + 1, axis=0)
        return before + (place - index)[:, None] * (after - before)


def _as_fallback(c: Command) -> Command:
    return Command(c.thrust, c.torque, c.rotor_speed, c.pwm, c.saturated, True, c.limited, c.rotor_thrust)
