"""What the model leaves unexplained in flight, as `[roughness]` in vehicle.toml holds it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError

if TYPE_CHECKING:
    from geomquad.vehicle import Vehicle

NOISE_RATE = 500.0  # Hz: the sampling at which the noise is stated
FAST_MEMORY = 0.02  # s
IMU_DOUBT = 0.015  # of the arm: how far a measured imu_height may be off

TYPICAL = {
    **{"force": 0.05, "force_memory": 0.25, "fast_force": 0.03, "torque_memory": 0.25},
    **{"gyro_noise": 0.02, "acc_noise": 0.3, "gyro_vibration": 0.02, "acc_vibration": 0.7},
}
_LARGEST = 1e4


@dataclass(frozen=True, eq=False, kw_only=True)
class Roughness:
    """RMS sizes on the body's x, y and z; one number serves all three. What is left out is typical.

    Stray force and torque are given as the accelerations that they cause. Each has a slow part, which
    forgets its past in its `memory`, and a fast part, which does so in 20 ms.
    """

    force: Array | None = None  # m/s²
    force_memory: Array | None = None  # s
    fast_force: Array | None = None  # m/s²
    torque: Array | None = None  # rad/s²
    torque_memory: Array | None = None  # s
    fast_torque: Array | None = None  # rad/s²
    gyro_noise: Array | None = None  # rad/s, white, in each sample at 500 Hz
    acc_noise: Array | None = None  # m/s², likewise
    gyro_vibration: Array | None = None  # rad/s, at the rotors' own frequencies
    acc_vibration: Array | None = None  # m/s², likewise
    imu_height: float | None = None  # m above the centre of mass: there, turning feels like a force

    def __post_init__(self) -> None:
        if self.imu_height is not None:
            height = float(finite_array("roughness.imu_height", self.imu_height, ()))
            if abs(height) > 1:
                raise InputError(f"roughness.imu_height is {height:g}. Give metres, from -1 to 1.")
            object.__setattr__(self, "imu_height", height)
        for name in (field.name for field in fields(self)[:-1] if getattr(self, field.name) is not None):
            value = np.full(3, finite_array(f"roughness.{name}", getattr(self, name), (), (3,)))
            if name.endswith("memory") and value.min() <= 0:
                raise InputError(f"roughness.{name} must be above zero, in seconds.")
            if value.min() < 0 or value.max() > _LARGEST:
                raise InputError(f"roughness.{name} must not be negative, nor above {_LARGEST:g}.")
            object.__setattr__(self, name, value)


def roughness_of(vehicle: Vehicle) -> dict[str, Array]:
    """Every size and memory of the table: the vehicle's own value, or else one typical of its size."""
    # Stray torque is a small share of the weight at the end of the arm, so small vehicles feel it most.
    turning = vehicle.weight * np.hypot(*vehicle.positions.T).mean() / np.diag(vehicle.inertia)
    typical = {
        **TYPICAL,
        "torque": turning * [0.004, 0.004, 0.0007],
        "fast_torque": turning * [0.002, 0.002, 0.0004],
    }
    own = {name: getattr(vehicle.roughness, name, None) for name in typical}
    return {name: np.full(3, typical[name] if value is None else value) for name, value in own.items()}
