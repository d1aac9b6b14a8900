"""Finds free flight, the only time at which the model holds."""

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.result import Span
from identification.screening.channels import sound_signals
from identification.screening.recording import RATE, Recording, filled, resample, runs, smooth

SHORTEST = 2.0  # s: one window of the fit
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
)
IDLE_PWM = 0.12  # no quadcopter hovers below this
STILL = 0.04  # rad/s: a vehicle on its legs rocks less than this
TUMBLING = 33.0  # rad/s: near the end of a 2000 deg/s gyro's range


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
        still = smooth(np.linalg.norm(smooth(gyro, 0.1)[:, :2], axis=1), 0.5) < STILL
        drive = _relative_drive(recording, still)
        off = _lasting(drive < 0.15, 0.7)
        grounded = _on_the_ground(drive, acc, still)
        mark(off, "motors off")
        mark(grounded, "on the ground")
        mark(_widened(_impacts(acc, gyro), 0.5), "impact or tumble")
        mark(_widened(off | grounded, 0.4), "take-off or landing")
    mark(~_lasting(labels == FREE, SHORTEST), "too short")
    return labels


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


def _relative_drive(recording: Recording, still: Mask) -> Array:
    """[N] the motors' effort as a fraction of their usual one in flight, which is near hover."""
    name, idle = ("pwm", IDLE_PWM) if recording.has("pwm") else ("rotor_speed", 50.0)
    level = smooth(np.sqrt(np.mean(filled(recording.signals[name]) ** 2, axis=1)), 0.2)
    running = level > idle
    if running.sum() < SHORTEST * RATE:
        return np.minimum(level / idle, 0.4)
    lively = running & ~still
    if lively.sum() < SHORTEST * RATE:
        return level / np.quantile(level[running], 0.75)
    return level / np.median(level[lively])


def _on_the_ground(drive: Array, acc: Array | None, still: Mask) -> Mask:
    """Where something other than the rotors carries the vehicle."""
    resting = still & (drive < 0.85)
    if acc is None:
        return _lasting(resting, 0.5)
    force = smooth(acc, 0.3) / GRAVITY
    carried = abs(np.linalg.norm(force, axis=1) - 1)
    unanswered = still & _unanswered(drive, force[:, 2], 1.0, 0.1)
    unanswered |= _unanswered(drive, force[:, 2], 4.0, 0.35)
    running = drive > 0.5
    drive_range, force_range = (
        np.ptp(np.quantile(x[running], [0.1, 0.9])) if running.any() else 0.0
        for x in (smooth(drive, 0.3), force[:, 2])
    )
    # A vehicle held in the hand moves about, but its weight is carried whatever the throttle does.
    if drive_range > 0.4 and force_range < 0.25 * drive_range:
        return np.ones_like(still)
    overturned = force[:, 2] < 0.3 * np.minimum(drive, 1.5) ** 2 - 0.3
    held = (resting & (carried < 0.06)) | ((drive < 0.5) & (carried < 0.15))
    return _lasting(held | unanswered | overturned, 0.3)


def _unanswered(drive: Array, force: Array, seconds: float, least: float) -> Mask:
    """Where the throttle moves by `least` within some seconds, and the force does not follow."""
    size = round(seconds * RATE)
    drive_change, force_change = (
        maximum_filter1d(x, size) - minimum_filter1d(x, size) for x in (smooth(drive, 0.3), force)
    )
    return (drive_change > least) & (force_change < 0.2 * drive_change)


def _impacts(acc: Array | None, gyro: Array) -> Mask:
    tumbling = abs(gyro).max(axis=1) > TUMBLING
    if acc is None:
        return tumbling
    jolt = abs(acc - np.column_stack([median_filter(axis, 11, mode="nearest") for axis in acc.T]))
    # A frame that shakes throughout has not crashed throughout.
    limit = np.maximum(GRAVITY * np.array([1.2, 1.2, 2.0]), 6 * np.quantile(jolt, 0.9, axis=0))
    return tumbling | (jolt > limit).any(axis=1)


def _lasting(mask: Mask, seconds: float) -> Mask:
    result = np.zeros_like(mask)
    for start, stop in runs(mask):
        result[start:stop] = stop - start >= seconds * RATE
    return result


def _widened(mask: Mask, seconds: float) -> Mask:
    return maximum_filter1d(mask, 2 * round(seconds * RATE) + 1)
