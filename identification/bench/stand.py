"""Thrust stands: their load cells and speed sensors, reduced to one rotor."""

import re
from fractions import Fraction

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.bench.columns import ALL_ROTORS, AVERAGE, ONE_ROTOR
from identification.bench.sheet import Sheet, row_mean

SPEED_ROLES = ("speed", "optical_speed", "electrical_speed")
_TARE = 0.005  # of the largest reading; a smaller one at rest is noise
_SENSORS_AGREE = 0.03
_ROTORS_AGREE = 0.25  # at one command
_NO_TELEMETRY = 65535 * np.pi / 30  # rad/s


def read_stand(sheet: Sheet) -> dict[str, Array]:
    variables = {"pwm": sheet.mean("pwm")} if "pwm" in sheet.values else {}
    if (speed := rotor_speed(sheet)) is not None:
        variables["rotor_speed"] = speed
    at_rest = np.logical_and.reduce([values == 0 for values in variables.values()])
    force = "thrust" if "thrust" in sheet.values else "weight"
    if force in sheet.values and (thrust := _load(sheet, force, at_rest)) is not None:
        variables["thrust"] = thrust * (GRAVITY if force == "weight" else 1) / _rotors(sheet, force)
    if "torque" in sheet.values and (torque := _load(sheet, "torque", at_rest)) is not None:
        variables["torque"] = torque
    if speed is not None and "thrust" in variables:
        # A sensor that has lost the rotor reads zero.
        speed[(speed == 0) & (variables["thrust"] > 0.03 * np.nanmax(variables["thrust"]))] = np.nan
    return variables


def rotor_speed(sheet: Sheet) -> Array | None:
    """[sample] rad/s from the best sensor, or None if none ever turned."""
    speeds = {role: _mean_speed(sheet, role) for role in SPEED_ROLES if role in sheet.values}
    turning = {role: int((speed > 0).sum()) for role, speed in speeds.items()}
    working = [role for role, count in turning.items() if count > 0.8 * max(turning.values())]
    if working[-2:] == ["optical_speed", "electrical_speed"]:
        return _trusted(speeds["optical_speed"], speeds["electrical_speed"], sheet.warnings)
    return speeds[working[0]] if working else None


def _mean_speed(sheet: Sheet, role: str) -> Array:
    """The root mean square over the rotors, for thrust goes with the square. Stray readings are left out."""
    speeds = abs(sheet.values[role])
    speeds[np.isclose(speeds, _NO_TELEMETRY, rtol=1e-7)] = np.nan
    if speeds.shape[1] > 1:
        # Sensors fail towards zero, so the second highest reading is the safest one.
        typical = np.sort(np.nan_to_num(speeds), axis=1)[:, [-2 if speeds.shape[1] > 2 else -1]]
        stray = abs(speeds - typical) > _ROTORS_AGREE * typical
        for column, share in zip(sheet.columns[role], stray.mean(axis=0), strict=True):
            if share > 0.1:
                sheet.warnings.append(
                    f'Column "{column.header}" disagrees with the other rotors in {share:.0%} of the rows, '
                    "and is left out there. Check that sensor."
                )
        speeds[stray] = np.nan
    return np.sqrt(row_mean(speeds**2))


def _trusted(optical: Array, electrical: Array, warnings: list[str]) -> Array:
    fast = (optical > 0) & (electrical > 0.2 * np.nanmax(electrical))
    ratio = float(np.median(optical[fast] / electrical[fast])) if fast.any() else 1.0
    if abs(ratio - 1) < _SENSORS_AGREE:
        return optical
    differ = f"The optical speed is {ratio:.3f} times the electrical"
    if any(abs(max(ratio, 1 / ratio) / marks - 1) < _SENSORS_AGREE for marks in (2, 3, 4)):
        warnings.append(
            f"{differ}: the number of reflective marks, or else the pole count, is set wrongly. "
            "The electrical speed is used. Check both settings."
        )
        return electrical
    pairs = Fraction(ratio).limit_denominator(12)
    counts = f" (such as {2 * pairs.numerator} for a motor with {2 * pairs.denominator})"
    warnings.append(
        f"{differ}: the stand has the wrong pole count{counts if abs(pairs / ratio - 1) < 0.005 else ''}. "
        "The optical speed is used."
    )
    return optical


def _load(sheet: Sheet, role: str, at_rest: Mask) -> Array | None:
    """[sample] a load cell's reading, zero at rest and positive under load; None if it never changed."""
    loads = []
    for column, reading in zip(sheet.columns[role], sheet.values[role].T, strict=True):
        seen, resting = reading[np.isfinite(reading)], reading[np.isfinite(reading) & at_rest]
        if not seen.any() or (seen.size > 1 and not np.ptp(seen)):
            continue
        tare = float(np.median(resting)) if 0 < resting.size < seen.size else 0.0
        if abs(tare) > _TARE * np.ptp(seen) and (resting.size < 3 or abs(tare) > 0.5 * np.std(resting)):
            unit = {"thrust": "N", "weight": "kg", "torque": "N m"}[role]
            sheet.warnings.append(
                f'Column "{column.header}" reads {tare:.3g} {unit} at rest, which is taken off.'
            )
            reading = reading - tare
        if np.nansum(reading) < 0 and role != "torque":  # a torque's sign only tells the way of spin
            sheet.warnings.append(
                f'Column "{column.header}" is negative, as with a pusher. Its sign is reversed.'
            )
        loads.append(-reading if np.nansum(reading) < 0 else reading)
    if len(loads) == 2 and role != "torque":
        sheet.warnings.append("Its two rotors are averaged. A coaxial pair does not stand for a free rotor.")
    return row_mean(np.column_stack(loads)) if loads else None


def _rotors(sheet: Sheet, role: str) -> int:
    """How many rotors pull on the load cell."""
    for text in (sheet.columns[role][0].name, re.sub(r"\W+", "_", sheet.title.lower())):
        if bool(one := ONE_ROTOR.search(text)) != bool(ALL_ROTORS.search(text)):
            return 1 if one else 4
    if len(sheet.columns[role]) > 1 or sheet.maker in ("RCbenchmark", "Tyto"):
        return 1
    drives = [columns for key, columns in sheet.columns.items() if key in ("pwm", *SPEED_ROLES)]
    if sheet.maker == "Bitcraze" or any(len(columns) == 4 for columns in drives):
        return 4
    unit = sheet.columns[role][0].unit
    if averages := [columns[0].header for columns in drives if AVERAGE.search(columns[0].name)]:
        sheet.warnings.append(
            f'Column "{sheet.header(role)}" is taken as all four rotors, since "{averages[0]}" is an '
            f'average. If it is one rotor\'s, name it "Thrust per rotor [{unit}]".'
        )
        return 4
    sheet.warnings.append(
        f'Column "{sheet.header(role)}" is taken as one rotor\'s. '
        f'If it is all four, name it "Total thrust [{unit}]"; if not, "Thrust per rotor [{unit}]".'
    )
    return 1
