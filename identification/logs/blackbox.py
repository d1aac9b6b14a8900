"""Binary Betaflight blackbox files, which may hold several logs."""

import re
from functools import partial
from mmap import mmap
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad._fast import blackbox as frames
from geomquad.errors import InputError
from identification.logs import betaflight

_START = b"H Product:Blackbox"
_HEADER = re.compile(rb"H ([^:\n]{1,100}):([^\n]{0,4000})\n")
_NEXT_HEADER = re.compile(rb"\nH [ -~]{1,100}:")
_LONGEST_LOSS = 1000  # bytes of damage within the headers
_PREDICTORS = range(12)
# The predictors that add a constant: the header that holds it, and its value without that header.
_CONSTANTS = {4: ("minthrottle", 1150), 8: ("", 1500), 9: ("vbatref", 4095), 11: ("motoroutput", 1150)}


def recognises(head: bytes) -> bool:
    """A serial logger may write noise first, and then the header."""
    return (_START in head and b"\nH Field I " in head[head.find(_START) :]) or head.startswith(_START)


def read(path: Path) -> list[xr.Dataset]:
    data = path.read_bytes()
    starts = [match.start() for match in re.finditer(_START, data)]
    sessions, faults = {}, {}
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(data)], strict=True), 1):
        try:
            sessions[number] = decode(path, data, start, end)
        except InputError as error:
            faults[number] = error
    del data
    if not sessions:
        raise faults[1]
    if faults:
        numbers = ", ".join(map(str, list(faults)[:10])) + " and more" * (len(faults) > 10)
        sessions[min(sessions)].warnings.append(
            f"Of the file's {len(starts)} logs, these are empty or damaged: {numbers}."
        )
    return [
        betaflight.flight(path, path.name + f" #{number}" * (len(starts) > 1), session, "Betaflight blackbox")
        for number, session in sessions.items()
    ]


def decode(path: Path, data: bytes, start: int, end: int) -> betaflight.Session:
    """The log that lies between these offsets."""
    headers, start = _headers(data, start, end)
    names = headers.get("field i name", "").split(",")
    layouts = {letter: _layout(headers, letter) for letter in "IPSGH"}
    if not len(names) == len(layouts["I"]) == len(layouts["P"]) > 1:
        raise InputError(
            f"{path} is a damaged or cut-off Betaflight log (its headers do not define the fields). "
            "Copy it again."
        )
    first_motor = names.index("motor[0]") if "motor[0]" in names else 0
    version = 1 if headers.get("data version") == "1" else 2
    walk = partial(frames.decode, data, start, end, layouts, version, first_motor)
    rows, damaged = walk({})
    if rows < 2 or "time" not in names:
        raise InputError(f"{path} is an empty log: it has a header but no frames. Arm, fly and disarm.")
    # Unlike memory from the heap, a mapping returns to the system as soon as its field has been converted.
    fields = {
        name: np.frombuffer(mmap(-1, 4 * rows), np.uint32 if name == "time" else np.int32)
        for name in betaflight.FIELDS
        if name in names
    }
    walk({names.index(name): values for name, values in fields.items()})
    # One is the end of a log that lost power.
    warnings = [f"Skipped {damaged} damaged frames, and those that depend on them."] * (damaged > 1)
    return betaflight.Session(headers, names, fields, warnings=warnings)


def _headers(data: bytes, at: int, end: int) -> tuple[dict[str, str], int]:
    """By their names in lower case, and the offset at which the frames begin."""
    headers = {}
    while True:
        if line := _HEADER.match(data, at, end):
            headers[line[1].decode("latin-1").lower()], at = line[2].decode("latin-1"), line.end()
        elif later := _NEXT_HEADER.search(data, at, min(at + _LONGEST_LOSS, end)):
            at = later.start() + 1
        else:
            return headers, at


def _layout(headers: dict[str, str], letter: str) -> list[tuple[int, int, int]]:
    """Each field's encoding, predictor and constant; none at all if the headers make no sense."""
    try:
        encodings, predictors = (
            [int(part) for part in headers[f"field {letter.lower()} {what}"].split(",")]
            for what in ("encoding", "predictor")
        )
        constants = {
            predictor: int(headers.get(name, str(usual)).split(",")[0])
            for predictor, (name, usual) in _CONSTANTS.items()
            if predictor in predictors
        }
    except (KeyError, ValueError):
        return []
    is_known = set(encodings) <= frames.ENCODINGS and all(one in _PREDICTORS for one in predictors)
    if not (is_known and len(encodings) == len(predictors) <= frames.MOST_FIELDS):
        return []
    return [(e, p, constants.get(p, 0)) for e, p in zip(encodings, predictors, strict=True)]
