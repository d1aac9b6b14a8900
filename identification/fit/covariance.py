"""Honest uncertainty of a staged fit.

Residuals are correlated in time and the model is never exact, so (JᵀJ)⁻¹ alone is far too small.
This adds how far the estimate moves when a block of time is left out, how far it moves when a part
of the spectrum is, and errors that no resampling can reveal. All stages are linearised as one
system, so that an error in c reaches the inertia, and one in the inertia reaches b1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geomquad.arrays import Array
from identification.fit.equations import Values, prediction_at
from identification.fit.solver import Stage, block_slices, flight_rows, outside_rows, weights
from identification.fit.windows import BINS, Windows

# A part that holds all the information cannot be left out whole: the estimate would be arbitrary.
LEFT_OUT_OF_TIME, LEFT_OUT_OF_SPECTRUM = 0.75, 0.5
ENOUGH_BLOCKS = 8
RIDGE = 1e-10  # what the data leaves free gets a huge variance, not an exception


@dataclass(frozen=True)
class Covariance:
    names: tuple[str, ...]
    matrix: Array

    def std(self, name: str) -> float:
        return float(np.sqrt(self.matrix[self.names.index(name), self.names.index(name)]))

    def of(self, names: Sequence[str]) -> Array:
        index = [self.names.index(name) for name in names]
        return self.matrix[np.ix_(index, index)]

    def plus(self, *errors: Mapping[str, float]) -> "Covariance":
        """With further independent errors, each of which moves the names that it gives together."""
        moves = np.array([[error.get(name, 0.0) for name in self.names] for error in errors])
        return Covariance(self.names, self.matrix + moves.T @ moves)


def covariance(
    windows: Windows | None, stages: Sequence[Stage], values: Values, biases: Mapping[str, float]
) -> Covariance:
    """`biases` are the standard deviations of errors in single parameters that the residuals cannot show."""
    names = tuple(name for stage in stages for name in stage.free)
    n = len(names)
    blocks = block_slices(windows) if windows else []
    bands = _spectrum_parts(windows) if windows else []
    # Each stage owns the rows of its parameters in the equations Jᵀr = 0, whose slope is `system`.
    system, noise = np.zeros((n, n)), np.zeros((n, n))
    by_block, by_band = np.zeros((len(blocks), n, n + 1)), np.zeros((len(bands), n, n + 1))
    equations = {equation for stage in stages if stage.free for equation in stage.bins}
    slopes = prediction_at(windows, values).derivatives(names, equations) if windows else None
    for stage in filter(lambda stage: stage.free, stages):
        own = slice(names.index(stage.free[0]), names.index(stage.free[-1]) + 1)
        for rows in flight_rows(windows, weights(windows, stage, values), values, names, slopes).values():
            by_block[:, own] += [rows.gram(n + 1, which=part)[own] for part in blocks]
            by_band[:, own] += [rows.gram(n + 1, bins=part)[own] for part in bands]
        outside = outside_rows(stage, values, names)
        flown, given = by_block[:, own, :n].sum(axis=0), outside[:, own].T @ outside[:, :n]
        system[own] = flown + given
        # A bias drags the stage's other parameters along the valley of its cost.
        shifts = np.array([biases.get(name, 0.0) for name in stage.free]) / _variances(system[own, own])
        misfit = max(1.0, float(np.sum(outside[:, -1] ** 2))) if stage.bench is not None else 1.0
        white = flown[:, own] * (1 if len(blocks) >= ENOUGH_BLOCKS else 6)
        noise[own, own] = white + misfit * given[:, own] + np.diag(shifts**2)

    scale = 1 / np.sqrt(np.diag(system).clip(1e-200))
    units = np.outer(scale, scale)
    ridge = RIDGE * np.eye(n)
    inverse = np.linalg.inv(system * units + ridge)
    matrix = inverse @ (noise * units + ridge) @ inverse.T
    for parts, share in ((by_block, LEFT_OUT_OF_TIME), (by_band, LEFT_OUT_OF_SPECTRUM)):
        for part in parts:
            move = np.linalg.solve((system - share * part[:, :n]) * units + ridge, part[:, n] * scale)
            matrix += np.outer(move, move)
    return Covariance(names, (matrix + matrix.T) / 2 * units)


def _variances(normal: Array) -> Array:
    scale = 1 / np.sqrt(np.diag(normal).clip(1e-200))
    return np.diag(np.linalg.inv(normal * np.outer(scale, scale) + RIDGE * np.eye(len(scale)))) * scale**2


def _spectrum_parts(windows: Windows) -> list[slice]:
    edges = [0, *np.geomspace(windows.band.start, windows.band.stop, 4).round().astype(int)[:-1], BINS]
    return list(map(slice, edges[:-1], edges[1:]))
