"""The table of the model's parameters. Files, fits and generated code all follow it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Parameter:
    key: str  # in vehicle.toml, and the attribute of Vehicle
    unit: str
    meaning: str
    sign: Literal["positive", "nonnegative", "any"] = "any"
    parts: tuple[str, ...] = ()  # the names of its numbers, if it has several

    @property
    def names(self) -> tuple[str, ...]:
        """One name for each number, as fit.json lists them."""
        return self.parts or (self.key,)


def _each(key: str, suffixes: str) -> tuple[str, ...]:
    return tuple(f"{key}_{suffix}" for suffix in suffixes)


INERTIA_INDEX = {"Jxx": (0, 0), "Jyy": (1, 1), "Jzz": (2, 2), "Jxy": (0, 1), "Jxz": (0, 2), "Jyz": (1, 2)}

PARAMETERS = (
    Parameter("mass", "kg", "take-off mass", "positive"),
    Parameter("inertia", "kg m^2", "about the centre of mass", parts=tuple(INERTIA_INDEX)),
    Parameter("thrust_coefficient", "N s^2", "c in f = c w^2", "positive"),
    Parameter("torque_coefficient", "N m s^2", "b1 in yaw torque = b1 sum(+-w^2) + b2", "positive"),
    Parameter("torque_offset", "N m", "b2"),
    Parameter("speed_offset", "rad/s", "theta1 in w = theta1 + theta2 pwm"),
    Parameter("speed_gain", "rad/s", "theta2", "positive"),
    Parameter("motor_time_constant", "s", "first-order lag of rotor speed", "nonnegative"),
    Parameter("command_delay", "s", "from the command to the motor", "nonnegative"),
    Parameter("voltage_exponent", "1", "pwm acts as pwm (V / nominal_voltage)^this", "nonnegative"),
    Parameter("rotor_inertia", "kg m^2", "of one rotor, for its spin-up torque", "nonnegative"),
    Parameter(
        "rotor_gains", "1", "each rotor's thrust relative to c", "positive", _each("rotor_gain", "1234")
    ),
    Parameter("center_of_mass", "m", "from the rotors' origin", parts=_each("center_of_mass", "xy")),
    Parameter("rotor_drag", "N s^2/m", "force = -this sum(w) v", "nonnegative", _each("rotor_drag", "xyz")),
    Parameter("body_drag", "N s^2/m^2", "force = -this |v| v", "nonnegative", _each("body_drag", "xyz")),
    Parameter("translational_lift", "N s^2/m^2", "extra thrust = this (vx^2 + vy^2)"),
    Parameter("rate_damping", "N m s", "torque = -this omega", "nonnegative", _each("rate_damping", "xyz")),
    Parameter(
        "flapping", "N s^2", "roll, pitch torque = this sum(w) (vy, -vx)", parts=_each("flapping", "xy")
    ),
    Parameter("speed_bend", "1", "w = theta1 + theta2 pwm / (1 + this pwm)", "nonnegative"),
)

# Numbers that describe the vehicle but that the rigid body's equations do not take.
SETTINGS = (
    Parameter("arm_length", "m", "centre to rotor", "positive"),
    Parameter("nominal_voltage", "V", "at which speed_gain holds", "positive"),
    Parameter("min_pwm", "1", "lowest command in flight", "nonnegative"),
    Parameter("max_pwm", "1", "highest command", "positive"),
    Parameter("max_thrust", "N", "the most that the firmware lets one rotor give", "positive"),
    Parameter("kv", "rpm/V", "from the motor's data sheet", "positive"),
    Parameter("max_voltage", "V", "of a full battery", "positive"),
    Parameter("pwm_threshold", "1", "at which the motors start", "nonnegative"),
)

NUMBERS = {parameter.key: parameter for parameter in (*PARAMETERS, *SETTINGS)}
BY_NAME = {name: parameter for parameter in PARAMETERS for name in parameter.names}
NAMES = tuple(BY_NAME)


def is_positive(name: str) -> bool:
    """Whether this number must be above zero, so that its errors are naturally relative."""
    return BY_NAME[name].sign == "positive" or name in ("Jxx", "Jyy", "Jzz")
