"""Finds free flight, the only time at which the model holds."""

from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.result import Span
from identification.screening.channels import sound_signals
from identification.screening.loads import Hover, hover_levels
from identification.screening.recording import RATE, Recording, filled, resample, runs, smooth, still

SHORTEST = 2.0  # s: one window of the fit
_PAUSE = 5.0  # s without a sample, in which the vehicle may have landed
FREE = 0
REASONS = (
    "free flight",
    "no motor signal",
    "no IMU signal",
    "gap in the log",
    "motors off",
    "on the ground",
    "impact or tumble",
    "take-off or landing",
    "too short",
    "change of load",
    "sensor at its limit",
    "drag outweighs thrust",
)
TUMBLING = 33.0  # rad/s: near the end of a 2000 deg/s gyro's range
# The ranges that sensors are made with.
_RANGES = {"gyro": np.radians([250, 500, 1000]), "acc": GRAVITY * np.array([2, 4, 8, 16])}
_BETWEEN_FLIGHTS = [REASONS.index(reason) for reason in ("motors off", "on the ground", "change of load")]


def free_flight_spans(flight: xr.Dataset) -> list[Span]:
    """The whole recording as stretches of free flight, marked "fitted", and of everything else."""
    recording, _ = sound_signals(resample(flight, str(flight.attrs.get("source", "the flight"))))
    return spans(recording, classify(recording))


def classify(recording: Recording) -> np.ndarray:
    """[N] the index in REASONS of what the vehicle was doing."""
    labels = np.full(len(recording.time), FREE)

    def mark(where: Mask | bool, reason: str) -> None:
        labels[(labels == FREE) & where] = REASONS.index(reason)

    motors = [name for name in ("pwm", "rotor_speed") if recording.has(name)]
    inertial = [name for name in ("acc", "gyro") if recording.has(name)]
    mark(not motors, "no motor signal")
    mark(not inertial, "no IMU signal")
    if motors and inertial:
        mark(~_logged(recording, motors) | ~_logged(recording, inertial), "gap in the log")
        acc = filled(recording.signals["acc"]) if recording.has("acc") else None
        gyro = filled(recording.signals["gyro"]) if recording.has("gyro") else np.zeros((len(labels), 3))
        calm = still(recording)
        hover = hover_levels(recording, calm)
        force = None if acc is None else smooth(acc, 0.3) / GRAVITY
        off = _lasting(hover.drive < 0.15, 0.7)
        opposed = _opposed(hover.drive, force)
        lying = opposed & (smooth(np.linalg.norm(gyro, axis=1), 0.3) < 0.5) & _carried(force, 0.1)
        grounded = _on_the_ground(hover, force, calm) | _lasting(lying, 0.3)
        mark(off, "motors off")
        mark(_widened(np.isin(np.arange(len(labels)), hover.load_changes), 0.5), "change of load")
        mark(grounded, "on the ground")
        mark(_widened(_impacts(acc, gyro, hover, ~off & ~grounded), 0.5), "impact or tumble")
        mark(_widened(off | grounded, 0.4), "take-off or landing")
        mark(_widened(_clipped(recording), 0.05), "sensor at its limit")
        mark(_widened(_lasting(opposed, 0.3), 0.4), "drag outweighs thrust")
    mark(~_lasting(labels == FREE, SHORTEST), "too short")
    return labels


def flights_in(recording: Recording, labels: np.ndarray) -> list[slice]:
    """The rows of each flight, from end to end. A landing or a change of load begins another."""
    free = runs(labels == FREE)
    cuts = [
        (stop + start) // 2
        for (_, stop), (start, _) in pairwise(free)
        if np.isin(labels[stop:start], _BETWEEN_FLIGHTS).sum() >= RATE
        or recording.time[start] - recording.time[stop] > (start - stop) / RATE + _PAUSE
    ]
    return [slice(start, stop) for start, stop in pairwise([0, *cuts, len(labels)])]


def spans(recording: Recording, labels: np.ndarray) -> list[Span]:
    edges = np.append(recording.time, recording.time[-1])
    found = [
        Span(recording.source, float(edges[start]), float(edges[stop]), "dropped", reason)
        if index != FREE
        else Span(recording.source, float(edges[start]), float(edges[stop]), "fitted")
        for index, reason in enumerate(REASONS)
        for start, stop in runs(labels == index)
    ]
    return sorted(found, key=lambda span: span.start)


def _logged(recording: Recording, names: list[str]) -> Mask:
    return np.any([np.isfinite(recording.signals[name]).all(axis=1) for name in names], axis=0)


def _on_the_ground(hover: Hover, force: Array | None, calm: Mask) -> Mask:
    """Where something other than the rotors carries the vehicle. `force` is in g."""
    drive = hover.drive
    resting = calm & (drive < 0.85)
    if force is None:
        return _lasting(resting, 0.5)
    held = (resting & _carried(force, 0.06)) | ((drive < 0.5) & _carried(force, 0.15))
    for rows in hover.stretches:
        throttle, lift = smooth(drive[rows], 0.3), force[rows, 2]
        held[rows] |= calm[rows] & _unanswered(throttle, lift, 1.0, 0.1)
        held[rows] |= _unanswered(throttle, lift, 4.0, 0.35)
        if (running := throttle > 0.5).any():
            drive_range, force_range = (np.ptp(np.quantile(x[running], [0.1, 0.9])) for x in (throttle, lift))
            # A vehicle held in the hand moves about, but its weight is carried whatever the throttle does.
            held[rows] |= drive_range > 0.4 and force_range < 0.25 * drive_range
    return _lasting(held, 0.3)


def _carried(force: Array | None, tolerance: float) -> Mask | bool:
    return force is not None and abs(np.linalg.norm(force, axis=1) - 1) < tolerance


def _opposed(drive: Array, force: Array | None) -> Mask:
    """Where the force is far below the thrust: on its back, or coasting fast with the throttle cut."""
    return np.zeros(len(drive), bool) if force is None else force[:, 2] < 0.3 * drive.clip(max=1.5) ** 2 - 0.3


def _clipped(recording: Recording) -> Mask:
    """Where a sensor stays at the end of its range."""
    clipped = np.zeros(len(recording.time), bool)
    for name in filter(recording.has, _RANGES):
        size = abs(np.nan_to_num(recording.signals[name]))
        for level in _RANGES[name][abs(size.max() / _RANGES[name] - 1) < 0.1]:
            flat = abs(np.diff(size, axis=0, prepend=0.0)) < 1e-3 * level
            clipped |= _lasting((flat & (size > 0.97 * size.max())).any(axis=1), 0.05)
    return clipped


def _unanswered(drive: Array, force: Array, seconds: float, least: float) -> Mask:
    """Where the throttle moves by `least` within some seconds, and the force does not follow."""
    size = round(seconds * RATE)
    drive_change, force_change = (
        maximum_filter1d(x, size) - minimum_filter1d(x, size) for x in (drive, force)
    )
    return (drive_change > least) & (force_change < 0.2 * drive_change)


def _impacts(acc: Array | None, gyro: Array, hover: Hover, aloft: Mask) -> Mask:
    tumbling = abs(gyro).max(axis=1) > TUMBLING
    if acc is None:
        return tumbling
    jolt = abs(acc - np.column_stack([median_filter(axis, 11, mode="nearest") for axis in acc.T]))
    # A frame that shakes throughout has not crashed throughout.
    limit = np.tile(GRAVITY * np.array([1.2, 1.2, 2.0]), (len(acc), 1))
    for rows in hover.stretches:
        if aloft[rows].any():
            limit[rows] = np.maximum(limit[rows], 6 * np.quantile(jolt[rows][aloft[rows]], 0.9, axis=0))
    return tumbling | (jolt > limit).any(axis=1)


def _lasting(mask: Mask, seconds: float) -> Mask:
    result = np.zeros_like(mask)
    for start, stop in runs(mask):
        result[start:stop] = stop - start >= seconds * RATE
    return result


def _widened(mask: Mask, seconds: float) -> Mask:
    return maximum_filter1d(mask, 2 * round(seconds * RATE) + 1)
