"""The picture of robustness runs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geomquad.arrays import Array
from geomquad.plots.style import BLUE, GREY, RED, figure, style
from geomquad.simulation.robustness import LOST, Robustness

_DIVERGED_SHOWN = 20  # lines; more would hide the rest


def plot_robustness(result: Robustness) -> Figure:
    """The error over time, its spread over the runs, and how it goes with wind and saturation."""
    picture = figure(10, 6.2)
    axes = picture.subplot_mosaic([["time"] * 3, ["spread", "wind", "saturation"]])
    runs, lost = len(result.diverged), result.diverged.sum()
    title = f"{runs:,} run{'s' * (runs > 1)}: {lost or 'none'} diverged (more than {LOST:g} m off)"
    _over_time(style(axes["time"], "time [s]", "position error [cm]", title), result)
    _spread(style(axes["spread"], "RMS error [cm]", "runs", "Spread"), result)
    for name, label, values in (
        ("wind", "wind [m/s]", result.wind),
        ("saturation", "time at a rotor's limit [%]", 100 * result.saturation),
    ):
        _against(style(axes[name], label, "RMS error [cm]", f"Against {name}"), values, result)
    return picture


def _over_time(axes: Axes, result: Robustness) -> None:
    held, lost = 100 * result.error[~result.diverged], 100 * result.error[result.diverged]
    if len(held):
        low, median, high, worst = np.percentile(held, [5, 50, 95, 100], axis=0)
        axes.fill_between(result.time, low, high, color=BLUE, alpha=0.25, linewidth=0, label="5 to 95%")
        axes.plot(result.time, median, color=BLUE, label="median")
        axes.plot(result.time, worst, color=GREY, linewidth=1, label="worst that held")
    if len(lost):
        shown = lost[:_DIVERGED_SHOWN].clip(max=200 * LOST)
        axes.plot(result.time, shown.T, color=RED, linewidth=0.8, alpha=0.7)[0].set_label("diverged")
    axes.set_ylim(0, 110 * LOST if len(lost) else None)
    axes.margins(x=0)
    axes.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _spread(axes: Axes, result: Robustness) -> None:
    held = 100 * result.rms_error[~result.diverged]
    axes.locator_params(axis="y", integer=True)
    axes.margins(y=0.2)  # room for the legend
    if len(held):
        axes.hist(held, bins=min(30, 5 + len(held) // 5), range=(0, held.max()), color=BLUE)
    if result.nominal_error < LOST:
        axes.axvline(100 * result.nominal_error, color=GREY, linestyle="--", label="undisturbed")
        axes.legend(frameon=False)


def _against(axes: Axes, values: Array, result: Robustness) -> None:
    lost = result.diverged
    unclipped: dict[str, Any] = {"clip_on": False, "in_layout": False}
    axes.plot(values[~lost], 100 * result.rms_error[~lost], ".", color=BLUE, alpha=0.6, **unclipped)
    # Diverged runs sit on the top edge, for their error has no scale.
    edge = axes.get_xaxis_transform()
    axes.plot(values[lost], np.ones(lost.sum()), "x", color=RED, transform=edge, **unclipped)
    axes.set_xlim(0, max(1.05 * values.max(), 1))
    axes.set_ylim(bottom=0)
