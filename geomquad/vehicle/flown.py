"""What the data behind a vehicle covered, and the thrust that may therefore be counted on.

A thrust curve does not extrapolate: the rotor speed bends over at high PWM, and the battery sags.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import isnan
from typing import TYPE_CHECKING

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError

if TYPE_CHECKING:
    from geomquad.vehicle import Vehicle

BEYOND_MEASURED = 1.1  # times the largest measured thrust: so short a step leaves the curve no room to bend
BEYOND_HOVER = 1.5  # times the hover thrust: ordinary manoeuvres need it, and no flyable vehicle lacks it
UNLOCK = "To unlock more, log one punch at full throttle or add a thrust stand table, and identify again."


@dataclass(frozen=True, eq=False)
class Flown:
    """The range that flights and bench tables covered, as `[flown]` in vehicle.toml holds it."""

    pwm: Array  # [2] the lowest and the highest at which thrust was measured
    thrust: float  # N: the most that one rotor gave
    voltage: Array | None = None  # [2] V, the lowest and the highest
    airspeed: float | None = None  # m/s, the highest

    def __post_init__(self) -> None:
        for key, shape in (("pwm", (2,)), ("thrust", ()), ("voltage", (2,)), ("airspeed", ())):
            if getattr(self, key) is None and key in ("voltage", "airspeed"):
                continue
            value = finite_array(f"flown.{key}", getattr(self, key), shape)
            if (value < 0).any() or (shape and value[0] > value[1]):
                raise InputError(f"flown.{key} must not be negative, and a range gives its lower end first.")
            object.__setattr__(self, key, value if shape else float(value))
        if not 0 < self.pwm[1] <= 1 or self.thrust == 0:
            raise InputError("flown.pwm is a fraction up to 1, and flown.thrust must be above zero.")


def capped_pwm(vehicle: Vehicle) -> float:
    """The highest PWM that the firmware passes on at the nominal voltage, given `max_thrust`."""
    pwm = float(vehicle.pwm_for((vehicle.max_thrust / vehicle.thrust_coefficient) ** 0.5))
    return vehicle.max_pwm if isnan(pwm) else min(max(pwm, vehicle.min_pwm), vehicle.max_pwm)


def known_pwm(vehicle: Vehicle) -> float:
    """The highest PWM, at the nominal voltage, whose thrust plans, limits and tuning may count on.

    It is `capped_pwm` without `[flown]`. A controller may still command that much to save the vehicle.
    """
    flown, cap = vehicle.flown, capped_pwm(vehicle)
    if flown is None or isnan(vehicle.thrust_coefficient + vehicle.speed_offset + vehicle.speed_gain):
        return cap
    # Thrust that took full PWM, on a sagging battery, is all that there is.
    thrust = flown.thrust * min(BEYOND_MEASURED, max(vehicle.max_pwm / flown.pwm[1], 1.0))
    if not isnan(vehicle.mass):
        thrust = max(thrust, BEYOND_HOVER * vehicle.weight / 4)
    pwm = float(vehicle.pwm_for((thrust / vehicle.thrust_coefficient) ** 0.5))
    return pwm if vehicle.min_pwm < pwm < cap else cap


def unknown_thrust(vehicle: Vehicle) -> str:
    """Says what is counted on and how to unlock more. It is empty if the whole curve is known."""
    pwm = known_pwm(vehicle)
    if vehicle.flown is None or pwm >= capped_pwm(vehicle) or vehicle.flown.pwm[1] > 0.95 * vehicle.max_pwm:
        return ""
    return (
        f"Thrust was measured only up to PWM {vehicle.flown.pwm[1]:.2f}, so no more than "
        f"{vehicle.thrust(pwm):.3g} N a rotor (PWM {pwm:.2f}) is counted on. {UNLOCK}"
    )
