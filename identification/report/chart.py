"""Lays out a chart for `chart.svg.j2`. Drawing with matplotlib would take as long as the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array

WIDTH, LEFT, RIGHT, BOTTOM = 480, 66, 14, 42  # px
_LETTER, _ROW = 6.8, 17  # px: the mean width of a letter, and the height of a row of the legend
_MOST_POINTS, _MOST_DOTS = 1000, 400
_MOST_LABELS, _LONGEST_LABEL = 9, 40


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str
    kind: Literal["line", "dashes", "dots", "area"] = "line"  # the points of an area go round it
    width: float = 1.4  # px, of the line or of a dot
    opacity: float = 1.0


@dataclass(frozen=True)
class Chart:
    """Every place is in pixels, from the top left."""

    x_label: str
    y_label: str
    top: int
    bottom: int
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: list[tuple[Series, str]]
    legend: list[tuple[Series, str, float, float]]
    left: int = LEFT
    right: int = WIDTH - RIGHT
    width: int = WIDTH

    @property
    def height(self) -> int:
        return self.bottom + BOTTOM


def chart(series: Sequence[Series], x_label: str, y_label: str, height: int = 190) -> Chart:
    """`height` is that of the axes [px]."""
    points = [_thinned(each) for each in series]
    every = np.vstack([np.empty((0, 2)), *points])
    legend = _legend(series)
    top = int(max((y for *_, y in legend), default=0)) + 12
    low, high = _extent(every)
    start, size = np.array([LEFT, top + height]), np.array([WIDTH - LEFT - RIGHT, -height])

    def placed(values: Array) -> Array:
        return start + size * (values - low) / (high - low)

    x_ticks, y_ticks = (
        [(round(placed(np.full(2, tick))[axis], 1), _worded(tick)) for tick in ticks(low[axis], high[axis])]
        for axis in (0, 1)
    )
    paths = [(each, _path(placed(xy), each.kind)) for each, xy in zip(series, points, strict=True)]
    return Chart(x_label, y_label, top, top + height, x_ticks, y_ticks, paths, legend)


def ticks(low: float, high: float) -> list[float]:
    """Two to seven round numbers in this range."""
    least = (high - low) / 6
    step = next(s for factor in (1, 2, 5, 10) if (s := factor * 10.0 ** floor(log10(least))) >= least)
    return [step * count for count in range(ceil(low / step), floor(high / step) + 1)]


def _thinned(series: Series) -> Array:
    """[N, 2] evenly spaced among its finite points."""
    points = np.column_stack([series.x, series.y]).astype(float)
    points = points[np.isfinite(points).all(axis=1)]
    count = min(len(points), _MOST_DOTS if series.kind == "dots" else _MOST_POINTS)
    return points[np.linspace(0, len(points) - 1, count).round().astype(int)]


def _extent(points: Array) -> tuple[Array, Array]:
    if not len(points):
        return np.zeros(2), np.ones(2)
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum([0.01, 0.04] * (high - low), 1e-3 * abs(high) + 1e-12)
    return low - margin, high + margin


def _path(points: Array, kind: str) -> str:
    places = [f"{x:.1f} {y:.1f}" for x, y in points.tolist()]
    # A stroke of no length with a round cap is a dot.
    return "".join(f"M{place}h0" for place in places) if kind == "dots" else "M" + "L".join(places or ["0 0"])


def _legend(series: Sequence[Series]) -> list[tuple[Series, str, float, float]]:
    entries, x, y = [], LEFT, 10.0
    for each in [each for each in series if each.label][-_MOST_LABELS:]:
        label = each.label[:_LONGEST_LABEL]
        if x > LEFT and x + 20 + _LETTER * len(label) > WIDTH:
            x, y = LEFT, y + _ROW
        entries.append((each, label, float(x), y))
        x += round(32 + _LETTER * len(label))
    return entries


def _worded(tick: float) -> str:
    return f"{tick:.5g}".replace("e-0", "e-").replace("e+0", "e")
