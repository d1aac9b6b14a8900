"""Fills the C kernel's parameter struct, for the Python controller and for the export alike."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import pi, tan
from typing import Any

import numpy as np

from geomquad._fast.control import Estimator
from geomquad.control.default_gains import default_corners, default_gains
from geomquad.errors import InputError
from geomquad.vehicle import MOTORS, RIGID_BODY, Vehicle
from geomquad.vehicle.gains import AXIS_GAINS, FILTERS, SINGLE_GAINS, Gains
from geomquad.vehicle.mixer import capped_speed, levers, mixer, spin_up_time

REQUIRED = (*RIGID_BODY, *MOTORS, "torque_offset", "rotor_gains", "center_of_mass")

# What we add to the paper's law, and the kernel's fields that are zero without it.
EXTENSION_FIELDS = {
    "drag": ("rotor_drag", "body_drag", "translational_lift", "rate_damping", "flapping"),
    "trim": (),  # rotor_gains and center_of_mass, which are inside other fields
    "lag": ("motor_time_constant", "command_delay", "spin_up_time"),
    "voltage": ("nominal_voltage", "voltage_exponent"),
    "integral": ("ki", "kI"),
    "rejection": (*FILTERS, "force_lead", "force_height"),
}
EXTENSIONS = tuple(EXTENSION_FIELDS)


@dataclass(frozen=True)
class Options:
    extensions: Collection[str] = EXTENSIONS
    max_tilt: float = 0.87  # rad that feedback may add to the reference's own tilt: 50 degrees
    max_speed: float = 5.0  # m/s towards a far reference

    def __post_init__(self) -> None:
        names = self.extensions
        if isinstance(names, str) or not isinstance(names, Collection) or set(names) - set(EXTENSIONS):
            raise InputError(f"extensions is {names!r}. Give a list, from: {', '.join(EXTENSIONS)}.")
        object.__setattr__(self, "extensions", tuple(name for name in EXTENSIONS if name in names))
        if not 0 < self.max_tilt < pi / 2:
            raise InputError(f"max_tilt is {self.max_tilt}. Give radians, above 0 and below π/2.")
        if not self.max_speed > 0:
            raise InputError(f"max_speed is {self.max_speed}. Give m/s, above 0.")


def chosen_gains(vehicle: Vehicle, gains: Gains | None = None, options: Options = Options()) -> Gains:
    """Those given, else the vehicle file's, else the defaults."""
    vehicle.require(*REQUIRED, purpose="the controller")
    if not isinstance(gains, Gains | None):
        raise InputError(f"gains is {gains!r:.60}. Give Gains(kr, kv, kR, kw).")
    return gains or vehicle.gains or default_gains(vehicle, lead="lag" in options.extensions)


def kernel_parameters(
    vehicle: Vehicle,
    gains: Gains | None = None,
    options: Options = Options(),
) -> dict[str, Any]:
    """Every field of `gq_parameters`, as a finite float or nested lists of them.

    A further term that the vehicle leaves undetermined is not fed forward.
    """
    gains = chosen_gains(vehicle, gains, options)
    if gains.rejects and "rejection" in options.extensions and "lag" not in options.extensions:
        raise InputError('The extension "rejection" needs the motor model of "lag". Give both, or neither.')
    trim = "trim" in options.extensions
    fields: dict[str, Any] = {
        **gain_fields(gains),
        "max_tilt_tangent": tan(options.max_tilt),
        "max_speed": options.max_speed,
        "max_body_rate": vehicle.max_body_rate,
        "mass": vehicle.mass,
        "inertia": vehicle.inertia,
        "mixer": mixer(vehicle, trim),
        "thrust_coefficient": vehicle.thrust_coefficient * vehicle.rotor_gains**trim,
        "torque_offset": 0.0 if vehicle.torque_offset_signed else vehicle.torque_offset,
        "signed_torque_offset": vehicle.torque_offset if vehicle.torque_offset_signed else 0.0,
        **_copied(vehicle, "speed_offset", "speed_gain", "min_pwm", "max_pwm"),
        **_copied(vehicle, *EXTENSION_FIELDS["voltage"], "motor_time_constant", "command_delay"),
        "spin_up_time": spin_up_time(vehicle),
        **_copied(vehicle, *EXTENSION_FIELDS["drag"], "speed_bend"),
        "levers": levers(vehicle, trim).T.ravel(),
        "rotor_inertia": vehicle.rotor_inertia,
        "sensor_delay": sensor_delay(vehicle),
        "max_rotor_speed": capped_speed(vehicle),
        "imu_height": imu_height(vehicle),
    }
    off = {name for key in EXTENSIONS if key not in options.extensions for name in EXTENSION_FIELDS[key]}
    # To the kernel a zero is no term, and no limit.
    return {
        name: np.where(np.isfinite(value) & (name not in off), value, 0.0).tolist()
        for name, value in fields.items()
    }


def gain_fields(gains: Gains) -> dict[str, Any]:
    axes = {name: gains.axes(name).tolist() for name in (*AXIS_GAINS, *FILTERS)}
    single = {name: getattr(gains, name) or 0.0 for name in SINGLE_GAINS}
    return axes | single


def sensor_delay(vehicle: Vehicle) -> float:
    """How late the gyro and the accelerometer are, beyond the vehicle's command_delay [s]."""
    return vehicle.autopilot.gyro_delay if vehicle.autopilot else 0.0


def acc_lateness(vehicle: Vehicle) -> float:
    """How much later still the accelerometer is [s]. The estimates do not allow for it, but margins do."""
    return max(vehicle.autopilot.acc_delay - vehicle.autopilot.gyro_delay, 0.0) if vehicle.autopilot else 0.0


def imu_height(vehicle: Vehicle) -> float:
    """Above the centre of mass [m]; 0 if the logs did not show it."""
    return (vehicle.roughness and vehicle.roughness.imu_height) or 0.0


def estimator(vehicle: Vehicle) -> Estimator:
    """The estimates for another law, with the filters of the vehicle's gains, or else with cautious ones."""
    gains = chosen_gains(vehicle)
    if not gains.rejects:
        # Any quicker than the default attitude loop, and a lag that the file leaves out sets it swinging.
        torque = default_corners(vehicle)[0][1]
        gains = replace(gains, torque_filter=torque, force_filter=10.0, velocity_filter=3.0)
    return Estimator(kernel_parameters(vehicle, gains))


def _copied(vehicle: Vehicle, *keys: str) -> dict[str, Any]:
    return {key: getattr(vehicle, key) for key in keys}
