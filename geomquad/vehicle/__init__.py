"""A quadcopter's parameters. One that is not known is NaN, and `require` names it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from math import inf, isnan, nan
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError, MissingValueError
from geomquad.text.units import GRAVITY
from geomquad.vehicle import layouts
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.flown import Flown
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.parameters import INERTIA_INDEX, NUMBERS, PARAMETERS, Parameter
from geomquad.vehicle.rate_loop import RateLoop
from geomquad.vehicle.roughness import Roughness
from geomquad.vehicle.uncertainty import Uncertainty

# What `require` needs for each kind of work. "geometry" is the layout with the rotors' positions.
RIGID_BODY = ("mass", "geometry", "inertia", "thrust_coefficient", "torque_coefficient")
MOTORS = ("speed_offset", "speed_gain", "motor_time_constant")

_DRAW_ATTEMPTS = 100


def _filled(shape: int | tuple[int, int], value: float) -> Any:
    return field(default_factory=lambda: np.full(shape, value))


@dataclass(frozen=True, eq=False)
class Vehicle:
    """SI units, in the forward-left-up body frame. `geomquad.vehicle.parameters` defines each term."""

    _: KW_ONLY
    mass: float = nan  # kg
    arm_length: float = nan  # m
    rotor_positions: Array | None = None  # [4, 2] m; takes the place of arm_length
    layout: str | None = None
    spin_reversed: bool = False
    layout_checked: bool = False  # the user has checked each motor's place and spin by hand
    inertia: Array = _filled((3, 3), nan)  # kg m²
    thrust_coefficient: float = nan  # N s²
    torque_coefficient: float = nan  # N m s²
    torque_offset: float = 0.0  # N m
    torque_offset_signed: bool = False  # the offset follows the torque's sign, like a dead band
    speed_offset: float = nan  # rad/s
    speed_gain: float = nan  # rad/s
    speed_bend: float = 0.0  # how the speed flattens as PWM rises
    motor_time_constant: float = 0.0  # s
    command_delay: float = 0.0  # s
    nominal_voltage: float = nan  # V; without it, voltage has no effect
    voltage_exponent: float = 1.0
    rotor_inertia: float = 0.0  # kg m²
    rotor_gains: Array = _filled(4, 1.0)
    center_of_mass: Array = _filled(2, 0.0)  # m
    rotor_drag: Array = _filled(3, 0.0)  # N s²/m
    body_drag: Array = _filled(3, 0.0)  # N s²/m²
    translational_lift: float = 0.0  # N s²/m²
    rate_damping: Array = _filled(3, 0.0)  # N m s
    flapping: Array = _filled(2, 0.0)  # N s²
    min_pwm: float = 0.0
    max_pwm: float = 1.0
    max_thrust: float = nan  # N of one rotor, if the firmware caps it
    max_body_rate: Array = _filled(3, inf)  # rad/s
    kv: float = nan  # rpm/V
    max_voltage: float = nan  # V
    pwm_threshold: float = nan
    gains: Gains | None = None
    uncertainty: Uncertainty | None = None
    flown: Flown | None = None
    autopilot: Autopilot | None = None
    rate_loop: RateLoop | None = None
    roughness: Roughness | None = None
    log_masses: Mapping[str, float] | None = None  # kg, by file name, of logs flown at another mass
    source: str = field(default="the vehicle", repr=False)  # names it in errors; not saved

    def __post_init__(self) -> None:
        for key, parameter in NUMBERS.items():
            object.__setattr__(self, key, _checked(parameter, getattr(self, key)))
        object.__setattr__(self, "max_body_rate", _checked_rates(self.max_body_rate))
        if self.rotor_positions is not None:
            object.__setattr__(self, "rotor_positions", _checked_positions(self.rotor_positions))
        if self.log_masses is not None:
            object.__setattr__(self, "log_masses", _checked_masses(self.log_masses))
        if self.layout is not None and self.layout not in list(layouts.LAYOUTS):
            raise InputError(f"layout is {self.layout!r}. Use one of: {', '.join(layouts.LAYOUTS)}.")
        for key in (part.name for part in fields(self) if part.type == "bool"):
            if not isinstance(getattr(self, key), bool | np.bool_):
                raise InputError(f"{key} must be true or false.")
        if not self.min_pwm < self.max_pwm <= 1 or self.pwm_threshold >= 1:
            raise InputError("PWM is a fraction: min_pwm < max_pwm <= 1, and pwm_threshold < 1.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vehicle) and self.table() == other.table()

    @classmethod
    def bumblebee(cls) -> Vehicle:
        """The paper's vehicle as printed, its implausible b1 and b2 included."""
        cad = [
            [1590.5e-6, -3.14e-6, -0.135e-6],
            [-3.14e-6, 1481.3e-6, -49.18e-6],
            [-0.135e-6, -49.18e-6, 2768.4e-6],
        ]
        return cls(
            mass=0.605,
            arm_length=0.125,
            layout="crazyflie",
            spin_reversed=True,
            inertia=np.array(cad),
            thrust_coefficient=9.3945e-7,
            torque_coefficient=5.5939e-7,
            torque_offset=-0.4785,
            speed_offset=-131.538,
            speed_gain=4310.17,
            source="the Bumblebee",
        )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Vehicle:
        """Read a vehicle.toml. It may be partial."""
        from geomquad.vehicle.file import read_table

        table = read_table(path)
        try:
            return cls(**table, source=str(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | PathLike[str]) -> None:
        """Write a vehicle.toml, whole or not at all."""
        from geomquad.text.outputs import write_files

        write_files({path: self.to_toml()})

    def to_toml(self) -> str:
        from geomquad.vehicle.file import format_table

        return format_table(self.table(), {key: f"[{p.unit}] {p.meaning}" for key, p in NUMBERS.items()})

    def table(self) -> dict[str, Any]:
        """What vehicle.toml holds, as plain values: all that is known and differs from its default."""
        blank, table = Vehicle(), {}
        for key in (f.name for f in fields(self) if f.name != "source"):
            value = _plain(getattr(self, key))
            is_default = value == _plain(getattr(blank, key)) and key != "motor_time_constant"
            if not is_default and not _is_unknown(value):
                table[key] = value
        if undetermined := [key for key in self.missing if key not in blank.missing]:
            table["undetermined"] = undetermined
        return table

    @cached_property
    def missing(self) -> tuple[str, ...]:
        """The keys whose values are not known."""
        return tuple(key for key in NUMBERS if np.isnan(getattr(self, key)).any())

    def require(self, *keys: str, purpose: str) -> None:
        """Raise, naming what is absent, unless all `keys` are known."""
        missing = self.missing
        absent = [key for key in keys if key in missing]
        if "geometry" in keys:
            absent += ["layout"] * (self.layout is None)
            absent += ["arm_length"] * (self.rotor_positions is None and isnan(self.arm_length))
        if absent:
            raise MissingValueError(
                f"{self.source}: {purpose} needs {', '.join(absent)}, which "
                f"{'is' if len(absent) == 1 else 'are'} missing or undetermined. Type the value into the "
                "vehicle file, or identify from data that shows it: the fit's report says which."
            )

    def values(self) -> dict[str, float]:
        """Every number of the model, by its name in fit.json."""
        values: dict[str, float] = {}
        for parameter in PARAMETERS:
            value = getattr(self, parameter.key)
            numbers = [value[at] for at in INERTIA_INDEX.values()] if parameter.key == "inertia" else value
            values.update(zip(parameter.names, np.ravel(numbers).tolist(), strict=True))
        return values

    def with_values(self, changes: Mapping[str, float]) -> Vehicle:
        """A copy with some of `values()` changed."""
        values = self.values()
        if unknown := changes.keys() - values.keys():
            raise InputError(f"{', '.join(sorted(unknown))}: no such parameter.")
        values.update(changes)
        table: dict[str, Any] = {
            p.key: [values[name] for name in p.parts] if p.parts else values[p.key] for p in PARAMETERS
        }
        xx, yy, zz, xy, xz, yz = table["inertia"]
        table["inertia"] = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
        return replace(self, **table)

    def draw(self, rng: np.random.Generator) -> Vehicle:
        """A vehicle that the real one could be, given the fit's uncertainty. Without any, itself."""
        if self.uncertainty is None:
            return self
        for _ in range(_DRAW_ATTEMPTS):
            try:
                return self.with_values(self.uncertainty.draw(self.values(), rng))
            except InputError:  # uncertain products of inertia can make an impossible matrix
                continue
        raise InputError(f"{self.source}: its [uncertainty] is too wide to give a possible vehicle.")

    @property
    def positions(self) -> Array:
        """[4, 2] x and y of each rotor [m], before `center_of_mass` is taken off."""
        self.require("geometry", purpose="placing the rotors")
        if self.rotor_positions is not None:
            return self.rotor_positions
        return layouts.rotor_positions(str(self.layout), self.arm_length)

    @property
    def yaw_signs(self) -> Array:
        """[4] sign of each rotor's yaw torque on the body."""
        self.require("geometry", purpose="the yaw torque")
        return layouts.yaw_signs(str(self.layout), self.spin_reversed)

    @property
    def weight(self) -> float:
        """[N]"""
        return self.mass * GRAVITY

    @property
    def loop_delay(self) -> float:
        """[s] from a command to the gyro that a controller on this autopilot reads, the motors' lag aside."""
        return self.command_delay + (self.autopilot.gyro_delay if self.autopilot else 0.0)

    def rotor_speed(self, pwm: ArrayLike, voltage: ArrayLike | None = None) -> Any:
        """Steady speed of a rotor [rad/s], at the nominal voltage unless one is given."""
        self.require("speed_offset", "speed_gain", "speed_bend", purpose="converting PWM")
        drive = np.asarray(pwm, dtype=float)
        if voltage is not None and not isnan(self.nominal_voltage):
            drive = drive * (np.asarray(voltage) / self.nominal_voltage) ** self.voltage_exponent
        return np.maximum(self.speed_offset + self.speed_gain * drive / (1 + self.speed_bend * drive), 0.0)

    def pwm_for(self, speed: ArrayLike) -> Any:
        """The inverse of `rotor_speed`, at the nominal voltage. It is above 1 for a speed out of reach."""
        straight = (np.asarray(speed, dtype=float) - self.speed_offset) / self.speed_gain
        return straight / np.maximum(1 - self.speed_bend * straight, 1e-6)

    def thrust(self, pwm: ArrayLike, voltage: ArrayLike | None = None) -> Any:
        """Steady thrust of one rotor [N], at the nominal voltage unless one is given."""
        self.require("thrust_coefficient", "speed_offset", "speed_gain", purpose="the thrust curve")
        return self.thrust_coefficient * self.rotor_speed(pwm, voltage) ** 2


def _plain(value: Any) -> Any:
    if isinstance(value, Autopilot):
        return {key: part for key, part in asdict(value).items() if part}
    if is_dataclass(value) and not isinstance(value, type):
        return {key: _plain(part) for key, part in asdict(value).items() if part is not None}
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic | tuple) else value


def _is_unknown(value: Any) -> bool:
    try:
        return value is None or (np.size(value) > 0 and bool(np.isnan(value).all()))
    except (TypeError, ValueError):
        return False


def _checked(parameter: Parameter, value: Any) -> float | Array:
    if parameter.key == "inertia":
        return np.full((3, 3), nan) if _is_unknown(value) else _checked_inertia(value)
    shape = (len(parameter.parts),) if parameter.parts else ()
    if type(value) is float and not shape and (0 < value < inf or isnan(value)):  # the usual case, quickly
        return value
    array = np.full(shape, nan) if _is_unknown(value) else finite_array(parameter.key, value, shape)
    if parameter.sign == "positive" and (array <= 0).any():
        raise InputError(f"{parameter.key} is {value}, but must be above zero.")
    if parameter.sign == "nonnegative" and (array < 0).any():
        raise InputError(f"{parameter.key} is {value}, but must not be negative.")
    return array if shape else float(array)


def _checked_inertia(value: Any) -> Array:
    J = finite_array("inertia", value, (3,), (3, 3))
    J = np.diag(J) if J.ndim == 1 else J
    if abs(J - J.T).max() > 1e-6 * abs(J).max() or np.linalg.eigvalsh(J)[0] <= 0:
        raise InputError("inertia must be symmetric, with all three principal moments above zero.")
    return finite_array("inertia", (J + J.T) / 2, (3, 3))


def _checked_masses(masses: Any) -> dict[str, float]:
    if not isinstance(masses, Mapping):
        raise InputError('log_masses must be a table: a line [log_masses], then lines like "a.ulg" = 0.9.')
    return {
        str(name): float(_checked(replace(NUMBERS["mass"], key=f"The mass of {name} in [log_masses]"), mass))
        for name, mass in masses.items()
    }


def _checked_rates(value: Any) -> Array:
    try:
        rates = np.broadcast_to(np.array(value, dtype=float), 3)
    except (TypeError, ValueError):
        rates = np.zeros(3)
    if not (rates > 0).all():
        raise InputError("max_body_rate must be 3 numbers above zero, in rad/s.")
    return rates


def _checked_positions(value: Any) -> Array:
    # Thrust is along z, so a rotor's height adds no torque.
    positions = finite_array("rotor_positions", value, (4, 2), (4, 3))[:, :2]
    if np.linalg.matrix_rank(positions - positions.mean(axis=0)) < 2:
        raise InputError("rotor_positions lie on one line. Give x and y of each rotor, in metres.")
    return positions
