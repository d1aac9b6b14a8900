"""Holds what the model leaves unexplained in a rough simulation against what it leaves in the logs."""

import numpy as np
from scipy.signal import periodogram

import geomquad
from identification.fit.equations import SENSOR_ERRORS, Prediction
from identification.fit.preparation import prepare
from identification.fit.problem import linear_start
from identification.fit.refine import refine
from identification.fit.windows import WINDOW
from identification.screening.recording import RATE

OCTAVES = (0.5, 1, 2, 4, 8)  # Hz, at the foot of each


def octaves(prediction):
    """[6, 5] the RMS error of the three forces and the three torques in each octave."""
    windows, found = prediction.windows, []
    for equation in range(6):
        error = windows.observed[equation] - prediction.sensed(equation)
        pieces = [error[start : start + WINDOW] for start in windows.starts[windows.usable[equation] > 0]]
        f, power = periodogram(pieces, RATE, "hann")
        found.append([power[:, (f >= low) & (f < 2 * low)].sum(axis=1).mean() for low in OCTAVES])
    return np.sqrt(found)


def simulated_over_logged(flights, facts, vehicle, seconds=60.0):
    problem = prepare(flights, (), None, facts).problem
    solution = refine(problem, *linear_start(problem), lambda stage: None)
    path = geomquad.helix().scaled(seconds / geomquad.helix().duration)
    flight = geomquad.simulate(vehicle, geomquad.Controller(vehicle), path, rough=True)
    values = {**solution.values, **vehicle.values(), **dict.fromkeys(SENSOR_ERRORS, 0.0)}
    windows = prepare([flight], (), None, facts).problem.windows
    return octaves(Prediction(windows, values)) / octaves(solution.prediction)
