"""What the Crazyflie's three controllers share: the platforms, and the power distribution."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from geomquad.arrays import Array
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors

FULL = 65535  # a motor's command at full scale
_VOLTS = 2.0, 4.2  # of the battery


@dataclass(frozen=True)
class Platform:
    """Constants that are compiled into the firmware."""

    max_thrust: float  # N of one motor at full scale
    thrust: tuple[float, float, float, float]  # N from the motor's volts, in rising powers
    torque_ratio: float  # m
    arm: float  # m
    mass: float  # kg


PLATFORMS = (
    Platform(0.12, (-0.0247654, 0.0652379, -0.0267925, 0.00677679), 0.00699289, 0.046, 0.029),
    Platform(0.18, (0.00672813, 0.0101156, 0.0102632, 0.00283586), 0.00516486, 0.046, 0.0325),  # upgrade kit
    Platform(0.2, (-0.0140589, 0.0426527, 0.00183278, 0.0020577), 0.00569279, 0.05, 0.0393),  # Brushless
)


def platform(parameters: Parameters) -> Platform:
    """The one that the firmware's constant THRUST_MAX [N] names."""
    return min(PLATFORMS, key=lambda p: abs(p.max_thrust - parameters.get("THRUST_MAX", 0)))


def mixer(version: str, parameters: Parameters, arms: Array, yaw_signs: Array) -> Mixer:
    """With THRUST_MAX, the battery is compensated for and a command is a force. Without it, it is PWM."""
    factors = corner_factors(arms, yaw_signs) * [0.5, 0.5, 1]
    if not (largest := parameters.get("THRUST_MAX", 0)):
        return Mixer(factors, lambda m: m)
    drives = np.linspace(0, 1, 512)
    forces = polyval(drives * _VOLTS[1], platform(parameters).thrust)
    return Mixer(factors, lambda m: np.interp(m * largest, forces, drives), volts=_VOLTS)
