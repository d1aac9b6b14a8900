"""Before and after tuning, on the vehicles that the real one could be."""

import numpy as np
from matplotlib.figure import Figure

from geomquad.plots.comparison import STAGES, band, bars
from geomquad.plots.style import figure, style
from geomquad.tuning.geometric import IN_FLIGHT, Tuning


def plot_tuning(result: Tuning) -> Figure:
    picture = figure(11, 6.5)
    axes = picture.subplot_mosaic([["joint", "phase"], ["flight", "delay"]], width_ratios=[2, 1])
    style(axes["joint"], "time [s]", "attitude error [°]", "Ball joint: steps in pitch, roll and yaw")
    style(axes["flight"], "time [s]", "position error [cm]", "Flight, with model errors, in rough air")
    style(axes["phase"], "", "[°]", "Phase margin, worst vehicle")
    style(axes["delay"], "", "[ms]", "Delay margin, worst vehicle")
    outcomes = result.before, result.after
    for (name, colour), outcome in zip(STAGES.items(), outcomes, strict=True):
        turned, moved = (
            np.linalg.norm(e, axis=2) for e in (outcome.attitude_errors, outcome.position_errors)
        )
        label = f"{name}: {np.degrees(outcome.attitude_error):.2f}° RMS"
        band(axes["joint"], result.joint_time, np.degrees(turned), colour, label)
        label = f"{name}: {100 * outcome.tracking_error:.2f} cm RMS"
        band(axes["flight"], result.flight_time, 100 * moved, colour, label)
    # Without estimates, the loops of thrust and of height are one.
    margins = [{name: o.margins.get(name, o.margins["z"]) for name in result.after.margins} for o in outcomes]
    before, after = ({name: np.degrees(m.phase) for name, m in each.items()} for each in margins)
    bars(axes["phase"], before, after, np.degrees(IN_FLIGHT.phase_margin))
    before, after = ({name: 1e3 * m.delay for name, m in each.items()} for each in margins)
    bars(axes["delay"], before, after)
    for name in ("joint", "flight"):
        axes[name].set_ylim(bottom=0)
        axes[name].legend(frameon=False, loc="upper right")
    return picture
