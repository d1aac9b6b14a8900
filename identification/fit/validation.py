"""Fits again without some stretches of flight, and predicts those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.fit.equations import Prediction
from identification.fit.linear import EXPLAINED
from identification.fit.solution import Solution
from identification.fit.solver import solve
from identification.fit.weights import NOISE_FLOOR, band_trust, beyond_noise
from identification.fit.windows import (
    FORWARD,
    FREQUENCY,
    PADDING,
    PITCH,
    ROLL,
    SLOW_BINS,
    SPEEDS,
    THRUST,
    UNIT,
    WINDOW,
    YAW,
    Windows,
)
from identification.result import Outcome, Validation
from identification.screening.recording import RATE

LEAST_BLOCKS = 3
WELL_EXPLAINED, AIR_EXPLAINED = 0.6, 0.85
BROKEN_PROMISE = 0.25  # of a signal's variance: what the model foretold, less what it explained
FAILED_GAIN = 0.3  # relative standard deviation of a value whose equation fails


class _Equation(NamedTuple):
    name: str
    signal: str
    unit: str
    lively: float  # RMS swing, below which the signal is mostly noise and the autopilot's answer to it
    parameters: str  # those that rest on it


_DRAG = "rotor_drag_x rotor_drag_y body_drag_x body_drag_y"
_EQUATIONS = {
    THRUST: _Equation("thrust", "vertical specific force", "m/s^2", 0.5, "thrust_coefficient"),
    ROLL: _Equation("roll", "roll acceleration", "rad/s^2", 0.1, "Jxx"),  # these three as rates [rad/s]
    PITCH: _Equation("pitch", "pitch acceleration", "rad/s^2", 0.1, "Jyy"),
    YAW: _Equation("yaw", "yaw acceleration", "rad/s^2", 0.1, "torque_coefficient rotor_inertia"),
    FORWARD: _Equation("drag", "forward specific force", "m/s^2", 0.5, _DRAG),
    SPEEDS[0]: _Equation(
        "speed", "speed of rotor 1", "rad/s", 20.0, "speed_gain speed_offset motor_time_constant"
    ),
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
    for equation in _EQUATIONS:
        if (stage := solution.stage_of(equation)) is not None:
            used = (
                stage.bins[equation] & windows.bins(equation, first_bins.get(equation, 0)) & unseen[:, None]
            )
            if used[:, 1:].any():
                names = (n for n in _EQUATIONS[equation].parameters.split() if solution.sources[n] == "data")
                found.append(replace(_compared(prediction, equation, used), parameters=tuple(names)))
    return tuple(found)


def with_doubts(solution: Solution, validation: Sequence[Validation]) -> Solution:
    """Widens the interval of each value whose equation fails."""
    doubted = {
        name: min(check.rms_error / GRAVITY, FAILED_GAIN) if check.equation == "thrust" else FAILED_GAIN
        for check in validation
        if check.outcome == "fails"
        for name in check.parameters
    }
    return (
        replace(solution, widened={**solution.widened, **doubted}, doubted=frozenset(doubted))
        if doubted
        else solution
    )


def _judged(prediction: Prediction, equation: int, used: Mask) -> tuple[float, float, Outcome]:
    """R², the RMS error and the outcome.

    A right model explains as much as it foretells, however much noise comes on top. A wrong one foretells a
    lively motion that does not happen.
    """
    measured, predicted = prediction.windows.spectra[equation], prediction.spectrum(equation)
    centre = UNIT * measured[used.any(axis=1), 0].mean() / UNIT[0]
    # A crash, or a saturated stretch, does not undo lively flight on which the model holds.
    anywhere = prediction.windows.bins(equation) & used.any(axis=0)
    trust = used * band_trust(measured - centre, predicted - centre, anywhere, NOISE_FLOOR[equation])[:, None]
    whole, trusted = prediction.explains(equation, used), prediction.explains(equation, trust)
    best, lively = max(whole, trusted), _EQUATIONS[equation].lively
    # A large force is foreign, unless the airspeed is unknown and the air may be behind it.
    enough = AIR_EXPLAINED if prediction.windows.usable[FORWARD].any() else WELL_EXPLAINED
    if (
        equation in (THRUST, FORWARD)
        and best[0] < enough
        and beyond_noise(predicted - measured, trust) > lively
    ):
        return *whole, "fails"
    if whole[0] >= EXPLAINED:
        return *whole, "holds"
    if trusted[0] >= WELL_EXPLAINED:
        return *trusted, "holds"
    swing, foretold = (np.sum(abs(x - centre) ** 2 * used) for x in (measured, predicted))
    per_second = np.maximum(2 * np.pi * FREQUENCY, np.pi) if equation in (ROLL, PITCH, YAW) else 1.0
    size = np.sqrt(np.sum(abs((measured - centre) / per_second) ** 2 * used) / used.any(axis=1).sum())
    fails = size > lively and foretold / swing - whole[0] > BROKEN_PROMISE
    return *whole, "fails" if fails else "calm"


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
    title, name, unit, *_ = _EQUATIONS[equation]
    r_squared, error, outcome = _judged(prediction, equation, used)
    return Validation(
        f"{name}, {band[0]:g} to {band[-1]:g} Hz" if len(band) > 1 else f"{name}, around {band[0]:g} Hz",
        unit,
        r_squared,
        error,
        windows.sources[windows.flight[window]],
        windows.time[around][inside],
        measured,
        predicted,
        title,
        outcome,
    )
