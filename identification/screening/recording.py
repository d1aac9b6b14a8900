"""A flight on the uniform clock that the fit works at."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy.ndimage import convolve1d, median_filter, spline_filter1d, uniform_filter1d

from geomquad.arrays import Array, Mask
from geomquad.errors import InputError
from geomquad.flight.schema import SIGNALS, make_continuous, sample_rate
from identification.findings import Finding

RATE = 100.0  # Hz: ten times the top of the band that is fitted
MIN_RATE = 4.0  # Hz: slower rows hold no flight dynamics at all
LONGEST_GAP = 1.0  # s: longer pauses in a log shrink to this, so that they cost no memory
BRIDGED_GAP = 0.05  # s: shorter ones are interpolated
MAX_OVERSAMPLING = 40
MIN_SAMPLES = int(RATE)  # with motors on, before any channel is judged
STILL = 0.04  # rad/s


@dataclass(frozen=True)
class Recording:
    source: str
    time: Array  # [N] s from the start of the recording; in steps of 1 / RATE except across pauses
    signals: dict[str, Array]  # [N, channels] each, NaN where nothing was logged
    rates: dict[str, float]  # Hz, as really logged; also of the signals that were logged and left out
    findings: tuple[Finding, ...] = ()  # what screening left out or repaired
    # What confirms each of "acc scale", "acc axes", "gyro scale" and "gyro axes", where something does.
    confirmed: dict[str, str] = field(default_factory=dict)
    bad_rotor: int | None = None  # from 0: the one whose speed is NaN throughout

    def with_signal(self, name: str, values: Array, rate: float) -> "Recording":
        return replace(self, signals={**self.signals, name: values}, rates={**self.rates, name: rate})

    def without(self, *names: str) -> "Recording":
        return replace(self, signals={key: value for key, value in self.signals.items() if key not in names})

    def has(self, *names: str) -> bool:
        return all(name in self.signals for name in names)

    def noting(self, code: str, text: str, cure: str = "", **evidence: float) -> "Recording":
        return replace(self, findings=(*self.findings, Finding(code, text, cure, (self.source,), evidence)))

    def ignoring(self, name: str, text: str, cure: str = "") -> "Recording":
        confirmed = {fact: witness for fact, witness in self.confirmed.items() if fact.split()[0] != name}
        return replace(self.without(name), confirmed=confirmed).noting(
            "signal-ignored", text, cure, **{name: 1.0}
        )

    def confirming(self, witness: str, *facts: str) -> "Recording":
        return replace(self, confirmed=dict.fromkeys(facts, witness) | self.confirmed)

    def why_unusable(self, name: str) -> Finding | None:
        """Why a signal that was logged cannot be used."""
        return next((f for f in self.findings if f.code == "signal-ignored" and name in f.evidence), None)

    def part(self, rows: slice, source: str) -> "Recording":
        signals = {name: values[rows] for name, values in self.signals.items()}
        return replace(self, source=source, time=self.time[rows], signals=signals)


def resample(flight: xr.Dataset, source: str) -> Recording:
    """Filter every signal alike, without phase, onto the working clock."""
    time = _checked_time(flight, source)
    rate = sample_rate(time)
    if rate < MIN_RATE:
        return Recording(source, time[[0, -1]], {}, {})
    clock = np.concatenate([[0], np.cumsum(np.diff(time).clip(max=LONGEST_GAP))])
    grid = np.arange(int(clock[-1] * RATE + 1e-6) + 1) / RATE
    factor = int(np.clip(np.ceil(rate / RATE - 0.2), 1, MAX_OVERSAMPLING))
    signals, rates = {}, {}
    for name in (name for name in SIGNALS if name in flight):
        values = _checked_values(flight, name, source)
        rates[name] = min(float(flight[name].attrs.get("rate", rate)), rate)
        # A command holds until the next row, so it acts half a row later than its time stamp.
        stamps = clock + 0.5 / rate if name == "pwm" and rates[name] > 0.7 * rate else clock
        stamps = stamps - float(flight[name].attrs.get("delay", 0.0))  # a sensor's filter is no motor's delay
        values = _one_hemisphere(values) if name == "quaternion" else values
        values = _without_spikes(values) if name == "rotor_speed" and rates[name] > 2 * RATE else values
        gap = max(BRIDGED_GAP, 2.5 / max(rates[name], 1.0))
        columns = np.column_stack([_decimated(stamps, column, grid, factor, gap) for column in values.T])
        if np.isfinite(columns).any():
            signals[name] = _sharpened(columns, rates[name]) if rates[name] < 0.7 * rate else columns
    nearest = np.searchsorted((clock[:-1] + clock[1:]) / 2, grid)
    return Recording(source, grid + (time - clock)[nearest], signals, rates)


def smooth(values: Array, seconds: float) -> Array:
    """A centred moving mean along time that passes over NaN, and keeps it where it was."""
    known = np.isfinite(values)
    size = 2 * round(seconds * RATE / 2) + 1
    total = uniform_filter1d(np.where(known, values, 0.0), size, axis=0)
    return np.where(known, total / uniform_filter1d(known.astype(float), size, axis=0).clip(1e-9), np.nan)


def filled(values: Array) -> Array:
    """[N, channels] with straight lines across NaN, and zeros for a channel that is all NaN."""
    index, result = np.arange(len(values)), np.zeros_like(values)
    for column, known in enumerate(np.isfinite(values).T):
        if known.any():
            result[:, column] = np.interp(index, index[known], values[known, column])
    return result


def derivative(values: Array) -> Array:
    """d/dt of [N, channels]. A spline, as a central difference would lose 6% at 10 Hz."""
    if len(values) < 2:
        return np.full_like(values, np.nan)
    padded = np.pad(filled(values), ((8, 8), (0, 0)), "reflect", reflect_type="odd")
    spline = spline_filter1d(padded, axis=0)
    slopes = (spline[9:-7] - spline[7:-9]) * RATE / 2
    return np.where(np.isfinite(values), slopes, np.nan)


def powered(recording: Recording) -> Mask:
    """Where the motors run at over half of their usual effort, which a hard stretch does not raise."""
    name, idle = ("pwm", 0.05) if recording.has("pwm") else ("rotor_speed", 20.0)
    if not recording.has(name):
        return np.zeros(len(recording.time), bool)
    level = np.median(np.nan_to_num(recording.signals[name]), axis=1)
    running = level > idle
    lively = running & ~still(recording)
    if not running.any():
        return running
    usual = np.median(level[lively]) if lively.sum() > 2 * RATE else np.quantile(level[running], 0.9)
    return running & (level > usual / 2)


def still(recording: Recording) -> Mask:
    """Where the vehicle rocks no more than one that stands on its legs."""
    if not recording.has("gyro"):
        return np.ones(len(recording.time), bool)
    tilting = smooth(np.nan_to_num(recording.signals["gyro"][:, :2]), 0.1)
    return smooth(np.linalg.norm(tilting, axis=1), 0.5) < STILL


def motor_effort(recording: Recording, name: str) -> Array:
    """[N] the root mean square of the motors' PWM or speed, over the channels that hold any."""
    values = recording.signals[name]
    return np.sqrt(np.mean(filled(values[:, np.isfinite(values).any(axis=0)]) ** 2, axis=1))


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and stop index of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _checked_time(flight: xr.Dataset, source: str) -> Array:
    if "time" not in flight.coords or flight.time.dtype.kind not in "fiu" or flight.time.size == 0:
        raise InputError(f'{source} has no "time" coordinate in seconds. Read logs with read_logs.')
    time = flight.time.to_numpy().astype(float)
    if not np.isfinite(time).all() or (np.diff(time) < 0).any():
        raise InputError(f'{source}: "time" must be finite and must not run backwards.')
    return time - time[0]


def _checked_values(flight: xr.Dataset, name: str, source: str) -> Array:
    width = {"axis": 3, "component": 4, "rotor": 4, None: 1}[SIGNALS[name].dimension]
    values = flight[name].to_numpy().astype(float)
    if flight[name].dims[:1] != ("time",) or values.size != flight.time.size * width:
        raise InputError(f'{source}: "{name}" must have time first, and {width} to a row.')
    # No sensor on a quadcopter reads a million of any SI unit; squares of such garbage overflow.
    return np.where(abs(values) < 1e6, values, np.nan).reshape(-1, width)


def _one_hemisphere(q: Array) -> Array:
    q = np.where(np.linalg.norm(q, axis=1, keepdims=True) > 0.5, q, np.nan)
    make_continuous(q)
    return q


def _without_spikes(speeds: Array) -> Array:
    """Telemetry misses or doubles single readings; no rotor changes by a third for 5 ms."""
    usual = np.column_stack([median_filter(column, 5, mode="nearest") for column in filled(speeds).T])
    return np.where(abs(speeds - usual) > usual / 3, usual, speeds)


def _decimated(stamps: Array, values: Array, grid: Array, factor: int, gap: float) -> Array:
    known = np.isfinite(values)
    stamps, values = stamps[known], values[known]
    if len(stamps) < 2:
        return np.full(len(grid), np.nan)
    result = np.interp(np.arange(len(grid) * factor) / (RATE * factor), stamps, values)
    if factor > 1:
        # A windowed sinc with its edge at 35 Hz. Importing scipy.signal would take longer than the fit.
        taps = np.sinc(0.7 * np.linspace(-4, 4, 8 * factor + 1)) * np.kaiser(8 * factor + 1, 7.0)
        result = convolve1d(result, taps / taps.sum(), mode="nearest")[::factor]
    after = np.searchsorted(stamps, grid).clip(1, len(stamps) - 1)
    outside = (grid < stamps[0] - gap) | (grid > stamps[-1] + gap)
    result[outside | (stamps[after] - stamps[after - 1] > gap)] = np.nan
    return result


def _sharpened(values: Array, rate: float) -> Array:
    """Undo, to second order, what the reader's straight lines took from a slower signal."""
    if rate < RATE / 6 or len(values) < 3:
        return values
    bend = np.pad(np.diff(values, 2, axis=0), ((1, 1), (0, 0)))
    return values - np.nan_to_num(bend) * (RATE / rate) ** 2 / 12
