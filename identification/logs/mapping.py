"""The table `[columns]` of vehicle.toml: which columns or topics hold each signal, in what unit and axes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.text.decoding import read_text
from geomquad.vehicle.file import MAX_BYTES, read_document
from identification.logs.streams import Stream, attitude_from_euler, tidy_attitudes

VEHICLE_FILE = "vehicle.toml"
# The parts of each signal, in the order in which their columns are named.
PARTS = {
    "time": ("t",),
    **dict.fromkeys(("gyro", "acc", "position", "velocity"), ("x", "y", "z")),
    **dict.fromkeys(("pwm", "rotor_speed"), ("1", "2", "3", "4")),
    "quaternion": ("x", "y", "z", "w"),
    "angles": ("roll", "pitch", "yaw"),
    "voltage": ("V",),
}
_OTHER_NAMES = {"t": "time", "accel": "acc", "accelerometer": "acc", "rpm": "rotor_speed", "motors": "pwm"}
_OTHER_NAMES |= {"name": "names", "topic": "names", "column": "names", "columns": "names", "units": "unit"}
_OTHER_NAMES |= {"frame": "axes", "euler": "angles", "attitude": "quaternion"}
_X, _Y, _Z = np.eye(3)
_BODY = {"f": _X, "b": -_X, "l": _Y, "r": -_Y, "u": _Z, "d": -_Z}
_WORLD = {"e": _X, "w": -_X, "n": _Y, "s": -_Y, "u": _Z, "d": -_Z}
_DIRECTION = re.compile(r"(forward|front|backward|back|left|right|up|down|north|south|east|west)[\s-]*")
_HEADING = re.compile(r"^\s*\[?\s*columns\b", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class Axes:
    """Where x, y and z point, as three initials such as "frd" and "ned"; "" where it is not stated."""

    body: str = ""
    world: str = ""

    def or_else(self, other: "Axes") -> "Axes":
        return Axes(self.body or other.body, self.world or other.world)

    def frames(self) -> tuple[str, str]:
        """The body's and the world's. If only one is stated, z points the same way in both."""
        body = self.body or ("frd" if self.world.endswith("d") else "flu")
        return body, self.world or ("ned" if body.endswith("d") else "enu")

    def rotations(self) -> tuple[Array, Array]:
        """Into our body axes, and into our world axes."""
        body, world = self.frames()
        return _matrix(body, _BODY), _matrix(world, _WORLD)


@dataclass(frozen=True)
class Entry:
    names: tuple[str, ...] = ()  # none if the columns are recognised as they are
    unit: str = ""
    axes: Axes = Axes()


@dataclass(frozen=True)
class ColumnMap:
    entries: Mapping[str, Entry] = field(default_factory=dict)
    axes: Axes = Axes()  # of each signal that states none
    file: str = VEHICLE_FILE

    def __getitem__(self, signal: str) -> Entry:
        return self.entries.get(signal, Entry())

    def axes_of(self, signal: str) -> Axes:
        """A velocity has body axes only if its own entry says so."""
        return self[signal].axes.or_else(self.axes)


def read_mapping(path: Path) -> ColumnMap | None:
    """The mapping in a vehicle file, if it has one."""
    try:
        if not _HEADING.search(read_text(path, limit=MAX_BYTES)):
            return None
    except InputError:
        return None  # the reader of the vehicle's facts says why
    typed = next((value for key, value in read_document(path).items() if key.lower() == "columns"), None)
    try:
        return None if typed is None else _mapping(typed, str(path))
    except InputError as error:
        raise InputError(f"{path}, [columns]: {error}") from None


def in_our_axes(streams: dict[str, Stream], mapping: ColumnMap) -> list[str]:
    """Turn streams in SI units into our axes, with a quaternion in place of angles. Returns warnings."""
    body, world = mapping.axes_of("angles" if "angles" in streams else "quaternion").rotations()
    if "angles" in streams:
        streams["quaternion"] = attitude_from_euler(streams.pop("angles"))
    if "quaternion" in streams and not (np.array_equal(body, np.eye(3)) and np.array_equal(world, body)):
        from scipy.spatial.transform import Rotation  # slow to load, and few logs need it

        old = streams["quaternion"]
        turn = Rotation.from_matrix(world) * Rotation.from_quat(np.eye(4)) * Rotation.from_matrix(body.T)
        streams["quaternion"] = Stream(old.time, old.values @ turn.as_quat(), old.rate)
    in_body = ("gyro", "acc", *(["velocity"] if mapping["velocity"].axes.body else []))
    for name in streams.keys() & {"gyro", "acc", "position", "velocity"}:
        matrix, old = mapping.axes_of(name).rotations()[name not in in_body], streams[name]
        if not np.array_equal(matrix, np.eye(3)):
            # By index and sign, so that an empty cell stays in its own channel.
            turned = old.values[:, abs(matrix).argmax(axis=1)] * matrix.sum(axis=1)
            streams[name] = Stream(old.time, turned, old.rate)
    if "velocity" in in_body and "velocity" in streams:
        if "quaternion" not in streams:
            del streams["velocity"]
            return ["The velocity was left out: it is in the body's axes, and the log has no attitude."]
        streams["velocity"] = _in_world(streams["velocity"], streams["quaternion"])
    return []


def _in_world(vectors: Stream, attitude: Stream) -> Stream:
    from scipy.spatial.transform import Rotation

    tidy_attitudes(attitude.values)
    q, turned = attitude.at(vectors.time), np.full_like(vectors.values, np.nan)
    if (known := np.linalg.norm(q, axis=1) > 0.5).any():
        turned[known] = Rotation.from_quat(q[known]).apply(vectors.values[known])
    return Stream(vectors.time, turned, vectors.rate)


def _mapping(typed: Any, file: str) -> ColumnMap:
    if not isinstance(typed, dict):
        raise InputError('it must be a table, with lines such as gyro = ["p", "q", "r"].')
    table = {_key(key, (*PARTS, "axes")): value for key, value in typed.items()}
    axes = _axes(table.pop("axes", None))
    return ColumnMap({signal: _entry(signal, value) for signal, value in table.items()}, axes, file)


def _entry(signal: str, typed: Any) -> Entry:
    typed = typed if isinstance(typed, dict) else {"names": typed}
    table = {_key(key, ("names", "unit", "axes")): value for key, value in typed.items()}
    names, parts = table.get("names", []), PARTS[signal]
    if isinstance(names, str):
        names = names.split(",") if len(parts) > 1 else [names]
    if not isinstance(names, list) or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{signal} must name its columns as text, in quotes.")
    if len(names) not in (0, 1, len(parts)) or len(set(names)) < len(names):
        raise InputError(f"{signal} names {', '.join(names)}. Give one column each for {', '.join(parts)}.")
    unit = str(table.get("unit", "")).strip(" []")
    return Entry(tuple(name.strip() for name in names), unit, _axes(table.get("axes")))


def _key(typed: str, known: tuple[str, ...]) -> str:
    name = re.sub(r"[\s-]+", "_", typed.strip().lower())
    if (key := name if name in known else _OTHER_NAMES.get(name)) in known:
        return str(key)
    guess = get_close_matches(name[:60], known, n=1)
    cure = f'Did you mean "{guess[0]}"?' if guess else f"The keys are {', '.join(known)}."
    raise InputError(f'"{typed:.60}" is not a key. {cure} Facts such as the mass go above [columns].')


def _axes(typed: Any) -> Axes:
    if typed is None:
        return Axes()
    text = " ".join(map(str, typed)) if isinstance(typed, list) else str(typed)
    letters = re.sub(r"[\s,./;-]", "", _DIRECTION.sub(lambda word: word[0][0], text.lower()))
    found: dict[str, str] = {}
    for word in (letters[at : at + 3] for at in range(0, len(letters) or 1, 3)):
        kind, directions = ("body", _BODY) if set(word) <= _BODY.keys() else ("world", _WORLD)
        is_frame = len(word) == 3 and set(word) <= directions.keys() and kind not in found
        if not is_frame or np.linalg.det(_matrix(word, directions)) < 0.5:
            raise InputError(
                f'axes = "{text:.60}" is no right-handed frame. Say where x, y and z point, as in "flu" or '
                '"forward-right-down" for the body, and "enu" or "north-east-down" for the world.'
            )
        found[kind] = word
    return Axes(**found)


def _matrix(word: str, directions: Mapping[str, Array]) -> Array:
    return np.column_stack([directions[letter] for letter in word])
