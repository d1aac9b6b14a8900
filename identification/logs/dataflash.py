"""Splits ArduPilot's DataFlash logs, binary or text, into columns."""

import re
import struct
from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geomquad._fast.dataflash import Walk
from geomquad.text.decoding import open_text, plain
from identification.logs.records import walk_file

_FORMAT = struct.Struct("4s16s64s")
_TEXT_CODES = "nNZ"
_TYPES = {code: f"<{code}" for code in "bBhHiIqQfd"} | {"g": "<e", "M": "b", "a": "S64"}
_TYPES |= {"c": "<h", "C": "<H", "e": "<i", "E": "<I", "L": "<i", "n": "S4", "N": "S16", "Z": "S64"}
_FACTORS = dict.fromkeys("cCeE", 0.01) | {"L": 1e-7}

Wanted = Mapping[str, Collection[str]]  # the fields to keep of each message


@dataclass
class Log:
    messages: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)  # scaled; text is str
    codes: dict[str, dict[str, str]] = field(default_factory=dict)  # the type of each field
    warnings: list[str] = field(default_factory=list)


def read_binary(path: Path, wanted: Wanted) -> Log:
    log, kept = Log(), dict[str, tuple[np.dtype[Any], bytearray]]()

    def define(texts: bytes, size: int) -> bytearray | None:
        if (name := _text(texts[:4])) not in wanted or name in kept:
            return None
        _, letters, labels = map(_text, _FORMAT.unpack(texts))
        codes = dict(zip(labels.split(","), letters, strict=False))
        if not (all(codes) and len(codes) == len(letters) and _TYPES.keys() >= set(letters)):
            return None
        layout = np.dtype([(label, _TYPES[code]) for label, code in codes.items()])
        if not 0 < size == layout.itemsize:
            return None
        log.codes[name], kept[name] = codes, (layout, bytearray())
        return kept[name][1]

    walk = Walk(define)
    with path.open("rb") as file:
        walk_file(file, walk.through)
    for name, (layout, records) in kept.items():
        if records:
            table = np.frombuffer(records, layout)
            log.messages[name] = {
                label: _column(table[label], _FACTORS.get(code))
                for label, code in log.codes[name].items()
                if label in wanted[name]
            }
    if walk.skipped:
        log.warnings.append(f"Skipped {walk.skipped} damaged bytes between messages.")
    return log


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1")


def _column(values: NDArray[Any], factor: float | None) -> NDArray[Any]:
    if values.dtype.kind == "S":
        return np.array(list(map(_text, values.tolist())), dtype=object)
    return values * factor if factor else values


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
