"""Splits ArduPilot's DataFlash logs, binary or text, into columns.

pymavlink supplies the field types. Its reader is not used, because it builds an object for each message,
prints, and gives up at a damaged one.
"""

import re
import struct
from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geomquad.errors import import_extra
from geomquad.text.decoding import open_text, plain

MARK = b"\xa3\x95"
FORMAT_ID = 0x80
_FORMAT = struct.Struct("<3xBB4s16s64s")
_CHUNK_BYTES = 1 << 23
_LONGEST_RECORD = 255
_TEXT_CODES = "nNZ"
_PADDING_BYTES = 528  # what a logger on flash may leave after its last record

Wanted = Mapping[str, Collection[str]]  # the fields to keep of each message


@dataclass
class Log:
    messages: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)  # scaled; text is str
    codes: dict[str, dict[str, str]] = field(default_factory=dict)  # the type of each field
    warnings: list[str] = field(default_factory=list)


def read_binary(path: Path, wanted: Wanted) -> Log:
    types = import_extra(
        "pymavlink.DFReader", "ardupilot", f"Reading the ArduPilot log {path}"
    ).FORMAT_TO_STRUCT
    log, walk = Log(), _Walk(wanted, types)
    with path.open("rb") as file:
        rest = b""
        while chunk := file.read(_CHUNK_BYTES):
            rest = walk.through(rest + chunk, _LONGEST_RECORD + len(MARK))
        rest = walk.through(rest + MARK, len(MARK))
    while walk.kept:
        name, (codes, records) = walk.kept.popitem()
        layout = np.dtype([(label, _numpy_type(types[code][0])) for label, code in codes.items()])
        table = np.frombuffer(records, [("head", "V3"), ("body", layout)])["body"]
        if len(table):
            log.codes[name] = codes
            log.messages[name] = {
                label: _column(table[label], types[code][1])
                for label, code in codes.items()
                if label in wanted[name]
            }
    if walk.skipped:
        log.warnings.append(f"Skipped {walk.skipped} damaged bytes between messages.")
    return log


class _Walk:
    """Goes from record to record, learning the formats and keeping the bytes of those wanted."""

    def __init__(self, wanted: Wanted, types: Mapping[str, Any]) -> None:
        self.wanted, self.types = wanted, types
        self.sizes = [_FORMAT.size * (number == FORMAT_ID) for number in range(256)]
        self.sinks: list[bytearray | None] = [None] * 256
        self.kept: dict[str, tuple[dict[str, str], bytearray]] = {}
        self.skipped = self.unread = 0

    def through(self, data: bytes, margin: int) -> bytes:
        """Take the records that begin more than `margin` bytes before the end, and return the rest."""
        at, end, sizes, sinks = 0, len(data) - margin, self.sizes, self.sinks
        is_last = margin == len(MARK)
        while at < end:
            size = sizes[data[at + 2]] if data[at] == 0xA3 and data[at + 1] == 0x95 else 0
            # With no checksum, the next record's mark is the only proof that this one is whole.
            if size and (data.startswith(MARK, at + size) or self._ends_log(data, at + size, is_last)):
                if (sink := sinks[data[at + 2]]) is not None:
                    sink += data[at : at + size]
                elif data[at + 2] == FORMAT_ID:
                    self._define(data, at)
                if self.unread:
                    self.skipped, self.unread = self.skipped + self.unread, 0
                at += size
            else:
                following = data.find(MARK, at + 1)
                following = following if following > 0 else len(data) - 1
                self.unread, at = self.unread + following - at, following
        return data[at:]

    @staticmethod
    def _ends_log(data: bytes, at: int, is_last: bool) -> bool:
        """Whether only erased flash, or the first byte of a mark, follows."""
        tail = data[at : len(data) - len(MARK)] if is_last else data[at : at + _PADDING_BYTES]
        return at <= len(data) - len(MARK) and (tail == MARK[:1] or not tail.strip(b"\xff"))

    def _define(self, data: bytes, at: int) -> None:
        number, size, *texts = _FORMAT.unpack_from(data, at)
        name, letters, labels = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
        if number == FORMAT_ID or size < 3 or self.sizes[number]:
            return
        self.sizes[number] = size
        codes = dict(zip(labels.split(","), letters, strict=False))
        if name in self.wanted and name not in self.kept and self.types.keys() >= set(letters) and all(codes):
            fields = "".join(self.types[code][0] for code in codes.values())
            if len(codes) == len(letters) and struct.calcsize(f"<3x{fields}") == size:
                self.sinks[number] = records = bytearray()
                self.kept[name] = (codes, records)


def _numpy_type(code: str) -> str:
    return f"S{code[:-1]}" if code.endswith("s") else f"<{code}"


def _column(values: NDArray[Any], factor: float | None) -> NDArray[Any]:
    if values.dtype.kind == "S":
        return np.array(
            [text.partition(b"\0")[0].decode("latin-1") for text in values.tolist()], dtype=object
        )
    return values * factor if factor else values.copy()


def read_text(path: Path, wanted: Wanted) -> Log:
    """The form that Mission Planner converts to: a line for each message, its numbers already scaled."""
    log, damaged = Log(), 0
    columns: dict[str, dict[str, tuple[int, Any]]] = {}  # each field's place in its line, and its values
    with open_text(path) as file:
        while line := file.readline(1 << 16):
            name, _, rest = line.partition(",")
            name = name if name.isalnum() else plain(name).strip()
            if name == "FMT":
                _define_text(plain(rest), wanted, log, columns)
            elif name in columns:  # a line without its end may have lost digits
                damaged += not (line.endswith("\n") and _append_line(rest, log.codes[name], columns[name]))
    while columns:
        name, fields = columns.popitem()
        if any(len(values) for _, values in fields.values()):
            log.messages[name] = {
                label: np.array(values, dtype=object) if isinstance(values, list) else np.frombuffer(values)
                for label, (_, values) in fields.items()
            }
    if damaged:
        log.warnings.append(f"Skipped {damaged} damaged line(s), or a cut-off last one.")
    return log


def _define_text(line: str, wanted: Wanted, log: Log, columns: dict[str, dict[str, tuple[int, Any]]]) -> None:
    cells = re.split(r"\s*,\s*", line.strip())
    if len(cells) > 4 and cells[2] in wanted and cells[2] not in columns:
        name, codes = cells[2], dict(zip(cells[4:], cells[3], strict=False))
        log.codes[name] = codes
        columns[name] = {
            label: (place, [] if code in _TEXT_CODES else array("d"))
            for place, (label, code) in enumerate(codes.items())
            if label in wanted[name]
        }


def _append_line(line: str, codes: dict[str, str], fields: dict[str, tuple[int, Any]]) -> bool:
    """Whether the line was whole. Text in its last field may hold commas."""
    cells = line.split(",", len(codes) - 1)
    if len(cells) < len(codes) or ("," in cells[-1] and next(reversed(codes.values())) not in _TEXT_CODES):
        return False
    try:
        row = [
            cells[place].strip() if type(values) is list else float(cells[place])
            for place, values in fields.values()
        ]
    except ValueError:
        return False
    for value, (_, values) in zip(row, fields.values(), strict=True):
        values.append(value)
    return True
