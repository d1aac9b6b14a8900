"""Whether two views of one signal agree, such as a gyro and the turning of the attitude."""

from dataclasses import dataclass

import numpy as np

from geomquad.arrays import Array, Mask
from identification.screening.recording import MIN_SAMPLES, smooth

AGREEMENT = 1.2  # the ratio within which two views agree: state estimators lose up to a tenth


@dataclass(frozen=True)
class Line:
    """How one view of a signal follows another."""

    slope: float = np.nan
    correlation: float = 0.0
    swing: float = 0.0  # the standard deviation of the view that moves more

    @property
    def agrees(self) -> bool:
        return 1 / AGREEMENT < self.slope < AGREEMENT


def _smoothed(first: Array, second: Array, where: Mask) -> tuple[Array, Array]:
    both = np.asarray(np.isfinite(first + second).all(axis=1))
    first, second = (smooth(np.where(both[:, None], x, np.nan), 0.5)[where & both] for x in (first, second))
    return first, second


def lines_between(first: Array, second: Array, where: Mask) -> list[Line]:
    """For each axis, how `second` follows `first`, without the twentieth of the time that fits worst."""
    first, second = _smoothed(first, second, where)
    if len(first) < MIN_SAMPLES:
        return [Line()] * first.shape[1]
    lines = []
    for x, y in zip(first.T, second.T, strict=True):
        x, y = x - np.median(x), y - np.median(y)
        misfit = abs(y - x * np.sign(x @ y) * abs(y).sum() / max(abs(x).sum(), 1e-300))
        (xx, xy), (_, yy) = np.cov(*(part[misfit <= np.quantile(misfit, 0.95)] for part in (x, y)))
        moves = min(xx, yy) > 1e-20
        lines.append(
            Line(np.sign(xy) * np.sqrt(yy / xx), xy / np.sqrt(xx * yy), np.sqrt(max(xx, yy)))
            if moves
            else Line()
        )
    return lines


def crossed(first: Array, second: Array, where: Mask, least: float) -> bool:
    """Whether an axis of one view plainly follows another axis of the other, or its own reversed."""
    own = lines_between(first, second, where)
    doubtful = [axis for axis, line in enumerate(own) if line.correlation < 0.5 and line.swing > least]
    return any(
        abs(line.correlation) > 0.9 and 0.4 < abs(line.slope) < 2.5
        for axis in doubtful
        for line in lines_between(first, second[:, [axis] * first.shape[1]], where)
    )


def disagree(first: Array, second: Array, where: Mask, floor: float) -> bool:
    """Whether, on any axis, two views of one quantity mostly differ by half their swing and `floor`."""
    first, second = _smoothed(first, second, where)
    if len(first) < MIN_SAMPLES:
        return False
    swing = np.maximum(*(np.quantile(abs(x - np.median(x, axis=0)), 0.75, axis=0) for x in (first, second)))
    return bool((np.quantile(abs(first - second), 0.75, axis=0) > np.maximum(0.5 * swing, floor)).any())
