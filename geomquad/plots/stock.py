"""A stock autopilot's step responses and margins, before and after tuning."""

import numpy as np
from matplotlib.figure import Figure

from geomquad.autopilots.law import AXES
from geomquad.plots.comparison import STAGES, band, bars
from geomquad.plots.style import figure, style
from geomquad.tuning.search import IN_FLIGHT
from geomquad.tuning.stock import StockTuning

_AMPLE_GAIN_MARGIN = 6.0


def plot_stock_tuning(result: StockTuning) -> Figure:
    picture = figure(11, 6)
    panels = picture.subplot_mosaic("aabbcc;dddeee").values()
    axes = dict(zip((*AXES, "phase", "gain"), panels, strict=True))
    outcomes = result.before, result.after
    for i, name in enumerate(AXES):
        style(axes[name], "time [s]", "share of the step" * (i == 0), f"A step in {name} {result.stepped}")
        axes[name].axhline(1, color="black", linewidth=0.5)
        for (stage, colour), outcome in zip(STAGES.items(), outcomes, strict=True):
            steps = outcome.steps[i]
            stable = np.isfinite(steps).all(axis=1)
            label = stage if stable.all() else f"{stage}: unstable on {np.sum(~stable)} of {len(stable)}"
            band(axes[name], result.step_time, steps[stable] if stable.any() else steps, colour, label)
        axes[name].legend(frameon=False, loc="lower right")
    style(axes["phase"], "", "[°]", "Phase margin, worst vehicle")
    before, after = ({name: min(np.degrees(m.phase), 180) for name, m in o.margins.items()} for o in outcomes)
    bars(axes["phase"], before, after, np.degrees(IN_FLIGHT.phase_margin))
    style(axes["gain"], "", "factor", f"Gain margin, worst vehicle, shown up to {_AMPLE_GAIN_MARGIN:g}")
    before, after = (
        {name: min(m.gain, _AMPLE_GAIN_MARGIN) for name, m in o.margins.items()} for o in outcomes
    )
    bars(axes["gain"], before, after, 1 / (1 - IN_FLIGHT.clearance))
    return picture
