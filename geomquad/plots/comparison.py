"""The parts of a picture that sets gains before tuning beside those after it, for any controller."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from geomquad.arrays import Array
from geomquad.plots.style import BLUE, GREY, RED

STAGES = {"before": GREY, "after": BLUE}


def band(axes: Axes, time: Array, curves: Array, colour: str, label: str) -> None:
    """The mean of [vehicles, T] curves, within their least and their largest."""
    axes.fill_between(time, curves.min(axis=0), curves.max(axis=0), color=colour, alpha=0.2, linewidth=0)
    axes.plot(time, curves.mean(axis=0), color=colour, label=label)


def bars(axes: Axes, before: Mapping[str, float], after: Mapping[str, float], limit: float = 0.0) -> None:
    """A pair of bars for each loop, and a line at the least that is allowed."""
    for values, colour, shift in zip((before, after), STAGES.values(), (-0.2, 0.2), strict=True):
        heights = np.nan_to_num([values[name] for name in after], posinf=0)
        axes.bar(np.arange(len(after)) + shift, heights, 0.4, color=colour)
    axes.set_xticks(range(len(after)), [name.replace(" ", "\n") for name in after])
    if limit:
        axes.axhline(limit, color=RED, linewidth=1, linestyle="--")
