"""Units and numbers as people spell them."""

import re
import unicodedata
from math import nan, pi
from typing import Literal

GRAVITY = 9.81  # m/s²

_POUND, _OUNCE, _INCH, _FOOT = 0.45359237, 0.028349523125, 0.0254, 0.3048
_KILOGRAM_FORCE = 9.80665


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {unit: factor for units, factor in factors.items() for unit in units.split()}


_TIME = _spellings(
    {"s sec secs second seconds": 1, "ms msec millis milliseconds": 1e-3, "ns nanoseconds": 1e-9}
    | {"us usec micros microseconds": 1e-6, "min minutes": 60}
)
_LENGTH = _spellings(
    {"m meter meters metre metres": 1, "cm": 1e-2, "mm millimeters millimetres": 1e-3}
    | {"in inch inches": _INCH, "ft feet": _FOOT}
)
_MASS = _spellings(
    {"kg kilogram kilograms": 1, "g gr gram grams gramm": 1e-3, "lb lbs lbm pound pounds": _POUND}
    | {"oz ounce ounces": _OUNCE}
)
_ANGLE = _spellings({"rad radian radians": 1, "mrad": 1e-3, "deg degree degrees": pi / 180})
_FORCE = (
    _spellings({"n newton newtons": 1, "mn": 1e-3})
    | {unit: factor * _KILOGRAM_FORCE for unit, factor in _MASS.items()}
    | {f"{unit}f": _MASS[unit] * _KILOGRAM_FORCE for unit in ("kg", "g", "lb", "oz")}
)


def _per(units: dict[str, float], *divisors: str) -> dict[str, float]:
    return {f"{unit}{divisor}": factor for unit, factor in units.items() for divisor in divisors}


def _times_length(units: dict[str, float], power: int) -> dict[str, float]:
    return {
        f"{unit}{length}{power if power > 1 else ''}": factor * _LENGTH[length] ** power
        for unit, factor in units.items()
        for length in ("m", "cm", "mm", "in", "ft")
    }


# For each quantity, what one of each unit is in SI. The first is the SI unit.
UNITS: dict[str, dict[str, float]] = {
    "time": _TIME,
    "length": _LENGTH,
    "mass": _MASS,
    "angle": _ANGLE,
    "force": _FORCE,
    "speed": _per(_LENGTH, "/s", "/sec", "s1") | _spellings({"mps ms": 1, "km/h": 1 / 3.6}),
    "acceleration": _per(_LENGTH, "/s2", "/s/s", "s2", "/sec2")
    | _spellings({"mps2 mss": 1, "g gs": GRAVITY, "mg": GRAVITY / 1000}),
    "angular_speed": _per(_ANGLE, "/s", "/sec", "s1")
    | _spellings({"rads radps": 1, "dps degs": pi / 180, "rpm 1/min rev/min r/min u/min min1": pi / 30})
    | _spellings({"krpm": 1000 * pi / 30, "hz rev/s": 2 * pi}),
    "angular_acceleration": _per(_ANGLE, "/s2", "/s/s", "s2", "/sec2"),
    "torque": _times_length(_FORCE, 1) | {"inoz": _FORCE["oz"] * _INCH, "ftlb": _FORCE["lb"] * _FOOT},
    "inertia": _times_length(_MASS, 2),
    "voltage": _spellings({"v volt volts": 1, "mv": 1e-3}),
    "current": _spellings({"a amp amps": 1, "ma": 1e-3}),
    "fraction": _spellings({"1 fraction": 1, "% percent pct": 1e-2}),
}
_KNOWN = frozenset(unit for units in UNITS.values() for unit in units)

Decimal = Literal[".", ",", ""]  # the decimal mark of a file; "" where nothing in it tells
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(?<!,)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ’])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?", re.ASCII
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_WITH_UNIT = re.compile(r"([+-]?[.,]?\d[\d.,' ]{0,40}(?:[eE][+-]?\d+)?) ?([^\d\s.,+-].{0,30})")
_ABSENT = frozenset(
    ("", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf", "+inf")
)


def spelling(unit: str) -> str:
    """One spelling for many: "m/s²", "M/S^2" and "m / s**2" all become "m/s2"."""
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower()
    return re.sub(r"[\s^*·⋅×._−-]", "", unit.replace("μ", "u").replace("°", "deg").replace(" per ", "/"))


def is_unit(text: str) -> bool:
    return spelling(text) in _KNOWN


def si_factor(unit: str, quantity: str) -> float | None:
    """What one `unit` is in SI, or None if it is no unit of this quantity (a key of UNITS)."""
    return UNITS[quantity].get(spelling(unit))


def factor_to(si_unit: str, unit: str) -> float | None:
    """What one `unit` is in `si_unit`, or None if they measure different things."""
    quantity = next((quantity for quantity in UNITS if si_factor(si_unit, quantity) == 1), None)
    return si_factor(unit, quantity) if quantity else None


def is_number(text: str) -> bool:
    return len(text) < 400 and bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_absent(text: str) -> bool:
    """Whether this is a usual way to leave a value out."""
    return text.lower() in _ABSENT


def split_unit(text: str) -> tuple[str, str]:
    """("27", "g") from "27 g". Text that is not a number and a known unit comes back with no unit."""
    match = _WITH_UNIT.fullmatch(text)
    if match and is_number(match[1].strip()) and is_unit(match[2]):
        return match[1].strip(), match[2]
    return text, ""


def decimal_mark(numbers: list[str]) -> Decimal:
    """The decimal mark that these numbers prove. 1,234 proves nothing; 0,234 and 1,5 do."""
    marks = set()
    for number in numbers:
        if is_number(number) and not _EITHER.fullmatch(number):
            grouped = _GROUPED.fullmatch(number)
            marks |= set(number) - {grouped["mark"] if grouped else ""}
    return "" if ("." in marks) == ("," in marks) else "." if "." in marks else ","


def parse_number(text: str, decimal: Decimal = "") -> float:
    """A number with either decimal mark and any grouping; NaN if absent. A ValueError says what is wrong."""
    if is_absent(text):
        return nan
    if not is_number(text):
        raise ValueError("is not a number")
    if _EITHER.fullmatch(text):
        if not decimal and "," in text:
            raise ValueError(f"could mean {text.replace(',', '.')} or {text.replace(',', '')}")
        text = text.replace("." if decimal == "," else ",", "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["mark"], "")
    return float(text.replace(",", "."))
