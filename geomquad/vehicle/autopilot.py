"""The autopilot that flew the vehicle, as `[autopilot]` in vehicle.toml and a flight's attributes hold it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from math import isfinite
from typing import Any

from geomquad.arrays import finite_array
from geomquad.errors import InputError

KINDS = ("crazyflie", "px4", "ardupilot", "betaflight")
LONGEST_DELAY = 0.2  # s

_DELAYS = ("gyro_delay", "acc_delay")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,63}")
_VERSION = re.compile(r"(\d{1,4}(\.\d{1,4}){0,3})?", re.ASCII)


@dataclass(frozen=True)
class Autopilot:
    """Its settings in flight. A parameter that is absent was not logged.

    The delays are those of the autopilot's own filters, behind which its controllers read the sensors. The
    vehicle's `command_delay` leaves them out. So a loop that models no filter adds `gyro_delay` to
    `command_delay`, and a loop that models the filters from `parameters` does not.
    """

    kind: str
    _: KW_ONLY
    version: str = ""  # such as "1.15.2"; empty if it is not known
    gyro_delay: float = 0.0  # s
    acc_delay: float = 0.0  # s
    parameters: Mapping[str, float] = field(default_factory=dict)  # by its own names, in its own units
    replay: str = ""  # "passed" or "failed", once the fitted model has replayed the logged setpoints

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", str(self.kind).strip().lower())
        object.__setattr__(self, "version", str(self.version).strip().lstrip("vV"))
        if self.kind not in KINDS:
            raise InputError(f'autopilot.kind is "{self.kind:.40}". Use one of: {", ".join(KINDS)}.')
        if not _VERSION.fullmatch(self.version):
            raise InputError(f'autopilot.version is "{self.version:.40}". Write numbers, such as "1.15.2".')
        if self.replay not in ("", "passed", "failed"):
            raise InputError('autopilot.replay must be "passed" or "failed". Delete it, and identify again.')
        for name in _DELAYS:
            delay = float(finite_array(f"autopilot.{name}", getattr(self, name), ()))
            if not 0 <= delay <= LONGEST_DELAY:
                raise InputError(f"autopilot.{name} is {delay:g}. Give seconds, from 0 to {LONGEST_DELAY}.")
            object.__setattr__(self, name, delay)
        object.__setattr__(self, "parameters", _checked_parameters(self.parameters))

    @property
    def release(self) -> tuple[int, ...]:
        """The version as numbers, to compare with `(1, 16)` and the like. Empty if it is not known."""
        return tuple(int(part) for part in self.version.split(".") if part)

    def attrs(self) -> dict[str, Any]:
        """The attributes by which a flight carries these settings."""
        words = " ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        parts = {"version": self.version, "parameters": words} | {key: getattr(self, key) for key in _DELAYS}
        return {"autopilot": self.kind} | {f"autopilot_{key}": part for key, part in parts.items() if part}

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "Autopilot | None":
        """The settings that a flight carries, if it has any that make sense."""
        try:
            pairs = (word.partition("=") for word in str(attrs.get("autopilot_parameters", "")).split())
            return cls(
                attrs.get("autopilot", ""),
                version=attrs.get("autopilot_version", ""),
                parameters={name: float(value) for name, _, value in pairs},
                **{key: attrs.get(f"autopilot_{key}", 0.0) for key in _DELAYS},
            )
        except (InputError, ValueError):
            return None


def flown_with(attributes: Iterable[Mapping[Any, Any]], typed: Autopilot | None) -> Autopilot | None:
    """The settings of the last of these flights, under what the user typed. The longest delays are kept."""
    logged = [autopilot for attrs in attributes if (autopilot := Autopilot.from_attrs(attrs))]
    kinds = {typed.kind} if typed else {autopilot.kind for autopilot in logged}
    logged = [autopilot for autopilot in logged if {autopilot.kind} == kinds]
    if not logged:
        return typed and replace(typed, replay="")
    last = max(reversed(logged), key=lambda autopilot: bool(autopilot.parameters))
    typed = typed or Autopilot(last.kind)
    delays = {key: getattr(typed, key) or max(getattr(one, key) for one in logged) for key in _DELAYS}
    parameters = {**last.parameters, **typed.parameters}
    return replace(last, version=typed.version or last.version, parameters=parameters, **delays)


def _checked_parameters(typed: Any, group: str = "") -> dict[str, float]:
    if not isinstance(typed, Mapping):
        raise InputError("autopilot.parameters must be a table: a line [autopilot.parameters], then names.")
    parameters: dict[str, float] = {}
    for key, value in typed.items():
        if not _NAME.fullmatch(name := f"{group}{key}"):
            raise InputError(
                f'autopilot.parameters holds "{name:.40}". Use the name that the autopilot uses.'
            )
        if isinstance(value, Mapping):  # TOML reads the Crazyflie's group.name, unquoted, as a table
            parameters |= _checked_parameters(value, f"{name}.")
            continue
        try:
            parameters[name] = float(value.replace(",", ".") if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            parameters[name] = float("nan")
        if not isfinite(parameters[name]):
            raise InputError(f"autopilot.parameters.{name} holds {value!r:.40}, where a number belongs.")
    return parameters
