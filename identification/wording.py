"""How the terminal and the pages word an estimate."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import floor, isfinite, log10

from geomquad.vehicle.parameters import NUMBERS
from identification.result import Estimate, Fit

ABSENT = "-"
# What the controller needs, in the order in which the paper finds it.
_MAIN = (
    *("mass", "arm_length", "Jxx", "Jyy", "Jzz", "thrust_coefficient", "torque_coefficient"),
    *("torque_offset", "speed_offset", "speed_gain", "motor_time_constant"),
)
_HEADLINES = {
    "hover_pwm": "Hover PWM",
    "thrust_coefficient": "Thrust coefficient",
    "Jxx": "Roll inertia",
    "Jyy": "Pitch inertia",
    "motor_time_constant": "Motor lag",
}
_PER_FLIGHT = {
    "hover_pwm": "hover PWM",
    "thrust_coefficient": "c",
    "speed_per_pwm": "speed / PWM",
    "Jxx": "Jxx",
    "Jyy": "Jyy",
    "motor_time_constant": "lag",
}
_ORIGINS = {"user": "given", "cad": "from CAD", "prior": "assumed", "default": "left out"}
_MEANINGS = {name: parameter.meaning for parameter in NUMBERS.values() for name in parameter.names} | {
    "Jxx": "roll inertia",
    "Jyy": "pitch inertia",
    "Jzz": "yaw inertia",
    **dict.fromkeys(("Jxy", "Jxz", "Jyz"), "product of inertia"),
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Groups:
    """The parameters, the important ones first."""

    main: dict[str, Estimate]
    further: dict[str, Estimate]
    left_out: tuple[str, ...]  # terms that the model does without
    unseen: tuple[str, ...]  # the same, but the data could not have shown them


def grouped(parameters: Mapping[str, Estimate]) -> Groups:
    main = {name: parameters[name] for name in _MAIN if name in parameters}
    rest = {name: estimate for name, estimate in parameters.items() if name not in main}
    further = {name: estimate for name, estimate in rest.items() if estimate.origin != "default"}
    unseen = [name for name in rest if name not in further and rest[name].status == "undetermined"]
    left_out = [name for name in rest if name not in further and name not in unseen]
    return Groups(main, further, _by_key(left_out), _by_key(unseen))


def _by_key(names: list[str]) -> tuple[str, ...]:
    """The names, with the key of vehicle.toml in place of all those that it holds."""
    keys = {part: key for key, p in NUMBERS.items() if set(p.parts) <= set(names) for part in p.parts}
    return tuple(dict.fromkeys(keys.get(name, name) for name in names))


def headlines(fit: Fit) -> dict[str, Estimate]:
    """The few figures that a reader looks for first, by their labels."""
    estimates = fit.parameters | fit.derived
    return {label: estimates[name] for name, label in _HEADLINES.items() if name in estimates}


def flight_columns(fit: Fit) -> dict[str, str]:
    """The heading of each value that some flight shows by itself."""
    return {name: label for name, label in _PER_FLIGHT.items() if any(name in f.values for f in fit.flights)}


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def meaning(name: str) -> str:
    return _MEANINGS.get(name, "")


def standing(estimate: Estimate) -> str:
    """Its status, in a word or two that also tell where an assumed value came from."""
    if estimate.status == "undetermined":
        return estimate.status
    return _ORIGINS.get(estimate.origin, estimate.status)


def number(value: float | None, std: float | None = None) -> str:
    """The value to its deviation's second digit, with 3 to 6 digits; 4 if there is no deviation."""
    if value is None or not isfinite(value):
        return ABSENT
    if not (value and std and isfinite(std)):
        return _digits(value, 4)
    return _digits(value, min(max(floor(log10(abs(value))) - floor(log10(std)) + 2, 3), 6), "#")


def deviation(std: float | None) -> str:
    return _digits(std, 2) if std and isfinite(std) else ABSENT


def relative_deviation(estimate: Estimate) -> str:
    if not (estimate.value and estimate.std) or not estimate.std < abs(estimate.value):
        return ""
    return f"{_digits(100 * estimate.std / abs(estimate.value), 2)}%"


def interval(estimate: Estimate) -> str:
    """Two standard deviations each way."""
    value, std = estimate.value, estimate.std
    if value is None or not std or not isfinite(std):
        return ABSENT
    return f"{number(value - 2 * std, std)} to {number(value + 2 * std, std)}"


def signed(value: float | None, suffix: str = "") -> str:
    if value is None or not isfinite(value):
        return ABSENT
    return f"{value:+.1f}{suffix}" if abs(value) < 1e4 else f"{value:+.1e}{suffix}"


def unit(text: str) -> str:
    return "" if text == "1" else text


def typeset(text: str) -> str:
    """A unit for a page."""
    return unit(text).replace("^2", "²")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A user's text without the characters that steer a terminal or that cannot be encoded."""
    return _UNPRINTABLE.sub("?", text)


def notes(estimates: Mapping[str, Estimate]) -> dict[str, list[str]]:
    """Why values were not fitted: each reason, with the names that share it."""
    names: dict[str, list[str]] = {}
    for name, estimate in estimates.items():
        if estimate.note and estimate.status != "fitted" and estimate.origin in ("data", "prior"):
            names.setdefault(estimate.note, []).append(name)
    return names


def _digits(value: float, count: int, flag: str = "") -> str:
    if 1 <= abs(value) < 1e6:
        return f"{value:.0f}" if abs(value) >= 10 ** (count - 1) else f"{value:{flag}.{count}g}"
    if value == 0 or 1e-2 <= abs(value) < 1:
        return f"{value + 0.0:{flag}.{count}g}"
    mantissa, exponent = f"{value:.{count - 1}e}".split("e")
    return f"{mantissa if flag else mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
