"""Low-pass filters, described once for the frequency response and for stepping in time."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import pi, sqrt, tan

import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array


@dataclass(frozen=True)
class Filter:
    """A chain of sections, each given by its time constant [s]. The empty chain passes everything."""

    lags: tuple[float, ...] = ()  # first order
    butterworths: tuple[float, ...] = ()  # second order

    def __mul__(self, other: "Filter") -> "Filter":
        return Filter(self.lags + other.lags, self.butterworths + other.butterworths)

    def response(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        denominator = np.ones_like(s)
        for T in self.lags:
            denominator *= T * s + 1
        for T in self.butterworths:
            denominator *= (T * s + sqrt(2)) * T * s + 1
        return 1 / denominator

    def polynomials(self, dt: float) -> tuple[Array, Array]:
        """Numerator and denominator in rising powers of 1/z. The chain's delay is the same at any dt."""
        b, a = np.ones(1), np.ones(1)
        for T in self.lags:
            b, a = np.convolve(b, [1, 0]), np.convolve(a, [1 + T / dt, -T / dt])
        for k in (2 * T / dt for T in self.butterworths):
            section = [k * k + sqrt(2) * k + 1, 2 - 2 * k * k, k * k - sqrt(2) * k + 1]
            b, a = np.convolve(b, [1, 2, 1]), np.convolve(a, section)
        return b / a[0], a / a[0]


OPEN = Filter()
AxisFilters = tuple[Filter, Filter, Filter]


def first_order(cutoff: float, count: int = 1) -> Filter:
    """`count` equal sections that together fall by 3 dB at `cutoff` [Hz]. A cut-off of 0 is off."""
    return Filter((sqrt(2 ** (1 / count) - 1) / (2 * pi * cutoff),) * count) if cutoff > 0 else OPEN


def second_order(cutoff: float, period: float) -> Filter:
    """A Butterworth filter that runs every `period` seconds."""
    if not 0 < cutoff * period < 0.5:
        return OPEN
    return Filter(butterworths=(period / 2 / tan(pi * cutoff * period),))


def notches(bands: Iterable[tuple[float, float]]) -> Filter:
    """The lag that notches, each a centre and a width [Hz], add far below them, where the loops work."""
    lag = sum(width / (2 * pi * centre**2) for centre, width in bands if centre > 0)
    return Filter((lag,)) if lag > 0 else OPEN


class Running:
    """Filters x, y and z of any leading shape, sample by sample. It starts settled on its first sample."""

    def __init__(self, filters: Filter | AxisFilters, dt: float, slope: bool = False) -> None:
        """With `slope`, it gives the rate of change of the filtered signal."""
        axes = [f.polynomials(dt) for f in ((filters,) * 3 if isinstance(filters, Filter) else filters)]
        if slope:
            axes = [(np.convolve(b, [1 / dt, -1 / dt]), np.append(a, 0)) for b, a in axes]
        self._b, self._a = np.zeros((2, max(len(a) for _, a in axes), 3))
        for i, (b, a) in enumerate(axes):
            self._b[: len(b), i], self._a[: len(a), i] = b, a
        self._steady = 0.0 if slope else 1.0
        self._memory: Array | None = None

    def __call__(self, x: Array) -> Array:
        if len(self._b) == 1:
            return x
        if self._memory is None:
            self._b, self._a = (c.reshape(-1, *[1] * (x.ndim - 1), 3) for c in (self._b, self._a))
            self._memory = np.cumsum((self._b - self._steady * self._a)[:0:-1], axis=0)[::-1] * x
        y = self._b[0] * x + self._memory[0]
        memory = self._b[1:] * x - self._a[1:] * y
        memory[:-1] += self._memory[1:]
        self._memory = memory
        return y
