"""Finds sensors that failed quietly, and derives the signals that a log lacks from those it has."""

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.screening.recording import RATE, Recording, derivative, filled, smooth

MIN_SAMPLES = int(RATE)  # with motors on, before any channel is judged
BAD_SHARE = 0.1  # of the time, from which a speed channel is distrusted throughout
SCALE_ERROR = 0.01  # of the accelerometer, beyond which it is corrected
CHANNEL = {"gyro": "xyz", "acc": "xyz", "pwm": "1234", "rotor_speed": "1234"}
LABEL = {"gyro": "gyro", "acc": "accelerometer", "pwm": "PWM", "rotor_speed": "rotor speed (rpm)"}

Checked = tuple[Recording, list[str]]


def sound_signals(recording: Recording) -> Checked:
    """The recording with only what can be trusted, plus `airspeed` in the body frame; and warnings."""
    warnings = []
    for check in (_voltage, _stuck, _rotor_speeds, _accelerometer, _scale_at_rest, _kinematics):
        recording, found = check(recording)
        warnings += [f"{recording.source}: {text}" for text in found]
    return recording, warnings


def _powered(recording: Recording) -> Mask:
    name = "pwm" if recording.has("pwm") else "rotor_speed"
    if not recording.has(name):
        return np.zeros(len(recording.time), bool)
    level = np.median(np.nan_to_num(recording.signals[name]), axis=1)
    return level > max(0.5 * np.quantile(level, 0.95), 0.05)


def _voltage(recording: Recording) -> Checked:
    if not recording.has("voltage"):
        return recording, []
    volts = recording.signals["voltage"]
    usual = np.nanmedian(volts)
    if usual < 1:
        return recording.without("voltage"), [f"the battery reads {usual:.2g} V, so its voltage is ignored."]
    volts = np.where(abs(volts / usual - 1) < 0.4, volts, np.nan)
    if np.isnan(volts).all():
        return recording.without("voltage"), ["the battery voltage jumps about, so it is ignored."]
    return recording.with_signal("voltage", smooth(filled(volts), 0.1), recording.rates["voltage"]), []


def _stuck(recording: Recording) -> Checked:
    powered, warnings = _powered(recording), []
    if powered.sum() < MIN_SAMPLES:
        return recording, []
    for name in filter(recording.has, CHANNEL):
        values = filled(recording.signals[name])[powered]
        spread = np.ptp(values, axis=0)
        moving = spread > 1e-3 * max(abs(values).max(), 1.0)
        stuck = np.flatnonzero(spread <= 1e-9 * spread.max())
        if moving.sum() == len(moving) - 1 and len(stuck) == 1:
            warnings.append(
                f"{LABEL[name]} channel {CHANNEL[name][stuck[0]]} is empty or never changes, so this "
                f"log's {LABEL[name]} is ignored. Check the sensor and the log's set-up."
            )
            recording = recording.without(name)
    return recording, warnings


def _rotor_speeds(recording: Recording) -> Checked:
    powered = _powered(recording)
    if not recording.has("rotor_speed") or powered.sum() < MIN_SAMPLES:
        return recording, []
    speeds = recording.signals["rotor_speed"]
    if np.quantile(np.nan_to_num(speeds[powered]), 0.9) < 10:
        return recording.without("rotor_speed"), [
            "the rotor speeds read zero with the motors on, and are ignored."
        ]
    wrong = _speed_is_wrong(recording, powered) & powered[:, None]
    shares = wrong[powered].mean(axis=0)
    if shares.max() < BAD_SHARE:
        kept = np.where(smooth(wrong.astype(float), 0.2) > 1e-6, np.nan, speeds)
        return recording.with_signal("rotor_speed", kept, recording.rates["rotor_speed"]), []
    warnings = [
        f"rotor speed (rpm) channel {rotor + 1} is bad: it disagrees with the other rotors for "
        f"{shares[rotor]:.0%} of the flight, so this log's rotor speeds are ignored. Check that sensor."
        for rotor in np.flatnonzero(shares >= max(BAD_SHARE, shares.max() / 2))
    ]
    return recording.without("rotor_speed"), warnings


def _speed_is_wrong(recording: Recording, powered: Mask) -> Mask:
    """[N, 4] where a reading is far from what the other rotors and the commands imply."""
    raw = recording.signals["rotor_speed"]
    speeds = smooth(raw, 0.5)
    usual = np.nanmedian(speeds[powered])
    excess, tolerance = speeds, 0.35 * usual
    if recording.has("pwm") and np.isfinite(recording.signals["pwm"][powered]).any():
        pwm = smooth(recording.signals["pwm"], 0.5)
        # Speed rises between 0.5 and 1.1 times as fast as PWM, in proportion.
        excess = speeds - 0.8 * usual * pwm / max(np.nanmedian(pwm[powered]), 0.01)
        tolerance = 0.2 * usual
    apart = abs(excess - np.median(excess, axis=1, keepdims=True)) > tolerance
    dropout = (raw < 0.05 * usual) & (np.median(raw, axis=1, keepdims=True) > 0.5 * usual)
    return apart | (dropout & (speeds > 0.5 * usual))


def _accelerometer(recording: Recording) -> Checked:
    powered = _powered(recording)
    if not recording.has("acc") or powered.sum() < MIN_SAMPLES:
        return recording, []
    up = np.median(filled(recording.signals["acc"])[powered, 2]) / GRAVITY
    if 0.4 < up < 4:
        return recording, []
    return recording.without("acc"), [
        f"with the motors on the accelerometer's z reads {up:.2g} g, where about +1 g is due, so it is "
        "ignored. It must be specific force, in the forward-left-up frame; check its unit too."
    ]


def _scale_at_rest(recording: Recording) -> Checked:
    """Upright on the ground it must read 1 g. Its error would pass into every force and inertia."""
    motors = [name for name in ("pwm", "rotor_speed") if recording.has(name)]
    if not motors or not recording.has("acc", "gyro") or not _powered(recording).any():
        return recording, []
    acc, drive = recording.signals["acc"], recording.signals[motors[0]]
    size = np.linalg.norm(acc, axis=1) / GRAVITY
    is_off = drive.max(axis=1) < 0.1 * np.nanmedian(drive[_powered(recording)])
    is_still = np.linalg.norm(recording.signals["gyro"], axis=1) < 0.05
    at_rest = is_off & is_still & (acc[:, 2] > 0.95 * size * GRAVITY) & (abs(size - 1) < 0.15)
    if at_rest.sum() < MIN_SAMPLES or abs((reading := float(np.median(size[at_rest]))) - 1) < SCALE_ERROR:
        return recording, []
    return recording.with_signal("acc", acc / reading, recording.rates["acc"]), [
        f"at rest the accelerometer reads {reading:.3f} g, so it is scaled to read 1 g. Calibrate it."
    ]


def _kinematics(recording: Recording) -> Checked:
    if not recording.has("quaternion") or len(recording.time) < MIN_SAMPLES:
        return recording, []
    known = np.isfinite(recording.signals["quaternion"]).all(axis=1, keepdims=True)
    attitude = Rotation.from_quat(np.where(known, recording.signals["quaternion"], [0, 0, 0, 1]))
    turns = (attitude[:-2].inv() * attitude[2:]).as_rotvec() * RATE / 2
    rate = np.where(
        known & np.roll(known, 1) & np.roll(known, -1), np.pad(turns, ((1, 1), (0, 0)), "edge"), np.nan
    )
    if not recording.has("velocity") and recording.has("position"):
        recording = recording.with_signal(
            "velocity", derivative(recording.signals["position"]), recording.rates["position"]
        )
    powered, warnings, attitude_confirmed = _powered(recording), [], False

    if recording.has("velocity"):
        velocity = np.where(known, recording.signals["velocity"], np.nan)
        force = attitude.inv().apply(derivative(velocity) + np.array([0, 0, GRAVITY]))
        state_rate = min(recording.rates["velocity"], recording.rates["quaternion"])
        if recording.has("acc") and _disagree(force, recording.signals["acc"], powered, 1.5):
            warnings.append("velocity and attitude disagree with the accelerometer, so they are ignored.")
        else:
            attitude_confirmed = recording.has("acc")
            recording = recording.with_signal(
                "airspeed", smooth(attitude.inv().apply(velocity), 0.02), state_rate
            )
            recording = recording if recording.has("acc") else recording.with_signal("acc", force, state_rate)

    if not recording.has("gyro"):
        return recording.with_signal("gyro", rate, recording.rates["quaternion"]), warnings
    if _disagree(rate, recording.signals["gyro"], powered, 0.15):
        ignored = "gyro" if attitude_confirmed else "airspeed"
        warnings.append(
            f"the gyro and the attitude disagree, so the {'gyro' if attitude_confirmed else 'attitude'} "
            "is ignored. Check their units, their axes and the quaternion's order."
        )
        recording = recording.without(ignored)
    return recording, warnings


def _disagree(first: Array, second: Array, where: Mask, floor: float) -> bool:
    """Whether, on any axis, two views of one quantity mostly differ by half their swing and `floor`."""
    both = np.asarray(np.isfinite(first + second).all(axis=1))
    if (where & both).sum() < MIN_SAMPLES:
        return False
    first, second = (smooth(np.where(both[:, None], x, np.nan), 0.5)[where & both] for x in (first, second))
    swing = np.maximum(*(np.quantile(abs(x - np.median(x, axis=0)), 0.75, axis=0) for x in (first, second)))
    return bool((np.quantile(abs(first - second), 0.75, axis=0) > np.maximum(0.5 * swing, floor)).any())
