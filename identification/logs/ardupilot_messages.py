"""ArduPilot's messages as streams, whichever clock and instance field their version has."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from identification.logs.dataflash import Log
from identification.logs.streams import Rows, Stream, stacked

Parameters = dict[str, float]

CLOCKS = {"SampleUS": 1e6, "TimeUS": 1e6, "TimeMS": 1e3}  # with ticks in a second
INSTANCES = ("I", "C", "Inst", "Instance")


def instances_of(log: Log, name: str) -> np.ndarray | None:
    message = log.messages.get(name, {})
    return next((message[key] for key in INSTANCES if key in message and message[key].dtype != object), None)


def stream_of(
    log: Log, name: str, fields: Sequence[str], factor: ArrayLike = 1.0, instance: float | None = None
) -> Stream | None:
    """[N, fields] of one instance of a message, by default the lowest."""
    message = {key: values for key, values in log.messages.get(name, {}).items() if values.dtype != object}
    clock = next((key for key in CLOCKS if key in message), None)
    if clock is None or not message.keys() >= set(fields):
        return None
    rows = _rows_of(instances_of(log, name), instance)
    time = message[clock][rows] / CLOCKS[clock]
    return Stream(time, stacked([message[key] for key in fields], factor, rows)) if len(time) > 1 else None


def _rows_of(numbers: np.ndarray | None, instance: float | None) -> Rows:
    """Instances mostly take turns, and a slice of them needs no copy."""
    if numbers is None:
        return slice(None)
    numbers = numbers.copy()
    rows = np.flatnonzero(numbers == (numbers.min() if instance is None else instance))
    if len(rows) > 1 and (np.diff(rows) == rows[1] - rows[0]).all():
        return slice(rows[0], rows[-1] + 1, rows[1] - rows[0])
    return rows


def fullest(*streams: Stream | None) -> Stream | None:
    """The first, unless another has clearly more samples."""
    known = [stream for stream in streams if stream]
    most = max((len(stream.time) for stream in known), default=0)
    return next((stream for stream in known if len(stream.time) > 0.8 * most), None)
