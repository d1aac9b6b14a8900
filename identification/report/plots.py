"""The report's charts."""

from itertools import cycle

import numpy as np

from identification.report.chart import Chart, Series, chart
from identification.result import Curve, Validation
from identification.wording import typeset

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
    series += [Series("fitted model", curve.x, curve.y, "black")] if np.size(curve.x) else []
    return chart(sorted(series, key=lambda each: each.opacity), curve.x_label, curve.y_label, height=240)


def plot_validation(check: Validation) -> Chart:
    measured = Series("measured", check.time, check.measured, GREY, width=3)
    predicted = Series("predicted", check.time, check.predicted, BLUE)
    return chart([measured, predicted], "time [s]", typeset(check.unit), height=150)
