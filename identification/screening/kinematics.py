"""Holds the accelerometer and the gyro against the logged attitude, velocity and rotor speeds."""

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.screening.agreement import crossed, disagree, lines_between
from identification.screening.gravity import CALIBRATE, rescaled
from identification.screening.recording import (
    MIN_SAMPLES,
    RATE,
    Recording,
    derivative,
    motor_effort,
    powered,
    smooth,
)

_UP = np.array([0, 0, GRAVITY])
_CHECK_FRAMES = "Check their units, their axes and the quaternion's order."


def check_against_state(recording: Recording) -> Recording:
    """Adds `airspeed`, and derives a sensor that the log lacks from its attitude and velocity."""
    if not recording.has("quaternion") or len(recording.time) < MIN_SAMPLES:
        return _against_rotors(recording)
    known = np.asarray(np.isfinite(recording.signals["quaternion"]).all(axis=1, keepdims=True))
    attitude = Rotation.from_quat(np.where(known, recording.signals["quaternion"], [0, 0, 0, 1]))
    if not recording.has("velocity") and recording.has("position"):
        recording = recording.with_signal(
            "velocity", derivative(recording.signals["position"]), recording.rates["position"]
        )
    has_accelerometer = recording.has("acc")
    if recording.has("velocity"):
        recording = _against_velocity(recording, attitude.inv(), known)
    turns = (attitude[:-2].inv() * attitude[2:]).as_rotvec() * RATE / 2
    rate = np.where(
        known & np.roll(known, 1) & np.roll(known, -1), np.pad(turns, ((1, 1), (0, 0)), "edge"), np.nan
    )
    if not recording.has("gyro"):
        return _against_rotors(recording.with_signal("gyro", rate, recording.rates["quaternion"]))
    return _against_rotors(_against_attitude(recording, rate, has_accelerometer))


def _against_velocity(recording: Recording, to_body: Rotation, known: Mask) -> Recording:
    velocity = np.where(known, recording.signals["velocity"], np.nan)
    force = to_body.apply(derivative(velocity) + _UP)
    rate = min(recording.rates["velocity"], recording.rates["quaternion"])
    airspeed = smooth(to_body.apply(velocity), 0.02)
    if not recording.has("acc"):
        return recording.with_signal("acc", force, rate).with_signal("airspeed", airspeed, rate)
    on, gravity = powered(recording), to_body.apply(_UP)
    lift = lines_between(force, _as_if_logged_at(rate, recording.signals["acc"]), on)[2]
    if lift.correlation > 0.9 and lift.swing > 0.01 * GRAVITY and not lift.agrees:
        recording = _settle_scale(recording, force, gravity, lift.slope)
        if not recording.has("acc"):
            return recording.with_signal("acc", force, rate).with_signal("airspeed", airspeed, rate)
        if not recording.has("velocity"):
            return recording
    acc = recording.signals["acc"]
    if disagree(force, acc, on, 1.5):
        text = "Velocity and attitude disagree with the accelerometer, so they are ignored."
        return recording.ignoring("velocity", text, _CHECK_FRAMES)
    if crossed(force[:, :2], acc[:, :2], on, 0.2):
        text = "The accelerometer's x and y are swapped or reversed, against the velocity and the attitude."
        return recording.noting("sensors-disagree", text, _CHECK_FRAMES, acc=1.0, velocity=1.0)
    if lift.correlation > 0.9 and lift.agrees:
        recording = recording.confirming("velocity", "acc scale")
    return recording.with_signal("airspeed", airspeed, rate)


def _settle_scale(recording: Recording, force: Array, gravity: Array, slope: float) -> Recording:
    """The accelerometer swings `slope` times as far as the velocity implies. Which has the wrong scale?

    Gravity is in no doubt, so a tilt shows whether it is scaled along with the rest. If the vehicle
    never tilts, the rotors decide: thrust grows with the square of their speed.
    """
    on, acc = powered(recording), recording.signals["acc"]
    if_acc, if_velocity = (
        float(np.nanstd(smooth(acc - expected, 0.5)[on], axis=0).sum())
        for expected in (slope * force, slope * (force - gravity) + gravity)
    )
    exponent = _thrust_exponent(recording)
    if np.isfinite(exponent) and max(if_acc, if_velocity) < 2 * min(if_acc, if_velocity):
        if_acc, if_velocity = abs(np.log(exponent / 2 / slope)), abs(np.log(exponent / 2))
    cause = f"The accelerometer swings {slope:.2g} times as far as the velocity implies"
    if if_velocity < if_acc / 2:
        text = f"{cause}, and the velocity is at fault, so it is ignored."
        return recording.ignoring("velocity", text, "Check its unit.")
    if not if_acc < if_velocity / 2:
        cure = "Check the scale of both, or log a flight that also tilts."
        return recording.without("velocity").noting("sensors-disagree", f"{cause}.", cure, acc=1, velocity=1)
    # A sensor's ranges differ by powers of two. Any other factor is known no better than the velocity is.
    scale = 2.0 ** round(np.log2(slope))
    if abs(slope / scale - 1) > 0.12:
        return recording.ignoring("acc", f"{cause}, so the velocity is used in its place.", CALIBRATE)
    offset = np.nanmedian(smooth(acc - scale * force, 2.0)[on], axis=0) * [0, 0, 1]
    return rescaled(recording, scale, cause, offset).confirming("velocity", "acc scale")


def _against_attitude(recording: Recording, rate: Array, has_accelerometer: bool) -> Recording:
    on, gyro = powered(recording), _as_if_logged_at(recording.rates["quaternion"], recording.signals["gyro"])
    lines = lines_between(rate, gyro, on)
    # Estimators correct their heading in jumps, so yaw counts only where it is large.
    moving = [line for line, least in zip(lines, (0.04, 0.04, 0.25), strict=True) if line.swing > least]
    is_scaled = any(abs(line.correlation) > 0.9 and not line.agrees for line in moving)
    if not (is_scaled or crossed(rate, gyro, on, 0.04) or disagree(rate, gyro, on, 0.15)):
        if all(line.correlation > 0.8 and line.agrees for line in lines[:2]):
            return recording.confirming("attitude", "gyro scale", "gyro axes")
        return recording
    if recording.has("airspeed") and has_accelerometer:
        text = "The gyro and the attitude disagree, and the accelerometer confirms the attitude, so the gyro "
        return recording.ignoring("gyro", text + "is ignored.", "Check the gyro's unit and axes.")
    text = "The gyro and the attitude disagree, and nothing shows which is right."
    return recording.without("airspeed").noting("sensors-disagree", text, _CHECK_FRAMES, gyro=1, quaternion=1)


def _as_if_logged_at(rate: float, values: Array) -> Array:
    """Straight lines between slow samples flatten quick swings, as two moving means of their interval do."""
    return smooth(smooth(values, 1 / rate), 1 / rate) if rate < RATE / 4 else values


def _against_rotors(recording: Recording) -> Recording:
    """An accelerometer that reads 1 g only because of an offset does not follow the rotors far enough."""
    exponent = _thrust_exponent(recording)
    if recording.has("airspeed") or not (exponent < 1.3 or exponent > 3.2):
        return recording
    text = (
        f"The accelerometer's z grows with the rotors' speed to the power {exponent:.1f}, where thrust grows "
        "with its square. Its scale is wrong, so it is ignored."
    )
    return recording.ignoring("acc", text, CALIBRATE)


def _thrust_exponent(recording: Recording) -> float:
    """The power of the rotors' speed that the force follows, as near to 2 as the log allows; NaN if unclear.

    Drag and noise loosen the relation. The power then lies between the regressions of each upon the other.
    """
    if not recording.has("acc", "rotor_speed"):
        return np.nan
    speed = np.sqrt(smooth(motor_effort(recording, "rotor_speed") ** 2, 0.3).clip(0))
    lift = smooth(recording.signals["acc"][:, 2], 0.3) / GRAVITY
    near_hover = powered(recording) & (lift > 0.5) & (lift < 2) & (speed > 0)
    logs = np.log(np.where(near_hover[:, None], np.column_stack([speed, lift]), np.nan))
    changes = logs - smooth(logs, 3.0)
    (line,) = lines_between(changes[:, :1], changes[:, 1:], near_hover)
    if not (line.correlation > 0.5 and line.swing > 0.01):
        return np.nan
    return float(np.clip(2, line.slope * line.correlation, line.slope / line.correlation))
