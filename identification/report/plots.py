"""The report's figures. Margins are fixed, because fitting them to the text takes longer than the drawing."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from geomquad.plots.style import BLUE, COLOURS, GREY, RED, literal, style
from identification.checks.cad import MOMENTS, Row
from identification.result import Curve, Validation
from identification.wording import printable, signed, typeset

_MOST_POINTS = 600  # of one set of measurements
_MOST_SAMPLES = 3000  # of one signal
_MOST_LABELS = 8


def plot_curve(curve: Curve) -> Figure:
    picture, axes = _figure(3.5, curve.x_label, curve.y_label)
    for points, marker, colour in zip(curve.points, cycle("os^Dv"), cycle(COLOURS), strict=False):
        shown, few = _thinned(len(points.x), _MOST_POINTS), len(points.x) <= 60
        axes.plot(
            np.asarray(points.x)[shown],
            np.asarray(points.y)[shown],
            marker,
            color=colour,
            markersize=5 if few else 3,
            markeredgewidth=0,
            alpha=0.95 if few else 0.35,
            zorder=2.5 if few else 2,
            label=" " + literal(printable(points.label))[:40],  # a leading underscore would hide it
        )
    if len(curve.x):
        axes.plot(curve.x, curve.y, color="black", linewidth=1.3, zorder=2.2, label=" fitted model")
    if lines := axes.get_lines()[-_MOST_LABELS:]:
        for handle in axes.legend(handles=lines, loc="upper left", fontsize="small").get_lines():
            handle.set(alpha=1, markersize=5)
    return picture


def plot_validation(validation: Validation) -> Figure:
    picture, axes = _figure(2.5, "time [s]", typeset(validation.unit))
    shown = _thinned(len(validation.time), _MOST_SAMPLES)
    time = validation.time[shown]
    axes.plot(time, validation.measured[shown], color="#a9b0b8", linewidth=2, label="measured")
    axes.plot(time, validation.predicted[shown], color=BLUE, linewidth=0.9, label="predicted")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, fontsize="small", frameon=False)
    axes.margins(x=0)
    return picture


def plot_cad(rows: Sequence[Row]) -> Figure:
    """Each value as a share of CAD's. One that was not measured gets words, not a mark that would agree."""
    rows = [row for row in rows if row.name in ("mass", *MOMENTS)]
    picture, axes = _figure(1.1 + 0.42 * len(rows), "vehicle / CAD", "")
    axes.axvline(1, color="black", linewidth=1)
    reach = [0.88, 1.12]
    for place, row in enumerate(rows):
        if row.verdict not in ("agrees", "close", "differs") or row.cad <= 0:
            axes.text(0.02, place, row.verdict, transform=axes.get_yaxis_transform(), va="center", color=GREY)
            continue
        ratio, error = (row.estimate.value or 0) / row.cad, 2 * (row.estimate.std or 0) / row.cad
        colour = RED if row.verdict == "differs" else BLUE
        axes.errorbar(ratio, place, xerr=error or None, fmt="o", color=colour, capsize=4)
        axes.annotate(
            signed(row.percent, "%"),
            (ratio, place),
            (0, 7),
            textcoords="offset points",
            ha="center",
            size="small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
        reach += [max(ratio - error, ratio / 4), ratio + error]
    low, high = min(reach), max(reach)
    if high > 20 * low > 0:
        axes.set(xscale="log", xlim=(low / 3, high * 3))
    else:
        axes.set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    axes.set_yticks(range(len(rows)), [row.name for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.7)
    axes.grid(axis="y", visible=False)
    return picture


def _figure(height: float, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    picture = Figure(figsize=(5.4, height))
    axes = picture.add_axes((0.15, 0.52 / height, 0.825, 1 - 0.8 / height))
    axes.locator_params(nbins=6)
    axes.ticklabel_format(scilimits=(-3, 5))
    return picture, style(axes, xlabel, ylabel)


def _thinned(count: int, most: int) -> NDArray[np.intp]:
    """The indices of at most `most` evenly spaced samples."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
