"""Puts signals that were logged at their own times onto the one time axis of a flight."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from geomquad._fast.streams import interpolated
from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.flight.schema import (
    LOOP_SIGNALS,
    SIGNALS,
    make_continuous,
    make_flight,
    sample_rate,
    warnings_of,
)
from identification.logs.clock import usable_times

Rows = slice | NDArray[np.intp]

FRD_TO_FLU = np.array([1.0, -1.0, -1.0])  # and north-east-down to north-west-up

# A longer wait for the next sample is a gap, which is not bridged.
_GAP_PERIODS = 4.5
_STEADY_S = 10.0
# No vehicle or sensor reaches these, in SI units; a damaged record does.
_LARGEST = {"gyro": 500, "acc": 5e3, "pwm": 2, "rotor_speed": 5e4, "position": 1e7, "velocity": 1e3}
_LARGEST |= {"quaternion": 2, "voltage": 1e3, "attitude_setpoint": 2, "rate_setpoint": 500, "loop_gyro": 500}
_LARGEST |= {"torque_setpoint": 100, "torque_feed": 100, "thrust_setpoint": 100, "loop_gyro_slope": 1e5}
_ATTITUDES = ("quaternion", "attitude_setpoint")
_LOWEST_BATTERY_V = 1.0
_DYNAMIC = ("gyro", "acc", "pwm", "rotor_speed")


@dataclass(frozen=True)
class Stream:
    time: Array  # [N] s
    values: NDArray[Any]  # [N] or [N, parts]
    rate: float | None = None  # Hz, if it is lower than that of `time`

    def scaled(self, factor: ArrayLike, offset: ArrayLike = 0.0) -> "Stream":
        """(values - offset) factor"""
        values = np.subtract(self.values, offset, dtype=float)
        values *= factor
        return Stream(self.time, values, self.rate)

    def fraction(self, low: ArrayLike, high: ArrayLike) -> "Stream":
        """From 0 at `low` or below to 1 at `high` or above."""
        stream = self.scaled(1 / np.subtract(high, low), low)
        stream.values.clip(0, 1, out=stream.values)
        return stream

    def columns(self, order: list[int]) -> "Stream":
        return self if order == sorted(order) else Stream(self.time, self.values[:, order], self.rate)

    def at(self, time: Array) -> Array:
        """The values at these times: interpolated, and NaN in gaps and beyond either end."""
        if time is self.time or np.array_equal(time, self.time):
            return np.asarray(self.values, dtype=float)
        own = self.tidy()
        if not len(own.time):
            return np.full((len(time), *own.values.shape[1:]), np.nan)
        period = 1 / (own.row_rate or np.inf)
        # Each end is held for a period, so that streams which start together lose no row.
        return interpolated(time, own.time, own.values, period, _GAP_PERIODS * period)

    def tidy(self) -> "Stream":
        """Without the samples whose times are repeated or damaged."""
        if self._is_steady or (keep := usable_times(self.time)).all():
            return self
        return Stream(self.time[keep], self.values[keep], self.rate)

    @cached_property
    def row_rate(self) -> float:
        return sample_rate(self.time)

    @cached_property
    def _is_steady(self) -> bool:
        """Whether the clock is plainly sound, which spares most streams the full check."""
        steps = np.diff(self.time)
        return bool(steps.size and 0 < steps.min() <= steps.max() < _STEADY_S and abs(self.time[0]) < 1e10)


def stacked(columns: Sequence[NDArray[Any]], factor: ArrayLike = 1.0, rows: Rows = slice(None)) -> Array:
    """[N, columns] of these rows, times a factor for each column or for all."""
    values = np.empty((len(columns[0][rows]) if isinstance(rows, slice) else len(rows), len(columns)))
    for target, column, scale in zip(values.T, columns, np.broadcast_to(factor, len(columns)), strict=True):
        np.multiply(column[rows], scale, out=target, dtype=float)
    return values


def side_by_side(parts: Sequence[Stream]) -> Stream:
    """One stream of [N, parts], at the times of the slowest part."""
    time = min((part.time for part in parts), key=len)
    values = np.empty((len(time), len(parts)))
    for column, part in zip(values.T, parts, strict=True):
        column[:] = part.at(time)
    return Stream(time, values)


def attitude_from_euler(angles: Stream) -> Stream:
    """Quaternions from roll, pitch and yaw [rad], turned in the order yaw, pitch, roll."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.values.T / 2), np.sin(angles.values.T / 2)
    x, y = sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy
    z, w = cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy
    return Stream(angles.time, np.column_stack([x, y, z, w]), angles.rate)


def attitude_from_frd(wxyz: Stream) -> Stream:
    """Our quaternions from an autopilot's w, x, y, z for forward-right-down to north-east-down."""
    return Stream(wxyz.time, wxyz.values[:, [1, 2, 3, 0]] * [1.0, -1.0, -1.0, 1.0])


def assemble(source: str, streams: dict[str, Stream], warnings: Iterable[str], **attrs: Any) -> xr.Dataset:
    """A flight from streams in SI units and our frames. It empties `streams`, to need little memory."""
    warnings, rates = list(warnings), {}
    for name in list(streams):
        stream = _checked(name, streams.pop(name), warnings)
        if len(stream.time) > 1 and np.isfinite(stream.values).any():
            streams[name], rates[name] = stream, stream.rate or stream.row_rate
    if not streams.keys() & SIGNALS:
        raise InputError(
            f"{source} holds no samples of the gyro, the motors or the state. "
            "Check what the autopilot is set to log, and fly again."
        )
    time = streams[_fastest(streams)].time
    signals = {name: streams.pop(name).at(time) for name in (*SIGNALS, *LOOP_SIGNALS) if name in streams}
    for name in signals.keys() & _ATTITUDES:
        signals[name] /= _norm(signals[name])[:, None]
    flight = make_flight(time, signals, rates, source=source, **attrs)
    add_warnings(flight, warnings)
    return flight


def add_warnings(flight: xr.Dataset, warnings: Iterable[str]) -> None:
    """Each on one line, and none twice."""
    if lines := [*warnings_of(flight), *(" ".join(warning.split()) for warning in warnings)]:
        flight.attrs["warnings"] = "\n".join(dict.fromkeys(lines))


def _checked(name: str, logged: Stream, warnings: list[str]) -> Stream:
    """The stream with increasing times, and with NaN in place of impossible values."""
    stream = logged.tidy()
    if (lost := len(logged.time) - len(stream.time)) > len(logged.time) / 100:
        warnings.append(f"Left out {lost} of {len(logged.time)} samples whose times repeat or run backwards.")
    if stream.values.dtype != float:
        stream = stream.scaled(1.0)
    values = stream.values
    if (impossible := (values > _LARGEST[name]) | (values < -_LARGEST[name])).any():
        values[impossible] = np.nan
        warnings.append(f"Left out {impossible.sum()} impossible value(s) of {name}.")
    if name == "voltage" and (is_dead := values < _LOWEST_BATTERY_V).any():
        if is_dead.mean() > 0.5:
            warnings.append("The voltage was left out: it reads about 0 V, as without a battery sensor.")
        values[is_dead | (is_dead.mean() > 0.5)] = np.nan
    if name in _ATTITUDES:
        tidy_attitudes(values)
    return stream


def _norm(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def tidy_attitudes(quaternions: Array) -> None:
    """Make them fit to interpolate, in place. One that is far from a unit is a damaged record."""
    quaternions[~(abs(_norm(quaternions) - 1) < 0.2)] = np.nan
    make_continuous(quaternions)


def _fastest(streams: dict[str, Stream]) -> str:
    """The signal whose times the flight takes: the gyro, unless another has far more samples."""
    names = [name for name in _DYNAMIC if name in streams] or [name for name in SIGNALS if name in streams]
    return max(names, key=lambda name: len(streams[name].time) * (1.5 if name == "gyro" else 1))
