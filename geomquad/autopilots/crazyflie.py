"""What the Crazyflie's three controllers share: platforms, power distribution and parameter files."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from geomquad.arrays import Array
from geomquad.autopilots.filters import second_order
from geomquad.autopilots.law import commented
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed

FULL = 65535  # a motor's command at full scale
PERIOD = 0.002  # s
GYRO = second_order(80, 0.001)
LARGEST_TORQUE = np.full(3, 0.5)  # it is sent as a 16-bit integer
STORING = "Store it with cflib's ParamFileHelper.store_params_from_file."
_VOLTS = 2.0, 4.2  # of the battery
_USUAL_VOLTS, _ONE_CELL, _HEAVIEST = 3.7, 4.5, 0.1  # V, V and kg


@dataclass(frozen=True)
class Platform:
    """Constants that are compiled into the firmware."""

    max_thrust: float  # N of one motor at full scale
    thrust: tuple[float, float, float, float]  # N from the motor's volts, in rising powers
    torque_ratio: float  # m
    arm: float  # m
    mass: float  # kg
    thrust_base: int = 36000  # the command at which the PID controller expects to hover
    rate_p: int = 250  # of that controller, in roll and pitch


PLATFORMS = (
    Platform(0.12, (-0.0247654, 0.0652379, -0.0267925, 0.00677679), 0.00699289, 0.046, 0.029),
    Platform(0.18, (0.00672813, 0.0101156, 0.0102632, 0.00283586), 0.00516486, 0.046, 0.0325),  # upgrade kit
    # The Brushless
    Platform(0.2, (-0.0140589, 0.0426527, 0.00183278, 0.0020577), 0.00569279, 0.05, 0.0393, 30000, 200),
)


def platform(parameters: Parameters) -> Platform:
    """The one that the firmware's constant THRUST_MAX [N] names."""
    return min(PLATFORMS, key=lambda p: abs(p.max_thrust - parameters.get("THRUST_MAX", 0)))


def likeliest_platform(vehicle: Vehicle) -> dict[str, float]:
    """THRUST_MAX, from the curve that best explains the hover. A Bolt, on a larger vehicle, has none."""
    volts = np.nan_to_num(vehicle.nominal_voltage, nan=_USUAL_VOLTS)
    if volts > _ONE_CELL or vehicle.mass > _HEAVIEST:
        return {}
    drive = volts * vehicle.pwm_for(hover_speed(vehicle))
    nearest = min(PLATFORMS, key=lambda p: abs(polyval(drive, p.thrust) - vehicle.weight / 4))
    return {"THRUST_MAX": nearest.max_thrust}


def mixer(version: str, parameters: Parameters, arms: Array, yaw_signs: Array) -> Mixer:
    """With THRUST_MAX, the battery is compensated for and a command is a force. Without it, it is PWM."""
    factors = corner_factors(arms, yaw_signs) * [0.5, 0.5, 1]
    if not (largest := parameters.get("THRUST_MAX", 0)):
        return Mixer(factors, lambda m: m)
    drives = np.linspace(0, 1, 512)
    forces = polyval(drives * _VOLTS[1], platform(parameters).thrust)
    return Mixer(factors, lambda m: np.interp(m * largest, forces, drives), volts=_VOLTS)


def stored_file(p: Parameters, values: Parameters, comments: list[str]) -> str:
    """cflib's file of stored parameters. It reads `default_value` but does not use it."""
    rows = (
        f"  {name}:\n    default_value: {_number(p[name])}\n    is_stored: true\n"
        f"    stored_value: {_number(value)}\n"
        for name, value in values.items()
    )
    return f"{commented(comments)}type: persistent_param_state\nversion: '1'\nparams:\n{''.join(rows)}"


def swarm_file(p: Parameters, values: Parameters, comments: list[str]) -> str:
    """Crazyswarm2's table, for parameters of one group that the firmware cannot store."""
    (group,) = {name.partition(".")[0] for name in values}
    rows = (f"    {name.partition('.')[2]}: {_number(value)}\n" for name, value in values.items())
    return f"{commented(comments)}firmware_params:\n  {group}:\n{''.join(rows)}"


def _number(value: float) -> str:
    """YAML takes 1e-05 for text."""
    return np.format_float_positional(value, 9, trim="0")
