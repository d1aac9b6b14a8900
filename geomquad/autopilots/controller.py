"""A stock autopilot that flies a trajectory in simulation."""

from collections.abc import Mapping
from math import atan2, cos, hypot, sin, tan

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad._fast.control import Command, Reference, State
from geomquad.arrays import Array, Mask
from geomquad.autopilots import px4
from geomquad.autopilots.filters import Running, first_order
from geomquad.autopilots.linear import Plants, loops
from geomquad.autopilots.rate_loop import RunningRates
from geomquad.autopilots.settings import Settings
from geomquad.control.stability import Margins
from geomquad.errors import InputError
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import mixer

_UP = np.array([0.0, 0.0, 1.0])
_VELOCITY_SLOPE = first_order(5)


class StockController:
    """A model of an autopilot's own controller, for `simulate`. It is not for flying a real vehicle.

    `autopilot` is "px4", "ardupilot", "betaflight", "crazyflie", "crazyflie-mellinger" or "crazyflie-lee",
    and by default the one that made the vehicle's logs. Its settings are `parameters`, by the firmware's own
    names, then those that were logged, then the firmware's defaults. Betaflight has no position loop, so
    PX4's default one stands in for its pilot.
    """

    filters_gyro = True  # so the simulation does not delay the gyro by those filters a second time

    def __init__(
        self, vehicle: Vehicle, autopilot: str | None = None, parameters: Mapping[str, float] | None = None
    ) -> None:
        self._settings = Settings.of(vehicle, autopilot, parameters)
        self._law, self._mixer = self._settings.law(), self._settings.mixer
        self._position = self._law.position or px4.position(px4.DEFAULTS)
        self._hover = self._position.hover or self._settings.hover
        self._to_wrench = np.linalg.inv(mixer(vehicle))
        self.reset()

    def reset(self) -> None:
        """Forget the integrals and the filters."""
        self._rates: RunningRates | None = None
        self._position_sum, self._velocity_sum, self._attitude_sum = np.zeros((3, 3))
        self.signals: dict[str, Array] = {}  # of the last step, as the autopilot would log them
        self._cut: Mask = np.zeros((), bool)

    def margins(self) -> dict[str, Margins]:
        """As `stability_margins` gives them, without "z". "roll rate" and its like are those in rate mode."""
        plants = Plants.of(self._settings, [self._settings.vehicle], 0.0)
        return {name: Margins.worst(loop) for name, loop in loops(self._law, plants).items()}

    def step(self, state: State, reference: Reference, dt: float, voltage: float | None = None) -> Command:
        """The command for the next dt seconds. The filters are made for the first dt after a reset."""
        if not dt > 0:
            raise InputError(f"dt is {dt}, but must be above zero.")
        if self._rates is None:
            self._rates = RunningRates(self._law.rate_when(True), dt)
            self._velocity_slope = Running(_VELOCITY_SLOPE, dt, slope=True)
        attitude, omega, R = self._law.attitude, state.angular_velocity, _matrix(state.quaternion)
        force = self._specific_force(state, reference, dt)
        lift = force @ R[:, 2] if attitude.geometric else hypot(*force)
        thrust = np.asarray(self._hover * max(lift, 0) / GRAVITY)
        setpoint = self._rate_setpoint(R, force, omega, reference, dt)
        torque = self._rates.step(setpoint, omega, thrust, self._cut)
        torque += _cross(omega, attitude.inertia * omega)
        self.signals = {"rate_setpoint": setpoint, "torque_setpoint": torque, "thrust_setpoint": thrust}
        throttles, self._cut = self._mixer.throttles(thrust, torque)
        vehicle = self._settings.vehicle
        pwm = self._mixer.to_pwm(throttles, voltage or self._settings.voltage)
        speed = vehicle.rotor_speed(pwm, voltage)
        forces = vehicle.thrust_coefficient * speed**2
        wrench = self._to_wrench @ forces
        return Command(wrench[0], wrench[1:], speed, pwm, bool(self._cut), rotor_thrust=forces)

    def _specific_force(self, state: State, reference: Reference, dt: float) -> Array:
        """What the rotors should give each kilogram, in the world frame [m/s²]."""
        law, error = self._position, reference.position - state.position
        self._position_sum += dt * error
        speed = np.clip(law.p * error + law.i * self._position_sum, -law.max_speed, law.max_speed)
        slip = speed + law.feeds_motion * reference.velocity - state.velocity
        self._velocity_sum += dt * slip
        force = law.velocity_p * slip + law.velocity_i * self._velocity_sum + GRAVITY * _UP
        force += law.feeds_motion * reference.acceleration
        force -= law.velocity_d * self._velocity_slope(state.velocity)
        if law.max_tilt < np.pi / 2:
            force[2] = max(force[2], 0.1 * GRAVITY)
            force[:2] /= max(hypot(*force[:2]) / (force[2] * tan(law.max_tilt) + 1e-9), 1)
        return force

    def _rate_setpoint(self, R: Array, force: Array, omega: Array, reference: Reference, dt: float) -> Array:
        law, size = self._law.attitude, hypot(*force)
        z = force / size if size > 1e-6 else _UP
        y = _cross(z, np.array([cos(reference.yaw), sin(reference.yaw), 0]))
        y /= max(hypot(*y), 1e-9)
        to_go = R.T @ np.array([_cross(y, z), y, z]).T
        error = _geometric_error(to_go) if law.geometric else _tilt_first_error(to_go)
        self._attitude_sum = np.clip(self._attitude_sum + dt * error, -law.max_integral, law.max_integral)
        rates = _braked(law.p, error, law.braking) + law.i * self._attitude_sum - law.d * omega
        turning = reference.jerk * law.feeds_rates / max(size, 1e-6)
        yawing = reference.yaw_rate * z[2] * self._position.feeds_motion
        rates += to_go @ [-turning @ y, turning @ _cross(y, z), yawing]
        return np.clip(rates, -law.max_rate, law.max_rate)


def _geometric_error(to_go: Array) -> Array:
    return np.array([to_go[2, 1] - to_go[1, 2], to_go[0, 2] - to_go[2, 0], to_go[1, 0] - to_go[0, 1]]) / 2


def _tilt_first_error(to_go: Array) -> Array:
    """The shortest turn to the desired thrust axis, and the yaw that is left after it [rad]."""
    x, y, z = to_go[:, 2]
    scale = atan2(hypot(x, y), z) / max(hypot(x, y), 1e-12)
    return np.array([-y * scale, x * scale, atan2(to_go[1, 0] - to_go[0, 1], to_go[0, 0] + to_go[1, 1])])


def _braked(p: Array, error: Array, braking: Array) -> Array:
    """p e, which bends into a square root where the vehicle could no longer stop in time."""
    linear = abs(p * error)
    if (p * linear <= braking).all():
        return p * error
    a = np.minimum(braking, p * linear)
    return np.sign(error) * np.sqrt(2 * a * abs(error) - (a / np.maximum(p, 1e-9)) ** 2)


def _cross(a: Array, b: Array) -> Array:
    """NumPy's takes as long as the rest of a step."""
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def _matrix(quaternion: Array) -> Array:
    return Rotation.from_quat(quaternion.copy()).as_matrix()
