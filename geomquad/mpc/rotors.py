"""What the MPC knows of the motors: their limits, speeds and trim, and the commands still on their way."""

from collections import deque
from collections.abc import Sequence
from math import exp

import numpy as np

from geomquad._fast.control import Command
from geomquad._fast.prediction import predict_into
from geomquad.arrays import Array
from geomquad.model import parameter_vector
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed, mixer, without_dead_band

# Of the hover speed. A stopped rotor's thrust has no slope, so the solver could not start it again.
_SLOWEST = 0.1
_BELIEVABLE_VOLTAGE = (0.6, 1.5)  # of the nominal, as in the geometric controller
_TRIM_TIME = 1.0  # s, in which the trim takes up most of a steady error
_TRIM_RANGE = (0.8, 1.2)
_GLITCH = 0.02  # a larger change of trim in one step comes from a knock or a bad sample


class Rotors:
    """No rotor speed is measured, so they are followed through the motor model. Speeds are in rad/s.

    A rotor acts like one of the model that turns `trim` times as fast. Learning that factor takes the
    place of integral action: it absorbs errors of mass, balance and thrust. Plans use the model's speeds.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        smooth = without_dead_band(vehicle)
        self._vehicle, self._parameters = vehicle, parameter_vector(smooth)
        self._coefficients = vehicle.thrust_coefficient * vehicle.rotor_gains
        self._mixer = mixer(vehicle)
        self._wrench = np.linalg.inv(self._mixer)
        self._offset = smooth.torque_offset
        self._dead_band = self._offset - vehicle.torque_offset
        self._floor = _SLOWEST * hover_speed(vehicle)
        # From a surprise in climb rate and body rates, through the impulse of each rotor, to its trim.
        momentum = np.diag([vehicle.mass, 0, 0, 0])
        momentum[1:, 1:] = vehicle.inertia
        self._learning = self._mixer @ momentum / (vehicle.weight / 2 * _TRIM_TIME)
        self._pending: deque[Array] = deque()  # the mean speed under each command that has yet to act
        self.reset(np.zeros(4))

    def reset(self, speed: Array) -> None:
        self._read_drive(1.0)
        # `speed` is that at which the next command will find the rotors.
        self.speed = self._target = speed.clip(*self._range)
        self._pending.clear()
        self._trim = np.ones(4)
        self._expected: Array | None = None

    @property
    def limits(self) -> Array:
        """[2, 4] the lowest and the highest speeds of a plan."""
        return self._range[:, None] * self._trim

    def read_voltage(self, voltage: float | None) -> None:
        """Move the limits with the battery. A reading that cannot be true leaves them alone."""
        ratio = (voltage or 0.0) / self._vehicle.nominal_voltage
        if _BELIEVABLE_VOLTAGE[0] < ratio < _BELIEVABLE_VOLTAGE[1]:
            self._read_drive(ratio**self._vehicle.voltage_exponent)

    def learn_trim(self, x: Array) -> None:
        """Compare the measured state with the one that the last step expected."""
        if self._expected is not None:
            surprise = x - self._expected
            qx, qy, qz, qw = x[6:10].tolist()
            up = (2 * (qx * qz + qy * qw), 2 * (qy * qz - qx * qw), 1 - 2 * (qx * qx + qy * qy))
            surprise[9] = surprise[3:6] @ up
            change = self._learning @ surprise[9:]
            if abs(change).max() < _GLITCH:
                self._trim = (self._trim + change).clip(*_TRIM_RANGE)

    def after_delay(self, x: Array) -> Array:
        """[13] the state that the next command will find, after those before it have acted."""
        delay = self._vehicle.command_delay
        return self._predict(x, self._pending or [self.speed], delay) if delay else x

    def follow(self, speed: Array) -> None:
        """Note the speeds that another controller sends."""
        self._target = speed * self._trim

    def command(self, planned: Array) -> Command:
        """Note these speeds of a plan as sent, and give them in every form."""
        vehicle, self._target = self._vehicle, planned
        force = self._coefficients * (planned / self._trim) ** 2
        thrust, roll, pitch, yaw = (self._wrench @ force).tolist()
        if self._dead_band:  # which the plan does not know, so it is crossed here
            force = (force + self._mixer[:, 3] * np.sign(yaw) * max(self._dead_band, -abs(yaw))).clip(0)
        slowest, fastest = self._range.tolist()
        speed = np.sqrt(force / self._coefficients).clip(slowest, fastest)
        margin = 1e-3 * fastest  # an interior-point solver stops just short of a limit
        return Command(
            thrust=thrust,
            torque=(roll, pitch, yaw + self._offset),
            rotor_speed=speed,
            rotor_thrust=self._coefficients * speed**2,
            pwm=(vehicle.pwm_for(speed) / self._drive).clip(vehicle.min_pwm, vehicle.max_pwm),
            saturated=any(not slowest + margin < w < fastest - margin for w in speed.tolist()),
        )

    def advance(self, x: Array, dt: float) -> None:
        """Follow the last command for dt seconds from the state x, as `problem.motor_response` does."""
        self._expected = None
        if dt > 0:
            lag, start = self._vehicle.motor_time_constant, self.speed
            self.speed = self._target + (start - self._target) * (exp(-dt / lag) if lag else 0.0)
            self._pending.append(self._target + (start - self.speed) * (lag / dt))
            self._expected = self._predict(x, [self._pending[0]], dt)
            while len(self._pending) > round(self._vehicle.command_delay / dt):
                self._pending.popleft()

    def _predict(self, x: Array, speeds: Sequence[Array], seconds: float) -> Array:
        states = np.empty((1, len(speeds), 13))
        predict_into(self._parameters, seconds / len(speeds), x[None], np.array([speeds]), states)
        return states[0, -1]

    def _read_drive(self, drive: float) -> None:
        vehicle = self._vehicle
        self._drive = drive
        pwm = np.array([vehicle.min_pwm, vehicle.max_pwm])
        self._range = np.maximum(vehicle.rotor_speed(drive * pwm), self._floor)
