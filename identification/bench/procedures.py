"""The paper's three measurements: hovering with weights, pushing on a scale, and turning in yaw."""

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.units import GRAVITY
from identification.bench.sheet import Sheet
from identification.bench.stand import rotor_speed

Measured = tuple[str, dict[str, Array]]  # the kind of table, and its variables


def read_yaw(sheet: Sheet) -> Measured:
    if len(sheet.columns.get("pwm", ())) != 4:
        raise InputError('a yaw table needs the command of each rotor. Add columns "PWM 1" to "PWM 4".')
    role = next(role for role in ("yaw_acceleration", "yaw_torque", "torque") if role in sheet.values)
    name = "yaw_torque" if role == "torque" else role
    return "yaw", {"rotor_pwm": sheet.values["pwm"], name: sheet.mean(role)}


def read_weighing(sheet: Sheet) -> Measured:
    """Masses against a command: what the vehicle carried if they rise with it, a scale if they fall."""
    role = next(role for role in ("scale", "mass", "weight", "added_mass") if role in sheet.values)
    header, reading = sheet.header(role), sheet.mean(role)
    drive = {"pwm": sheet.mean("pwm")} if "pwm" in sheet.values else {}
    if (speed := rotor_speed(sheet)) is not None:
        drive["rotor_speed"] = speed
    if not drive:
        raise InputError(f'column "{header}" has no command beside it. Fill in a column "PWM [%]".')
    trend = _trend(next(iter(drive.values())), reading)
    if role == "scale" and trend > 0:
        raise InputError(
            f'column "{header}" rises with the command, but a vehicle on a scale gets lighter. '
            'If it is thrust, name it "Total thrust [g]" or "Thrust per rotor [g]".'
        )
    if role == "scale" or (trend < 0 and role != "added_mass"):
        if role != "scale":
            sheet.warnings.append(f'Column "{header}" falls as the command rises, so it is read as a scale.')
        return _on_scale(sheet, role, drive)
    if role == "added_mass" or np.nanmin(reading) <= 0:
        raise InputError(
            f'column "{header}" is not the whole flying mass. Add the vehicle\'s own and name it '
            '"Total mass [g]". If it is thrust, name it "Total thrust [g]" or "Thrust per rotor [g]".'
        )
    if role == "weight" and "total" not in header.lower():
        sheet.warnings.append(
            f'Column "{header}" is taken as the mass that all four rotors carry. '
            'If it is one rotor\'s thrust, name it "Thrust per rotor [g]".'
        )
    return "hover_weights", {**drive, "thrust": reading * GRAVITY / 4}


def _on_scale(sheet: Sheet, role: str, drive: dict[str, Array]) -> Measured:
    reading = sheet.mean(role)
    if role == "scale" and "mass" in sheet.values:  # ballast may hold the vehicle down
        mass = sheet.mean("mass")
        mass = np.where(np.isnan(mass), np.nanmedian(mass), mass)
        return "stand", {**drive, "thrust": (mass - reading) * GRAVITY / 4}
    if np.nanmean(reading) < 0:
        sheet.warnings.append(
            f'Column "{sheet.header(role)}" is negative, so the scale is taken as zeroed with the whole '
            "vehicle on it."
        )
        return "stand", {**drive, "thrust": -reading * GRAVITY / 4}
    return "scale", {**drive, "scale_reading": reading}


def _trend(x: Array, y: Array) -> float:
    """Above zero if y rises with x, below if it falls, and zero if the rows cannot tell."""
    both = np.isfinite(x) & np.isfinite(y)
    if both.sum() < 2 or not np.ptp(x[both]) or not np.ptp(y[both]):
        return 0.0
    return float(np.corrcoef(x[both], y[both])[0, 1])
