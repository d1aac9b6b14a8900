"""The identification flight: as informative as a gentle flight in the Crazyflie's 31 pieces can be.

Near hover the model splits into four channels, x, y, z and yaw. In each, the sensitivity of the measured
acceleration to a parameter is a filtered derivative of the flat output, so it is linear in the spline's
control points. They are chosen to make the determinant of the information matrix largest.
"""

from dataclasses import dataclass, replace
from math import radians

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.units import GRAVITY
from geomquad.trajectory.files import polynomials
from geomquad.trajectory.flatness import has_pwm, plannable
from geomquad.trajectory.inversion import Inverse
from geomquad.trajectory.limits import Limits, check_limits, thrust_range
from geomquad.trajectory.piecewise import Trajectory, round_up
from geomquad.vehicle import Vehicle

DEFAULT_ROOM = (3.0, 3.0, 2.0)  # m

# What gentle means.
_SPARE_USED = 0.7  # of the thrust between hover and the nearest limit
_LARGEST_SWING = 0.5  # of hover thrust
_ASSUMED_SPARE = 0.4  # of hover thrust, where the top thrust is not known
_TILT = radians(18)  # about each axis
_BODY_RATE = 3.0  # rad/s
_SPEED = 1.5  # m/s along each axis
_YAW = 0.8  # rad to either side
_ROOM_USED = 0.55  # of the way from the middle to a wall, so that a poor controller stays inside too

_SHARES = np.array([0.22, 0.22, 0.3, 0.26])  # of the thrust swing, for x, y, z and yaw
_SHORTEST_LAG = 0.03  # s; a vehicle that states less is probably not yet measured
_SAMPLES_PER_PIECE = 16
_HELD = 5  # control points at each end that stay zero, so that it starts and ends in a steady hover


@dataclass(frozen=True)
class _Channel:
    order: int  # the derivative of the flat output that the rotors drive
    bounds: dict[int, float]  # the largest size of the lower derivatives, by order
    drive: float  # the largest size of that derivative which the rotors may be asked for
    corner: float  # Hz; below it, the fit cannot tell inertia from aerodynamics


def excite(vehicle: Vehicle, *, limits: Limits | None = None) -> Trajectory:
    """A flight of at most 30 s that shows thrust, inertia, yaw torque, motor lag and drag to a fit.

    It starts and ends in the middle of the room of `limits`, 3 x 3 x 2 m by default. Of the vehicle it needs
    only the mass, the layout and the arm length; whatever else is known makes it fit the motors better.
    """
    limits = limits or Limits()
    limits = replace(limits, room=DEFAULT_ROOM) if limits.room is None else limits
    vehicle = plannable(completed(vehicle)[0])
    lag = max(vehicle.motor_time_constant, _SHORTEST_LAG)
    piece = _piece_time(vehicle)
    knots = polynomials.spline_knots(piece * np.arange(polynomials.MAX_PIECES + 1, dtype=np.float64))
    times = np.linspace(0, knots[-1], polynomials.MAX_PIECES * _SAMPLES_PER_PIECE + 1)
    basis = BSpline(knots, np.eye(len(knots) - polynomials.TERMS)[:, _HELD:-_HELD], polynomials.TERMS - 1)
    derivatives = np.array([basis(times, order) for order in range(6)])

    points, drives = [], np.empty((len(times), 0))
    for seed, channel in enumerate(_channels(vehicle, limits, 0.6 / piece)):
        points.append(_design(channel, derivatives, times[1], lag, drives, seed))
        drives = np.column_stack([drives, derivatives[channel.order] @ points[-1]])
    # The channels' peaks can meet, and the vehicle is not linear, so the whole model has the last word.
    for scale in 0.85 ** np.arange(12):
        spline = BSpline(knots, scale * basis.c @ np.transpose(points), basis.k)
        flight = polynomials.from_spline(spline).shifted(limits.corners().mean(axis=0))
        if not (violations := check_limits(vehicle, flight, limits)):
            return flight
    raise InputError(
        f"{vehicle.source} cannot fly even a faint excitation: {violations[0]}. Check its limits."
    )


def completed(vehicle: Vehicle) -> tuple[Vehicle, list[str]]:
    """With values typical of its size for the rigid body's unknown parameters, and their keys."""
    vehicle.require("mass", "geometry", purpose="the identification flight")
    arm, c = _arm(vehicle), vehicle.thrust_coefficient
    if np.isnan(c):
        half_throttle = vehicle.rotor_speed(0.6) if has_pwm(vehicle) else 0.0
        c = vehicle.weight / 4 / (half_throttle or 420 / np.sqrt(arm)) ** 2
    typical = {
        "inertia": vehicle.mass * arm**2 * np.array([0.2, 0.2, 0.36]),
        "thrust_coefficient": c,
        "torque_coefficient": 0.12 * arm * c,
    }
    guessed = {key: value for key, value in typical.items() if key in vehicle.missing}
    return replace(vehicle, **guessed), list(guessed)


def _arm(vehicle: Vehicle) -> float:
    return float(np.linalg.norm(vehicle.positions, axis=1).mean())


def _piece_time(vehicle: Vehicle) -> float:
    """[s] A third of a second for a Crazyflie. A larger vehicle turns more slowly, so it gets longer."""
    return round_up(float(np.clip(0.33 * (_arm(vehicle) / 0.046) ** 0.4, 0.25, 0.9)))


def _thrust_swing(vehicle: Vehicle) -> float:
    """How far a rotor's thrust may move from hover [N]."""
    hover = vehicle.thrust_coefficient * vehicle.rotor_gains * Inverse(vehicle).hover_speeds ** 2
    low, high = thrust_range(vehicle)
    spare = min(
        (hover - low).min(), (high - hover).min() if has_pwm(vehicle) else _ASSUMED_SPARE * hover.min()
    )
    if spare <= 0:
        raise InputError(f"{vehicle.source} cannot hover within its PWM range. Check its mass and thrust.")
    return float(min(_SPARE_USED * spare, _LARGEST_SWING * vehicle.weight / 4))


def _channels(vehicle: Vehicle, limits: Limits, corner: float) -> list[_Channel]:
    reach = _ROOM_USED * (np.ptp(limits.corners(), axis=0) / 2 - _arm(vehicle) * np.array([1.5, 1.5, 0.5]))
    if reach.min() < 0.05:
        raise InputError(f"The room is too small for {vehicle.source} to move in. Give its size in metres.")
    force = 4 * _SHARES * _thrust_swing(vehicle)  # of all four rotors
    lever_x, lever_y = abs(vehicle.positions).mean(axis=0)
    Jxx, Jyy, Jzz = np.diag(vehicle.inertia)
    roll_rate, pitch_rate, yaw_rate = np.minimum(0.6 * limits.body_rates(vehicle), _BODY_RATE)
    tilt = min(_TILT, 0.6 * (limits.max_tilt or np.inf))
    yaw_lever = min(vehicle.torque_coefficient / vehicle.thrust_coefficient, 0.3 * _arm(vehicle))
    g = GRAVITY  # sideways acceleration is g times the tilt
    return [
        _Channel(
            4, {0: reach[0], 1: _SPEED, 2: g * tilt, 3: g * pitch_rate}, g * force[0] * lever_x / Jyy, corner
        ),
        _Channel(
            4, {0: reach[1], 1: _SPEED, 2: g * tilt, 3: g * roll_rate}, g * force[1] * lever_y / Jxx, corner
        ),
        _Channel(2, {0: reach[2], 1: _SPEED}, force[2] / vehicle.mass, corner / 4),
        _Channel(2, {0: _YAW, 1: yaw_rate}, force[3] * yaw_lever / Jzz, corner / 4),
    ]


def _sensitivities(channel: _Channel, derivatives: Array, dt: float, lag: float) -> Array:
    """[parameters, T, control points] of the channel's measured acceleration, each up to a factor.

    The parameters are the gain (thrust or torque over inertia), the lag, the delay, and the damping of each
    speed: rate damping and drag.
    """
    count = derivatives.shape[1]
    s = 2j * np.pi * np.fft.rfftfreq(2 * count, dt)[:, None]
    fast = s / (2 * np.pi * channel.corner)
    drive = (
        np.fft.rfft(derivatives[channel.order], 2 * count, axis=0)
        * fast**2
        / (1 + np.sqrt(2) * fast + fast**2)
    )
    filtered = np.fft.irfft([drive, drive * s / (1 + lag * s), drive * s], axis=1)[:, :count]
    return np.concatenate([filtered, derivatives[1 : channel.order : 2]])


def _design(channel: _Channel, derivatives: Array, dt: float, lag: float, others: Array, seed: int) -> Array:
    """The channel's control points. What it has in common with `others` [T, n] counts as no information."""
    command = derivatives[channel.order] + lag * derivatives[channel.order + 1]
    usage = np.vstack([command / channel.drive, *(derivatives[k] / top for k, top in channel.bounds.items())])
    # In coordinates that make the usage orthonormal, every direction has the same scale.
    usage, triangle = np.linalg.qr(usage)
    to_points = solve_triangular(triangle, np.eye(len(triangle)))
    sensitivities = _sensitivities(channel, derivatives, dt, lag) @ to_points
    shared = np.linalg.qr(others)[0]
    sensitivities -= shared @ (shared.T @ sensitivities)
    count = len(sensitivities)

    def cost(y: Array, power: int) -> tuple[float, Array]:
        """Minus the log-determinant for each parameter, once y is scaled to a smooth peak usage of 1."""
        regressors, used = sensitivities @ y, usage @ y
        information = regressors @ regressors.T
        slope = np.tensordot(np.linalg.solve(information, regressors), sensitivities, 2) / count
        peak = abs(used).max()
        weights = (used / peak) ** (power - 1)
        total = weights @ used / peak
        value = np.log(peak) + np.log(total) / power - np.linalg.slogdet(information)[1] / (2 * count)
        return value, weights @ usage / (peak * total) - slope

    y = np.random.default_rng(seed).standard_normal(len(triangle))
    for power in (8, 32):
        y = minimize(
            cost, y / np.linalg.norm(y), args=(power,), jac=True, method="L-BFGS-B", options={"maxfun": 80}
        ).x
    return to_points @ y / abs(usage @ y).max()
