"""Hands each file to the reader that knows it, and keeps a record of what became of it."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
import xarray as xr

from geomquad.errors import GeomquadError, InputError, UnknownFormatError
from geomquad.text.binary_tables import open_tables
from geomquad.text.decoding import checked_size, read_head, reading
from geomquad.text.outputs import PathName
from geomquad.text.tables import Table
from identification.logs import (
    ardupilot,
    blackbox,
    blackbox_csv,
    cfclient,
    csv_log,
    netcdf,
    px4,
    repeats,
    ros,
    usd,
)
from identification.logs.archives import Unpacked
from identification.logs.csv_columns import is_mapped
from identification.logs.mapping import VEHICLE_FILE, ColumnMap, read_mapping
from identification.logs.ros import is_bag_folder
from identification.logs.streams import add_warnings

_Result = TypeVar("_Result")

# Each has recognises(head: bytes) and read(path). A file that none knows is tried as a table.
_FORMATS = (usd, px4, netcdf, ardupilot, blackbox)
_FAULTS_SHOWN = 8
# Each record of a telemetry log is a time in microseconds since 1970, and then a MAVLink packet.
_TELEMETRY = re.compile(rb"\0[\3-\7].{6}[\xfd\xfe]", re.DOTALL)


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
    if not is_bag_folder(Path(path)):
        checked_size(path)
    return read_logs(path)


def read_files(paths: Iterable[PathName], mappings: Sequence[Path] | None = None) -> Reading:
    """Read these files, and those directly in these folders or anywhere in these archives.

    The first of the `mappings`, which are vehicle files, that has `[columns]` says what the columns hold.
    By default they are those beside each log. Only a missing path or a wrong mapping raises.
    """
    with Unpacked() as unpacked:
        files = unpacked.files(_listed(paths))

        @cache
        def mapping_in(*folders: Path) -> ColumnMap:
            vehicles = mappings if mappings is not None else vehicle_files_in(folders)
            return next(filter(None, map(read_mapping, vehicles)), ColumnMap())

        found = _read_all({path: mapping_in(path.parent, unpacked.home(path)) for path in files})
        records = [_as_shown(record, unpacked) for record in found.files]
    failed = [_skipped(path, fate) for path, fate in unpacked.archives.items() if not isinstance(fate, int)]
    return Reading(found.flights, records + failed)


def vehicle_files_in(folders: Iterable[Path]) -> list[Path]:
    """Each vehicle.toml in these folders. That of a ROS 2 bag may also lie beside its folder."""
    found = []
    for folder in dict.fromkeys(folders):
        own = [path for path in folder.glob("*") if path.name.lower() == VEHICLE_FILE and not path.is_dir()]
        found += own or (vehicle_files_in([folder.resolve().parent]) if is_bag_folder(folder) else [])
    return found


def entries_of(folder: Path) -> list[Path]:
    """What is directly in a folder, with the files of a ROS 2 bag in place of its own folder."""
    bags = {path: is_bag_folder(path) for path in sorted(folder.iterdir())}
    return [
        entry for path, is_bag in bags.items() for entry in (sorted(path.iterdir()) if is_bag else [path])
    ]


def _as_shown(record: FileRecord, unpacked: Unpacked) -> FileRecord:
    if record.error:
        record.error.args = (unpacked.shown(record.reason),)
    return replace(record, path=Path(unpacked.shown(str(record.path))), reason=unpacked.shown(record.reason))


def _read_all(files: dict[Path, ColumnMap]) -> Reading:
    flights: dict[Path, list[xr.Dataset]] = {}
    records, blocks = {}, []
    for path, mapping in files.items():
        try:
            content = _guarded(path, partial(_read, path, mapping))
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
            inside = [one for one in entries_of(path) if not one.is_dir()] if path.is_dir() else [path]
        for file in inside:
            files.setdefault(Path(os.path.realpath(file)), file)
    return list(files.values())


def _read(path: Path, mapping: ColumnMap) -> list[xr.Dataset] | cfclient.Block:
    head = read_head(path)
    if not head.strip(b"\0\xff"):
        raise InputError(f"{path} is an empty log. Stop logging before switching off, and copy it again.")
    for reader in _FORMATS:
        if reader.recognises(head):
            return reader.read(path)
    if ros.recognises(head):
        return ros.read(path, mapping)
    if _TELEMETRY.match(head) or path.suffix.lower() == ".tlog":
        raise InputError(
            f"{path} is a ground station's telemetry log (.tlog), which is too slow to fit. Give the log "
            "from the autopilot's own SD card: a .bin file for ArduPilot, or a .ulg file for PX4."
        )
    try:
        tables = list(open_tables(path))
    except UnknownFormatError:
        raise UnknownFormatError(
            f"{path} is not a flight log. Give a Crazyflie, PX4, ArduPilot or Betaflight log, a ROS bag, "
            "or a table of samples."
        ) from None
    for table in tables[:-1]:
        with suppress(UnknownFormatError):
            return _read_table(table, mapping)
    return _read_table(tables[-1], mapping)


def _read_table(table: Table, mapping: ColumnMap) -> list[xr.Dataset] | cfclient.Block:
    if cfclient.recognises(table) and not is_mapped(table, mapping):
        return cfclient.read(table)
    return blackbox_csv.read(table) if blackbox_csv.recognises(table) else csv_log.read(table, mapping)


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
