"""The states and inputs with which a vehicle flies a trajectory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solve_banded
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.flight.schema import make_continuous, make_flight
from geomquad.trajectory.full_state import FullStateTrajectory
from geomquad.trajectory.inversion import Inverse, Motion
from geomquad.trajectory.piecewise import Trajectory
from geomquad.vehicle import RIGID_BODY, Vehicle
from geomquad.vehicle.parameters import PARAMETERS

if TYPE_CHECKING:
    import xarray as xr

MAX_SAMPLES = 10_000_000
CHUNK = 50_000  # samples worked on at once, which bounds the memory
_DIFFERENCE = 1e-4  # s, over which a rotor's acceleration is taken
_SPIN_UP_STEP = 4e-3  # s, of the integration that rotor inertia needs; longer for flights of minutes
_SPIN_UP_SAMPLES = 200_000


def flat_states(vehicle: Vehicle, trajectory: Trajectory, times: ArrayLike) -> xr.Dataset:
    """The flight that follows `trajectory` exactly, at `times` [s], whether or not the motors can.

    It has position, velocity, acceleration, quaternion, gyro, rotor_speed, rotor_thrust and, if the vehicle
    has the parameters, pwm, which leads the motor's lag and delay. Nothing is clipped: see `check_limits`.
    """
    times = finite_array("times", times, (-1,))
    if not 0 < len(times) <= MAX_SAMPLES:
        raise InputError(f"times has {len(times):,} samples, but must have 1 to {MAX_SAMPLES:,}.")
    signals = Flatness(vehicle, trajectory).sampled(times)
    acceleration, thrust = signals.pop("acceleration"), signals.pop("rotor_thrust")
    flight = make_flight(times, signals, simulated=1)
    rate = flight["position"].attrs["rate"]
    return flight.assign(
        acceleration=(("time", "axis"), acceleration, {"units": "m/s^2", "rate": rate}),
        rotor_thrust=(("time", "rotor"), thrust, {"units": "N", "rate": rate}),
    )


def has_pwm(vehicle: Vehicle) -> bool:
    return not {"speed_offset", "speed_gain"} & set(vehicle.missing)


def left_out(vehicle: Vehicle) -> list[str]:
    """The model's optional terms that the vehicle marks as undetermined. Plans do without them."""
    optional = {parameter.key for parameter in PARAMETERS} - set(Vehicle().missing)
    return [key for key in vehicle.missing if key in optional]


def plannable(vehicle: Vehicle) -> Vehicle:
    """The vehicle as plans see it, with the terms that are `left_out` switched off."""
    vehicle.require(*RIGID_BODY, purpose="planning a flight")
    terms = left_out(vehicle)
    return replace(vehicle, **{key: getattr(Vehicle(), key) for key in terms}) if terms else vehicle


class Flatness:
    """The flatness map of one vehicle on one trajectory."""

    def __init__(self, vehicle: Vehicle, trajectory: Trajectory, inverse: Inverse | None = None) -> None:
        self.vehicle, self.trajectory = plannable(vehicle), trajectory
        self.inverse = inverse or Inverse(self.vehicle)
        self._thrust_coefficients = self.vehicle.thrust_coefficient * self.vehicle.rotor_gains

    def sampled(self, times: Array) -> dict[str, Array]:
        """`signals` at any number of times, with a quaternion that never jumps in sign."""
        signals: dict[str, Array] = {}
        for start in range(0, len(times), CHUNK):
            for name, values in self.signals(times[start : start + CHUNK]).items():
                if name not in signals:
                    signals[name] = np.empty((len(times), values.shape[1]))
                signals[name][start : start + CHUNK] = values
        make_continuous(signals["quaternion"])
        return signals

    def signals(self, times: Array) -> dict[str, Array]:
        """The variables of `flat_states`, each [T, n]."""
        flat = self.trajectory.derivatives(times)
        if isinstance(self.trajectory, FullStateTrajectory):
            q, gyro, thrust = self.trajectory.body_states(times)
            squares = thrust / self._thrust_coefficients
        else:
            motion = self.inverse.motion(flat)
            q, gyro, squares = _quaternions(motion.rotation), motion.gyro, self._allocate(motion, times)
        signals = {
            "position": flat[:, 0, :3],
            "velocity": flat[:, 1, :3],
            "acceleration": flat[:, 2, :3],
            "quaternion": q,
            "gyro": gyro,
            "rotor_speed": np.sqrt(squares.clip(0)),
            "rotor_thrust": self._thrust_coefficients * squares,
        }
        if has_pwm(self.vehicle):
            signals["pwm"] = self._pwm(times, signals["rotor_speed"])
        return signals

    def _pwm(self, times: Array, w: Array) -> Array:
        vehicle = self.vehicle
        if vehicle.command_delay:
            times = times + vehicle.command_delay
            w = self._speeds(times, self.trajectory.derivatives(times))
        if vehicle.motor_time_constant:
            ahead = [times + _DIFFERENCE, times + 2 * _DIFFERENCE]
            near, far = (self._speeds(t, self.trajectory.derivatives(t)) for t in ahead)
            # No finite PWM makes a step in speed, so the smaller difference leaves steps to feedback.
            change = np.where(abs(near - w) < abs(far - near), near - w, far - near)
            w = w + vehicle.motor_time_constant * change / _DIFFERENCE
        return vehicle.pwm_for(w)

    def _speeds(self, times: Array, flat: Array) -> Array:
        if isinstance(self.trajectory, FullStateTrajectory):
            return np.sqrt(self.trajectory.body_states(times)[2] / self._thrust_coefficients)
        return np.sqrt(self._allocate(self.inverse.motion(flat), times).clip(0))

    def _allocate(self, motion: Motion, times: Array) -> Array:
        yaw_torque = self._yaw_torque(times) if self.vehicle.rotor_inertia else None
        return self.inverse.squared_speeds(motion, yaw_torque)

    @cached_property
    def _yaw_torque(self) -> Callable[[Array], Array]:
        """b1 sum(+-w²) over time. The reaction to rotors that speed up does part of its work.

        That makes it the solution of rotor_inertia d/dt sum(+-w) = the yaw torque still missing.
        """
        vehicle, inverse, duration = self.vehicle, self.inverse, self.trajectory.duration
        steps = int(np.clip(duration / _SPIN_UP_STEP, 100, _SPIN_UP_SAMPLES))
        times, dt = np.linspace(0, duration, steps + 1, retstep=True)
        motion = inverse.motion(self.trajectory.derivatives(times))
        signs, b = vehicle.yaw_signs, vehicle.torque_coefficient
        torque = np.full(len(times), b * (signs * vehicle.rotor_gains) @ inverse.hover_speeds**2)
        # Backward differences of the second order, which stay stable for the lightest rotors.
        weights = vehicle.rotor_inertia / dt * np.array([1.5, -2.0, 0.5])
        for _ in range(40):
            w = np.sqrt(inverse.squared_speeds(motion, torque).clip(0))
            spin = np.nan_to_num(w @ signs)
            reaction = np.convolve(np.append([spin[0]] * 2, spin), weights, "valid")
            residual = np.nan_to_num(inverse.missing_yaw_torque(motion, w) - reaction)
            residual[0] = 0
            slope = np.mean(1 / np.fmax(w, inverse.hover_speeds / 10), axis=1) / (2 * b)  # of spin by torque
            step = solve_banded((2, 0), weights[:, None] * slope + [[1], [0], [0]], residual)
            torque += step
            if abs(step * slope).max() < 1e-7 * inverse.hover_speeds.mean():
                break
        curve = PchipInterpolator(times, torque)
        return lambda times: curve(times.clip(0, duration))


def _quaternions(rotations: Array) -> Array:
    defined = np.isfinite(rotations).all(axis=(1, 2))
    q = np.full((len(rotations), 4), np.nan)
    if defined.any():
        q[defined] = Rotation.from_matrix(rotations[defined]).as_quat(canonical=True)
    return q
