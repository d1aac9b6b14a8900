"""Writes a flight as NetCDF or CSV, so that `identification.read_logs` reads it back whole.

A CSV file has one header line and only numbers below it, so that any program loads it. Its last column
holds the format's number, and that column's header holds the attributes.
"""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from geomquad.errors import InputError
from geomquad.flight.schema import FORMAT, LABELS, SIGNALS
from geomquad.text.outputs import Content, PathName, write_files

FORMAT_COLUMN = "geomquad_format"
SUFFIXES = (".nc", ".csv")

_PREFIXES = {"position": "", "velocity": "v", "quaternion": "q", "pwm": "pwm"}
# What a compact file keeps: finer than any sensor's noise.
_DECIMALS = {"gyro": 4, "acc": 3, "pwm": 5, "rotor_speed": 1, "position": 4, "velocity": 3, "voltage": 3}
_OTHER_DECIMALS = 5
_ROWS_AT_A_TIME = 20_000


def write_flight(
    flight: xr.Dataset, path: PathName, *, compact: bool = False, inputs: Iterable[PathName | None] = ()
) -> None:
    """Write a .nc or .csv file, whole or not at all. `compact` rounds to below the noise of sensors."""
    write_files({path: flight_content(flight, path, compact=compact)}, inputs)


def flight_content(flight: xr.Dataset, path: PathName, *, compact: bool = False) -> Content:
    """The flight as one entry for `write_files`, in the format that the path's suffix names."""
    check_suffix(path)
    write = _write_csv if Path(path).suffix.lower() == ".csv" else _write_netcdf
    return partial(write, flight.assign_attrs(format=FORMAT), compact)


def check_suffix(path: PathName) -> None:
    """Raise unless a flight can be written under this name. Call it before long work."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a flight is written as NetCDF or CSV. End the name in .nc or .csv.")


def column_names(name: str, dimension: str | None) -> list[str]:
    """The CSV columns of a variable with this second dimension."""
    prefix = _PREFIXES.get(name, f"{name}_")
    return [f"{prefix}{label}" for label in LABELS[dimension]] if dimension else [name]


def parse_notes(header: str) -> dict[str, str]:
    """The attributes in the format column's header. A variable's are under "variable.attribute"."""
    pairs = (word.partition("=") for word in header.partition("{")[2].rstrip("} ").split())
    return {key.lower(): unquote(value) for key, _, value in pairs}


def _plain_attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    """NetCDF has no booleans, no None and no text that is not Unicode."""
    plain = {
        key: int(v) if isinstance(v, bool | np.bool_) else v for key, v in attrs.items() if v is not None
    }
    return {key: v.encode(errors="replace").decode() if isinstance(v, str) else v for key, v in plain.items()}


def _write_netcdf(flight: xr.Dataset, compact: bool, path: Path) -> None:
    flight = flight.drop_encoding()
    flight.attrs = _plain_attributes(flight.attrs)
    for stored in flight.variables.values():
        stored.attrs = _plain_attributes(stored.attrs)
    encoding: dict[Any, dict[str, Any]] = {}
    for name in (*flight.data_vars, "time"):
        variable, step = flight[name], 10.0 ** -_DECIMALS.get(str(name), _OTHER_DECIMALS)
        encoding[name] = {"zlib": True, "shuffle": True} if variable.size > 1 else {}
        if variable.ndim == 2 and variable.size:
            encoding[name]["chunksizes"] = (min(variable.shape[0], 1 << 16), 1)  # a column changes slowly
        if (
            compact
            and name != "time"
            and variable.dtype.kind == "f"
            and not (abs(variable) > 2e9 * step).any()
        ):
            encoding[name] |= {"dtype": "int32", "scale_factor": step, "_FillValue": np.iinfo(np.int32).min}
    flight.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _write_csv(flight: xr.Dataset, compact: bool, path: Path) -> None:
    headers, formats = ["t [s]"], ["%.12g" if compact else "%r"]
    columns = [flight["time"].values[:, None]]
    notes = {
        key: value for key, value in flight.attrs.items() if key not in ("format", "source", "log_format")
    }
    for name, variable in ((str(name), variable) for name, variable in flight.data_vars.items()):
        dimension = str(variable.dims[1]) if variable.ndim > 1 else None
        if variable.dims[:1] != ("time",) or variable.ndim > 2 or dimension not in (None, *LABELS):
            raise InputError(f'A CSV file has no place for the variable "{name}". End the name in .nc.')
        names, unit = column_names(name, dimension), variable.attrs.get("units", "1")
        headers += [column if unit == "1" else f"{column} [{unit}]" for column in names]
        decimals = f"%.{_DECIMALS.get(name, _OTHER_DECIMALS)}f" if compact else "%r"
        formats += [decimals if variable.dtype.kind == "f" else "%d"] * len(names)
        columns.append(variable.values.reshape(-1, len(names)))
        about = dict(variable.attrs)
        if name in SIGNALS:
            about.pop("units", None)
        else:
            about["dtype"] = variable.dtype.name
        notes |= {f"{name}.{key}": value for key, value in about.items()}
    words = (f"{key}={quote(_as_text(value), safe='')}" for key, value in _plain_attributes(notes).items())
    line = ",".join([*formats, f"{FORMAT}\n"])
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([*headers, f"{FORMAT_COLUMN} {{{' '.join(words)}}}\n"]))
        for start in range(0, flight.sizes["time"], _ROWS_AT_A_TIME):
            rows = np.hstack([column[start : start + _ROWS_AT_A_TIME] for column in columns])
            file.writelines(line % tuple(row) for row in rows.tolist())


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else " ".join(map(str, np.ravel(value).tolist()))
