"""A time-optimal plan again, as the fastest few polynomials that the vehicle can fly.

A plan switches its thrusts at once and tilts past the horizontal, so polynomials that merely follow it break
the limits. Here their lengths, and the derivatives at their ends, are optimised within the limits.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.units import GRAVITY
from geomquad.trajectory.flatness import plannable
from geomquad.trajectory.full_state import FullStateTrajectory
from geomquad.trajectory.inversion import Inverse
from geomquad.trajectory.limits import Limits, check_limits, fastest, pwm_range
from geomquad.trajectory.minimum_snap import minimum_snap
from geomquad.trajectory.piecewise import Trajectory, hermite, piece_ends, round_up
from geomquad.vehicle import Vehicle

CORRIDOR = 0.05  # m around a plan whose waypoints are not known
_USUAL_COUNT = 31  # pieces, as many as a Crazyflie holds
_SHORTEST_PIECE = 0.15  # s of the plan
# Where in a piece the limits are held. A polynomial changes fastest near its ends.
_SAMPLES = 0.7 * (1 - np.cos(np.linspace(0, np.pi, 23))) / 2 + 0.3 * np.linspace(0, 1, 23)
# The weight of the limits against time, and the share of them that is kept for between the samples.
_ROUNDS = ((0.3, 0.0), (1.0, 0.01), (3.0, 0.01), (3.0, 0.03), (4.0, 0.06), (4.0, 0.12))
_ITERATIONS = 50  # in a round, at most
_SETTLED = 2e-3  # the share of the cost that five more iterations must gain
# A piece has position to jerk of x, y, z and yaw at its start, the logarithm of its length, and its end.
_KNOT = 17
_POWERS = np.repeat(np.arange(4), 4)  # the order of each derivative at a knot
_ORDERS = np.tile(np.arange(4), 2)
# [sample, order, 8] the derivatives of a piece of length 1, from those at its ends.
_BASIS = piece_ends(
    hermite(np.arange(2.0), np.eye(8).reshape(2, 4, 8)).repeat(len(_SAMPLES), axis=0), _SAMPLES, 5
)


@dataclass(frozen=True)
class _Course:
    vehicle: Vehicle
    inverse: Inverse
    limits: Limits
    anchors: Array  # [pieces, samples, 3] m: points to pass, or NaN
    reach: float  # m: how near
    weight: float = 1.0
    margin: float = 0.0


def as_flyable_pieces(vehicle: Vehicle, plan: FullStateTrajectory, limits: Limits, most: int) -> Trajectory:
    """At most this many pieces of degree 7, through the plan's waypoints or else along its path."""
    vehicle = plannable(vehicle)
    if plan.reserve:
        top = (1 - plan.reserve) * vehicle.thrust(pwm_range(vehicle)[1])
        vehicle = replace(vehicle, max_thrust=top)
    guess, breaks, anchors = _first_guess(plan, most)
    reach = CORRIDOR if plan.gates is None else plan.tolerance
    course = _Course(vehicle, Inverse(vehicle), limits, anchors, reach)
    slow = fastest(vehicle, guess, limits, margin=0.0)
    breaks *= slow.duration / guess.duration
    starts = slow.derivatives(breaks.clip(max=slow.duration))[:, :4].reshape(-1, _KNOT - 1)
    starts[[0, -1], 4:] = 0
    variables = np.column_stack([starts, np.log(np.append(np.diff(breaks), 1.0))])
    last = slow
    for weight, margin in _ROUNDS:
        variables = _improved(replace(course, weight=weight, margin=margin), variables)
        knots, breaks = variables[:, :-1].reshape(-1, 4, 4), np.append(0, np.exp(variables[:-1, -1]).cumsum())
        if weight <= 1 or (np.linalg.norm(knots[:-1, 0, :3] - anchors[:, 0], axis=1) > 0.995 * reach).any():
            continue
        last = pieces = Trajectory(breaks, hermite(breaks, knots))
        # Slowing down also changes the attitude, so it cures only small breaches.
        for factor in (1.0, 1.005, 1.015, 1.03):
            slowed = pieces.scaled(round_up(factor * pieces.duration) / pieces.duration)
            if not check_limits(vehicle, slowed, limits):
                return slowed
    # Neither is near the optimum, but either may keep the limits.
    paced = (fastest(vehicle, last, limits, margin=0.01), slow)
    return min(paced, key=lambda one: (bool(check_limits(vehicle, one, limits)), one.duration))


def _first_guess(plan: FullStateTrajectory, most: int) -> tuple[Trajectory, Array, Array]:
    """Minimum snap near the plan, the times in it at which to cut it into pieces, and their anchors."""
    ends = plan.derivatives([0, plan.duration])[:, 0]
    count = int(np.clip(plan.duration / _SHORTEST_PIECE, 4, most))
    if plan.gates is None:
        # The ends are longer, since polynomials cannot leave a hover as abruptly as the plan does.
        count = min(count, max(_USUAL_COUNT, round(plan.duration / 0.4)))
        times = np.cumsum([0, 1.5, *np.ones(count - 2), 1.5]) * plan.duration / (count + 1)
        points, parts = plan.derivatives(times)[:, 0, :3], np.ones(count, int)
    else:
        points, legs = plan.gates, len(plan.gates) - 1
        if legs > most:
            raise InputError(
                f"The plan has {legs} legs, and the file holds only {most} pieces. Split the flight."
            )
        count = max(legs, min(count, _USUAL_COUNT if legs < _USUAL_COUNT else 2 * legs))
    first, last = np.unwrap(ends[:, 3])
    smooth = minimum_snap(points, yaw=np.linspace(first, last, len(points)))
    lengths = np.diff(smooth.breaks)
    parts = np.ones(len(lengths), int)
    for _ in range(count - len(lengths)):
        parts[np.argmax(lengths / parts)] += 1
    firsts = np.append(0, parts.cumsum())
    anchors = np.full((firsts[-1], len(_SAMPLES), 3), np.nan)
    anchors[firsts[:-1], 0] = smooth.coefficients[:, :3, 0]
    if plan.gates is None and len(lengths) == count:
        anchors[1:-1, len(_SAMPLES) // 2] = plan.derivatives((times[1:-2] + times[2:-1]) / 2)[:, 0, :3]
    return smooth, np.interp(np.arange(firsts[-1] + 1), firsts, smooth.breaks), anchors


def _improved(course: _Course, variables: Array) -> Array:
    """Levenberg and Marquardt's method on [knots, 17], whose first and last knots stay at rest."""
    free = np.ones(variables.shape, bool)
    free[0, :-1] = free[-1] = False
    residuals, damping = _residuals(course, variables), 1e-3
    costs = [np.inf] * 5
    for _ in range(_ITERATIONS):
        costs.append(float(residuals @ residuals))
        if costs[-1] > (1 - _SETTLED) * costs[-6]:
            break
        # In a piece of length T, a change of (3/T)^k in the kth derivative bends the path about alike.
        lengths = np.exp(_at_knots(variables[:, -1]))
        scale = np.column_stack([(3 / lengths[:, None]) ** _POWERS, np.ones(len(lengths))])
        J = _jacobian(course, variables, 1e-9 * scale)[:, free.ravel()] @ sparse.diags(scale[free])
        normal = (J.T @ J).tocsc()
        while damping < 1e10:
            solve = splu(normal + damping * sparse.identity(normal.shape[0], format="csc")).solve
            step = np.zeros(variables.shape)
            step[free] = solve(-(J.T @ residuals))
            trials = [_moved(variables, step * scale)]
            outcomes = [_residuals(course, trials[0])]
            # The cost's valley is narrow and curved, so a second step leads back to its floor.
            step[free] += solve(-(J.T @ (outcomes[0] - residuals - J @ step[free])))
            trials.append(_moved(variables, step * scale))
            outcomes.append(_residuals(course, trials[1]))
            best = int(np.argmin([outcome @ outcome for outcome in outcomes]))
            if outcomes[best] @ outcomes[best] < residuals @ residuals:
                break
            damping *= 4
        else:
            break
        variables, residuals, damping = trials[best], outcomes[best], damping / 4
    return variables


def _at_knots(by_piece: Array) -> Array:
    """The mean of the two pieces at each knot. The last entry, which belongs to no piece, is not used."""
    padded = np.pad(by_piece[:-1], 1, mode="edge")
    return (padded[1:] + padded[:-1]) / 2


def _moved(variables: Array, step: Array) -> Array:
    """To first order, their sum. Beyond it, the derivatives scale with time as on an unchanged path."""
    slowing = _POWERS * _at_knots(step[:, -1])[:, None].clip(-3, 3)
    derivatives = (variables[:, :-1] * (1 + slowing) + step[:, :-1]) * np.exp(-slowing)
    return np.column_stack([derivatives, variables[:, -1] + step[:, -1]])


def _by_piece(variables: Array) -> Array:
    return np.hstack([variables[:-1], variables[1:, :-1]])


def _residuals(course: _Course, variables: Array) -> Array:
    """Each piece's own terms, and then the step in thrust at each knot, from hover to hover."""
    (own,), (thrusts,) = _piece_terms(course, _by_piece(variables)[None])
    return np.append(own, np.pad(thrusts[:, 0], ((0, 1), (0, 0))) - np.pad(thrusts[:, 1], ((1, 0), (0, 0))))


def _jacobian(course: _Course, variables: Array, steps: Array) -> sparse.csc_matrix:
    """By differences, in all pieces at once, since a piece's terms depend on its own 33 variables alone."""
    pieces, steps = _by_piece(variables), _by_piece(steps)
    count, size = pieces.shape
    own, thrusts = _piece_terms(course, pieces + np.eye(size + 1, size, -1)[:, None] * steps)
    slopes = [
        np.moveaxis(x[1:] - x[0], 0, -1) / steps[:, None] for x in (own, thrusts[:, :, 0], thrusts[:, :, 1])
    ]

    def placed(blocks: Array) -> sparse.csr_matrix:
        piece, row, column = np.nonzero(blocks)
        places = (piece * blocks.shape[1] + row, piece * _KNOT + column)
        return sparse.csr_matrix(
            (blocks[piece, row, column], places), (count * blocks.shape[1], variables.size)
        )

    terms, starts, ends = map(placed, slopes)
    hover = sparse.csr_matrix((4, variables.size))
    return sparse.vstack([terms, sparse.vstack([starts, hover]) - sparse.vstack([hover, ends])]).tocsc()


def _piece_terms(course: _Course, pieces: Array) -> tuple[Array, Array]:
    """For [trials, pieces, 33]: terms whose squares are the cost, and [2, 4] the ends' thrust over hover."""
    vehicle, limits, shape = course.vehicle, course.limits, (*pieces.shape[:2], len(_SAMPLES), -1)
    T = np.exp(pieces[..., _KNOT - 1].clip(-7, 7))[..., None, None]
    ends = np.delete(pieces, _KNOT - 1, axis=-1).reshape(*pieces.shape[:2], 8, 4) * T ** _ORDERS[:, None]
    # Measured from its own start, a piece keeps the digits that the differences need.
    start = ends[..., :1, :].copy()
    ends[..., ::4, :] -= start
    flat = (_BASIS.reshape(-1, 8) @ ends).reshape(*shape[:3], 5, 4) / T[..., None] ** np.arange(5)[:, None]
    flat[..., 0, :] += start
    motion = course.inverse.motion(flat.reshape(-1, 5, 4))
    low, high = vehicle.rotor_speed(pwm_range(vehicle))
    hover, squares = course.inverse.hover_speeds**2, [course.inverse.squared_speeds(motion)]
    if vehicle.rotor_inertia:
        # Rotors that speed up give part of the yaw torque, so the limits must also hold if they give it all.
        steady = vehicle.torque_coefficient * (vehicle.yaw_signs * vehicle.rotor_gains) @ hover
        squares.append(course.inverse.squared_speeds(motion, np.full(len(motion.demand), steady)))
    thrust = np.hstack(squares).reshape(shape) / high**2
    rates, tilt = motion.gyro.reshape(shape), np.arccos(motion.rotation[:, 2, 2].clip(-1, 1)).reshape(shape)
    position, walls = flat[..., 0, :3], limits.corners()
    lift = np.linalg.norm(flat[..., 2, :3] + [0, 0, GRAVITY], axis=-1, keepdims=True) / GRAVITY
    yaw, axis = flat[..., 0, 3:], motion.rotation[:, :, 2].reshape(shape)
    along_heading = axis[..., :1] * np.cos(yaw) + axis[..., 1:2] * np.sin(yaw)
    # A flight may start and end on the floor, so its first and last pieces keep no margin from the walls.
    outside = np.maximum(walls[0] - position, position - walls[1])
    is_end = np.isin(np.arange(shape[1]), (0, shape[1] - 1))[:, None, None]
    distance = np.linalg.norm(position - course.anchors, axis=-1, keepdims=True)
    spare = 1.5 * (1 - hover.max() / high**2)
    excess = [
        (thrust - 1) / spare,
        (low / high) ** 2 + 0.02 - thrust,
        abs(rates) / limits.body_rates(vehicle).clip(max=30) - 1,
        tilt / (limits.max_tilt or 2.5) - 1,
        # In free fall, and with the thrust along the heading, the attitude would flip between two samples.
        0.4 - lift,
        3 * (abs(along_heading) - 0.85),
        np.where(is_end, 200 * outside - course.margin, 10 * outside),
        # Stiff from the first round on, since a path that has left its waypoint comes back only slowly.
        6 * (np.nan_to_num(distance / course.reach, nan=-1) - 0.97),
    ]
    if vehicle.motor_time_constant:
        speeds = np.sqrt(thrust.clip(0.01))
        command = (
            speeds + vehicle.motor_time_constant * np.gradient(speeds, _SAMPLES, axis=2, edge_order=2) / T
        )
        excess.append(2 * np.maximum((command - 1) / spare, max(low / high, 0.0) + 0.02 - command))
    # A penalty that sets in softly, before its limit, lets the method see the limit coming.
    softness = 0.03 / course.weight
    breaches = np.nan_to_num(np.concatenate(excess, axis=-1) + course.margin, nan=10.0).reshape(
        *pieces.shape[:2], -1
    )
    breaches = softness * np.logaddexp(0, breaches.clip(-30 * softness, 1e6) / softness)
    terms = np.concatenate([np.sqrt(T[..., 0]), course.weight * breaches], axis=-1)
    return terms, min(course.weight, 3.0) * np.nan_to_num(thrust[:, :, [0, -1], :4] - hover / high**2)
