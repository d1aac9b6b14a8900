"""Pictures of a trajectory: its path, its inputs against their limits, and an animation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array
from geomquad.plots.style import BLUE, COLOURS, GREEN, GREY, RED, figure, literal, style
from geomquad.trajectory.flatness import Flatness
from geomquad.trajectory.limits import Limits, pwm_range, thrust_range, tilt
from geomquad.trajectory.piecewise import Trajectory
from geomquad.vehicle import Vehicle

_SAMPLES = (4000, 200_000)  # the fewest and the most
_FRAME_RATE = 20.0  # Hz
_MAX_FRAMES = 400  # a longer flight is shown faster than it is flown
_ROTORS = [f"rotor {i}" for i in "1234"]


@dataclass(frozen=True)
class _Panel:
    label: str
    names: Sequence[str]
    values: Array  # [T] or [T, names]
    bounds: ArrayLike  # [limits, names or 1]


def overview(vehicle: Vehicle, trajectory: Trajectory) -> dict[str, Array]:
    """The states at enough times to show every piece of a long flight."""
    count = np.clip(4 * len(trajectory.coefficients), *_SAMPLES)
    times = np.linspace(0, trajectory.duration, count)
    return {"time": times, **Flatness(vehicle, trajectory).sampled(times)}


def plot_trajectory(
    vehicle: Vehicle, states: dict[str, Array], limits: Limits, title: str, waypoints: Array | None = None
) -> Figure:
    picture = figure(12, 7)
    # Fixed places: the automatic layout overlooks the labels of 3D axes, and doubles the time to draw.
    picture.set_layout_engine("none")
    space = picture.add_axes((0.0, 0.04, 0.45, 0.88), projection="3d")
    _draw_path(space, states, limits, waypoints)
    picture.legend(loc="upper left", bbox_to_anchor=(0.01, 0.94), frameon=False)
    picture.text(0.02, 0.96, f"{literal(title)}, {states['time'][-1]:.6g} s", fontsize="large")
    tilt_limit, rates = np.degrees(limits.max_tilt or np.inf), limits.body_rates(vehicle)
    panels = [
        _Panel("speed [m/s]", ["speed"], np.linalg.norm(states["velocity"], axis=1), [np.inf]),
        _Panel("tilt [°]", ["tilt"], np.degrees(tilt(states["quaternion"])), [tilt_limit]),
        _Panel("body rate [rad/s]", "xyz", states["gyro"], np.outer([-1, 1], rates)),
        _Panel("thrust [N]", _ROTORS, states["rotor_thrust"], thrust_range(vehicle)),
    ]
    if "pwm" in states:
        panels.append(_Panel("PWM", _ROTORS, states["pwm"], np.c_[pwm_range(vehicle)]))
    grid = picture.add_gridspec(len(panels), left=0.56, right=0.9, bottom=0.07, top=0.98, hspace=0.12)
    for axes, panel in zip(grid.subplots(sharex=True, squeeze=False)[:, 0], panels, strict=True):
        _draw_panel(style(axes, ylabel=panel.label), states["time"], panel)
    axes.set_xlabel("time [s]")
    return picture


def write_animation(
    path: Path, vehicle: Vehicle, trajectory: Trajectory, limits: Limits, waypoints: Array | None = None
) -> None:
    """A GIF of the vehicle on its path, drawn large enough to see."""
    frames = int(np.clip(trajectory.duration * _FRAME_RATE + 1, 2, _MAX_FRAMES))
    times = np.linspace(0, trajectory.duration, 5 * frames - 4)
    states = Flatness(vehicle, trajectory).sampled(times)
    picture = figure(5, 4.5)
    axes = _draw_path(picture.add_subplot(projection="3d"), states, limits, waypoints)
    picture.draw_without_rendering()
    picture.set_layout_engine("none")
    rotors = np.pad(vehicle.positions, ((0, 0), (0, 1)))
    rotors *= max(1.0, 0.05 * np.ptp(axes.get_xlim()) / abs(rotors).max())
    colours = [RED if x > 0 else "black" for x in rotors[:, 0]]  # the front arms are red
    arms = [axes.plot([], [], [], "-o", color=colour, markevery=[1], markersize=4)[0] for colour in colours]
    clock = picture.text(0.03, 0.95, "")

    def show(sample: int) -> list[Any]:
        position, q = states["position"][sample], states["quaternion"][sample]
        tips = Rotation.from_quat(q if np.isfinite(q).all() else [0, 0, 0, 1]).apply(rotors)
        for arm, tip in zip(arms, tips, strict=True):
            arm.set_data_3d(*np.transpose([position, position + tip]))
        clock.set_text(f"{times[sample]:.2f} s")
        return arms

    samples = range(0, len(times), 5)
    FuncAnimation(picture, show, samples).save(path, writer=PillowWriter(fps=int(_FRAME_RATE)), dpi=80)


def _draw_panel(axes: Axes, time: Array, panel: _Panel) -> None:
    """A limit has the colour of its curve, unless several curves share it."""
    curves = panel.values.reshape(len(time), -1).T
    for name, curve, colour in zip(panel.names, curves, COLOURS, strict=False):
        axes.plot(time, curve, label=name, color=colour, linewidth=1)
    bounds = np.atleast_2d(panel.bounds) * np.ones(len(curves))
    for bound in np.unique(bounds[np.isfinite(bounds)]):
        owners = np.flatnonzero((bounds == bound).any(axis=0))
        axes.axhline(bound, color=COLOURS[owners[0]] if len(owners) == 1 else GREY, ls="--", linewidth=1)
    if np.isfinite(bounds).any():
        axes.plot([], [], "--", color=GREY, linewidth=1, label="limit")
    if len(axes.lines) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    axes.yaxis.set_label_coords(-0.13, 0.5)


def _draw_path(axes: Any, states: dict[str, Array], limits: Limits, waypoints: Array | None) -> Any:
    path = states["position"]
    low, high = path.min(axis=0), path.max(axis=0)
    if limits.room is not None:
        corners = limits.corners()
        low, high = np.minimum(low, corners[0]), np.maximum(high, corners[1])
        x, y = corners[[0, 1, 1, 0, 0], 0], corners[[0, 0, 1, 1, 0], 1]
        for z, label in zip(corners[:, 2], ("room", None), strict=True):
            axes.plot(x, y, z, "--", color=RED, linewidth=1, label=label)
    middle, half = (low + high) / 2, np.maximum(high - low, max(0.3 * (high - low).max(), 0.5)) * 0.55
    axes.plot(*path[:, :2].T, middle[2] - half[2], color=GREY, linewidth=0.8, alpha=0.4)
    axes.plot(*path.T, color=BLUE, linewidth=1.4)
    if waypoints is not None:
        shown = waypoints[:: len(waypoints) // 1000 + 1]
        axes.plot(*shown.T, "o", color="black", markersize=3, label="waypoints")
    axes.plot(*path[:1].T, "o", color=GREEN, label="start")
    axes.plot(*path[-1:].T, "x", color=RED, label="end")
    for axis, centre, reach in zip("xyz", middle, half, strict=True):
        axes.set(**{f"{axis}lim": (centre - reach, centre + reach), f"{axis}label": f"{axis} [m]"})
    axes.locator_params(nbins=5)
    axes.set_box_aspect(half, zoom=0.88)
    return axes
