"""Before and after tuning, on the vehicles that the real one could be."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geomquad.arrays import Array
from geomquad.plots.style import BLUE, GREY, RED, figure, style
from geomquad.tuning.geometric import IN_FLIGHT, Tuning


def plot_tuning(result: Tuning) -> Figure:
    picture = figure(11, 6.5)
    axes = picture.subplot_mosaic([["joint", "phase"], ["flight", "delay"]], width_ratios=[2, 1])
    style(axes["joint"], "time [s]", "attitude error [°]", "1. Ball joint: steps in pitch, roll and yaw")
    style(axes["flight"], "time [s]", "position error [cm]", "2. Flight, with model errors and a draught")
    style(axes["phase"], "", "[°]", "Phase margin, worst vehicle")
    style(axes["delay"], "", "[ms]", "Delay margin, worst vehicle")
    for name, outcome, colour, shift in (
        ("before", result.before, GREY, -0.2),
        ("after", result.after, BLUE, 0.2),
    ):
        label = f"{name}: {np.degrees(outcome.attitude_error):.2f}° RMS"
        _band(axes["joint"], result.joint_time, np.degrees(outcome.attitude_errors), colour, label)
        label = f"{name}: {100 * outcome.tracking_error:.2f} cm RMS"
        _band(axes["flight"], result.flight_time, 100 * outcome.position_errors, colour, label)
        places, margins = np.arange(len(outcome.margins)) + shift, outcome.margins.values()
        axes["phase"].bar(
            places, np.nan_to_num([np.degrees(m.phase) for m in margins], posinf=0), 0.4, color=colour
        )
        axes["delay"].bar(
            places, np.nan_to_num([1e3 * m.delay for m in margins], posinf=0), 0.4, color=colour
        )
    axes["phase"].axhline(np.degrees(IN_FLIGHT.phase_margin), color=RED, linewidth=1, linestyle="--")
    for name in ("phase", "delay"):
        axes[name].set_xticks(range(len(result.after.margins)), list(result.after.margins))
    for name in ("joint", "flight"):
        axes[name].set_ylim(bottom=0)
        axes[name].legend(frameon=False, loc="upper right")
    return picture


def _band(axes: Axes, time: Array, errors: Array, colour: str, label: str) -> None:
    """The mean size of the error over the vehicles, within its least and its largest."""
    size = np.linalg.norm(errors, axis=2)
    axes.fill_between(time, size.min(axis=0), size.max(axis=0), color=colour, alpha=0.2, linewidth=0)
    axes.plot(time, size.mean(axis=0), color=colour, label=label)
