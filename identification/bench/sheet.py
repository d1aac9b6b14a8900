"""A bench table's columns by role, in SI units."""

from dataclasses import dataclass

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.tables import Column, Table
from geomquad.text.units import si_factor
from identification.bench.columns import ROLES
from identification.bench.commands import DSHOT, SIXTEEN_BITS, to_fraction

_ASIDES = ("time", "voltage")  # not worth stopping for
_LARGEST = 1e9


@dataclass(frozen=True)
class Sheet:
    columns: dict[str, list[Column]]
    values: dict[str, Array]  # [sample, column] for each role; NaN for an empty cell
    maker: str  # "RCbenchmark", "Tyto", "Bitcraze", or "" for a typed table
    title: str  # the lines above the header
    warnings: list[str]

    def header(self, role: str) -> str:
        return self.columns[role][0].header

    def mean(self, role: str) -> Array:
        """[sample] over the role's columns."""
        return row_mean(self.values[role])


def row_mean(values: Array) -> Array:
    """The mean of what each row has; NaN for an empty row."""
    counts = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)


def read_sheet(table: Table, columns: dict[str, list[Column]]) -> Sheet:
    maker = _maker(table)
    columns = {
        role: found
        for role, found in columns.items()
        if role not in _ASIDES or si_factor(found[0].unit or "V", ROLES[role].quantity)
    }
    rows = table.read(list(dict.fromkeys(column for found in columns.values() for column in found)))
    values, warnings = {}, list(rows.warnings)
    for role, found in columns.items():
        typed = np.column_stack([rows.values[column] for column in found])
        if np.isnan(typed).all():
            continue
        if role == "pwm":
            native = {"RCbenchmark": DSHOT, "Tyto": DSHOT, "Bitcraze": SIXTEEN_BITS}.get(maker)
            try:
                values[role] = _commands(found, typed, native, warnings)
            except InputError as error:
                raise InputError(f"{table.path}: {error}") from None
            continue
        if role != "time" and np.nanmax(abs(typed)) > _LARGEST:
            line = rows.lines[np.nanargmax(abs(typed)) // len(found)]
            raise InputError(f'{table.path}, line {line}: "{found[0].header}" is far too large. Correct it.')
        default = "V" if role == "voltage" else "g" if (maker, role) == ("Bitcraze", "weight") else None
        values[role] = typed * [table.factor(column, ROLES[role].quantity, default) for column in found]
    return Sheet({role: columns[role] for role in values}, values, maker, " ".join(table.title), warnings)


def _commands(
    found: list[Column], typed: Array, native: tuple[float, float] | None, warnings: list[str]
) -> Array:
    if len({column.unit for column in found}) == 1:  # one range then holds for all the rotors
        return to_fraction(found[0], typed, native, warnings)
    return np.column_stack([to_fraction(c, x, native, warnings) for c, x in zip(found, typed.T, strict=True)])


def _maker(table: Table) -> str:
    names = {column.name for column in table.columns}
    if any(name.startswith("powertrain_") for name in names):
        return "Tyto"
    if any(
        name.startswith(("motor_electrical_speed", "motor_optical_speed", "app_message")) for name in names
    ):
        return "RCbenchmark"
    return "Bitcraze" if {"pwm", "vbat"} <= names and names & {"rpm1", "rpm", "weight"} else ""
