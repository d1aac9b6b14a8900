"""Crazyflie logs from the micro-SD deck, versions 1 and 2."""

import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad._fast.usd import walk
from geomquad.errors import InputError
from identification.logs import crazyflie
from identification.logs.clock import unwrapped
from identification.logs.records import field_at
from identification.logs.streams import Stream

_CLOCKS = {1: (struct.Struct("<I"), 1000), 2: (struct.Struct("<Q"), 1_000_000)}  # with ticks in a second
_VARIABLE = re.compile(r"(.+)\(([BbHhIiQqfde])\)")
_CHECKSUM_BYTES = 4
_LONGEST_SEARCH = 1 << 20  # bytes
_LONGEST_LOSS_S = 60  # after damage, reading resumes at a record no later than this


@dataclass(frozen=True)
class _Event:
    variables: dict[str, tuple[int, str]]  # offset in the record, and NumPy type
    size: int  # bytes in a record


def recognises(head: bytes) -> bool:
    return head[:1] == b"\xbc" and head[2:3] == b"\0" and b"\1" <= head[1:2] <= b"\x09"


def read(path: Path) -> list[xr.Dataset]:
    variables, warnings = _decode(path)
    return [crazyflie.flight(path.name, variables, warnings, "Crazyflie uSD")]


def _decode(path: Path) -> tuple[dict[str, Stream], list[str]]:
    data = path.read_bytes()
    if data[1] not in _CLOCKS:
        raise InputError(f"{path} is a uSD log of version {data[1]}, not 1 or 2. Upgrade geomquad.")
    clock, ticks_a_second = _CLOCKS[data[1]]
    try:
        events, start = _header(data, 2 + clock.size)
    except (ValueError, struct.error):
        raise InputError(
            f"{path}: the header of this uSD log is cut off or damaged. Copy it from the card again."
        ) from None
    intact = zlib.crc32(memoryview(data)[:-_CHECKSUM_BYTES]).to_bytes(_CHECKSUM_BYTES, "little") == data[-4:]
    end = len(data) - _CHECKSUM_BYTES if intact else _before_padding(data, events)
    offsets, skipped = _record_offsets(data, start, end, events)
    if not len(offsets):
        raise InputError(f"{path} is an empty log: it has no record. Stop logging before switching off.")
    ids, variables = field_at(data, offsets, "<u2"), dict[str, Stream]()
    for number in np.flatnonzero(np.bincount(ids)).tolist():
        at = offsets[ids == number]
        time = unwrapped(field_at(data, at + 2, clock.format), 8 * clock.size) / ticks_a_second
        for name, (offset, kind) in events[number].variables.items():
            if name in crazyflie.VARIABLES and (name not in variables or len(at) > len(variables[name].time)):
                variables[name] = Stream(time, field_at(data, at + offset, kind))
    warnings = [f"Skipped {skipped} damaged bytes between records."] if skipped else []
    if not intact:
        warnings.append(
            "The log is truncated or damaged (its checksum is missing or wrong), as after a loss of power. "
            f"Its {len(offsets)} whole records were kept."
        )
    return variables, warnings


def _header(data: bytes, stamp_size: int) -> tuple[dict[int, _Event], int]:
    """The events by their ids, and the offset of the first record."""
    events, at = {}, 5
    for _ in range(struct.unpack_from("<H", data, 3)[0]):
        (number,) = struct.unpack_from("<H", data, at)
        at = data.index(0, at + 2, at + 256) + 1
        (count,) = struct.unpack_from("<H", data, at)
        variables, size, at = {}, stamp_size, at + 2
        for _ in range(count):
            end = data.index(0, at, at + 256)
            if not (match := _VARIABLE.fullmatch(data[at:end].decode("latin-1"))):
                raise ValueError
            variables[match[1].lower()] = (size, f"<{match[2]}")
            size, at = size + struct.calcsize(f"<{match[2]}"), end + 1
        events[number] = _Event(variables, size)
    return events, at


def _before_padding(data: bytes, events: dict[int, _Event]) -> int:
    """A card may fill the unwritten end of a file with zeros, which would complete the last record."""
    tail = data[-_LONGEST_SEARCH:]
    zeros = len(tail) - len(tail.rstrip(b"\0"))
    return len(data) - zeros * all(zeros >= event.size for event in events.values())


def _record_offsets(data: bytes, at: int, end: int, events: dict[int, _Event]) -> tuple[np.ndarray, int]:
    """Where each whole record starts, and how many bytes between them made no sense."""
    sizes = [0] * 0x10000
    for number, event in events.items():
        sizes[number] = event.size
    offsets, skipped = bytearray(), 0
    while (at := walk(data, at, end, sizes, offsets)) + 2 <= end:
        last_two = np.frombuffer(offsets[-16:], np.int64).tolist()
        if len(last_two) < 2 or not (resumed := _next_record(data, last_two[0], at, end, sizes)):
            skipped += (end - at) * (end - at > _CHECKSUM_BYTES)
            break
        del offsets[-8:]  # the damage may have begun inside the last record
        skipped, at = skipped + resumed - at, resumed
    return np.frombuffer(offsets, np.int64), skipped


def _next_record(data: bytes, good: int, at: int, end: int, sizes: list[int]) -> int | None:
    """With no marker to find, look for two records in a row with known ids and times just after `good`."""
    clock, ticks_a_second = _CLOCKS[data[1]]
    (last,) = clock.unpack_from(data, good + 2)

    def size_at(offset: int) -> int:
        size = sizes[int.from_bytes(data[offset : offset + 2], "little")]
        fits = size and offset + size <= end
        wait = clock.unpack_from(data, offset + 2)[0] - last if fits else 0
        return size if 0 < wait < _LONGEST_LOSS_S * ticks_a_second else 0

    for offset in range(at + 1, min(end, at + _LONGEST_SEARCH)):
        if (size := size_at(offset)) and size_at(offset + size):
            return offset
    return None
