"""Brings the columns of a CSV log into SI units. Where a header leaves real doubt, it stops."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.tables import Column, Table
from geomquad.text.units import GRAVITY, si_factor
from identification.logs.clock import unwrapped

_TIME_NAMES = ("t", "time", "timestamp", "tick", "elapsed", "elapsed_time", "seconds", "sec", "stamp")
_SLOWEST_STEP_S = 0.5
_EPOCH_UNITS = {"ms": 1e3, "us": 1e6, "ns": 1e9}  # a date of this century tells which it is counted in
_FASTEST_GYRO = 72.0  # rad/s: the widest gyros end at 4000 deg/s
_USUAL_GYRO = 36.0  # and most at 2000
_RANGE = re.compile(r"(\d{1,9}) ?(?:-|–|\.\.|to) ?(\d{1,9}) ?(?:[uµμ]s)?")
_CRAZYFLIE_PWM = re.compile(r"motor_m[1-4]$|m[1-4]_pwm$")  # the names of its log variables


def find_time(table: Table) -> Column | None:
    return table.find(*_TIME_NAMES, quantity="time") or table.find("time_us", "time_ms")


def seconds(table: Table, column: Column, ticks: Array) -> Array:
    """Time [s]. Without a unit, it is a date, or in seconds if its steps could be nothing else."""
    unit = column.unit or next((unit for unit in ("us", "ms") if column.name == f"time{unit}"), "s")
    if not column.unit:
        since_1970 = (unit for unit, scale in _EPOCH_UNITS.items() if 1e9 < ticks[0] / scale < 4e9)
        unit = next(since_1970, unit)
    steps = abs(np.diff(ticks[:100_000]))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    factor = table.factor(column, "time", unit)
    if step * factor >= _SLOWEST_STEP_S and not (column.unit and step * factor < 2 * _SLOWEST_STEP_S):
        cure = (
            f'If it is in milliseconds or microseconds, name it "{column.name} [ms]" or "{column.name} [us]"'
        )
        _stop(table, column, f"steps by {step:g}, too much for {unit} in a flight log", cure)
    if factor < 1:
        ticks = unwrapped(unwrapped(ticks, 32), 24) if factor == 1e-3 else unwrapped(ticks, 32)
    return ticks * factor


def to_si(table: Table, signal: str, columns: Sequence[Column], values: Array, axes: Array) -> list[str]:
    """Convert [N, parts] in place, and return any warnings. `axes` turns the log's body axes into ours."""
    match signal:
        case "gyro":
            scale_gyro(table, columns, values)
        case "acc":
            return scale_acc(table, columns, values, axes[2])
        case "pwm":
            return scale_pwm(table, columns, values)
        case "rotor_speed":
            scale_rotor_speed(table, columns, values)
        case "angles":
            scale_angles(table, columns, values)
        case "voltage":
            scale_voltage(table, columns[0], values)
        case "position":
            values *= [table.factor(column, "length", "m") for column in columns]
        case "velocity":
            values *= [table.factor(column, "speed", "m/s") for column in columns]
    return []


def scale_gyro(table: Table, columns: Sequence[Column], values: Array) -> None:
    """To rad/s, in place."""
    for column, part in zip(columns, values.T, strict=True):
        part *= table.factor(column, "angular_speed", "rad/s")
        limit = _FASTEST_GYRO if column.unit else _USUAL_GYRO
        if _high(abs(part), limit) > limit:
            factor = table.factor(column, "angular_speed", "rad/s")
            cause = f"reaches {np.nanmax(abs(part)) / factor:.0f}, too large for {column.unit or 'rad/s'}"
            _stop(table, column, cause, f'If it is in degrees, name it "{column.name} [deg/s]"')


def scale_acc(table: Table, columns: Sequence[Column], values: Array, upward: Array) -> list[str]:
    """To m/s², in place. Gravity tells g from m/s², and up from down."""
    values *= [table.factor(column, "acceleration", "m/s2") for column in columns]
    sample = values[:: max(len(values) // 10_000, 1)]
    sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
    if len(sample) < 10:
        return []
    size, up = float(np.median(np.linalg.norm(sample, axis=1))), columns[int(abs(upward).argmax())]
    if np.percentile(sample @ upward, 90) < -0.5 * size:
        cause = "is negative, so its axis points down" if upward.sum() > 0 else "is positive, so it points up"
        cure = 'Say where x, y and z point under [columns] in vehicle.toml, as in axes = "forward-right-down"'
        _stop(table, up, cause, cure)
    if not up.unit and 0.8 < np.median(sample @ upward) <= size < 1.5:
        values *= GRAVITY
        return [f'Column "{up.header}" has no unit and is near 1, so the accelerometer was read in g.']
    if not 0.3 * GRAVITY < size < 5 * GRAVITY:
        cause = f"gives a specific force of about {size:.3g} m/s², where gravity alone gives {GRAVITY}"
        _stop(table, up, cause, f'It must include gravity, and name its unit, as in "{up.name} [g]"')
    return []


def scale_pwm(table: Table, columns: Sequence[Column], values: Array) -> list[str]:
    """To a fraction of the output's range, in place."""
    warnings = []
    for column, part in zip(columns, values.T, strict=True):
        unit = column.unit or ("us" if column.name.endswith("_us") else "1")
        if (match := _RANGE.fullmatch(unit)) and int(match[1]) < int(match[2]):
            low, high = float(match[1]), float(match[2])
        elif si_factor(unit, "time") == 1e-6:
            low, high = 1000.0, 2000.0
            warnings = [
                "Pulses of 1000 to 2000 µs were taken as PWM 0 to 1. "
                f'For another range, name it in each header, as in "{columns[0].name} [1100-1900]".'
            ]
        elif not column.unit and _CRAZYFLIE_PWM.search(column.name) and np.nanmax(values, initial=0) > 4096:
            low, high = 0.0, 65535.0
            warnings = [f'Column "{columns[0].header}" has no unit, and was read as PWM from 0 to 65535.']
        else:
            low, high = 0.0, 1 / table.factor(column, "fraction", "1")
        peak = _high(part, high)
        if peak > high + 0.1 * (high - low) or 0 < peak < low - 0.1 * (high - low):
            name = column.name
            cure = f'Name its unit or range: "{name} [%]", "{name} [us]" or "{name} [0-65535]"'
            _stop(table, column, f"reaches {peak:g}, outside {low:g} to {high:g}", cure)
        part -= low
        part /= high - low
        part.clip(0, 1, out=part)
    return warnings


def scale_rotor_speed(table: Table, columns: Sequence[Column], values: Array) -> None:
    """To rad/s, in place, and positive whichever way the rotor turns."""
    for column, part in zip(columns, values.T, strict=True):
        if "erpm" in f"{column.name} {column.unit.lower()}":
            cure = 'Divide it by half the motor\'s number of poles, and name it "rpm1" to "rpm4"'
            _stop(table, column, "is electrical rpm, and the file does not give the number of poles", cure)
        if not column.unit and "rpm" not in column.name:
            cure = f'Name it "{column.name} [rpm]" or "{column.name} [rad/s]"'
            _stop(table, column, "could be in rpm or in rad/s", cure)
        part[:] = abs(part) * table.factor(column, "angular_speed", "rpm")


def scale_angles(table: Table, columns: Sequence[Column], values: Array) -> None:
    """To radians, in place."""
    for column, part in zip(columns, values.T, strict=True):
        if not column.unit:
            cure = f'Name it "{column.name} [deg]" or "{column.name} [rad]"'
            _stop(table, column, "could be in degrees or in radians", cure)
        part *= table.factor(column, "angle")


def scale_voltage(table: Table, column: Column, values: Array) -> None:
    """To volts, in place."""
    values *= table.factor(column, "voltage", "V")
    if (peak := _high(values, 120)) > 120:
        _stop(table, column, f"reaches {peak:.0f} V", f'If it is in millivolts, name it "{column.name} [mV]"')


def _high(values: Array, limit: float) -> float:
    """The highest value. Above the limit, a few damaged ones are set aside."""
    if (highest := np.fmax.reduce(values, axis=None, initial=0.0)) <= limit:
        return float(highest)
    known = values[np.isfinite(values)]
    return float(np.percentile(known, 99.9, method="higher", overwrite_input=True)) if len(known) else 0.0


def _stop(table: Table, column: Column, cause: str, cure: str) -> NoReturn:
    if table.kind != "CSV" and "[columns]" not in cure:  # such a file is not edited by hand
        cure += ", or give the unit under [columns] in vehicle.toml"
    raise InputError(f'{table.path}: column "{column.header}" {cause}. {cure}.')
