"""Holds the accelerometer against gravity.

An error in its scale passes whole into every force and inertia, and no residual shows it.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.screening.recording import (
    MIN_SAMPLES,
    RATE,
    Recording,
    filled,
    motor_effort,
    powered,
    smooth,
)

SCALE_ERROR = 0.01  # at rest, beyond which it is corrected
CALIBRATE = "Calibrate it, and check the range that the log states for it."
_GRAVITY_WINDOW = (5.0, 12.0)  # s, the least and the most


def check_accelerometer(recording: Recording) -> Recording:
    """Against gravity: its z axis points up, and it reads 1 g at rest and on average over a flight."""
    on = powered(recording)
    if not recording.has("acc") or on.sum() < MIN_SAMPLES:
        return recording
    up = smooth(filled(recording.signals["acc"]), 0.2)[on, 2] / GRAVITY
    if np.quantile(up, 0.8) < 0.2 or np.quantile(up, 0.2) > 5:
        text = (
            f"With the motors on, the accelerometer's z reads {np.median(up):.2g} g, where about +1 g is "
            "due, so it is ignored."
        )
        cure = "It must be specific force, in the forward-left-up frame. Check its unit too."
        return recording.ignoring("acc", text, cure)
    recording = recording.confirming("gravity", "acc axes")
    if reading := _reading_at_rest(recording, on):
        if abs(reading - 1) > SCALE_ERROR:
            recording = rescaled(recording, reading, f"At rest the accelerometer reads {reading:.3f} g")
        return recording.confirming("gravity at rest", "acc scale")
    return _against_mean_force(recording)


def rescaled(recording: Recording, scale: float, cause: str, offset: Array | float = 0.0) -> Recording:
    acc = (recording.signals["acc"] - offset) / scale
    text = f"{cause}, so it is scaled by {1 / scale:.3g}."
    return recording.with_signal("acc", acc, recording.rates["acc"]).noting(
        "accelerometer-rescaled", text, CALIBRATE, scale=scale
    )


def _reading_at_rest(recording: Recording, on: Mask) -> float | None:
    """In g, upright on the ground."""
    if not recording.has("gyro"):
        return None
    acc = recording.signals["acc"]
    drive = motor_effort(recording, "pwm" if recording.has("pwm") else "rotor_speed")
    size = np.linalg.norm(acc, axis=1)
    is_still = np.linalg.norm(recording.signals["gyro"], axis=1) < 0.05
    at_rest = (drive < 0.1 * np.median(drive[on])) & is_still & (acc[:, 2] > 0.95 * size)
    at_rest &= size > 0.5 * np.nanquantile(np.append(size[on], 0.0), 0.2)  # it is not falling
    return float(np.median(size[at_rest])) / GRAVITY if at_rest.sum() >= MIN_SAMPLES else None


def _against_mean_force(recording: Recording) -> Recording:
    """A vehicle that neither escapes nor falls feels 1 g on average, in a frame that does not turn."""
    turned, plain = _mean_forces(recording)
    if not len(turned):
        return recording
    reading, most = float(np.median(turned)), float(np.median(plain))
    # Its velocity may differ by some metres a second between the start and the end.
    tolerance = 0.03 + 0.5 / (_GRAVITY_WINDOW[1] * (len(turned) + 1) / 2)
    tolerance *= max(_GRAVITY_WINDOW[1] * RATE / len(recording.time), 1.0)
    wildness = most / max(reading, 0.1) - 1
    tolerance += 0.2 * wildness  # and by more in a wild flight
    if abs(reading - 1) < tolerance:
        return recording.confirming("gravity over the flight", "acc scale")
    if abs(reading - 1) < tolerance + 0.3 * wildness + np.ptp(np.quantile(turned, [0.25, 0.75])) / 2:
        return recording  # dives and flips may explain it, so it is neither confirmed nor doubted
    if reading < 1 < most + tolerance or (reading > 1 and not recording.has("gyro")):
        return recording  # a wrong gyro, or none, would explain it
    cause = f"On average over the flight the accelerometer reads {reading:.2f} g, where 1 g is due"
    if most > 1.15 * reading:
        return recording.ignoring("acc", f"{cause}, so it is ignored.", CALIBRATE)
    return rescaled(recording, reading, cause).confirming("gravity over the flight", "acc scale")


def _mean_forces(recording: Recording) -> tuple[Array, Array]:
    """For each window, in g: the size of the mean force, with the body's turns undone; and its mean size."""
    step = 5  # samples
    gyro = recording.signals.get("gyro", np.zeros_like(recording.signals["acc"]))
    rows = np.hstack([recording.signals["acc"], gyro])
    rows = rows[: len(rows) // step * step].reshape(-1, step, 6).mean(axis=1)
    length = min(round(_GRAVITY_WINDOW[1] * RATE / step), len(rows))
    if length < _GRAVITY_WINDOW[0] * RATE / step:
        return np.empty(0), np.empty(0)
    windows = np.lib.stride_tricks.sliding_window_view(rows, length, axis=0)[:: length // 2]
    windows = windows[np.isfinite(windows).all(axis=(1, 2))].transpose(2, 0, 1)  # [time, window, 6]
    if not windows.size:
        return np.empty(0), np.empty(0)
    weights = np.sin(np.linspace(0, np.pi, length)) ** 2 / ((length - 1) / 2) / GRAVITY
    halves = Rotation.from_rotvec(windows[..., 3:].reshape(-1, 3) * step / RATE / 2).as_matrix()
    total = np.zeros_like(windows[0, :, :3])  # carried along in the body's frame
    for weight, acc, half in zip(weights, windows[..., :3], halves.reshape(length, -1, 3, 3), strict=True):
        total = np.einsum("wij,wi->wj", half, np.einsum("wij,wi->wj", half, total) + weight * acc)
    return np.linalg.norm(total, axis=1), weights @ np.linalg.norm(windows[..., :3], axis=2)
