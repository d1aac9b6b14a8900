"""Reads bench tables: thrust stands, and the paper's hover, scale and yaw measurements."""

from collections.abc import Mapping, Sized
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.errors import InputError, UnknownFormatError
from geomquad.flight.schema import LABELS
from geomquad.text.binary_tables import open_tables
from identification.bench.columns import find_columns, is_flight
from identification.bench.procedures import Measured, read_weighing, read_yaw
from identification.bench.sheet import Sheet, read_sheet
from identification.bench.stand import SPEED_ROLES, read_stand

KINDS = {
    "stand": "thrust stand",
    "hover_weights": "hover with weights",
    "scale": "scale test",
    "yaw": "yaw manoeuvres",
}
UNITS = {
    "pwm": "1",
    "rotor_speed": "rad/s",
    "thrust": "N",
    "torque": "N m",
    "scale_reading": "kg",
    "rotor_pwm": "1",
    "yaw_acceleration": "rad/s^2",
    "yaw_torque": "N m",
    "voltage": "V",
    "time": "s",
}
_WEIGHINGS = {"scale", "mass", "weight", "added_mass"}
_YAW = {"yaw_acceleration", "yaw_torque"}


def read_bench(path: str | PathLike[str]) -> xr.Dataset:
    """A bench table along `sample`, in SI units and for one rotor, with NaN for an empty cell.

    The attribute `kind` is "stand", "hover_weights", "scale" or "yaw", and `warnings` says, one to a
    line, whatever had to be assumed or corrected.
    """
    tables = [(table, find_columns(table)) for table in open_tables(path) if not is_flight(table)]
    tables = [(table, columns) for table, columns in tables if _is_bench(columns)]
    if not tables:
        raise UnknownFormatError(
            f'{path} is no bench table. One has a column such as "PWM [%]" or "RPM", '
            'and one such as "Thrust [g]", "Scale [g]" or "Total mass [kg]".'
        )
    sheet = read_sheet(*tables[0])
    if len(tables) > 1:
        sheet.warnings.append(
            f"Only the first of {len(tables)} sheets with a bench table was read. Save each as its own file."
        )
    try:
        kind, variables = _measured(sheet)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # A row with one value relates nothing.
    counts = sum(np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in variables.values())
    if not (kept := np.asarray(counts) >= 2).any():
        raise InputError(f"{path}: no row has both a command or speed and a measurement. Fill them in.")
    if "voltage" in sheet.values and ((voltage := sheet.mean("voltage")) > 0).any():
        variables["voltage"] = np.where(voltage > 0, voltage, np.nan)
    if "time" in sheet.values:
        variables["time"] = sheet.mean("time")
    return xr.Dataset(
        {
            name: (("sample", "rotor")[: x.ndim], x[kept], {"units": UNITS[name]})
            for name, x in variables.items()
        },
        {"rotor": LABELS["rotor"]} if kind == "yaw" else {},
        {"source": Path(path).name, "kind": kind, "warnings": "\n".join(sheet.warnings)},
    )


def _is_bench(columns: Mapping[str, Sized]) -> bool:
    has_speed = any(role in columns for role in SPEED_ROLES)
    has_load = bool(columns.keys() & {"thrust", "torque", *_WEIGHINGS, *_YAW})
    # Four commands against four speeds are the motors of a flight.
    return (has_load and (has_speed or "pwm" in columns)) or (has_speed and len(columns.get("pwm", ())) == 1)


def _measured(sheet: Sheet) -> Measured:
    roles = sheet.values.keys()
    if roles & _YAW or (
        "torque" in roles and "thrust" not in roles and len(sheet.columns.get("pwm", ())) == 4
    ):
        return read_yaw(sheet)
    has_speed = any(role in roles for role in SPEED_ROLES)
    is_load_cell = roles & _WEIGHINGS == {"weight"} and (sheet.maker == "Bitcraze" or has_speed)
    if roles & _WEIGHINGS and "thrust" not in roles and not is_load_cell:
        return read_weighing(sheet)
    return "stand", read_stand(sheet) if has_speed or "pwm" in roles else {}
