"""Reads a table of waypoints: x, y, z, and optionally yaw and time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.decoding import MB
from geomquad.text.outputs import PathName
from geomquad.text.tables import Column, Table, open_table

_MAX_BYTES = 100 * MB  # far more than the most waypoints need
_PATTERNS = ("{}", "pos_{}", "position_{}", "p{}", "{}_pos", "{}_position")
# Each column's names, quantity and default unit.
_COLUMNS = {
    **{axis: ([pattern.format(axis) for pattern in _PATTERNS], "length", "m") for axis in "xyz"},
    "yaw": (["yaw", "psi", "heading"], "angle", "rad"),
    "time": (["time", "t", "timestamp"], "time", "s"),
}


@dataclass(frozen=True)
class Waypoints:
    positions: Array  # [N, 3] m
    yaw: Array | None  # [N] rad
    times: Array | None  # [N] s
    warnings: list[str]


def read_waypoints(path: PathName) -> Waypoints:
    table = open_table(path, limit=_MAX_BYTES)
    columns = _find_columns(table)
    rows = table.read(list(columns.values()))
    if cut := [warning for warning in rows.warnings if "cut off" in warning]:
        raise InputError(f"{path}: {cut[0]} A flight needs its end: complete it, and add a line break.")
    values = {}
    for name, column in columns.items():
        empty = np.isnan(rows.values[column])
        if empty.all() and name in ("yaw", "time"):
            continue
        if empty.any():
            cure = "Fill it in." if name in "xyz" else "Fill in the whole column, or none of it."
            raise InputError(f"{path}, line {rows.lines[empty.argmax()]}: {name} is missing. {cure}")
        values[name] = rows.values[column] * table.factor(column, *_COLUMNS[name][1:])
    if "time" in values and (early := np.diff(values["time"]) <= 0).any():
        line = rows.lines[early.argmax() + 1]
        raise InputError(f"{path}, line {line}: the time is not after that of the row before. Correct it.")
    if "yaw" in values and not columns["yaw"].unit:
        _refuse_degrees(path, values["yaw"], rows.lines)
    used = {column.index for column in columns.values()}
    ignored = [f'Column "{c.header}" is not used.' for c in table.columns if c.index not in used and c.header]
    warnings = [f"{path}: {warning}" for warning in (*rows.warnings, *ignored[:5])]
    positions = np.column_stack([values[axis] for axis in "xyz"])
    return Waypoints(positions, values.get("yaw"), values.get("time"), warnings)


def _find_columns(table: Table) -> dict[str, Column]:
    if not any(column.name for column in table.columns):
        if len(table.columns) != 3:
            raise InputError(
                f"{table.path} has {len(table.columns)} columns and no header, so their meaning is unclear. "
                'Add a first line such as "x,y,z,yaw,time".'
            )
        return dict(zip("xyz", table.columns, strict=True))
    found = {name: table.find(*names, quantity=quantity) for name, (names, quantity, _) in _COLUMNS.items()}
    if absent := [axis for axis in "xyz" if found[axis] is None]:
        headers = ", ".join(column.header for column in table.columns)
        raise InputError(
            f"{table.path} has no column {' or '.join(absent)}, only: {headers:.200}. "
            "Name the columns x, y and z, and optionally yaw and time."
        )
    return {name: column for name, column in found.items() if column is not None}


def _refuse_degrees(path: PathName, yaw: Array, lines: ArrayLike) -> None:
    """Radians may wind up over many turns, but nobody means a step of more than one."""
    if (large := abs(np.diff(yaw, prepend=0)) > 2 * np.pi + 0.1).any():
        at = large.argmax()
        raise InputError(
            f"{path}, line {np.asarray(lines)[at]}: yaw is {yaw[at]:g}, too large a step for radians. "
            'Name the column "yaw [deg]", or "yaw [rad]" if it is right.'
        )
