"""Fits again without some stretches of flight, and predicts those."""

from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct

from geomquad.arrays import Array, Mask
from identification.fit.equations import Prediction
from identification.fit.solution import Solution
from identification.fit.solver import solve
from identification.fit.windows import (
    FORWARD,
    FREQUENCY,
    PADDING,
    PITCH,
    ROLL,
    SLOW_BINS,
    SPEEDS,
    THRUST,
    WINDOW,
    YAW,
    Windows,
)
from identification.result import Validation
from identification.screening.recording import RATE

LEAST_BLOCKS = 3
_SIGNALS = {
    THRUST: ("vertical specific force", "m/s^2"),
    ROLL: ("roll acceleration", "rad/s^2"),
    PITCH: ("pitch acceleration", "rad/s^2"),
    YAW: ("yaw acceleration", "rad/s^2"),
    FORWARD: ("forward specific force", "m/s^2"),
    SPEEDS[0]: ("speed of rotor 1", "rad/s"),
}


def held_out(windows: Windows) -> Mask:
    """[W] every fourth block of time: of the four such sets, that with the fairest share of the motion."""
    blocks = windows.block[-1] + 1
    if blocks < LEAST_BLOCKS:
        return np.zeros(len(windows.block), bool)
    motion = np.array([_liveliness(windows, equation) for equation in (THRUST, ROLL, PITCH, YAW)])
    motion = motion[motion.any(axis=1)]

    def fairness(chosen: Mask) -> float:
        shares = motion[:, chosen].sum(axis=1) / motion.sum(axis=1)
        return float(np.minimum(shares, (1 - shares) / 2).min(initial=1.0))

    return max((windows.block % 4 == first for first in range(min(4, blocks))), key=fairness)


def _liveliness(windows: Windows, equation: int) -> Array:
    """[W] the mean square of a measured signal, without its slowest part."""
    return np.sum(abs(windows.spectra[equation] * windows.bins(equation, SLOW_BINS)) ** 2, axis=1)


def validate(solution: Solution) -> tuple[Validation, ...]:
    windows = solution.problem.windows
    if windows is None or not (unseen := held_out(windows)).any():
        return ()
    distance = np.array([abs(windows.starts[unseen] - start).min() for start in windows.starts])
    seen = (distance >= WINDOW)[:, None]
    stages = [
        replace(stage, bins={key: bins & seen for key, bins in stage.bins.items()})
        for stage in solution.stages.values()
    ]
    prediction = Prediction(windows, solve(windows, stages, solution.values, passes=4))
    found = []
    first_bins = {THRUST: solution.evidence.thrust.first_bin, SPEEDS[0]: solution.evidence.speeds.first_bin}
    for equation in _SIGNALS:
        if (stage := solution.stage_of(equation)) is not None:
            used = (
                stage.bins[equation] & windows.bins(equation, first_bins.get(equation, 0)) & unseen[:, None]
            )
            found += [_compared(prediction, equation, used)] if used[:, 1:].any() else []
    return tuple(found)


def _band_passed(signal: Array, low: float, high: float) -> Array:
    """Filtered as by a third-order Butterworth, forwards and backwards."""
    f = np.arange(len(signal)) * RATE / (2 * len(signal))
    high_pass = f**6 / (f**6 + low**6) if low else 1.0
    return idct(dct(signal) * high_pass / (1 + (f / high) ** 6))


def _compared(prediction: Prediction, equation: int, used: Mask) -> Validation:
    windows = prediction.windows
    window = int(np.argmax(np.where(used.any(axis=1), _liveliness(windows, equation), -1.0)))
    start, band = windows.starts[window], FREQUENCY[used[window]]
    around, inside = slice(start - PADDING, start + WINDOW + PADDING), slice(PADDING, -PADDING)
    measured, predicted = (
        _band_passed(x[around], band[0], band[-1] + FREQUENCY[1])[inside]
        for x in (windows.observed[equation], prediction.sensed(equation))
    )
    name, unit = _SIGNALS[equation]
    return Validation(
        f"{name}, {band[0]:g} to {band[-1]:g} Hz" if len(band) > 1 else f"{name}, around {band[0]:g} Hz",
        unit,
        *prediction.explains(equation, used),
        windows.sources[windows.flight[window]],
        windows.time[around][inside],
        measured,
        predicted,
    )
