"""Collects a flight's samples as they arrive, and puts them on one clock afterwards."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.control.rate import PERIOD
from geomquad.flight.schema import make_continuous, make_flight, sample_rate

_GAP = 0.1  # s without a sample, or four of its periods, across which nothing is interpolated
_FURTHER = {"reference_position": "m", "reference_yaw": "rad", "on_trajectory": "1"}


class Recording:
    """Samples are stamped by the autopilot's clock [s], and may come out of order."""

    def __init__(self) -> None:
        self.active = False
        self._times: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._values: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, name: str, stamp: float, values: Iterable[float]) -> None:
        if self.active:
            self._values[name].extend(values)
            self._times[name].append(stamp)

    def flight(self, **attrs: Any) -> xr.Dataset:
        streams = {name: self._stream(name) for name in self._times}
        stamps = streams["gyro"][0] if "gyro" in streams else np.zeros(1)
        # An autopilot that restarts or jumps its clock must not make the log endless.
        stamps = max(np.split(stamps, np.flatnonzero(np.diff(stamps) > 60) + 1), key=len)
        time = np.arange(round((stamps[-1] - stamps[0]) / PERIOD) + 1) * PERIOD
        # A row's PWM holds until the next row, so it is read halfway there.
        signals = {
            name: _resampled(*stream, stamps[0] + time + (name == "pwm") * PERIOD / 2)
            for name, stream in streams.items()
        }
        further = {name: signals.pop(name) for name in _FURTHER if name in signals}
        if "quaternion" in signals:
            signals["quaternion"] /= np.linalg.norm(signals["quaternion"], axis=1, keepdims=True)
        rates = {name: min(sample_rate(streams[name][0]), 1 / PERIOD) or 1.0 for name in signals}
        flight = make_flight(time, signals, rates, **attrs)
        for name, values in further.items():
            kept = values > 0.5 if name == "on_trajectory" else values
            about = {"units": _FURTHER[name], "rate": 1 / PERIOD}
            flight[name] = (("time", "axis")[: values.ndim], kept, about)
        return flight

    def _stream(self, name: str) -> tuple[Array, Array]:
        time, first = np.unique(self._times[name], return_index=True)
        values = np.reshape(self._values[name], (len(self._times[name]), -1))[first]
        if name == "quaternion":
            make_continuous(values)
        return time, values


def _resampled(time: Array, values: Array, grid: Array) -> Array:
    result = np.column_stack([np.interp(grid, time, column) for column in values.T])
    longest = max(_GAP, 4 / (sample_rate(time) or np.inf))
    edges = np.concatenate([[-np.inf], time, [np.inf]])
    after = np.searchsorted(edges, grid)
    apart = np.minimum(grid - edges[after - 1], edges[after] - grid)
    result[(edges[after] - edges[after - 1] > longest) & (apart > PERIOD)] = np.nan
    return result[:, 0] if values.shape[1] == 1 else result
