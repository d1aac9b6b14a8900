"""The liveliest short windows of some logs, on one clock, so that all are flown again at once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.signal import detrend

from geomquad.arrays import Array

Stretch = tuple[xr.Dataset, float, float]  # a log, and a start and an end in seconds from its first sample

SLOWEST_SETPOINTS = 40.0  # Hz
WARM_UP, LENGTH, MOST = 0.4, 2.0, 20  # s, s, and how many are kept


@dataclass(frozen=True)
class Window:
    flight: xr.Dataset
    start: float  # s on the flight's clock, after the warm-up
    liveliness: float  # rad/s of setpoint


def liveliest_first(stretches: Iterable[Stretch]) -> list[Window]:
    """Those that have their rate setpoints and the gyro logged fast enough, without a gap."""
    return sorted((w for stretch in stretches for w in _cut(*stretch)), key=lambda w: -w.liveliness)


def _cut(flight: xr.Dataset, start: float, end: float) -> Iterator[Window]:
    names = "rate_setpoint", "gyro", "thrust_setpoint" if "thrust_setpoint" in flight else "pwm"
    # A flight saved by `fly` lacks the gains, and holds its setpoints as they were before any shaping.
    if "round_trip" in flight.attrs or not all(name in flight for name in names):
        return
    if min(flight[name].attrs.get("rate", np.inf) for name in names[:2]) < SLOWEST_SETPOINTS:
        return
    time, signals = flight["time"].to_numpy(), [flight[name].to_numpy() for name in names]
    for begin in time[0] + np.arange(start + WARM_UP, end - LENGTH, LENGTH):
        first, last = begin - WARM_UP, begin + LENGTH
        rows = slice(*np.searchsorted(time, [first, last]))
        is_whole = np.diff(np.r_[first, time[rows], last]).max() < 2 / SLOWEST_SETPOINTS
        # Interpolation reads one row further, and a filtered gyro is read ahead by its delay.
        ahead = np.searchsorted(time, last + flight["gyro"].attrs.get("delay", 0.0))
        around = slice(max(rows.start - 1, 0), ahead + 1)
        if is_whole and all(np.isfinite(values[around]).all() for values in signals):
            yield Window(flight, float(begin), float(signals[0][rows, :2].std(axis=0).sum()))


class Windows:
    """Every array has the time first, and the window and the axis last."""

    def __init__(self, windows: list[Window], period: float) -> None:
        """For a control loop that runs every `period` seconds."""
        self.each, self.dt = windows[:MOST], float(np.clip(period, 0.001, 0.0025))
        self.warm = round(WARM_UP / self.dt)  # steps
        self.time = np.arange(-self.warm, round(LENGTH / self.dt)) * self.dt

    def rate(self, name: str) -> float:
        """The lowest at which any window has this signal [Hz]; 0 if one lacks it."""
        flights = (window.flight for window in self.each)
        return min(flight[name].attrs.get("rate", np.inf) if name in flight else 0.0 for flight in flights)

    def signal(self, name: str, width: int = 3) -> Array:
        """[T, windows, width] without the delay of its sensor's filter, and NaN where it was not logged."""
        values = np.full((len(self.time), len(self.each), width), np.nan)
        for i, window in enumerate(self.each):
            if name in window.flight:
                signal, clock = window.flight[name], window.flight["time"].to_numpy()
                time = window.start + signal.attrs.get("delay", 0.0) + self.time
                first, last = np.searchsorted(clock, time[[0, -1]])
                rows = slice(max(first - 1, 0), last + 1)
                columns = signal.to_numpy()[rows].reshape(-1, width).T
                values[:, i] = np.transpose([np.interp(time, clock[rows], column) for column in columns])
        return values

    def optional(self, name: str) -> list[Array | None]:
        """The signal at each time, or else None at each if any of it is missing."""
        values = self.signal(name)
        return list(values) if np.isfinite(values).all() else [None] * len(values)

    def power(self, values: Array, band: tuple[float, float]) -> Array:
        """[..., windows, 3] the mean square within a band [Hz] after the warm-up, and without a drift."""
        values = detrend(values[self.warm :], axis=0)
        spectrum, hertz = np.fft.rfft(values, axis=0) / len(values), np.fft.rfftfreq(len(values), self.dt)
        kept = (hertz >= band[0] - 1e-3) & (hertz <= band[1])
        return 2 * (abs(spectrum[kept]) ** 2).sum(axis=0) + 1e-14
