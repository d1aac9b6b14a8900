"""The report's charts."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from geomquad.arrays import Array
from identification.report.chart import Chart, Series, chart
from identification.result import Curve, Validation
from identification.wording import typeset

if TYPE_CHECKING:
    from geomquad.autopilots.replay import Replay
    from geomquad.simulation.robustness import Robustness
    from geomquad.tuning.geometric import Tuning
    from geomquad.tuning.stock import StockTuning

BLUE, GREY = "#0072b2", "#a9b0b8"
_COLOURS = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # apart for the colour-blind too


def plot_curve(curve: Curve) -> Chart:
    """Tables have few points, which are drawn large and over the flights' many."""
    series = [
        Series(
            points.label,
            points.x,
            points.y,
            colour,
            "dots",
            *((7, 0.95) if len(points.x) <= 60 else (4, 0.35)),
        )
        for points, colour in zip(curve.points, cycle(_COLOURS), strict=False)
    ]
    known = curve.x <= (np.inf if curve.known_to is None else curve.known_to)
    if known.any():
        series.append(Series("fitted model", curve.x[known], curve.y[known], "black"))
    if not known.all():
        guess = slice(max(int(known.sum()) - 1, 0), None)
        series.append(Series("a guess, beyond the data", curve.x[guess], curve.y[guess], "black", "dashes"))
    return chart(sorted(series, key=lambda each: each.opacity), curve.x_label, curve.y_label, height=240)


def plot_validation(check: Validation) -> Chart:
    measured = Series("measured", check.time, check.measured, GREY, width=3)
    predicted = Series("predicted", check.time, check.predicted, BLUE)
    return chart([measured, predicted], "time [s]", typeset(check.unit), height=150)


def plot_replay(replay: Replay, axis: int) -> Chart:
    series = [
        Series("real", replay.time, replay.measured[:, axis], GREY, width=3),
        Series("setpoint", replay.time, replay.setpoint[:, axis], "black", "dashes", 1),
        Series("predicted", replay.time, replay.predicted[:, axis], BLUE),
    ]
    return chart(series, "time [s]", "rad/s", height=150)


def plot_spread(runs: Robustness) -> Chart:
    low, median, high, worst = np.percentile(100 * runs.error[~runs.diverged], [5, 50, 95, 100], axis=0)
    series = [
        _area("5 to 95% of the flights", runs.time, low, high, BLUE),
        Series("median", runs.time, median, BLUE),
        Series("worst", runs.time, worst, GREY),
    ]
    return chart(series, "time [s]", "position error [cm]")


def plot_against_wind(runs: Robustness) -> Chart:
    held = ~runs.diverged
    flights = Series("one flight", runs.wind[held], 100 * runs.rms_error[held], BLUE, "dots", 5, 0.6)
    return chart([flights], "wind [m/s]", "RMS error [cm]")


def plot_attitude_tuning(tuning: Tuning) -> Chart:
    errors = (
        np.degrees(np.linalg.norm(each.attitude_errors, axis=2)) for each in (tuning.before, tuning.after)
    )
    return chart(_before_and_after(tuning.joint_time, *errors), "time [s]", "attitude error [°]")


def plot_position_tuning(tuning: Tuning) -> Chart:
    errors = (100 * np.linalg.norm(each.position_errors, axis=2) for each in (tuning.before, tuning.after))
    return chart(_before_and_after(tuning.flight_time, *errors), "time [s]", "position error [cm]")


def plot_step(tuning: StockTuning, axis: int) -> Chart:
    series = _before_and_after(tuning.step_time, tuning.before.steps[axis], tuning.after.steps[axis])
    return chart(series, "time [s]", "share of the step", height=150)


def _before_and_after(time: Array, before: Array, after: Array) -> list[Series]:
    """The mean of each set of [vehicles, T] curves, within their least and their largest."""
    series = []
    for label, curves, colour in (("before", before, "#767f8a"), ("after", after, BLUE)):
        series.append(_area("", time, curves.min(axis=0), curves.max(axis=0), colour))
        label += "" if np.isfinite(curves).all() else ": unstable"
        series.append(Series(label, time, curves.mean(axis=0), colour))
    return series


def _area(label: str, x: Array, low: Array, high: Array, colour: str) -> Series:
    return Series(label, np.append(x, x[::-1]), np.append(low, high[::-1]), colour, "area", opacity=0.2)
