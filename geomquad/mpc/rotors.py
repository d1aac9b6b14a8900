"""What the MPC knows of the motors: their limits and speeds, and the commands still on their way."""

from collections import deque
from math import exp, inf

import numpy as np

from geomquad._fast.control import Command
from geomquad._fast.prediction import predict_into
from geomquad.arrays import Array
from geomquad.model import parameter_vector
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm
from geomquad.vehicle.mixer import hover_speed, mixer, without_dead_band

# Of the hover speed. A stopped rotor's thrust has no slope, so the solver could not start it again.
_SLOWEST = 0.1
_BELIEVABLE_VOLTAGE = (0.6, 1.5)  # of the nominal, as in the geometric controller


class Rotors:
    """Follows the rotors' speeds [rad/s] through the motor model."""

    def __init__(self, vehicle: Vehicle) -> None:
        smooth = without_dead_band(vehicle)
        self._vehicle, self._parameters = vehicle, parameter_vector(smooth)
        self._coefficients = vehicle.thrust_coefficient * vehicle.rotor_gains
        self._mixer = mixer(vehicle)
        self._wrench = np.linalg.inv(self._mixer)
        self._offset = smooth.torque_offset
        self._dead_band = self._offset - vehicle.torque_offset
        self._floor = _SLOWEST * hover_speed(vehicle)
        self._fastest = (
            vehicle.rotor_speed(known_pwm(vehicle)) if known_pwm(vehicle) < vehicle.max_pwm else inf
        )
        self._pending: deque[Array] = deque()  # the mean speed under each command that has yet to act
        self.reset(np.zeros(4))

    def reset(self, speed: Array) -> None:
        self._read_drive(1.0)
        # `speed` is that at which the next command will find the rotors.
        self.speed = self._target = speed.clip(*self.range)
        self._pending.clear()
        self.sent = self.speed

    def read_voltage(self, voltage: float | None) -> None:
        """Move the limits with the battery. A reading that cannot be true leaves them alone."""
        ratio = (voltage or 0.0) / self._vehicle.nominal_voltage
        if _BELIEVABLE_VOLTAGE[0] < ratio < _BELIEVABLE_VOLTAGE[1]:
            self._read_drive(ratio**self._vehicle.voltage_exponent)

    def after_delay(self, x: Array) -> Array:
        """[13] the state that the next command will find, after those before it have acted."""
        if not (delay := self._vehicle.loop_delay):
            return x
        speeds = np.array([self._pending or [self.speed]])
        states = np.empty((*speeds.shape[:2], 13))
        predict_into(self._parameters, delay / speeds.shape[1], x[None], speeds, states)
        return states[0, -1]

    def follow(self, speed: Array) -> None:
        """Note the speeds that another controller sends."""
        self._target = self.sent = speed

    def command(self, planned: Array) -> Command:
        """Note these speeds of a plan as sent, and give them in every form."""
        vehicle, self._target = self._vehicle, planned
        force = self._coefficients * planned**2
        thrust, roll, pitch, yaw = (self._wrench @ force).tolist()
        if self._dead_band:  # which the plan does not know, so it is crossed here
            force = (force + self._mixer[:, 3] * np.sign(yaw) * max(self._dead_band, -abs(yaw))).clip(0)
        slowest, fastest = self.range.tolist()
        speed = np.sqrt(force / self._coefficients).clip(slowest, fastest)
        self.sent = speed
        margin = 1e-3 * fastest  # an interior-point solver stops just short of a limit
        return Command(
            thrust=thrust,
            torque=(roll, pitch, yaw + self._offset),
            rotor_speed=speed,
            rotor_thrust=self._coefficients * speed**2,
            pwm=(vehicle.pwm_for(speed) / self._drive).clip(vehicle.min_pwm, vehicle.max_pwm),
            saturated=any(not slowest + margin < w < fastest - margin for w in speed.tolist()),
        )

    def advance(self, dt: float) -> None:
        """Follow the last command for dt seconds, as `problem.motor_response` does."""
        if dt > 0:
            lag, start = self._vehicle.motor_time_constant, self.speed
            self.speed = self._target + (start - self._target) * (exp(-dt / lag) if lag else 0.0)
            self._pending.append(self._target + (start - self.speed) * (lag / dt))
            while len(self._pending) > round(self._vehicle.loop_delay / dt):
                self._pending.popleft()

    def _read_drive(self, drive: float) -> None:
        vehicle = self._vehicle
        self._drive = drive
        pwm = np.array([vehicle.min_pwm, vehicle.max_pwm])
        self.range = vehicle.rotor_speed(drive * pwm).clip(self._floor, self._fastest)
