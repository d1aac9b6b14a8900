"""ROS 1 and ROS 2 bags, through `rosbags`. A topic is known by its type, or by the user's mapping."""

import re
import shutil
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from dataclasses import field as default
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.errors import InputError, import_extra
from geomquad.text.decoding import failure_as_damage, read_head
from geomquad.text.tables import Column, Table, column_name
from identification.logs import csv_units
from identification.logs.archives import zstd
from identification.logs.csv_columns import unused
from identification.logs.mapping import PARTS, Axes, ColumnMap, Entry, in_our_axes
from identification.logs.ros_messages import DEFINITIONS, FIELDS, NOT_MEASURED, Field
from identification.logs.streams import Stream, assemble

ADVICE = "Record the IMU and the four motors at 200 Hz or more, with time stamps from one clock."
_SUFFIXES = {b"#ROSBAG V2": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
_OTHER_CLOCK_S = 0.25  # no link delays one topic so much more than another


@dataclass
class _Source:
    """Where a signal is read from, and what has been read."""

    topic: str
    field: Field
    is_named: bool = False  # by the user
    values: "array[float]" = default(default_factory=lambda: array("d"))

    @property
    def name(self) -> str:
        return f"{self.topic}/{self.field.paths[0].replace('.', '/')}"


def recognises(head: bytes) -> bool:
    return head.startswith(tuple(_SUFFIXES)) and (not head.startswith(b"SQLite") or b"topics" in head)


def is_bag_folder(path: Path) -> bool:
    """ROS 2 records into a folder, which holds the bag's files and a list of them."""
    try:
        return b"rosbag2_bagfile_information" in read_head(path / "metadata.yaml")
    except InputError:
        return False


def read(path: Path, mapping: ColumnMap) -> list[xr.Dataset]:
    with failure_as_damage(path, "ROS bag"), _opened(path) as bag:
        topics = {name: info for name, info in bag.topics.items() if info.msgcount}
        sources, warnings = _sources(path, bag, topics, mapping)
        times = _read_messages(path, bag, sources)
        kind = "ROS 2 bag" if bag.is2 else "ROS 1 bag"
    warnings += _on_one_clock(times, next((one.topic for one in sources.get("gyro", [])), ""))
    streams, entries, used = {}, {}, set()
    for signal, candidates in sources.items():
        source = next((one for one in candidates if _holds_values(one)), None)
        if source is None:
            continue
        values = np.array(source.values).reshape(-1, len(PARTS[signal]))
        unit = mapping[signal].unit or source.field.unit
        columns = [Column(0, source.name, column_name(source.name), unit)] * values.shape[1]
        axes = mapping[signal].axes.or_else(source.field.axes)
        if source.field.in_body and not axes.world:
            axes = axes.or_else(Axes(mapping.axes.frames()[0]))
        entries[signal] = Entry(axes=axes)
        turned = replace(mapping, entries=entries).axes_of(signal).rotations()[0]
        warnings += csv_units.to_si(Table(path, (), kind=kind), signal, columns, values, turned)
        streams[signal] = Stream(times[source.topic][0], values[:, 0] if signal == "voltage" else values)
        used.add(source.topic)
    if "angles" in streams:
        streams.pop("quaternion", None)
    warnings += in_our_axes(streams, replace(mapping, entries=entries))
    passed = unused("topics", [name for name in topics if name not in used])
    if not streams:
        raise InputError(f"{path} has no topic of an IMU, a pose or motors. {''.join(passed)}".strip())
    return [assemble(path.name, streams, warnings + passed, log_format=kind, logging_advice=ADVICE)]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    library = import_extra("rosbags.highlevel", "ros", "Reading a ROS bag")
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    suffix = next(suffix for mark, suffix in _SUFFIXES.items() if read_head(path).startswith(mark))
    usual = None
    if suffix == ".db3":  # before Iron, these files do not describe their messages
        usual = get_typestore(Stores.ROS2_HUMBLE)
        for name, definition in DEFINITIONS.items():
            usual.register(get_types_from_msg(definition, name))
    with tempfile.TemporaryDirectory(prefix="geomquad-") as folder:
        # The library tells the format by the name.
        named = path if path.suffix == suffix else Path(shutil.copyfile(path, Path(folder) / f"bag{suffix}"))
        with library.AnyReader([named], default_typestore=usual) as bag:
            yield bag


def _sources(
    path: Path, bag: Any, topics: dict[str, Any], mapping: ColumnMap
) -> tuple[dict[str, list[_Source]], list[str]]:
    """Each signal's candidates, the best first: by the order of the types, and then by their rate."""
    sources: dict[str, list[_Source]] = {}
    for kind, fields in FIELDS.items():
        names = [name for name, info in topics.items() if _kind(info) == kind]
        for name in sorted(names, key=lambda name: -topics[name].msgcount):
            if topics[name].msgtype in bag.typestore.fielddefs and not NOT_MEASURED.search(name):
                for one in fields:
                    sources.setdefault(one.signal, []).append(_Source(name, one))
    # An IMU's own attitude is the last resort, since its north is not that of the position.
    sources.get("quaternion", []).sort(key=lambda source: _kind(topics[source.topic]) == "Imu")
    warnings = []
    for signal, entry in mapping.entries.items():
        if not entry.names or signal == "time":
            continue
        names = [f"/{name.lstrip('/')}" for name in entry.names]
        starts = (name for name in topics if re.match(rf"/{re.escape(name.lstrip('/'))}($|[/.])", names[0]))
        topic = max(starts, key=len, default=None)
        if topic is None:
            near = get_close_matches(names[0], list(topics), n=1)
            cure = f'Did you mean "{near[0]}"?' if near else "Check its spelling."
            warnings.append(f'{mapping.file} takes {signal} from "{names[0]}", which this bag lacks. {cure}')
        else:
            sources[signal] = _named(path, bag, signal, topic, topics[topic], names)
    return sources, warnings


def _named(path: Path, bag: Any, signal: str, topic: str, info: Any, names: list[str]) -> list[_Source]:
    if info.msgtype not in bag.typestore.fielddefs:
        raise InputError(
            f"{path} does not describe the messages of {topic} ({info.msgtype}). Record it as MCAP, or "
            "convert it with: ros2 bag convert"
        )
    stem = f"/{topic.lstrip('/')}"
    if not all(name.startswith(stem) for name in names):
        raise InputError(f"{path}: the parts of {signal} are named in several topics. Take them from one.")
    paths = tuple(name.removeprefix(stem).strip("/.").replace("/", ".") for name in names)
    usual = [one for one in FIELDS.get(_kind(info), ()) if one.signal == signal]
    if paths != ("",):
        return [_Source(topic, next((f for f in usual if f.paths == paths), Field(signal, paths)), True)]
    return [_Source(topic, one) for one in usual] or [_Source(topic, Field(signal, ("data",)), True)]


def _kind(info: Any) -> str:
    return str(info.msgtype).rpartition("/")[2]


def _read_messages(path: Path, bag: Any, sources: dict[str, list[_Source]]) -> dict[str, Array]:
    """Fills the sources. Returns for each topic [2, N] its stamps, NaN if it has none, and its arrivals."""
    by_topic: dict[str, list[tuple[_Source, list[list[str]], Sequence[str]]]] = {}
    for signal, candidates in sources.items():
        for source in candidates:
            steps = [re.findall(r"\w+|\*", one) for one in source.field.paths]
            by_topic.setdefault(source.topic, []).append((source, steps, PARTS[signal]))
    times = {topic: array("q") for topic in by_topic}
    connections = [connection for connection in bag.connections if connection.topic in by_topic]
    for connection, arrival, data in bag.messages(connections) if connections else ():
        if data[:4] == b"\x28\xb5\x2f\xfd" and bag.is2:
            data = zstd().ZstdDecompressor().decompress(bytes(data), max_length=1 << 20)
        message = bag.deserialize(data, connection.msgtype)
        times[connection.topic].extend((_stamp(message), arrival))
        for source, steps, parts in by_topic[connection.topic]:
            try:
                row = [float(x) for step in steps for x in _numbers(message, step, parts, len(steps) == 1)]
            except (AttributeError, TypeError, ValueError):
                if source.is_named:
                    raise InputError(
                        f"{path}: {source.name} holds no numbers for {source.field.signal}. The fields of "
                        f"{source.topic} are {', '.join(name for name in vars(message) if name[0] != '_')}."
                    ) from None
                row = []
            except IndexError:
                row = []
            _refuse_more_rotors(path, source, row)
            source.values.extend(row[: len(parts)] if len(row) >= len(parts) else [np.nan] * len(parts))
    ticks = {topic: np.array(pairs).reshape(-1, 2).T for topic, pairs in times.items()}
    return {topic: np.where(pairs > 0, pairs / 1e9, [[np.nan], [0.0]]) for topic, pairs in ticks.items()}


def _numbers(value: Any, steps: list[str], parts: Sequence[str], is_whole: bool) -> list[Any]:
    """What stands at a path such as pose.position, channels[2] or esc_status[*].rpm."""
    for at, step in enumerate(steps):
        if step == "*":
            return [x for item in value for x in _numbers(item, steps[at + 1 :], parts, False)]
        value = value[int(step)] if step.isdigit() else getattr(value, step)
    if not is_whole or len(parts) == 1:
        return [value]
    return [getattr(value, part) for part in parts] if hasattr(value, "x") else list(value)


def _refuse_more_rotors(path: Path, source: _Source, row: list[float]) -> None:
    if source.field.signal == "rotor_speed" and len(row) > 5 and all(abs(x) > 0 for x in row[:6]):
        raise InputError(
            f"{path}: {source.name} has more than four motors. geomquad fits quadcopters only. If four of "
            "them are the motors, name those under [columns] in vehicle.toml."
        )


def _stamp(message: Any) -> int:
    """[ns]; 0 if the message has none. PX4's own messages count microseconds."""
    if (stamp := getattr(getattr(message, "header", None), "stamp", None)) is not None:
        return int(stamp.sec) * 10**9 + int(stamp.nanosec)
    micros = getattr(message, "timestamp", 0)
    return 1000 * micros if isinstance(micros, int) and 0 < micros < 2**53 else 0


def _on_one_clock(times: dict[str, Array], leader: str) -> list[str]:
    """Puts the time of each message in place of its stamp, on the clock of the leading topic."""
    stamped = [topic for topic, (stamps, _) in times.items() if (np.diff(stamps) > 0).sum() > len(stamps) / 2]
    lateness = {topic: float(np.nanmedian(times[topic][1] - times[topic][0])) for topic in stamped}
    usual = lateness.get(leader, next(iter(lateness.values()), 0.0))
    moved = []
    for topic, pair in times.items():
        if topic not in lateness:
            pair[0] = pair[1] - usual
            moved += [topic] * bool(lateness)
        elif abs(lateness[topic] - usual) > _OTHER_CLOCK_S:
            pair[0] += lateness[topic] - usual
            moved.append(topic)
    text = (
        f"{', '.join(moved)}: the messages have no time stamps, or those of another clock, so they were "
        "placed by their arrival. A delay in recording them passes into the fitted delay."
    )
    return [text] if moved else []


def _holds_values(source: _Source) -> bool:
    """Publishers leave a field that they do not measure at zero, or at no rotation."""
    values = np.array(source.values).reshape(-1, len(PARTS[source.field.signal]))
    return bool(np.nan_to_num(values[:, :3]).any())
