"""Splits a PX4 ULog into its topics, parameters and information."""

import re
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geomquad._fast.ulog import Walk
from geomquad.errors import InputError
from identification.logs.records import walk_file

Topic = dict[str, NDArray[Any]]  # by field, such as "xyz[0]" or "esc[1].esc_rpm"
Topics = dict[str, list[Topic]]  # each instance of each topic
Parameters = dict[str, float]

_HEADER_BYTES = 16
_FLAGS = struct.Struct("<2xc8xQ3Q")  # the letter, the flags that a reader must know, where data was appended
_APPENDED = 1
_LARGEST = 0xFFFF - 2  # bytes of data in a message
_DEEPEST = 8  # formats within formats
_CODES = {"int8_t": "b", "uint8_t": "B", "int16_t": "h", "uint16_t": "H", "int32_t": "i", "uint32_t": "I"}
_CODES |= {"int64_t": "q", "uint64_t": "Q", "float": "f", "double": "d", "bool": "b", "char": "b"}
_TYPES = {name: np.dtype(f"<{code}") for name, code in _CODES.items()}
_NUMBERS = {name: struct.Struct(f"<{code}") for name, code in _CODES.items()}
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,5})\])? (\w+)", re.ASCII)


@dataclass
class Log:
    topics: Topics = field(default_factory=dict)
    parameters: Parameters = field(default_factory=dict)  # as they were when the log began
    changed: Parameters = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Subscription:
    fields: list[tuple[str, np.dtype[Any], int]]  # with their offsets
    size: int  # bytes
    most: int  # bytes, with the padding
    records: bytearray


def read(path: Path, wanted: Collection[str]) -> Log:
    reader = _Reader(wanted)
    walk = reader.walk
    with path.open("rb") as file:
        ends = _appended_at(path, file.read(_HEADER_BYTES + _FLAGS.size)[_HEADER_BYTES:])
        file.seek(_HEADER_BYTES)
        for end in (*ends, None):
            walk_file(file, walk.through, end)
    log = reader.log
    if not reader.formats:
        raise InputError(f"{path} is a damaged or cut-off PX4 log (it defines no topic). Copy it again.")
    for (name, _), kept in sorted(reader.kept.items()):
        if kept.records:
            count, strides = len(kept.records) // kept.size, (kept.size,)
            topic = {key: np.ndarray(count, kind, kept.records, at, strides) for key, kind, at in kept.fields}
            log.topics.setdefault(name, []).append(topic)
    del reader.walk  # the two refer to each other, and would keep the records alive
    if walk.skipped or reader.damaged:
        log.warnings.append("Skipped one or more damaged messages. The rest of the log was read.")
    if reader.dropped > 0.1:
        log.warnings.append(
            f"The logger dropped {reader.dropped:.1f} s of data. A faster SD card would help."
        )
    return log


def _appended_at(path: Path, first: bytes) -> list[int]:
    """After a crash, PX4 appends a report, where a message may have been cut off."""
    if len(first) < _FLAGS.size or first[2:3] != b"B":
        return []
    _, flags, *offsets = _FLAGS.unpack(first)
    if flags & ~_APPENDED:
        raise InputError(f"{path} is a damaged PX4 log, or one of a newer format. Upgrade geomquad.")
    return sorted(offset for offset in offsets if offset and flags)


class _Reader:
    """Takes every message but the data."""

    def __init__(self, wanted: Collection[str]) -> None:
        self.wanted, self.log = wanted, Log()
        self.formats: dict[str, str] = {}
        self.kept: dict[tuple[str, int], _Subscription] = {}
        self.parameters = self.log.parameters
        self.dropped, self.damaged = 0.0, False
        self.walk = Walk(b"FAIPO", self.take)

    def take(self, kind: str, body: bytes) -> None:
        try:
            if kind == "P":
                name, value = _keyed(body)
                if not isinstance(value, str) and isfinite(value):
                    self.parameters[name] = float(value)
            elif kind == "F":
                name, fields = body.decode("latin-1").split(":", 1)
                self.formats[name] = fields
            elif kind == "A":
                self.parameters = self.log.changed
                self._subscribe(body[3:].decode("latin-1"), *struct.unpack_from("<BH", body))
            elif kind == "I":
                self.log.info.update([_keyed(body)])
            else:
                self.dropped += struct.unpack("<H", body)[0] / 1000
        except (KeyError, ValueError, struct.error):
            self.damaged = True

    def _subscribe(self, name: str, instance: int, number: int) -> None:
        if name not in self.wanted:
            self.walk.subscribe(number, 0, _LARGEST, None)
            return
        if (name, instance) not in self.kept:
            fields, size, most = [], 0, 0
            for key, kind in self._fields(name, "", 0):
                if "_padding" not in key:  # at the end of a message, it need not be written
                    fields.append((key, kind, most))
                    size = most + kind.itemsize
                if (most := most + kind.itemsize) > _LARGEST:
                    raise ValueError
            self.kept[name, instance] = _Subscription(fields, size, most, bytearray())
        kept = self.kept[name, instance]
        self.walk.subscribe(number, kept.size, kept.most, kept.records)

    def _fields(self, name: str, prefix: str, depth: int) -> Iterator[tuple[str, np.dtype[Any]]]:
        found = _FIELD.findall(self.formats[name])
        if not found or depth > _DEEPEST:
            raise ValueError
        for kind, count, label in found:
            for key in [f"{label}[{index}]" for index in range(int(count or 0))] or [label]:
                if kind in _TYPES:
                    yield prefix + key, _TYPES[kind]
                else:
                    yield from self._fields(kind, f"{prefix}{key}.", depth + 1)


def _keyed(body: bytes) -> tuple[str, Any]:
    """The name and the value of a parameter, or of an item of information."""
    start = 1 + body[0]
    kind, name = body[1:start].decode("latin-1").split(" ", 1)
    return name, _NUMBERS[kind].unpack(body[start:])[0] if kind in _NUMBERS else body[start:].decode(
        "latin-1"
    )
