"""Finds sensors that failed quietly, and derives the signals that a log lacks from those it has."""

import numpy as np

from identification.findings import Finding
from identification.screening.gravity import check_accelerometer
from identification.screening.kinematics import check_against_state
from identification.screening.recording import MIN_SAMPLES, Recording, filled, powered, smooth
from identification.screening.rotor_speeds import check_rotor_speeds

CHANNEL = {"gyro": "xyz", "acc": "xyz", "pwm": "1234"}
LABEL = {"gyro": "gyro", "acc": "accelerometer", "pwm": "motor command", "rotor_speed": "rotor speed (rpm)"}
IDLE_PWM = 0.12  # no quadcopter hovers below this
_CHECK_LOGGING = "Check the sensor and the log's set-up."


def sound_signals(recording: Recording) -> tuple[Recording, list[Finding]]:
    """The recording with only what can be trusted, plus `airspeed` in the body frame; and its findings."""
    checks = (_empty, _voltage, _idle_commands, _stuck, check_rotor_speeds)
    for check in (*checks, check_accelerometer, check_against_state):
        recording = check(recording)
    return recording, list(recording.findings)


def _empty(recording: Recording) -> Recording:
    for name in LABEL:
        if name in recording.rates and not recording.has(name):
            text = f"The {LABEL[name]} is in the log, but has no values, or only lone ones."
            recording = recording.ignoring(name, text, _CHECK_LOGGING)
    return recording


def _voltage(recording: Recording) -> Recording:
    if not recording.has("voltage"):
        return recording
    volts = recording.signals["voltage"]
    usual = np.nanmedian(volts)
    if usual < 1:
        return recording.ignoring("voltage", f"The battery reads {usual:.2g} V, so its voltage is ignored.")
    volts = np.where(abs(volts / usual - 1) < 0.4, volts, np.nan)
    if np.isnan(volts).all():
        return recording.ignoring("voltage", "The battery voltage jumps about, so it is ignored.")
    return recording.with_signal("voltage", smooth(filled(volts), 0.1), recording.rates["voltage"])


def _idle_commands(recording: Recording) -> Recording:
    """Commands that never rise, or never change, while the vehicle is plainly driven are not the motors'."""
    if not recording.has("pwm"):
        return recording
    pwm = filled(recording.signals["pwm"])
    speeds = np.nan_to_num(recording.signals.get("rotor_speed", np.zeros_like(pwm)))
    spins_fast = np.count_nonzero(np.median(speeds, axis=1) > 600) > 2 * MIN_SAMPLES
    if pwm.max() < IDLE_PWM / 4 and spins_fast:
        text = f"The motor commands never pass {pwm.max():.2g} while the rotors spin, so they are ignored."
        return recording.ignoring("pwm", text, "Check their unit and their range.")
    running = pwm[pwm.max(axis=1) > IDLE_PWM]
    if len(running) > 2 * MIN_SAMPLES and np.ptp(running, axis=0).max() < 1e-9 and _moves(recording):
        text = "The motor commands never change while the vehicle turns about, so they are ignored."
        return recording.ignoring("pwm", text, "Check that they are the motors' outputs, and their range.")
    return recording


def _moves(recording: Recording) -> bool:
    rates = smooth(filled(recording.signals["gyro"]), 0.1) if recording.has("gyro") else np.zeros((1, 3))
    return bool(np.median(np.linalg.norm(rates - np.median(rates, axis=0), axis=1)) > 0.1)


def _stuck(recording: Recording) -> Recording:
    on = powered(recording)
    if on.sum() < MIN_SAMPLES:
        return recording
    for name in filter(recording.has, CHANNEL):
        values = filled(recording.signals[name])[on]
        spread = np.ptp(values, axis=0)
        moving = spread > 1e-3 * max(abs(values).max(), 1.0)
        stuck = np.flatnonzero(spread <= 1e-9 * spread.max())
        if moving.sum() == len(moving) - 1 and len(stuck) == 1:
            text = (
                f"The {LABEL[name]} channel {CHANNEL[name][stuck[0]]} is empty or never changes, so this "
                f"log's {LABEL[name]} is ignored."
            )
            recording = recording.ignoring(name, text, _CHECK_LOGGING)
    return recording
