"""How much each window counts.

Sharp manoeuvres hold most of the information, so no window is dropped for being large. One is dropped
only if its error passes a limit, and the limit is the one that leaves the fitted gain surest. So a
crash or a saturated stretch drops out where cleaner flight is at hand, and counts where there is none.
"""

import numpy as np

from geomquad.arrays import Array, Mask
from identification.fit.equations import Prediction
from identification.fit.windows import Spectra

# No sensor is better than this; it keeps the weights of a noise-free simulation finite.
NOISE_FLOOR = np.array([1e-3] * 3 + [1e-3] * 3 + [1e-2] * 4)  # m/s², rad/s², rad/s
USUAL = 3.0  # times the error of a quiet window: no limit is lower
QUIET_WINDOWS = 8  # so many good windows are enough to stand on, however many bad ones there are
CLEAN = 0.15  # error over signal, below which a larger manoeuvre says no more
FREEDOM = 2.0  # independent errors in a window, which shares half of its samples with each neighbour


def sizes(spectra: Spectra | Array, used: Mask) -> Array:
    """[W] the RMS over each window's used bins."""
    return np.sqrt(np.sum(abs(spectra) ** 2 * used, axis=1) / used.sum(axis=1).clip(1))


def beyond_noise(error: Spectra, used: Mask | Array) -> float:
    """The RMS of an error, less the part that is as flat as a sensor's noise. `used` may hold weights."""
    share = np.sum(used**2.0, axis=0)
    power = np.sum(abs(error * used) ** 2, axis=0)[share > 0] / share[share > 0]
    return float(np.sqrt(np.sum(power - np.quantile(power, 0.25)).clip(0))) if len(power) else 0.0


def trust(error: Array, size: Array) -> Array:
    """[W] from 0 to 1, given each window's error and the size of its measured signal."""
    quiet = np.sort(error)[min(len(error) // 2, QUIET_WINDOWS)]
    limits = USUAL * quiet * max(error.max() / (USUAL * quiet), 1.0) ** (np.arange(12) / 11)
    squared = np.minimum(limits[:, None] / error, 1.0) ** 4
    information = squared * size**2 + 1e-100
    unexplained = squared @ error**2 / information.sum(axis=1)
    count = information.sum(axis=1) ** 2 / np.sum(information**2, axis=1)
    # Feedback biases a gain by about half the unexplained share, and few windows leave it noisy.
    variance = (unexplained / 2) ** 2 + unexplained / (FREEDOM * count)
    # A blend of the best limits, for a choice that jumps would keep the fit from settling.
    limit = np.exp(np.average(np.log(limits), weights=(variance.min() / variance) ** 8))
    return np.minimum(limit / error, 1.0) ** 2


def band_trust(measured: Spectra, predicted: Spectra, used: Mask, floor: float) -> Array:
    """[W] `trust` by these bins. It is 1 for a window that has none."""
    found, chosen = np.ones(len(used)), used.any(axis=1)
    if chosen.any():
        error = np.hypot(sizes(predicted - measured, used), floor)
        found[chosen] = trust(error[chosen], sizes(measured, used)[chosen])
    return found


def bin_weights(prediction: Prediction, equation: int, used: Mask) -> Array:
    """[W, BINS] the window's trust over the size of the residual.

    Each bin below the band has its own size. In the band none counts as quieter than the average, so that it
    is where the vehicle moved most that counts: there, feedback of noise biases least.
    """
    if (key := (equation, used.tobytes())) in prediction.weights:
        return prediction.weights[key]
    measured, predicted = prediction.windows.spectra[equation], prediction.spectrum(equation)
    first, errors = prediction.windows.band.start, np.hypot(abs(predicted - measured), NOISE_FLOOR[equation])
    trusted, found = np.ones(used.shape), np.zeros(used.shape)
    in_band = measured[:, first:], predicted[:, first:], used[:, first:]
    trusted[:] = band_trust(*in_band, NOISE_FLOOR[equation])[:, None]
    trusted[:, first:] *= _evened(*in_band, errors[:, first:])[:, None]
    for part in (*(slice(i, i + 1) for i in range(first)), slice(first, None)):
        if not (chosen := used[:, part].any(axis=1)).any():
            continue
        at = (chosen, part)
        if part.stop is not None:
            trusted[at] = _slow_trust(measured[at], predicted[at], errors[at], trusted[at])
        share = trusted[at] * used[at]
        squares, counts = np.sum((share * errors[at]) ** 2, axis=0), np.sum(share**2, axis=0)
        found[at] = share / np.sqrt(np.maximum(squares / counts.clip(1e-100), squares.sum() / counts.sum()))
    prediction.weights[key] = found
    return found


def _evened(measured: Spectra, predicted: Spectra, used: Mask, errors: Array) -> Array:
    """[W] less than one where only one side of the equation moves, or one window would outvote the rest."""
    size, error = sizes(measured, used), sizes(errors, used).clip(1e-100)
    if not (chosen := used.any(axis=1)).any():
        return np.ones(len(size))
    allowed = np.maximum(USUAL * _middle(error[chosen]), np.minimum(size, sizes(predicted, used)))
    clean = size[chosen & (error < CLEAN * size)]
    enough = np.quantile(clean, 0.25) if len(clean) >= 4 else np.inf
    return np.minimum(allowed / error, 1.0) ** 2 * np.minimum(enough / size.clip(1e-100), 1.0)


def _slow_trust(measured: Spectra, predicted: Spectra, error: Array, in_band: Array) -> Array:
    """Of one slow bin, whose mean matters as much as its swing. It never passes the trust in the band."""
    centre = _middle(measured.real)
    # A hard manoeuvre may be mispredicted in proportion. A bump moves one side of the equation only.
    agreed = np.minimum(abs(measured - centre), abs(predicted - centre))
    usual = _middle(error[in_band >= in_band.max() / 2])
    return np.minimum(np.minimum(np.maximum(USUAL * usual, 0.5 * agreed) / error, 1.0) ** 2, in_band)


def _middle(values: Array) -> float:
    """The median, at a tenth of NumPy's cost for so few numbers."""
    ordered = np.sort(values, axis=None)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
