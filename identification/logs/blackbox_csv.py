"""Betaflight logs as blackbox_decode or the Blackbox Explorer export them."""

import re
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from geomquad.errors import InputError
from geomquad.text.decoding import read_text
from geomquad.text.table_layout import split_header
from geomquad.text.tables import Table
from identification.logs import betaflight

_SETTING = re.compile(r'"?([^",;\t]+)"?[,;\t] *"?(.*?)"?[,;\t]*')


def recognises(table: Table) -> bool:
    return bool(table.find("gyroadc_0", "gyrounfilt_0", "gyrodata_0") and table.find("time"))


def read(table: Table) -> list[xr.Dataset]:
    path, names = Path(table.path), [split_header(column.header)[0] for column in table.columns]
    found = {name: table.find(re.sub(r"\W", "", name.lower())) for name in betaflight.FIELDS}
    columns = {name: column for name, column in found.items() if column}
    rows = table.salvage(list(columns.values()))
    if len(rows.lines) < 2:
        raise InputError(f"{path} is an empty log: it has fewer than two samples. Decode another log.")
    fields = {name: rows.values.pop(column) for name, column in columns.items()}
    units = {name: column.unit for name, column in columns.items()}
    session = betaflight.Session(_headers(table), names, fields, units, rows.warnings)
    return [betaflight.flight(path, path.name, session, "Betaflight CSV")]


def _headers(table: Table) -> dict[str, str]:
    """The Explorer writes them above the table, and blackbox_decode to NAME.headers.csv."""
    beside = Path(table.path).with_suffix(".headers.csv")
    headers = _settings(read_text(beside).splitlines() if beside.is_file() else table.title)
    return headers if headers.keys() & {"motoroutput", "acc_1g", "motor_poles", "firmware revision"} else {}


def _settings(lines: Iterable[str]) -> dict[str, str]:
    matches = (_SETTING.fullmatch(line.strip()) for line in lines if len(line) < 1000)
    return {match[1].lower(): match[2] for match in matches if match}
