"""What a flight that geomquad saved holds beside its signals: attributes and further variables."""

import re
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from geomquad.errors import InputError
from geomquad.flight.files import FORMAT_COLUMN, column_names, parse_notes
from geomquad.flight.schema import FORMAT, LABELS, SIGNALS
from geomquad.text.tables import Column, Table
from geomquad.vehicle.layouts import LAYOUTS
from identification.logs.streams import add_warnings

_PLACE_ON_EARTH = re.compile(r"gps|gnss|latitude|longitude|(^|_)(lat|lon|lng)($|_)", re.IGNORECASE)
_TEXTS = ("warnings", "logging_advice", "units", "autopilot_version", "layout_evidence")
_NUMBERS = {"simulated": 1, "spin_reversed": 1, "before_compensation": 1, "rate": 1}  # with their sizes
_NUMBERS |= {"delay": 1, "min_pwm": 1, "max_pwm": 1, "rotor_positions": 8, "rotor_directions": 8}
_READERS_OWN = ("format", "source", "log_format", "dtype")


def check_format(path: str | PathLike[str], number: Any) -> None:
    if np.ndim(number) == 0 and not isinstance(number, str) and number > FORMAT:
        raise InputError(
            f"{path} is a flight of format {number:g}, and this version reads {FORMAT}. Upgrade geomquad."
        )


def may_keep(name: str) -> bool:
    return not _PLACE_ON_EARTH.search(name)


def restore(target: xr.Dataset | xr.DataArray, attrs: Mapping[str, Any]) -> None:
    """Give a flight, or one of its variables, those saved attributes that make sense."""
    for key, value in attrs.items():
        if key == "warnings" and isinstance(target, xr.Dataset):
            add_warnings(target, str(value).splitlines())
            continue
        if key == "layout":
            value = str(value).lower() if str(value).lower() in LAYOUTS else None
        elif key in _TEXTS:
            value = target.attrs.get(key, str(value)) if key == "units" else str(value)
        elif key in _NUMBERS:
            numbers = np.asarray(_as_numbers(value))
            fits = (
                numbers.dtype.kind in "fiu" and numbers.size == _NUMBERS[key] and np.isfinite(numbers).all()
            )
            value = _as_numbers(value) if fits and (key != "rate" or numbers > 0) else None
        else:
            value = _as_numbers(value)
        if value is not None and key not in _READERS_OWN and may_keep(key):
            target.attrs[key] = value


def notes_of(table: Table) -> tuple[Column | None, dict[str, str]]:
    """The format column of a CSV file that geomquad wrote, and the attributes in its header."""
    column = next((column for column in table.columns if column.name.startswith(FORMAT_COLUMN)), None)
    return column, parse_notes(column.header) if column else {}


def further_columns(table: Table, notes: Mapping[str, str]) -> dict[str, tuple[str | None, list[Column]]]:
    """The second dimension and the columns of each variable that is not in the schema."""
    further: dict[str, tuple[str | None, list[Column]]] = {}
    for name in dict.fromkeys(key.partition(".")[0] for key in notes if "." in key):
        # A quaternion has an axis's three columns too, so it is tried first.
        for dimension in (None, *sorted(LABELS, key=lambda dimension: -len(LABELS[dimension]))):
            found = [table.find(column) for column in column_names(name, dimension)]
            if all(found) and name not in (*further, *SIGNALS, *LABELS, "time") and may_keep(name):
                further[name] = (dimension, [column for column in found if column])
    return further


def restore_notes(flight: xr.Dataset, notes: Mapping[str, str]) -> None:
    restore(flight, {key: value for key, value in notes.items() if "." not in key})
    for name in list(flight.data_vars):
        own = {key.partition(".")[2]: value for key, value in notes.items() if key.startswith(f"{name}.")}
        if own.get("dtype") in ("bool", "int8", "uint8", "int32", "int64") and name not in SIGNALS:
            flight[name] = flight[name].fillna(0).astype(own["dtype"])
        restore(flight[name], own)


def _as_numbers(value: Any) -> Any:
    """Text that spells one number, or several, as those numbers. Anything else as it is."""
    if not isinstance(value, str):
        return np.asarray(value).item() if np.size(value) == 1 else value
    with suppress(ValueError):
        numbers = [int(word) if word.isdigit() and len(word) < 18 else float(word) for word in value.split()]
        return numbers[0] if len(numbers) == 1 else np.array(numbers) if numbers else value
    return value
