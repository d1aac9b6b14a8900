"""The picture of the paper's experiment."""

from matplotlib.figure import Figure

from geomquad.plots.flight import draw_reference
from geomquad.plots.style import COLOURS, figure, style
from geomquad.simulation.closed_loop import position_error
from geomquad.simulation.paper import PUBLISHED, Experiment


def plot_experiments(experiments: list[Experiment]) -> Figure:
    """The paper's figure of paths and errors, and its table as lines beside ours."""
    picture = figure(13, 6.5)
    picture.suptitle("The paper's helix experiment, simulated")
    grid = picture.add_gridspec(3, 3, width_ratios=[1.5, 1.3, 0.8])
    space = picture.add_subplot(grid[:, 0], projection="3d")
    for experiment, colour in zip(experiments, COLOURS, strict=False):
        label = f"kr = {experiment.kr:g}, kv = {experiment.kv:g}"
        space.plot(*experiment.flight["true_position"].to_numpy().T, color=colour, linewidth=1, label=label)
    draw_reference(space, experiments[0].flight["reference_position"].to_numpy())
    gains = [experiment.kr for experiment in experiments]
    for i, axis in enumerate("xyz"):
        errors = style(picture.add_subplot(grid[i, 1]), "time [s]" * (i == 2), f"{axis} error [cm]")
        for experiment in experiments:
            errors.plot(experiment.flight["time"], 100 * position_error(experiment.flight)[:, i], linewidth=1)
        trend = style(picture.add_subplot(grid[i, 2]), "kr [N/m]" * (i == 2), f"{axis} RMS [cm]")
        trend.plot(gains, [100 * rms[i] for rms in PUBLISHED.values()], "ks--", label="paper, hardware")
        trend.plot(gains, [100 * e.rms[i] for e in experiments], "ko-", fillstyle="none", label="simulated")
        trend.set(xticks=gains, ylim=(0, None))
        if i == 2:
            trend.legend(frameon=False, fontsize="small", loc="lower left")
    return picture
