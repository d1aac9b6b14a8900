"""The time-optimal problem as multiple shooting. Rotor speeds change linearly between the nodes.

A stage's variables are the vehicle's state, the rotor speeds, and the length of the interval before it;
then the inputs: the change in the rotor speeds, and the length of its own interval.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from geomquad import model
from geomquad.arrays import Array
from geomquad.model import Expr, Model
from geomquad.trajectory.limits import Limits
from geomquad.trajectory.rowwise import RowFunction
from geomquad.vehicle import Vehicle

STATE, SPEEDS, CHANGE = slice(0, 13), slice(13, 17), slice(18, 22)
PREVIOUS_STEP, STEP, SIZE = 17, 22, 23
VARIABLES = ca.SX.sym("stage", SIZE)
_WAYPOINT = ca.SX.sym("waypoint", 4)  # the last one passed

# Weights beside time in the cost, just large enough to settle what time leaves open.
_CHANGE_WEIGHT = 1e-3
_RATE_WEIGHT = 1e-5
_LARGEST_TURN = 1.5  # rad in one interval; beyond it the solver would profit from the integrator's errors
_SHORTEST_STEP = 1e-3  # s
_GATE_USED = 0.99  # of the tolerance, so that a sampled path is inside it too
# Around the final state. Fatrop eliminates exact conditions there through nearly singular pivots, and hangs.
_ARRIVAL = np.array([[-5e-5], [5e-5]])

Counts = NDArray[np.int_]  # [waypoints - 1] intervals from each waypoint to the next


@dataclass(frozen=True)
class Course:
    """What a plan must do."""

    vehicle: Vehicle
    points: Array  # [N, 4] x, y, z, yaw
    tolerance: float  # m
    limits: Limits
    speeds: Array  # [3, 4] each rotor's lowest, hovering and highest speed [rad/s]

    @property
    def top_speed(self) -> float:
        """The unit of rotor speed in the problem [rad/s]."""
        return float(self.speeds.max())

    @cached_property
    def model(self) -> Model:
        return Model.of(self.vehicle)

    def derivative(self, x: Expr, fraction: Expr) -> Expr:
        """dx/dt at this fraction of a stage's interval."""
        speeds, change = self.top_speed * VARIABLES[SPEEDS], self.top_speed * VARIABLES[CHANGE]
        return self._dynamics(x, speeds + fraction * change, change / VARIABLES[STEP])

    def integrated(self, variables: Array, substeps: int) -> Array:
        """[stages, substeps + 1, 16] state and acceleration, evenly from each stage's start to its end."""
        x, rows = variables[:, STATE], []
        for part in range(substeps + 1):
            following, acceleration = self._substep(variables, x, np.tile([part, substeps], (len(x), 1)))
            rows.append(np.hstack([x, acceleration]))
            x = following
        return np.stack(rows, axis=1)

    @cached_property
    def _dynamics(self) -> ca.Function:
        """Calling this is far quicker than writing the model out again for each step of an integrator."""
        symbols = [ca.SX.sym("x", 13), ca.SX.sym("w", 4), ca.SX.sym("dw", 4)]
        return ca.Function("dynamics", symbols, [model.dynamics(self.model, *symbols)], {"cse": True})

    @cached_property
    def _substep(self) -> RowFunction:
        x, place = ca.SX.sym("x", 13), ca.SX.sym("place", 2)
        part, parts = ca.vertsplit(place)
        outputs = [_advanced(self, x, part, parts), self.derivative(x, part / parts)[3:6]]
        return RowFunction([VARIABLES, x, place], outputs)


def runge_kutta_end(course: Course, substeps: int) -> Expr:
    """The state after a stage's interval, in this many equal steps."""
    x = VARIABLES[STATE]
    for part in range(substeps):
        x = _advanced(course, x, part, substeps)
    return x


def _advanced(course: Course, x: Expr, part: Expr, parts: Expr) -> Expr:
    return model.runge_kutta(
        lambda x, fraction: course.derivative(x, (part + fraction) / parts), x, VARIABLES[STEP] / parts
    )


def midpoint_end(course: Course) -> Expr:
    """The state after the interval, roughly, at half the cost of one Runge-Kutta step."""
    x, dt = VARIABLES[STATE], VARIABLES[STEP]
    end = x + dt * course.derivative(x + dt / 2 * course.derivative(x, 0.25), 0.5)
    return ca.vertcat(end[:6], end[6:10] / ca.norm_2(end[6:10]), end[10:])


def stage(course: Course, end: Expr) -> ca.Function:
    """The stage whose interval ends in the state `end`. `bounds` has its conditions in the same order."""
    x, speeds, change, dt = (VARIABLES[part] for part in (STATE, SPEEDS, CHANGE, STEP))
    # A cubic stays within the hull of its Bézier points, which so bound the state between the nodes.
    hull = ca.horzcat(x + dt / 3 * course.derivative(x, 0), end - dt / 3 * course.derivative(end, 1))
    half_yaw = _WAYPOINT[3] / 2
    conditions = {
        "equal steps": dt - VARIABLES[PREVIOUS_STEP],
        "gate": ca.sumsqr(x[:3] - _WAYPOINT[:3]) / course.tolerance,
        "heading": x[8] * ca.cos(half_yaw) - x[9] * ca.sin(half_yaw),
        "command": speeds + change * (1 + course.model.motor_time_constant / dt),
        "rates": ca.vec(hull[10:, :]),
        "turn": x[10:] * dt,
        "room": ca.vec(hull[:3, :]),
        "upright": ca.vcat([1 - 2 * ca.sumsqr(p[6:8]) / ca.sumsqr(p[6:10]) for p in ca.horzsplit(hull)]),
    }
    cost = dt + _CHANGE_WEIGHT * ca.sumsqr(change) + _RATE_WEIGHT * ca.sumsqr(x[10:])
    successor = ca.vertcat(end, speeds + change, dt)
    return ca.Function("stage", [VARIABLES, _WAYPOINT], [cost, successor, ca.vertcat(*conditions.values())])


def parameters(course: Course, counts: Counts) -> Array:
    return np.repeat(course.points, [*counts, 1], axis=0)


def bounds(course: Course, counts: Counts, longest: Array, slack: float) -> tuple[Array, Array]:
    """On the variables and on the conditions. `longest` [s] bounds the steps after each waypoint.

    `slack` is the fraction of the rate and tilt limits, and the metres of room, kept for between nodes.
    """
    stages, gates = counts.sum() + 1, np.append(0, counts.cumsum())
    low, hover, high = course.speeds / course.top_speed
    start, end = course.points[[0, -1]]
    variables, equal, gate, heading, command, rates, turn, room, upright = (
        np.multiply.outer([-np.inf, np.inf], np.ones((stages, width)))
        for width in (SIZE, 1, 1, 1, 4, 6, 3, 6, 2)
    )
    # A lagging rotor's speed stays within the range of its commands.
    (command[:, :-1] if course.vehicle.motor_time_constant else variables[:, :, SPEEDS])[:] = [[low], [high]]
    variables[0, gates[:-1], STEP], variables[1, gates[:-1], STEP] = _SHORTEST_STEP, longest
    variables[:, 0, : PREVIOUS_STEP + 1] = [*at_rest(start), *hover, 0]
    variables[:, -1, :8] = at_rest(end)[:8] + _ARRIVAL
    variables[:, -1, 10:PREVIOUS_STEP] = np.append(np.zeros(3), hover) + _ARRIVAL
    variables[:, -1, PREVIOUS_STEP + 1 :] = [0, 0, 0, 0, _SHORTEST_STEP]  # the last stage has no interval
    equal[:, np.setdiff1d(np.arange(stages), gates)] = 0
    gate[1, gates[1:-1]] = course.tolerance * _GATE_USED**2
    heading[:, -1] = _ARRIVAL
    top_rates = (1 - slack) * course.limits.body_rates(course.vehicle)
    rates[:, :-1] = np.multiply.outer([-1, 1], np.tile(top_rates, 2))[:, None]
    turn[:, :-1] = np.multiply.outer([-1, 1], np.where(top_rates > 16, _LARGEST_TURN, np.inf))[:, None]
    # A flight may start or end on the floor, or at a wall.
    walls = course.limits.corners() + np.array([[slack], [-slack]])
    room[:, 1:-2] = np.tile(walls, 2)[:, None]
    if course.limits.max_tilt is not None:
        upright[0, :-1] = np.cos((1 - slack) * course.limits.max_tilt)
    conditions = [equal, gate, heading, command, rates, turn, room, upright]
    return variables, np.concatenate(conditions, axis=2)


def at_rest(point: Array) -> Array:
    """The level state at x, y, z and yaw."""
    return np.array([*point[:3], 0, 0, 0, 0, 0, np.sin(point[3] / 2), np.cos(point[3] / 2), 0, 0, 0])
