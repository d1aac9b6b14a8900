"""The linear start: what the flights excite, with which gain, and whether the layout explains them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.optimize import nnls

from geomquad.arrays import Array, Mask
from identification.fit.equations import motor_response
from identification.fit.weights import band_trust, sizes
from identification.fit.windows import FREQUENCY, SLOW_BINS, SPEEDS, THRUST, UNIT, YAW, Spectra, Windows

NOMINAL_LAG = 0.04  # s: between a racing motor's and a brushed one's, for logs that cannot show it
EXPLAINED = 0.4  # share of a signal's variance, below which the rotors are not what moves it
CLEAN = 0.8  # share above which no stretch spoils the rest
# Smaller swings are sensor noise and the autopilot's answer to it, which imitates a real response.
LEAST_RATE = 0.025  # rad/s RMS
LEAST_FORCE = 0.1  # m/s² RMS
LEAST_PWM = 1e-3  # RMS

_S = 2j * np.pi * FREQUENCY
_LAGS = (0.0, 0.01, 0.02, 0.03, 0.045, 0.06, 0.08, 0.11, 0.15)
_DELAYS = (0.0, 0.004, 0.008, 0.014, 0.022)
_SKEWS = (-0.012, -0.006, 0.0, 0.004, 0.008, 0.014, 0.022)


@dataclass(frozen=True)
class Response:
    """How one measured signal follows one combination of the rotors."""

    gain: float = 0.0
    r_squared: float = 0.0
    excited: bool = False
    lag: float = NOMINAL_LAG  # s
    delay: float = 0.0  # s
    spin_up: float = 0.0  # for yaw: the gain from the rotors' acceleration
    first_bin: int = 0  # from which on the rotors explain the signal best
    too_vague: bool = False  # a fit to it came out too uncertain to use

    @property
    def shows(self) -> bool:
        return self.excited and self.r_squared >= EXPLAINED and not self.too_vague

    @property
    def hints(self) -> bool:
        """Whether it bears out the sign of the gain, if not its size."""
        return self.excited and self.r_squared >= EXPLAINED / 2


def tilt_response(windows: Windows, equation: int, squares: Spectra, levers: Array) -> Response:
    """Roll or pitch acceleration against sum(lever w²); `squares` is [4, W, BINS] of w²."""
    used = windows.band_bins(equation)
    measured = windows.spectra[equation]
    cause = np.tensordot(levers, squares, 1)

    def fit(weight: Array) -> tuple[Response, Spectra]:
        return _best_filter(measured, cause, weight, _turns(measured, weight), windows.by_speeds)

    return _robustly(fit, measured, _bump_weights(measured, cause[None], used))


def thrust_response(windows: Windows, squares: Spectra) -> Response:
    """Changes of the vertical specific force against those of sum(w²)."""
    measured, cause = (
        _without_mean(x, windows.bins(THRUST)) for x in (windows.spectra[THRUST], squares.sum(axis=0))
    )

    def within(used: Mask) -> Response:
        return _robustly(fit, measured, used.astype(np.float64))

    def fit(weight: Array) -> tuple[Response, Spectra]:
        excited = _peak(abs(measured * weight) ** 2) > LEAST_FORCE
        return _best_filter(measured, cause, weight, excited, windows.by_speeds)

    return _with_or_without_slow_bins(windows, THRUST, within)


def speed_response(windows: Windows) -> Response:
    """Changes of the logged rotor speeds against those of the commands."""
    everywhere = windows.bins(SPEEDS[0])
    measured = np.vstack([_without_mean(windows.spectra[equation], everywhere) for equation in SPEEDS])
    cause = np.vstack(
        [_without_mean(windows.spectrum(u * windows.drive[4]), everywhere) for u in windows.drive[:4]]
    )

    def within(used: Mask) -> Response:
        return _robustly(fit, measured, np.tile(used.astype(np.float64), (4, 1)))

    def fit(weight: Array) -> tuple[Response, Spectra]:
        return _best_filter(
            measured, cause, weight, _peak(abs(cause * weight) ** 2) > LEAST_PWM, by_speeds=False
        )

    return _with_or_without_slow_bins(windows, SPEEDS[0], within)


def yaw_response(
    windows: Windows, squares: Spectra, speeds: Spectra, signs: Array, timing: Response
) -> Response:
    """Yaw acceleration against the rotors' drag and their spin-up."""
    delayed = motor_response(_S, timing.lag, timing.delay)
    causes = [delayed * np.tensordot(signs, squares, 1), delayed * _S * np.tensordot(signs, speeds, 1)]
    measured, *columns = (_without_mean(x, windows.bins(YAW)) for x in (windows.spectra[YAW], *causes))

    def within(used: Mask) -> Response:
        weight = _bump_weights(measured, np.array([_unit(column * used) for column in columns]), used)
        return _robustly(fit, measured, weight)

    def fit(weight: Array) -> tuple[Response, Spectra]:
        if not _turns(measured, weight):
            return Response(), 0 * measured
        A = np.column_stack([(column * weight).ravel().view(float) for column in columns])
        b, norms = (measured * weight).ravel().view(float), np.linalg.norm(A, axis=0) + 1e-200
        gains, misfit = nnls(A / norms, b)
        drag, spin_up = gains / norms
        found = Response(float(drag), float(1 - misfit**2 / (b @ b)), excited=True, spin_up=float(spin_up))
        return found, drag * columns[0] + spin_up * columns[1]

    return _with_or_without_slow_bins(windows, YAW, within)


def _robustly(fit: Callable[[Array], tuple[Response, Spectra]], measured: Spectra, weight: Array) -> Response:
    """The fit to all windows, unless it does far better without some, as without a crash.

    `fit` takes [W, BINS] weights, and gives its prediction too.
    """
    whole = found = fit(weight)[0]
    if whole.r_squared > CLEAN or not (chosen := weight.any(axis=1)).any():
        return whole
    # A wild stretch may own the first fit. So start again from the windows up to each of several sizes.
    size = sizes(measured, weight > 0)
    for limit in np.quantile(size[chosen], [0.3, 0.6, 1.0]):
        predicted = fit(weight * (size <= limit)[:, None])[1]
        trial = fit(weight * band_trust(measured, predicted, weight > 0, 1e-9)[:, None])[0]
        if trial.excited and trial.r_squared > max(found.r_squared, (1 + whole.r_squared) / 2):
            found = trial
    return found


def _with_or_without_slow_bins(
    windows: Windows, equation: int, within: Callable[[Mask], Response]
) -> Response:
    """The slowest bins hold climbs and the paper's yaw manoeuvres, but otherwise only trim and drift."""
    found = [replace(within(windows.bins(equation, first)), first_bin=first) for first in (0, SLOW_BINS)]
    return max(found, key=lambda response: (response.excited, response.r_squared))


def _best_filter(
    measured: Spectra, cause: Spectra, weight: Array, excited: bool, by_speeds: bool
) -> tuple[Response, Spectra]:
    """The lag and delay, from a coarse grid, with which a positive gain explains most; and its prediction."""
    yy, xx = (np.sum(abs(x * weight) ** 2, axis=0) for x in (measured, cause))
    xy = np.sum(cause.conj() * measured * weight**2, axis=0)
    if not (xx.sum() > 0 and yy.sum() > 0):
        return Response(excited=excited), 0 * measured
    lags, delays = np.array(list(product((0.0,), _SKEWS) if by_speeds else product(_LAGS, _DELAYS))).T
    H = motor_response(_S, lags[:, None], delays[:, None])
    overlap, power = (H.conj() @ xy).real.clip(0), abs(H) ** 2 @ xx
    best = np.argmax(overlap**2 / power)
    gain = float(overlap[best] / power[best])
    share = float(gain * overlap[best] / yy.sum())
    return Response(gain, share, excited, float(lags[best]), float(delays[best])), gain * H[best] * cause


def _without_mean(spectra: Spectra, used: Mask) -> Spectra:
    chosen = used[:, 0]
    return spectra - UNIT * (spectra[chosen, 0].mean() / UNIT[0]) if chosen.any() else spectra


def _unit(spectra: Spectra) -> Spectra:
    return spectra / (np.linalg.norm(spectra) + 1e-200)


def _bump_weights(measured: Spectra, causes: Spectra, used: Mask) -> Array:
    """[W, BINS] less than one where the body moved far more than usual for what its rotors did."""
    chosen = used.any(axis=1)
    if not chosen.any():
        return np.zeros(used.shape)
    effort = np.sum(abs(causes) ** 2 * used, axis=(0, 2))
    ratio = np.sqrt(np.sum(abs(measured) ** 2 * used, axis=1) / (effort + 1e-30)) + 1e-30
    return used * np.minimum(3 * np.quantile(ratio[chosen], 0.6) / ratio, 1.0)[:, None] ** 2


def _turns(acceleration: Spectra, weight: Array) -> bool:
    return _peak(abs(acceleration * weight / np.maximum(abs(_S), np.pi)) ** 2) > LEAST_RATE


def _peak(power: np.ndarray) -> float:
    """The RMS over the three liveliest windows, so that a long hover does not hide a manoeuvre."""
    return float(np.sqrt(np.sort(power.sum(axis=1))[-3:].mean()))
