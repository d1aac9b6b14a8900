"""The fastest flight through waypoints that the full model allows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array
from geomquad.errors import InputError, SolverError
from geomquad.flight.schema import make_continuous
from geomquad.trajectory import minimum_snap
from geomquad.trajectory.flatness import Flatness, plannable
from geomquad.trajectory.full_state import FullStateTrajectory, heading
from geomquad.trajectory.inversion import Inverse
from geomquad.trajectory.limits import Limits, check_limits, fastest, fraction, pwm_range
from geomquad.trajectory.optimal import fatrop, shooting
from geomquad.trajectory.optimal.shooting import CHANGE, SPEEDS, STATE, STEP, Counts, Course
from geomquad.trajectory.piecewise import positive, round_up
from geomquad.vehicle import Vehicle

MAX_WAYPOINTS = 200
DEFAULT_TOLERANCE = 0.3  # m
_MAX_NODES = 4000
_NODE_STEP = 0.08  # s, at a sideways acceleration of 3 g
_IDLE = 0.02  # of top speed; at a standstill, thrust would not respond to speed
_DEFECT = 3e-4  # m/s and rad/s: the integration error that an interval may keep
_SLACK = 0.003  # at first; see shooting.bounds
_PAUSE = 2e-3  # s of hover at each end, so that jerk too starts and ends at zero
_Solve = Callable[[fatrop.Problem], fatrop.Answer | None]


@dataclass(frozen=True)
class _Attempt:
    slowness: float  # of the first guess
    barrier: float  # the solver's first
    substeps: int = 1  # of Runge-Kutta in an interval, at first
    exact: bool = False  # whether second derivatives come from a Runge-Kutta step too
    tolerance: float = 1e-3
    iterations: int = 200


# Setting the solver up takes longer than solving, so the first attempt aims straight at the final accuracy.
_ATTEMPTS = (
    _Attempt(1.0, 0.005, substeps=6, tolerance=1e-4, iterations=100),
    _Attempt(1.0, 0.02),
    _Attempt(1.3, 0.003, exact=True),
    _Attempt(1.7, 0.1, exact=True),
)


@dataclass(frozen=True)
class _Nodes:
    counts: Counts
    variables: Array  # [stages, shooting.SIZE]
    is_optimal: bool = False

    @property
    def times(self) -> Array:
        return np.append(0.0, self.variables[:-1, STEP].cumsum())

    @property
    def gate_times(self) -> Array:
        return self.times[np.append(0, self.counts.cumsum())]


def time_optimal(
    vehicle: Vehicle,
    waypoints: ArrayLike,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    yaw: ArrayLike | None = None,
    reserve: float = 0.0,
    limits: Limits | None = None,
    progress: Callable[[str], None] | None = None,
) -> FullStateTrajectory:
    """From rest at the first of [N, 3] waypoints to rest at the last, within `tolerance` [m] of the others.

    Of `yaw` [N], the first and last hold. `reserve` is the fraction of top thrust that is left to feedback.
    The optimum is local, near the minimum-snap path. `flat_states` gives the planned states and inputs.
    """
    points = minimum_snap.flat_waypoints(waypoints, yaw, MAX_WAYPOINTS)
    course = _course(vehicle, points, positive("tolerance", tolerance), reserve, limits or Limits())
    report = progress or (lambda stage: None)
    with fatrop.Solver() as solver:

        def solving(stage: str) -> _Solve:
            return partial(solver.solve, meanwhile=partial(report, stage))

        for number, attempt in enumerate(_ATTEMPTS, 1):
            solve = solving("Finding the fastest path" + f", attempt {number}" * (number > 1))
            nodes = _search(solve, course, attempt)
            solve = solving("Refining it with an accurate integrator")
            if nodes is not None and (plan := _refine(solve, course, nodes, attempt)) is not None:
                return replace(plan, gates=course.points[:, :3], tolerance=course.tolerance, reserve=reserve)
    raise SolverError(
        f"No time-optimal plan was found for {vehicle.source} in {len(_ATTEMPTS)} attempts. Allow a larger "
        "tolerance or wider limits, or scale minimum snap to the limits with --fastest."
    )


def _course(vehicle: Vehicle, points: Array, tolerance: float, reserve: float, limits: Limits) -> Course:
    vehicle = plannable(vehicle)
    vehicle.require("speed_offset", "speed_gain", purpose="the top thrust, and so a time-optimal plan,")
    lowest, top = vehicle.rotor_speed(pwm_range(vehicle))
    hover = Inverse(vehicle).hover_speeds
    # The solver may overstep a bound by its tolerance.
    low = max(lowest + 2e-4 * top, _IDLE * top)
    high = top * (np.sqrt(1 - fraction("reserve", reserve)) - 2e-4)
    if not low < hover.min() <= hover.max() < 0.999 * high:
        raise InputError(
            f"{vehicle.source} hovers at {hover.min():.0f} to {hover.max():.0f} rad/s, but its rotors may "
            f"only turn at {low:.0f} to {high:.0f} rad/s. Check its mass and thrust, or lower the reserve."
        )
    outside = np.linalg.norm(points[:, :3] - points[:, :3].clip(*limits.corners()), axis=1)
    if (beyond := outside > np.pad(np.full(len(points) - 2, tolerance), 1)).any():
        at = beyond.argmax()
        raise InputError(
            f"Waypoint {at + 1} is {outside[at]:.3g} m outside the room. Move it, or widen the room."
        )
    # Yaw is free on the way. For the first guess it turns evenly, the short way round.
    first, last = np.unwrap(points[[0, -1], 3])
    points = minimum_snap.without_repeats(points * [1, 1, 1, 0])
    points[:, 3] = np.linspace(first, last, len(points))
    return Course(vehicle, points, tolerance, limits, np.array([np.full(4, low), hover, np.full(4, high)]))


def _node_counts(course: Course, durations: Array) -> Counts:
    _, hover, high = course.speeds
    sideways = np.sqrt((high / hover).min() ** 4 - 1)  # in g
    step = max(_NODE_STEP * min(np.sqrt(3 / sideways), 1.0), durations.sum() / _MAX_NODES)
    counts = np.ceil(durations / step).astype(int).clip(4)
    counts[[0, -1]] = counts[[0, -1]].clip(16 if len(counts) == 1 else 8)
    return counts


def _first_guess(course: Course, slowness: float) -> _Nodes:
    """Minimum snap, scaled to the limits."""
    vehicle, points = course.vehicle, course.points
    smooth = minimum_snap.minimum_snap(points[:, :3], yaw=points[:, 3])
    smooth = fastest(vehicle, smooth, course.limits, margin=0.0).scaled(slowness)
    # Full thrust takes roughly 0.6 of the time that minimum snap does.
    counts = _node_counts(course, 0.6 * np.diff(smooth.breaks) / slowness)
    times = _node_times(smooth.breaks, counts)
    signals = Flatness(vehicle, smooth).signals(times)
    q = signals["quaternion"]
    q[0] = shooting.at_rest(points[0])[6:10]
    make_continuous(q)
    states = [signals["position"], signals["velocity"], q, signals["gyro"]]
    return _nodes(counts, times, np.hstack([*states, signals["rotor_speed"] / course.top_speed]))


def _node_times(gate_times: Array, counts: Counts) -> Array:
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), gate_times)


def _nodes(counts: Counts, times: Array, states_and_speeds: Array) -> _Nodes:
    steps, speeds = np.diff(times), states_and_speeds[:, SPEEDS]
    changes = np.diff(speeds, axis=0, append=speeds[-1:])
    columns = [states_and_speeds, np.append(0, steps), changes, np.append(steps, steps[-1])]
    return _Nodes(counts, np.column_stack(columns))


def _solve(
    solve: _Solve, course: Course, nodes: _Nodes, substeps: int, exact: bool, slack: float, **options: float
) -> _Nodes | None:
    """Derivatives only steer the solver, so they come from cheaper integrations than the values do."""
    value, slope = (shooting.runge_kutta_end(course, n) for n in (substeps, ceil(substeps / 3)))
    curvature = shooting.runge_kutta_end(course, 1) if exact else shooting.midpoint_end(course)
    stages = shooting.stage(course, value), shooting.stage(course, slope), shooting.stage(course, curvature)
    # Much longer steps than the guess has would make the integration, and then the solver, diverge.
    longest = np.maximum(1.5 * np.diff(nodes.gate_times) / nodes.counts, _NODE_STEP)
    bounds = shooting.bounds(course, nodes.counts, longest, slack)
    parameters = shooting.parameters(course, nodes.counts)
    answer = solve(fatrop.Problem(stages, parameters, *bounds, nodes.variables, options))
    return _Nodes(nodes.counts, answer.variables, answer.is_optimal) if answer else None


def _search(solve: _Solve, course: Course, attempt: _Attempt) -> _Nodes | None:
    guess = _first_guess(course, attempt.slowness)
    options = {"mu_init": attempt.barrier, "tol": attempt.tolerance, "max_iter": attempt.iterations}
    options["constr_viol_tol"] = 1e-4 if attempt.substeps > 1 else 1e-3
    return _solve(solve, course, guess, attempt.substeps, attempt.exact, _SLACK, **options)


def _refine(solve: _Solve, course: Course, nodes: _Nodes, attempt: _Attempt) -> FullStateTrajectory | None:
    """Solve again from nearby, with shorter steps and more slack, until the plan passes its checks."""
    substeps, slack = attempt.substeps, _SLACK
    warm = dict.fromkeys(("mu_init", "bound_push", "bound_frac"), 2e-5)
    for left in reversed(range(5)):
        if (defect := _defect(course, nodes, substeps)) < 3 * _DEFECT and nodes.is_optimal:
            plan = _plan(course, nodes, 2 * max(substeps, 8))
            if not check_limits(course.vehicle, plan, course.limits):
                return plan
            slack *= 3
        # The error of Runge-Kutta falls with the fourth power of its step.
        substeps = min(ceil(substeps * max(1.5 * defect / _DEFECT, 1) ** 0.25), 16)
        options = {"tol": 1e-3, "constr_viol_tol": 1e-4, "max_iter": 80, **warm}
        solved = _solve(solve, course, nodes, substeps, attempt.exact, slack, **options) if left else None
        if solved is None or not solved.is_optimal:
            break
        nodes = solved
    return None


def _defect(course: Course, nodes: _Nodes, substeps: int) -> float:
    """The largest error of any state after one interval in this many steps."""
    coarse, fine = (course.integrated(nodes.variables[:-1], n)[:, -1] for n in (substeps, 2 * substeps + 2))
    return float(abs(coarse - fine)[:, STATE].max())


def _plan(course: Course, nodes: _Nodes, substeps: int) -> FullStateTrajectory:
    """Polynomials that follow the model from each node to the next."""
    vehicle, variables = course.vehicle, nodes.variables[:-1]
    steps, fractions = variables[:, STEP], np.linspace(0, 1, substeps + 1)
    samples = course.integrated(variables, substeps)[:, :, 6:]  # quaternion, body rate and acceleration
    yaw = heading(samples.reshape(-1, 10)).reshape(*samples.shape[:2], 1)
    yaw += np.round((course.points[0, 3] - yaw[0, 0]) / (2 * np.pi)) * 2 * np.pi
    powers = np.arange(8)
    fit = np.linalg.pinv(fractions[:, None] ** powers)
    pieces = (
        np.einsum("ks,nsc->nck", fit, np.concatenate([samples, yaw], axis=2)) / steps[:, None, None] ** powers
    )

    flat, body = np.zeros((len(steps) + 2, 4, 10)), np.zeros((len(steps) + 2, 11, 8))
    flat[1:-1, :3, 0], flat[1:-1, :3, 1] = variables[:, 0:3], variables[:, 3:6]
    flat[1:-1, :3, 2:] = pieces[:, 7:10] / ((powers + 1) * (powers + 2))
    flat[1:-1, 3, :8] = pieces[:, 10]
    root_thrust = course.top_speed * np.sqrt(vehicle.thrust_coefficient * vehicle.rotor_gains)
    body[1:-1, :7] = pieces[:, :7]
    body[1:-1, 7:, 0] = root_thrust * variables[:, SPEEDS]
    body[1:-1, 7:, 1] = root_thrust * variables[:, CHANGE] / steps[:, None]
    for end in (0, -1):
        flat[end, :, 0] = [*course.points[end, :3], yaw[end, end, 0]]
        body[end, :4, 0] = nodes.variables[end, STATE][6:10]
        body[end, 7:, 0] = root_thrust * course.speeds[1] / course.top_speed
    times = _PAUSE + vehicle.command_delay + nodes.times
    return FullStateTrajectory(np.array([0.0, *times, round_up(times[-1] + _PAUSE)]), flat, body)
