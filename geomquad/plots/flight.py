"""One simulated flight: its path, its error and its motor commands."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geomquad.arrays import Array
from geomquad.plots.style import BLUE, GREY, RED, figure, literal, style
from geomquad.simulation.closed_loop import position_error, tracking_error

_POINTS = 8000  # a longer flight is thinned


def plot_flight(flight: xr.Dataset, title: str) -> Figure:
    shown = flight.isel(time=slice(None, None, 1 + flight.sizes["time"] // _POINTS))
    time, error, reference = (
        shown["time"].to_numpy(),
        position_error(shown),
        shown["reference_position"].to_numpy(),
    )
    picture = figure(11, 5.5)
    picture.suptitle(literal(title))
    grid = picture.add_gridspec(2, 2, width_ratios=[1, 1.3])

    space = picture.add_subplot(grid[:, 0], projection="3d")
    space.plot(*(reference + error).T, color=BLUE, label="flown")
    draw_reference(space, reference)

    rms = f"Position error: {100 * tracking_error(flight):.2f} cm RMS"
    errors = style(picture.add_subplot(grid[0, 1]), "", "[cm]", rms)
    errors.plot(time, 100 * error, label=list("xyz"), linewidth=1)
    errors.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98))

    motors = style(picture.add_subplot(grid[1, 1], sharex=errors), "time [s]", "PWM", "Motor commands")
    motors.plot(time, shown["pwm"], label=list("1234"), linewidth=0.7)
    if (saturated := shown["saturated"].to_numpy()).any():
        height = motors.get_xaxis_transform()
        motors.fill_between(
            time, 0, 1, where=saturated, transform=height, color=RED, alpha=0.15, label="saturated"
        )
    motors.legend(frameon=False, ncols=5, loc="lower right", bbox_to_anchor=(1, 0.98), handlelength=1)
    return picture


def draw_reference(space: Any, reference: Array) -> None:
    """Add the reference to 3D axes, and give all three the same scale."""
    space.plot(*reference.T, color=GREY, linestyle="--", linewidth=1, label="reference")
    limits = np.array([space.get_xlim(), space.get_ylim(), space.get_zlim()])
    middle, half = limits.mean(axis=1), max(np.ptp(limits, axis=1).max() / 2, 0.25)
    x, y, z = np.column_stack([middle - half, middle + half])
    space.set(xlim=x, ylim=y, zlim=z, xlabel="x [m]", ylabel="y [m]", zlabel="z [m]")
    space.locator_params(nbins=5)
    space.set_box_aspect((1, 1, 1), zoom=0.9)
    space.legend(frameon=False, loc="upper left")
