"""Stands in for one bad rotor-speed channel, with what the other three motors make of their commands."""

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from identification.screening.free_flight import FREE
from identification.screening.recording import RATE, Recording, filled

MOTORS_DIFFER = 0.02  # in speed at one command, which is the stand-in's error
_LAGS = np.array([0.0, 0.02, 0.06, 0.15])  # s: a blend of these makes any motor's lag and delay


def with_stand_in(recording: Recording, labels: np.ndarray) -> Recording:
    if recording.bad_rotor is None or not recording.has("pwm", "rotor_speed"):
        return recording
    speeds, pwm = recording.signals["rotor_speed"].copy(), recording.signals["pwm"]
    good = np.arange(4) != recording.bad_rotor
    known = (labels == FREE) & np.isfinite(np.hstack([speeds[:, good], pwm])).all(axis=1)
    if known.sum() < RATE:
        return recording.without("rotor_speed")
    response = 1 / (1 + 2j * np.pi * np.outer(rfftfreq(len(pwm), 1 / RATE), _LAGS))
    lagged = irfft(rfft(filled(pwm), axis=0)[..., None] * response[:, None], len(pwm), axis=0)
    causes = np.dstack([lagged, lagged[..., 2] ** 2, np.ones_like(pwm)])  # [N, rotor, cause]
    table = np.dstack([causes, speeds])[known][:, good]
    table = (table - table.mean(axis=0)).reshape(-1, table.shape[-1])  # each motor has a level of its own
    modelled = causes @ np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
    # What the three have in common beyond their commands, such as the battery's sag, the fourth shares.
    speeds[:, ~good] = modelled[:, ~good] + (speeds - modelled)[:, good].mean(axis=1, keepdims=True)
    return recording.with_signal("rotor_speed", speeds, recording.rates["rotor_speed"])
