"""ArduPilot's messages as streams, whichever clock and instance field their version has."""

from collections.abc import Sequence

import numpy as np

from identification.logs.dataflash import Log
from identification.logs.streams import Stream

Parameters = dict[str, float]

CLOCKS = {"SampleUS": 1e6, "TimeUS": 1e6, "TimeMS": 1e3}  # with ticks in a second
INSTANCES = ("I", "C", "Inst", "Instance")


def instances_of(log: Log, name: str) -> np.ndarray | None:
    message = log.messages.get(name, {})
    return next((message[key] for key in INSTANCES if key in message and message[key].dtype != object), None)


def stream_of(log: Log, name: str, fields: Sequence[str], instance: float | None = None) -> Stream | None:
    """[N, fields] of one instance of a message, by default the lowest."""
    message = {key: values for key, values in log.messages.get(name, {}).items() if values.dtype != object}
    clock = next((key for key in CLOCKS if key in message), None)
    if clock is None or not message.keys() >= set(fields):
        return None
    numbers = instances_of(log, name)
    rows = slice(None) if numbers is None else numbers == (numbers.min() if instance is None else instance)
    time = message[clock][rows] / CLOCKS[clock]
    values = np.stack([message[field][rows] for field in fields], axis=1, dtype=float)
    return Stream(time, values) if len(time) > 1 else None


def fullest(*streams: Stream | None) -> Stream | None:
    """The first, unless another has clearly more samples."""
    known = [stream for stream in streams if stream]
    most = max((len(stream.time) for stream in known), default=0)
    return next((stream for stream in known if len(stream.time) > 0.8 * most), None)
