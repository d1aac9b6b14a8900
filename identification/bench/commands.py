"""A table's motor commands as fractions, whatever the ESC was sent."""

import re

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.tables import Column
from geomquad.text.units import si_factor, spelling

Range = tuple[float, float]  # the commands for no throttle and for full throttle

FRACTION, PERCENT, MICROSECONDS, DSHOT, SIXTEEN_BITS = (0, 1), (0, 100), (1000, 2000), (48, 2047), (0, 65535)
_NAMED = {"us": MICROSECONDS, "ms": (1, 2), "dshot": DSHOT, "uint16": SIXTEEN_BITS, "16bit": SIXTEEN_BITS}
_STATED = re.compile(r"(\d{1,6}) ?(?:-|–|\.{2,3}|…|to) ?(\d{1,6}) ?(?:[uµμ]s|%)?", re.IGNORECASE)
# Tests often start a little below an ESC's range, to arm it, and end a little above.
_OVERRUN = 0.3


def to_fraction(column: Column, values: Array, native: Range | None, warnings: list[str]) -> Array:
    """`native` is the range in which this make of stand writes commands that have no unit."""
    seen = values[np.isfinite(values)]
    if not seen.size:
        return values
    low, high = (
        _stated_range(column, warnings) if column.unit else _likely_range(column, seen, native, warnings)
    )
    sent = (seen[seen != 0] - low) / (high - low)  # zero is "off" in every protocol
    overrun = _OVERRUN if low else 1e-3
    if sent.size and (sent.min() < -overrun or sent.max() > 1 + overrun or (high == 100 and seen.max() <= 1)):
        raise InputError(
            f'column "{column.header}" runs from {seen.min():g} to {seen.max():g}, which does not suit '
            f"{low:g} to {high:g}. {_cure(column)}"
        )
    return np.clip((values - low) / (high - low), 0, 1)


def _stated_range(column: Column, warnings: list[str]) -> Range:
    if (stated := _STATED.fullmatch(column.unit)) and int(stated[1]) < int(stated[2]):
        return int(stated[1]), int(stated[2])
    if factor := si_factor(column.unit, "fraction"):
        return 0, round(1 / factor)
    named = MICROSECONDS if si_factor(column.unit, "time") == 1e-6 else _NAMED.get(spelling(column.unit))
    if named is None:
        raise InputError(
            f'column "{column.header}": "{column.unit}" is no unit of a command. {_cure(column)}'
        )
    if named == MICROSECONDS:
        warnings.append(
            f'Column "{column.header}" is taken to span 1000 to 2000 us. '
            'If the autopilot uses another range, state it, as in "PWM [1100-1900 us]".'
        )
    return named


def _likely_range(column: Column, seen: Array, native: Range | None, warnings: list[str]) -> Range:
    most, least = seen.max(), seen[seen != 0].min(initial=np.inf)
    if most <= 1 or (native == SIXTEEN_BITS and most > 100):
        return FRACTION if most <= 1 else SIXTEEN_BITS
    if least >= 900 and most <= 2200 and not (native == DSHOT and seen.min() == 0):
        likely, words = MICROSECONDS, "microseconds, 1000 to 2000"
    elif native == DSHOT:
        likely, words = DSHOT, "DShot, 48 to 2047"
    elif most <= 100:
        likely, words = PERCENT, "percent"
    elif 4096 < most <= 65535:
        likely, words = SIXTEEN_BITS, "0 to 65535, as on a Crazyflie"
    else:
        raise InputError(f'column "{column.header}" reaches {most:g} and has no unit. {_cure(column)}')
    warnings.append(f'Column "{column.header}" has no unit and is read as {words}. If not, state its range.')
    return likely


def _cure(column: Column) -> str:
    name = column.header.split("[")[0].split("(")[0].strip()
    return f'State its unit or range in the header, as in "{name} [%]", "{name} [us]" or "{name} [0-255]".'
