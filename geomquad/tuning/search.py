"""The search for gains within margins and a cap on noise. It knows no particular controller."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize

from geomquad.arrays import Array
from geomquad.control.linear import Loop


@dataclass(frozen=True)
class Limits:
    """What must hold in every loop of every vehicle drawn."""

    phase_margin: float  # rad
    clearance: float  # of the Nyquist curve from -1; a half also means a gain margin of 2
    motor_noise: float  # RMS of the commanded rotor speed in a hover, relative to its mean


IN_FLIGHT = Limits(np.radians(35), 0.5, 0.03)
POSITION_DELAY_MARGIN = 0.04  # s: position and velocity arrive later than the gyro's rates do
LEAST_PHASE_MARGIN, LEAST_GAIN_MARGIN = np.radians(30), 1.7  # with less, it should not fly
TOLERANCE = 0.01  # the search aims this much inside each limit
# Of the error's logarithm, for each unit by which a limit is missed: missing one by 7% must halve the error.
_PENALTY = 10.0


def slack(found: dict[str, Loop], motor_noise: float, limits: Limits) -> Array:
    """How far inside each limit, roughly as a fraction of it. Negative is outside."""
    crossovers = {name: loop.crossovers() for name, loop in found.items()}
    margins = [phase.min() / limits.phase_margin for phase, _, _ in crossovers.values()]
    margins += [crossovers[name][1].min() / POSITION_DELAY_MARGIN for name in "xyz" if name in found]
    clearances = [loop.clearance.min() / limits.clearance for loop in found.values()]
    quiet = -np.log(max(motor_noise, 1e-9) / limits.motor_noise) if np.isfinite(motor_noise) else -10.0
    return np.array([*np.minimum(margins, 5) - 1, *np.subtract(clearances, 1), quiet])


class _SpentError(Exception):
    """A search has used its evaluations."""


def search(
    judge: Callable[[Array], tuple[float, Array]], starts: Sequence[Array], bounds: Array, evaluations: int
) -> Array:
    """The best knobs that SLSQP meets, from the best of `starts`. `judge` gives their cost and their slack.

    Further variables hold how far each limit is missed, so that it has a way on where not all can be met.
    """
    met: list[tuple[float, Array, Array]] = []

    @cache
    def judged(*values: float) -> tuple[float, Array]:
        if len(met) >= evaluations:
            raise _SpentError
        cost, room = judge(np.array(values))
        cost, missed = min(cost, 30.0), np.maximum(-room, 0)
        met.append((cost + _PENALTY * missed.sum(), missed, np.array(values)))
        return cost, room - TOLERANCE

    for start in starts:
        judged(*start)
    _, missed, start = min(met, key=itemgetter(0))
    n = len(start)
    with suppress(_SpentError):
        minimize(
            lambda x: judged(*x[:n])[0] + _PENALTY * x[n:].sum(),
            [*start, *missed],
            method="SLSQP",
            bounds=[*bounds, *[(0, None)] * len(missed)],
            constraints={"type": "ineq", "fun": lambda x: judged(*x[:n])[1] + x[n:]},
            options={"eps": 0.02, "ftol": 2e-3},
        )
    return min(met, key=itemgetter(0))[2]
