"""Minimum snap through waypoints. Its optimum is the interpolating spline of degree 7."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.optimize import minimize

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.trajectory.limits import Limits, flyable
from geomquad.trajectory.piecewise import Trajectory, factorials, positive, round_up, spread
from geomquad.vehicle import Vehicle

MAX_WAYPOINTS = 100_000
DEGREE = 7
# The peaks of a flight whose pace is left to us.
GENTLE_SPEED = 2.0  # m/s
GENTLE_ACCELERATION = 2.0  # m/s²
_STRETCH = 300  # waypoints
_YAW_LEVER = 0.5  # m of path that a turn of 1 rad counts as, in choosing times


def minimum_snap(
    waypoints: ArrayLike,
    times: ArrayLike | None = None,
    *,
    yaw: ArrayLike | None = None,
    speed: float | None = None,
    vehicle: Vehicle | None = None,
    limits: Limits | None = None,
) -> Trajectory:
    """From rest to rest through [N, 3] waypoints [m] at `times` [s], counted from the first.

    `yaw` [N] is in rad and takes the short way round. Without times, they are chosen for the least snap, at
    a gentle pace or a peak `speed` [m/s], and then stretched until `vehicle` can fly them within `limits`.
    """
    points = flat_waypoints(waypoints, yaw, MAX_WAYPOINTS)
    if times is not None:
        if speed is not None:
            raise InputError("Both times and a speed are given. Leave one out.")
        return _through(points, _checked_times(times, len(points)))
    points = without_repeats(points)
    lengths = piece_times(points * [1, 1, 1, _YAW_LEVER])
    trajectory = _paced(_through(points, _knots(lengths)), speed)
    return trajectory if vehicle is None else flyable(vehicle, trajectory, limits)


def least_duration(waypoints: ArrayLike, yaw: ArrayLike | None, speed: float | None = None) -> float:
    """[s] A low estimate for `minimum_snap` without times, made at once from a stretch of a long track."""
    points = without_repeats(flat_waypoints(waypoints, yaw, MAX_WAYPOINTS))
    if len(points) < 10 * _STRETCH:
        return 0.0
    shares, first = _point_mass_times(points * [1, 1, 1, _YAW_LEVER]), len(points) // 2
    stretch = points[first : first + _STRETCH + 1]
    # The sharpest place of the whole track sets its pace, so a stretch alone is flown no slower.
    seconds = minimum_snap(stretch[:, :3], yaw=stretch[:, 3], speed=speed).duration
    return float(0.8 * seconds * shares.sum() / shares[first : first + _STRETCH].sum())


def flat_waypoints(waypoints: ArrayLike, yaw: ArrayLike | None, most: int) -> Array:
    """[N, 4] x, y, z and unwrapped yaw."""
    positions = finite_array("waypoints", waypoints, (-1, 3))
    if not 2 <= len(positions) <= most:
        cure = "Thin them out, or split the flight." if len(positions) > most else "Give a start and an end."
        raise InputError(f"The number of waypoints is {len(positions):,}, not from 2 to {most:,}. {cure}")
    if abs(positions).max() > 1e7:
        raise InputError(
            f"A waypoint lies {abs(positions).max():.3g} m away. Give local positions in metres."
        )
    yaw = np.zeros(len(positions)) if yaw is None else finite_array("yaw", yaw, (len(positions),))
    return np.column_stack([positions, np.unwrap(yaw)])


def without_repeats(points: Array) -> Array:
    """Without the waypoints that are within a micrometre of the one before."""
    points = points[np.append(True, abs(np.diff(points, axis=0)).max(axis=1) > 1e-6)]
    if len(points) < 2:
        raise InputError("All waypoints are the same point. Add another, or use hover.")
    return points


def piece_times(points: Array) -> Array:
    """[N - 1] the shares of time that make the snap least, so that uneven spacing causes no wild swings."""
    start = np.log(_point_mass_times(points))
    points = points - points[0]

    def cost(logs: Array) -> tuple[float, Array]:
        lengths = np.exp(logs)
        _, v, a, j, s, d5, d6, d7 = _derivatives(points, _knots(lengths))
        # A piece's Hamiltonian is the slope of the optimal cost by its time, and the cost goes as time^-7.
        slopes = lengths * (2 * (d5 * j - d6 * a + d7 * v) - s**2).sum(axis=1)
        snap, total = abs(slopes.sum()) / 7, lengths.sum()
        value, gradient = np.log(snap) / 7 + np.log(total), slopes / (7 * snap) + lengths / total
        return len(logs) * value, len(logs) * gradient

    evaluations = int(np.clip(1e6 / len(start), 20, 150))
    bounds = start[:, None] + [-3.0, 3.0]
    return np.exp(minimize(cost, start, jac=True, bounds=bounds, options={"maxfun": evaluations}).x)


def _point_mass_times(points: Array) -> Array:
    """[N - 1] times of a point that accelerates at 1 m/s² and slows down for corners."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    turns = np.linalg.norm(np.diff(steps / lengths[:, None], axis=0), axis=1)
    radii = np.minimum(lengths[1:], lengths[:-1]) * (1 - turns**2 / 4) / turns.clip(1e-9)
    squares, reach = np.pad(radii, 1), 2 * _knots(lengths)
    speeding_up = np.minimum.accumulate(squares - reach) + reach
    slowing_down = np.minimum.accumulate((squares + reach)[::-1])[::-1] - reach
    squares = np.minimum(speeding_up, slowing_down).clip(0)
    peaks, speeds = np.sqrt((squares[1:] + squares[:-1]) / 2 + lengths), np.sqrt(squares)
    return lengths / (peaks / 2 + (speeds[1:] + speeds[:-1]) / 4)


def _paced(trajectory: Trajectory, speed: float | None) -> Trajectory:
    flat = trajectory.derivatives(spread(trajectory, 12))
    _, fastest, hardest, *_ = np.linalg.norm(flat * [1, 1, 1, _YAW_LEVER], axis=2).max(axis=0)
    factor = max(fastest / GENTLE_SPEED, np.sqrt(hardest / GENTLE_ACCELERATION))
    if speed is not None:
        travel = np.linalg.norm(flat[:, 1, :3], axis=1).max()
        factor = (travel if travel > 1e-6 * fastest else fastest) / positive("speed", speed)
    return trajectory.scaled(round_up(factor * trajectory.duration) / trajectory.duration)


def _checked_times(times: ArrayLike, count: int) -> Array:
    times = finite_array("times", times, (count,))
    if (late := np.flatnonzero(np.diff(times) < 1e-6)).size:
        at = late[0] + 1
        raise InputError(
            f"times must rise, but waypoint {at + 1} is at {times[at]:g} s after {times[at - 1]:g} s."
        )
    return times - times[0]


def _knots(lengths: Array) -> Array:
    return np.append(0.0, lengths.cumsum())


def _through(points: Array, times: Array) -> Trajectory:
    # Far from the origin, the waypoints' common part would only cost digits.
    coefficients = _derivatives(points - points[0], times).transpose(1, 2, 0) / factorials(DEGREE + 1)
    coefficients[:, :, 0] = points[:-1]
    coefficients[0, :, 1:4] = 0
    return Trajectory(times, coefficients)


def _derivatives(points: Array, times: Array) -> Array:
    """[8, N - 1, 4] derivatives of the spline at the start of each piece."""
    rest = [(order, np.zeros(points.shape[1])) for order in (1, 2, 3)]
    spline = make_interp_spline(times, points, DEGREE, bc_type=(rest, rest), check_finite=False)
    return np.array([spline(times[:-1], order) for order in range(DEGREE + 1)])
