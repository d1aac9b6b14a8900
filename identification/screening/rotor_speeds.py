"""Finds the rotor-speed channels that drop out, freeze, or disagree with the others."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from geomquad.arrays import Array, Mask
from identification.screening.recording import MIN_SAMPLES, RATE, Recording, filled, powered, smooth

BAD_SHARE = 0.1  # of the time, from which a channel is distrusted throughout
_CURE = "Check that sensor."


def check_rotor_speeds(recording: Recording) -> Recording:
    """NaN in place of wrong readings. One bad channel leaves three, if its motor's command can stand in."""
    on = powered(recording)
    if not recording.has("rotor_speed") or on.sum() < MIN_SAMPLES:
        return recording
    speeds, rate = recording.signals["rotor_speed"], recording.rates["rotor_speed"]
    logged = on & (np.isfinite(speeds).sum(axis=1) >= 2)
    if not logged.any() or np.quantile(np.nan_to_num(speeds[logged]), 0.9) < 10:
        text = "The rotor speeds read zero with the motors on, and are ignored."
        return recording.ignoring("rotor_speed", text, "Check the speed sensors, or the ESCs' telemetry.")
    missing, frozen = np.isnan(speeds), _frozen(recording)
    faults = {
        "has no value": missing,
        "is frozen": frozen & ~missing,
        "disagrees with the other rotors": _astray(recording, logged) & ~frozen & ~missing,
    }
    wrong = np.any(list(faults.values()), axis=0) & logged[:, None]
    shares = wrong[logged].mean(axis=0)
    bad = np.flatnonzero(shares >= max(BAD_SHARE, shares.max() / 2)).tolist()
    is_spared = len(bad) == 1 and recording.has("pwm")
    for rotor in bad:
        fault = max(faults, key=lambda name: faults[name][logged, rotor].sum())
        outcome = "only the other three are used" if is_spared else "this log's rotor speeds are ignored"
        text = (
            f"Rotor speed (rpm) channel {rotor + 1} is bad: it {fault} for {shares[rotor]:.0%} of the "
            f"flight, so {outcome}."
        )
        if is_spared:
            recording = recording.noting("bad-channel", text, _CURE, rotor=rotor + 1, share=shares[rotor])
        else:
            recording = recording.ignoring("rotor_speed", text, _CURE)
    if not recording.has("rotor_speed"):
        return recording
    kept = np.where(smooth((wrong & ~missing).astype(float), 0.2) > 1e-6, np.nan, speeds)
    kept[:, bad] = np.nan
    return replace(recording.with_signal("rotor_speed", kept, rate), bad_rotor=bad[0] if bad else None)


def _astray(recording: Recording, on: Mask) -> Mask:
    """[N, 4] where a reading is far from what the other rotors and the commands imply."""
    raw = recording.signals["rotor_speed"]
    speeds = smooth(raw, 0.5)
    usual = np.nanmedian(speeds[on])
    excess, tolerance = speeds, 0.35 * usual
    if recording.has("pwm") and np.isfinite(recording.signals["pwm"][on]).any():
        pwm = smooth(recording.signals["pwm"], 0.5)
        # Speed rises between 0.5 and 1.1 times as fast as PWM, in proportion.
        excess = speeds - 0.8 * usual * pwm / max(np.nanmedian(pwm[on]), 0.01)
        tolerance = 0.2 * usual
    apart = abs(excess - _middle(excess)) > tolerance
    dropout = (raw < 0.05 * usual) & (_middle(raw) > 0.5 * usual)
    return apart | (dropout & (speeds > 0.5 * usual))


def _middle(values: Array) -> Array:
    """[N, 1] the median of each row's known values."""
    known = np.isfinite(values).sum(axis=1, keepdims=True)
    ordered = np.sort(values, axis=1)  # NaN goes last
    low, high = (np.take_along_axis(ordered, at, axis=1) for at in ((known - 1) // 2, known // 2))
    return (low + high) / 2


def _frozen(recording: Recording) -> Mask:
    """[N, 4] where a reading stays exactly the same, while the other rotors and its own command move."""
    speeds = filled(recording.signals["rotor_speed"])
    size = 2 * round(max(0.15, 3 / max(recording.rates["rotor_speed"], 1.0)) * RATE) + 1

    def swing(values: Array) -> Array:
        return maximum_filter1d(values, size, axis=0) - minimum_filter1d(values, size, axis=0)

    swings, scale = swing(speeds), np.median(speeds, axis=1, keepdims=True)
    flat = (swings <= 1e-7 * scale) & (speeds > 0.05 * scale)
    should_move = np.median(swings, axis=1, keepdims=True) > 0.01 * scale
    if recording.has("pwm"):
        should_move = should_move & (swing(filled(recording.signals["pwm"])) > 0.005)
    return maximum_filter1d(flat & should_move, size, axis=0)
