"""All free flight as overlapping windows, and their spectra.

The fit compares measured and predicted accelerations bin by bin in each window's spectrum. That
filters both sides of an equation alike, and makes a band, an outlier or a left-out stretch a
matter of weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from geomquad.arrays import Array, Mask
from identification.screening.free_flight import FREE
from identification.screening.recording import RATE, Recording, derivative, filled, runs

Spectra = NDArray[np.complex128]  # [..., window, bin]
Indices = NDArray[np.int64]

WINDOW = 200  # samples: 2 s, so that bins are 0.5 Hz apart
BINS = 21
SLOW_BINS = 2  # a constant reaches this many
FREQUENCY = np.arange(BINS) * RATE / WINDOW  # Hz
PADDING = 80  # samples before and after a segment, in which the motors' lag settles
BLOCKS = 16  # stretches that are left out in turn
FAST = 20.0  # Hz: slower motor signals show neither lag nor inertia
CLEAN = 40.0  # Hz: slower ones fold much noise into the band, and serve only if there are no others
DRAG_TOP = 2.0  # Hz: above it, sideways force is mostly the IMU's offset from the centre of mass

# The equations: specific force, angular acceleration, and each rotor's speed.
FORWARD, LEFT, THRUST, ROLL, PITCH, YAW = range(6)
SPEEDS = (6, 7, 8, 9)

_WAVES = np.exp(-2j * np.pi * np.outer(np.arange(WINDOW) / RATE, FREQUENCY))


@lru_cache(maxsize=16)
def _basis(late: float) -> Spectra:
    """[WINDOW, BINS] scaled so that the squared bins add up to the mean square of the signal."""
    taper = np.sin(np.pi * (np.arange(WINDOW) + late * RATE + 0.5) / WINDOW) ** 2
    scale = np.where(FREQUENCY > 0, np.sqrt(2), 1) / np.sqrt(WINDOW * np.sum(taper**2))
    return taper[:, None] * _WAVES * (scale * np.exp(-2j * np.pi * late * FREQUENCY))


UNIT = _basis(0.0).sum(axis=0)  # the spectrum of a constant 1


@dataclass(frozen=True)
class Windows:
    sources: tuple[str, ...]
    time: Array  # [N] s into each sample's own recording
    motion: Array  # [6, N] body-frame velocity, 0 where unknown, and body rate
    drive: Array  # [5, N] PWM, and voltage relative to the nominal
    observed: Array  # [14, N] the measured side of each equation, then the rotors' acceleration
    measured: Mask  # [N] where logged rotor speeds drive the model; elsewhere PWM does
    starts: Indices  # [W] first sample of each window
    flight: Indices  # [W] into sources
    block: Indices  # [W] rising
    usable: Indices  # [10, W] how many of the lowest bins each equation can use
    fast: Mask  # [10, W] whether its signals were logged fast enough to show lag
    has_pwm: Mask  # [W]
    spectra: Spectra  # [10, W, BINS] of observed
    band: range  # the bins in which inertia shows
    by_speeds: bool  # whether rotation is fitted to logged rotor speeds rather than to PWM
    aliased: bool = False  # whether all motors were logged more slowly than CLEAN

    @cached_property
    def last_prediction(self) -> list[Any]:
        """Kept for `equations.prediction_at`."""
        return [None]

    @cached_property
    def throttle_range(self) -> Array:
        """The lowest and the highest mean of the four commands that lasted 0.2 s; empty without any."""
        if not self.has_pwm.any():
            return np.zeros(0)
        flown = self.drive[:4].mean(axis=0)[self.starts[self.has_pwm, None] + np.arange(WINDOW)]
        levels = flown.reshape(-1, WINDOW // 10).mean(axis=1)
        return np.array([levels.min(), levels.max()])

    def spectrum(self, signal: Array, late: float = 0.0) -> Spectra:
        """Of the signal as it would be if it came `late` seconds later."""
        return _spectrum(signal, self.starts, late)

    def bins(self, equation: int, first: int = 0, stop: int = BINS) -> Mask:
        """[W, BINS] the usable bins of an equation, within first..stop."""
        index = np.arange(BINS)
        return (index >= first) & (index < np.minimum(self.usable[equation], stop)[:, None])

    def band_bins(self, equation: int) -> Mask:
        return self.bins(equation, self.band.start) & self.fast[equation][:, None]


def inertia_band(arm_length: float) -> range:
    """2 to 10 Hz on a Crazyflie, and lower on larger vehicles, whose dynamics are slower.

    Below the band, aerodynamic moments and trim outweigh inertia. Above it, noise does, and the
    autopilot feeds that noise back to the motors.
    """
    scale = min(np.sqrt(0.046 / arm_length), 1.0)
    step = FREQUENCY[1]
    return range(max(round(2.0 * scale / step), SLOW_BINS), round(10.0 * np.sqrt(scale) / step) + 1)


def prefers_speeds(recording: Recording) -> bool:
    """Whether logged rotor speeds tell more of the rotors than the commands do."""
    if not recording.has("rotor_speed"):
        return False
    return not recording.has("pwm") or recording.rates["rotor_speed"] >= min(
        CLEAN, 0.8 * recording.rates["pwm"]
    )


def cut_windows(
    recordings: Sequence[Recording], labels: Sequence[np.ndarray], arm_length: float, nominal_voltage: float
) -> Windows | None:
    """The windows of all flights, or None if nothing flew."""
    segments = [(i, *run) for i, label in enumerate(labels) for run in runs(label == FREE)]
    if not segments:
        return None
    by_speeds = _rotation_by_speeds([(recordings[i], stop - start) for i, start, stop in segments])
    # PWM stands in for speed only to a few percent, so where speeds set c it would only blur it.
    if by_speeds and any(recordings[i].has("pwm", "rotor_speed") for i, _, _ in segments):
        segments = [segment for segment in segments if recordings[segment[0]].has("rotor_speed")]
    band = inertia_band(arm_length)
    motors = [(recordings[i], name) for i, _, _ in segments for name in ("pwm", "rotor_speed")]
    aliased = not any(one.has(name) and one.rates[name] >= CLEAN for one, name in motors)
    least = 0.9 * FAST if aliased else CLEAN  # a logger falls a little short of its rate
    pieces = [
        _piece(recordings[i], start, stop, by_speeds, band, nominal_voltage, least)
        for i, start, stop in segments
    ]
    offsets = np.cumsum([0] + [len(samples["time"]) for samples, _ in pieces])
    spare = next_fast_len(int(offsets[-1]), real=True) - offsets[-1]
    samples = {key: _joined([piece[0][key] for piece in pieces], spare) for key in pieces[0][0]}
    by_window = {key: _joined([piece[1][key] for piece in pieces], 0) for key in pieces[0][1]}
    counts = [len(piece[1]["starts"]) for piece in pieces]
    by_window["starts"] = by_window["starts"] + np.repeat(offsets[:-1], counts)
    if not by_window["usable"].any():
        return None
    return Windows(
        sources=tuple(recording.source for recording in recordings),
        flight=np.repeat([i for i, _, _ in segments], counts),
        block=np.arange(sum(counts)) * int(np.clip(sum(counts) // 2, 1, BLOCKS)) // sum(counts),
        spectra=np.array([_spectrum(signal, by_window["starts"]) for signal in samples["observed"][:10]]),
        band=band,
        by_speeds=by_speeds,
        aliased=aliased,
        **samples,
        **by_window,
    )


def _spectrum(signal: Array, starts: Indices, late: float = 0.0) -> Spectra:
    signal = np.ascontiguousarray(signal, float)
    cut = np.ndarray((len(signal) - WINDOW + 1, WINDOW), float, signal, strides=2 * signal.strides)[starts]
    return (cut @ _basis(late).view(float)).view(complex)


def _by_channel(*signals: Array) -> Array:
    return np.ascontiguousarray(np.hstack(signals).T)


def _joined(parts: list[np.ndarray], spare: int) -> np.ndarray:
    return np.concatenate([*parts, np.repeat(parts[-1][..., -1:], spare, axis=-1)], axis=-1)


def _rotation_by_speeds(segments: list[tuple[Recording, int]]) -> bool:
    """Speeds need no motor model, so they win unless PWM alone covers far more fast flight."""

    def worth(name: str) -> float:
        logged = [
            (recording.rates[name], length) for recording, length in segments if recording.has(name, "gyro")
        ]
        return sum(length * (1.0 if rate >= CLEAN else 1e-6 * rate) for rate, length in logged)

    return any(prefers_speeds(recording) for recording, _ in segments) and 3 * worth("rotor_speed") >= worth(
        "pwm"
    )


def _piece(
    recording: Recording,
    start: int,
    stop: int,
    by_speeds: bool,
    band: range,
    nominal_voltage: float,
    least: float,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """One segment's part of the fields of Windows: those by sample, and those by window.

    Motors that were logged at `least` [Hz] count as fast.
    """
    index = np.arange(start - PADDING, stop + PADDING).clip(0, len(recording.time) - 1)
    count = int(np.ceil((stop - start - WINDOW) / (WINDOW / 2))) + 1
    starts = PADDING + np.linspace(0, stop - start - WINDOW, count).round().astype(int)
    raw = {name: values[index] for name, values in recording.signals.items()}
    measured = prefers_speeds(recording) and (by_speeds or not recording.has("pwm"))
    motors = "rotor_speed" if measured else "pwm"

    def signal(name: str, width: int) -> Array:
        return filled(raw[name]) if name in raw else np.zeros((len(index), width))

    def complete(name: str) -> Mask:
        if name not in raw:
            return np.zeros(count, bool)
        gaps = np.concatenate([[0], np.cumsum(np.isnan(raw[name]).any(axis=1))])
        return gaps[starts + WINDOW] == gaps[starts]

    def usable(sensor: str, cause: str) -> tuple[Indices, Mask]:
        sensor_rate, cause_rate = recording.rates.get(sensor, 0.0), recording.rates.get(cause, 0.0)
        fast = cause_rate >= least and sensor_rate >= (least if sensor == "rotor_speed" else min(least, FAST))
        top = min(sensor_rate, cause_rate) / 4 if fast else min(sensor_rate / 4, cause_rate / 9, 1.0)
        both = complete(sensor) & complete(cause)
        return both * min(int(np.count_nonzero(top >= FREQUENCY)), band.stop), both & fast

    force, turning, speed = usable("acc", motors), usable("gyro", motors), usable("rotor_speed", "pwm")
    turning = (turning[0] * (measured == by_speeds), turning[1] & (measured == by_speeds))
    sideways = (
        np.minimum(force[0], np.count_nonzero(FREQUENCY <= DRAG_TOP)) * complete("airspeed"),
        force[1],
    )
    limits = [sideways] * 2 + [force] + [turning] * 3 + [speed] * 4
    gyro, speeds = signal("gyro", 3), signal("rotor_speed", 4)
    battery = signal("voltage", 1) / nominal_voltage
    samples = {
        "time": recording.time[index],
        "motion": _by_channel(signal("airspeed", 3), gyro),
        "drive": _by_channel(signal("pwm", 4), np.where(battery > 0, battery, 1.0)),
        "observed": _by_channel(signal("acc", 3), derivative(gyro), speeds, derivative(speeds)),
        "measured": np.full(len(index), measured),
    }
    by_window = {
        "starts": starts,
        "usable": np.array([bins for bins, _ in limits]),
        "fast": np.array([fast for _, fast in limits]),
        "has_pwm": complete("pwm"),
    }
    return samples, by_window
