"""Hands each file to the reader that knows it, and keeps a record of what became of it."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
import xarray as xr

from geomquad.errors import GeomquadError, InputError, UnknownFormatError
from geomquad.text.decoding import read_head, reading
from geomquad.text.outputs import PathName
from geomquad.text.tables import open_table
from identification.logs import (
    ardupilot,
    blackbox,
    blackbox_csv,
    cfclient,
    csv_log,
    netcdf,
    px4,
    repeats,
    usd,
)
from identification.logs.streams import add_warnings

_Result = TypeVar("_Result")

# Each has recognises(head: bytes) and read(path). A file that none knows is tried as a table.
_FORMATS = (usd, px4, netcdf, ardupilot, blackbox)
_FAULTS_SHOWN = 8


@dataclass(frozen=True)
class FileRecord:
    path: Path
    # "foreign" is no flight log, so another reader may know it. "unusable" is empty, damaged or refused.
    status: Literal["used", "foreign", "unusable"]
    reason: str  # what it held, or the error's message, which names the file
    error: GeomquadError | None = None


@dataclass(frozen=True)
class Reading:
    flights: list[xr.Dataset]
    files: list[FileRecord]


def read_logs(path: PathName | Iterable[PathName]) -> list[xr.Dataset]:
    """One flight for each recording in a file, a folder, or a list of either.

    Files that are no logs are passed over. One that is empty, damaged or refused is named in the first
    flight's `warnings`. If nothing can be read, the error says why.
    """
    paths = [path] if isinstance(path, str | PathLike) else list(path)
    found = read_files(paths)
    if not found.flights:
        raise _nothing_read(paths, found.files)
    add_warnings(
        found.flights[0], [f"Skipped: {file.reason}" for file in found.files if file.status == "unusable"]
    )
    return found.flights


def read_log(path: PathName) -> list[xr.Dataset]:
    """The recordings in one file. Raises UnknownFormatError if it is no log, InputError if it is unusable."""
    path = Path(path)
    content = _guarded(path, lambda: _read(path))
    return (
        _guarded(path, lambda: [cfclient.flight([content])])
        if isinstance(content, cfclient.Block)
        else content
    )


def read_files(paths: Iterable[PathName]) -> Reading:
    """Read these files, and those directly in these folders. Only a path that does not exist raises."""
    files = _listed(paths)
    flights: dict[Path, list[xr.Dataset]] = {}
    records, blocks = {}, []
    for path in files:
        try:
            content = _guarded(path, partial(_read, path))
        except GeomquadError as error:
            records[path] = _skipped(path, error)
            continue
        if isinstance(content, cfclient.Block):
            blocks.append(content)
        else:
            flights[path], records[path] = content, _used(path, content)
    for group in cfclient.by_flight(blocks):
        first = group[0].path
        try:
            flights[first] = [_guarded(first, partial(cfclient.flight, group))]
            records |= {block.path: _used(block.path, flights[first]) for block in group}
        except GeomquadError as error:
            records |= {block.path: _skipped(block.path, error) for block in group}
    for path, original in repeats.decoded_copies(flights).items():
        del flights[path]
        records[path] = _skipped(path, InputError(f"{path} is a decoded copy of {original}, which was read."))
    ordered = [one for path in files for one in flights.get(path, [])]
    repeats.warn_of_repeats(ordered)
    return Reading(ordered, [records[path] for path in files])


def _listed(paths: Iterable[PathName]) -> list[Path]:
    """Each file once, however often it is named."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        with reading(path):
            path.stat()
            inside = sorted(one for one in path.iterdir() if not one.is_dir()) if path.is_dir() else [path]
        for file in inside:
            files.setdefault(Path(os.path.realpath(file)), file)
    return list(files.values())


def _read(path: Path) -> list[xr.Dataset] | cfclient.Block:
    head = read_head(path)
    if not head.strip(b"\0\xff"):
        raise InputError(f"{path} is an empty log. Stop logging before switching off, and copy it again.")
    for reader in _FORMATS:
        if reader.recognises(head):
            return reader.read(path)
    try:
        table = open_table(path)
    except UnknownFormatError:
        raise UnknownFormatError(
            f"{path} is not a flight log. Give a Crazyflie, PX4, ArduPilot or Betaflight log, or a CSV or "
            "NetCDF file of samples."
        ) from None
    if cfclient.recognises(table):
        return cfclient.read(table)
    return blackbox_csv.read(table) if blackbox_csv.recognises(table) else csv_log.read(table)


def _guarded(path: Path, work: Callable[[], _Result]) -> _Result:
    # Damaged records hold any bit pattern. What overflows becomes NaN, and is left out later.
    with reading(path), np.errstate(all="ignore"):
        return work()


def _used(path: Path, flights: list[xr.Dataset]) -> FileRecord:
    seconds = sum(float(flight["time"][-1] - flight["time"][0]) for flight in flights)
    count = f" in {len(flights)} recordings" if len(flights) > 1 else ""
    return FileRecord(path, "used", f"{flights[0].attrs['log_format']}, {seconds:.1f} s{count}")


def _skipped(path: Path, error: GeomquadError) -> FileRecord:
    # A traceback would keep the reader's arrays alive.
    error.__context__ = error.__cause__ = error.__traceback__ = None
    return FileRecord(
        path, "foreign" if isinstance(error, UnknownFormatError) else "unusable", str(error), error
    )


def _nothing_read(paths: list[PathName], files: list[FileRecord]) -> GeomquadError:
    if len(files) == 1 and files[0].error:
        return files[0].error
    reasons = [file.reason for file in sorted(files, key=lambda file: file.status == "foreign")]
    where = ", ".join(map(str, paths)) or "an empty list"
    return InputError(
        f"No flight log could be read from {where}. Give the logs, or the folder that directly holds them."
        + "".join(f"\n  {reason}" for reason in reasons[:_FAULTS_SHOWN])
    )
