"""Flights in NetCDF, with the names of the flight schema."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.flight.schema import LABELS, SIGNALS
from geomquad.text.decoding import MAX_FILE_BYTES, failure_as_damage, read_head
from geomquad.text.units import factor_to
from identification.logs import saved
from identification.logs.clock import usable_times
from identification.logs.streams import Stream, assemble

_ENGINES = {b"\x89HDF\r\n\x1a\n": "h5netcdf", b"CDF\1": "scipy", b"CDF\2": "scipy"}


def recognises(head: bytes) -> bool:
    return head.startswith(tuple(_ENGINES))


def read(path: Path) -> list[xr.Dataset]:
    data = _load(path)
    time = _in_si(path, data["time"], "s")
    streams = {name: Stream(time, _signal(path, data[name])) for name in SIGNALS if name in data}
    flight = assemble(path.name, streams, [], log_format="NetCDF")
    saved.restore(flight, data.attrs)
    kept = usable_times(time)
    for name, variable in data.data_vars.items():
        if name in flight:
            saved.restore(flight[name], variable.attrs)
        elif name not in SIGNALS:
            flight[name] = variable.variable.isel(
                time=slice(None) if kept.all() else kept, missing_dims="ignore"
            )
    return [flight]


def _load(path: Path) -> xr.Dataset:
    """The signals, and any further variables if geomquad wrote the file."""
    engine = next(engine for mark, engine in _ENGINES.items() if read_head(path).startswith(mark))
    options: dict[str, Any] = {"phony_dims": "access"} if engine == "h5netcdf" else {}
    with (
        failure_as_damage(path, "NetCDF file"),
        xr.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False, **options) as raw,
    ):
        saved.check_format(path, raw.attrs.get("format", 0))
        if "rotor_thrust" in raw and "acc" not in raw:
            raise UnknownFormatError(
                f"{path} is a planned trajectory, not a flight log. Fly it, and log that."
            )
        if "time" not in raw.variables or raw["time"].dims != ("time",) or not SIGNALS.keys() & raw.keys():
            raise UnknownFormatError(
                f"{path} is not a flight. That has a time, and variables such as gyro and pwm."
            )
        is_ours = "format" in raw.attrs
        wanted = raw[[name for name in raw if name in SIGNALS or (is_ours and saved.may_keep(str(name)))]]
        if 8 * sum(variable.size for variable in wanted.variables.values()) > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of 2 GB. Split it.")
        return wanted.load()


def _signal(path: Path, variable: xr.DataArray) -> Array:
    signal = SIGNALS[str(variable.name)]
    parts = list(map(str, LABELS[signal.dimension])) if signal.dimension else []
    variable = variable.transpose("time", ..., missing_dims="ignore")
    if variable.dims[:1] != ("time",) or list(variable.shape[1:]) != [len(parts)] * bool(parts):
        raise InputError(
            f'{path}: "{variable.name}" has the shape {dict(variable.sizes)}, where a quadcopter has '
            f"{len(parts) or 1} value(s) at each time. Save it so."
        )
    values = _in_si(path, variable, signal.units)
    labels = variable[variable.dims[-1]].values.astype(str).tolist() if parts else []
    if labels != parts and sorted(labels) == sorted(parts):
        return values[:, [labels.index(part) for part in parts]]
    return values


def _in_si(path: Path, variable: xr.DataArray, si_unit: str) -> Array:
    """A variable without `units` follows the schema."""
    unit = str(variable.attrs.get("units", si_unit)).partition(" since ")[0] or si_unit
    factor = factor_to(si_unit, unit)
    if factor is None or variable.dtype.kind not in "fiu":
        raise InputError(
            f'{path}: "{variable.name}" is not numbers in a known unit ("{unit:.40}"). Save it in {si_unit}.'
        )
    values = np.require(variable.values, float, "W")
    return values if factor == 1 else values * factor
