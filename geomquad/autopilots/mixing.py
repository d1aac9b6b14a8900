"""From a stock controller's outputs to the motors' PWM, and back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array, Mask

Parameters = Mapping[str, float]  # by the firmware's own names

_GRID = np.linspace(0, 1, 2049)
_OFF_AXIS = 0.2  # an arm with less of its length along x or y belongs to a plus frame


@dataclass(frozen=True, eq=False)
class Mixer:
    """Each rotor's throttle is the thrust plus its share of the torque, and a curve turns that into PWM.

    Thrust, torque and throttle are in the autopilot's units, where 1 is full scale. Torque has the signs of
    the forward-left-up frame. Every method takes any leading dimensions.
    """

    factors: Array  # [4, 3] throttle for a unit of torque
    curve: Callable[[Array], Array]  # rises with the throttle, and gives the motor's drive
    low: float = 0.0  # PWM at a drive of 0
    high: float = 1.0  # PWM at a drive of 1
    airmode: bool = False  # thrust rises to make room for torque; without it, thrust only ever falls
    volts: tuple[float, float] | None = None  # drive is scaled by the second over the voltage, within these
    shares: Array | float = 1.0  # [4] throttle for a unit of thrust

    def throttles(self, thrust: ArrayLike, torque: ArrayLike) -> tuple[Array, Mask]:
        """[..., 4] from 0 to 1, and [...] whether the torque had to be cut. Thrust gives way first."""
        turning = np.asarray(torque) @ self.factors.T
        spread = np.ptp(turning, axis=-1, keepdims=True)
        wanted = np.asarray(thrust)[..., None] * self.shares + turning / np.maximum(spread, 1)
        wanted -= np.maximum(wanted.max(axis=-1, keepdims=True) - 1, 0)
        short = np.minimum(wanted.min(axis=-1, keepdims=True), 0)
        if self.airmode:
            return wanted - short, spread[..., 0] > 1
        return np.maximum(wanted, 0), (spread[..., 0] > 1) | (short[..., 0] < 0)

    def pwm(self, thrust: ArrayLike, torque: ArrayLike, voltage: ArrayLike | None = None) -> Array:
        """[..., 4] from thrust [...] and torque [..., 3], on a battery of `voltage` [...] volts."""
        return self.to_pwm(self.throttles(thrust, torque)[0], _for_each_rotor(voltage))

    def outputs(self, pwm: ArrayLike, voltage: ArrayLike | None = None) -> tuple[Array, Array]:
        """The thrust and the torque that give this PWM, where no motor is at a limit."""
        found = self.to_throttle(pwm, _for_each_rotor(voltage)) @ self._unmixing.T
        return found[..., 0], found[..., 1:]

    def to_pwm(self, throttle: ArrayLike, voltage: ArrayLike | None = None) -> Array:
        """The thrust curve."""
        drive = np.interp(np.asarray(throttle), _GRID, self._drives) * self._boost(voltage)
        return self.low + (self.high - self.low) * np.minimum(drive, 1)

    def to_throttle(self, pwm: ArrayLike, voltage: ArrayLike | None = None) -> Array:
        """The inverse of `to_pwm`, within 0 and 1."""
        drive = (np.asarray(pwm) - self.low) / (self.high - self.low) / self._boost(voltage)
        return np.interp(drive, self._drives, _GRID)

    def _boost(self, voltage: ArrayLike | None) -> Array | float:
        if self.volts is None or voltage is None:
            return 1.0
        return self.volts[1] / np.clip(np.nan_to_num(voltage, nan=self.volts[1]), *self.volts)

    @cached_property
    def _drives(self) -> Array:
        return self.curve(_GRID)

    @cached_property
    def _unmixing(self) -> Array:
        return np.linalg.inv(np.column_stack([np.ones(4) * self.shares, self.factors]))


def _for_each_rotor(voltage: ArrayLike | None) -> Array | None:
    return None if voltage is None else np.asarray(voltage, dtype=float)[..., None]


def corner_factors(arms: Array, yaw_signs: Array) -> Array:
    """[4, 3] of ±1, from an autopilot that knows an X from a plus but not the lengths of the arms."""
    directions = arms / np.linalg.norm(arms, axis=1, keepdims=True)
    x, y = (np.sign(directions) * (abs(directions) > _OFF_AXIS)).T
    return np.column_stack([y, -x, yaw_signs])


def inverse_parabola(bend: float) -> Callable[[Array], Array]:
    """The drive s that solves throttle = bend s² + (1 - bend) s."""
    return lambda m: 2 * m / np.maximum(1 - bend + np.sqrt((1 - bend) ** 2 + 4 * bend * m), 1e-12)
