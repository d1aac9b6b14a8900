"""Robust nonlinear least squares, a stage at a time.

Each stage fits its own parameters to the rows that show them best, and holds the rest. One joint
cost would let slow aerodynamic moments, which the model only approximates, bend the inertia.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy.optimize import least_squares, lsq_linear

from geomquad.arrays import Array, Mask
from geomquad.model import VECTOR
from geomquad.vehicle.parameters import BY_NAME, is_positive
from identification.fit.equations import Values, prediction_at, vector
from identification.fit.weights import bin_weights
from identification.fit.windows import SPEEDS, THRUST, Spectra, Windows

STRAIGHT = 10.0  # nominal standard deviations, over which the model is as good as linear
HOVER_ERROR = 0.005
SETTLED = 0.5  # a pass that moves nothing by this many nominal standard deviations is the last


@dataclass(frozen=True)
class Prior:
    """sum(weight * value) = mean, within std."""

    weights: Mapping[str, float]
    mean: float
    std: float


@dataclass(frozen=True)
class Stage:
    free: tuple[str, ...]
    bins: Mapping[int, Mask] = field(default_factory=dict)  # [W, BINS] for each equation that it uses
    priors: tuple[Prior, ...] = ()
    bench: ca.Function | None = None


@dataclass(frozen=True)
class Rows:
    """One equation's weighted Jacobian, with its residual as the last column."""

    columns: list[int]  # where each goes in the matrix of all names and the residual
    values: Spectra  # [columns, W, BINS]

    def gram(self, size: int, which: slice = slice(None), bins: slice = slice(None)) -> Array:
        part = np.ascontiguousarray(self.values[:, which, bins]).reshape(len(self.columns), -1).view(float)
        product = np.zeros((size, size))
        product[np.ix_(self.columns, self.columns)] = part @ part.T
        return product


def solve(windows: Windows | None, stages: Sequence[Stage], values: Values, passes: int) -> dict[str, float]:
    """Go round the stages, reweighting each time, until nothing moves."""
    values, stages, settled = dict(values), [stage for stage in stages if stage.free], 0
    for stage in stages * passes:
        values, step = solve_stage(windows, stage, weights(windows, stage, values), values)
        settled = settled + 1 if step < SETTLED else 0
        if settled == len(stages):
            break
    return values


def solve_stage(
    windows: Windows | None, stage: Stage, weighting: Mapping[int, Array], values: Values
) -> tuple[dict[str, float], float]:
    """The stage's best values, and the largest move in nominal standard deviations."""
    names = stage.free
    first = total_gram(windows, stage, weighting, values, names)
    scale = 1 / np.sqrt(np.diag(first)[:-1].clip(1e-200))
    start = np.array([values[name] for name in names]) / scale
    lower = np.array([lower_bound(name, values[name]) for name in names]) / scale

    def at(x: Sequence[float]) -> dict[str, float]:
        return {**values, **dict(zip(names, (np.array(x) * scale).tolist(), strict=True))}

    @lru_cache(maxsize=2)
    def compressed(x: tuple[float, ...]) -> Array:
        """A square [J r] with the same products as the tall one, so the solver never sees the rows."""
        gram = (
            first if np.allclose(x, start, 0, 1e-6) else total_gram(windows, stage, weighting, at(x), names)
        )
        units = np.append(scale, 1.0)
        spread, axes = np.linalg.eigh(gram * np.outer(units, units))
        return np.sqrt(spread.clip(0))[:, None] * axes.T

    square = compressed(tuple(start))
    step = lsq_linear(square[:, :-1], -square[:, -1], (lower - start, np.inf), method="bvls").x
    if abs(step).max() < STRAIGHT:
        return at(start + step), float(abs(step).max())
    result = least_squares(
        lambda x: compressed(tuple(x))[:, -1],
        np.maximum(start, lower),
        lambda x: compressed(tuple(x))[:, :-1],
        bounds=(lower, np.inf),
        method="dogbox",
        ftol=None,  # a step that a bound cuts short gains little, yet is not the last
        xtol=None,
        gtol=0.05,
        max_nfev=20,
    )
    return at(result.x), float(abs(result.x - start).max())


def lower_bound(name: str, value: float) -> float:
    if name not in BY_NAME or name == "command_delay":  # a log's time stamps can make it negative
        return -np.inf
    if is_positive(name):
        return 0.2 * value
    return 0.0 if BY_NAME[name].sign == "nonnegative" else -np.inf


def weights(windows: Windows | None, stage: Stage, values: Values) -> dict[int, Array]:
    """[W, BINS] for each equation of the stage."""
    if windows is None or not stage.bins:
        return {}
    prediction = prediction_at(windows, values)
    found = {equation: bin_weights(prediction, equation, used) for equation, used in stage.bins.items()}
    for equation, used in stage.bins.items():
        if stage.bench is not None and equation in (THRUST, *SPEEDS) and not used[:, 1:].any():
            # Steady flight is one more point for the bench's curve, and must not set its slope.
            level = np.linalg.norm(found[equation] * windows.spectra[equation])
            found[equation] = found[equation] / max(level * HOVER_ERROR, 1.0)
    return found


def flight_rows(
    windows: Windows | None,
    weighting: Mapping[int, Array],
    values: Values,
    names: Sequence[str],
    derivatives: Mapping[int, Mapping[str, Spectra]] | None = None,
) -> dict[int, Rows]:
    """`derivatives` are those of `Prediction`, for a caller that has them already."""
    if windows is None or not weighting:
        return {}
    prediction, rows = prediction_at(windows, values), {}
    derivatives = derivatives or prediction.derivatives(names, weighting)
    for equation, weight in weighting.items():
        slopes = derivatives[equation]
        stacked = np.array([*slopes.values(), prediction.spectrum(equation) - windows.spectra[equation]])
        stacked *= weight
        rows[equation] = Rows([*map(names.index, slopes), len(names)], stacked)
    return rows


def outside_rows(stage: Stage, values: Values, names: Sequence[str]) -> Array:
    """[n, names + 1] Jacobian and residual of the priors and bench tables, each of unit variance."""
    rows = np.zeros((len(stage.priors), len(names) + 1))
    for row, prior in zip(rows, stage.priors, strict=True):
        error = sum(weight * values[name] for name, weight in prior.weights.items()) - prior.mean
        row[:] = np.array([*(prior.weights.get(name, 0.0) for name in names), error]) / prior.std
    if stage.bench is None:
        return rows
    bench = np.array(stage.bench(vector(values)))
    columns = [bench[:, VECTOR.index(name)] if name in VECTOR else 0 * bench[:, 0] for name in names]
    return np.vstack([rows, np.column_stack([*columns, bench[:, -1]])])


def total_gram(
    windows: Windows | None,
    stage: Stage,
    weighting: Mapping[int, Array],
    values: Values,
    names: Sequence[str],
) -> Array:
    """[J r]ᵀ [J r] over all of the stage's rows."""
    outside = outside_rows(stage, values, names)
    rows = flight_rows(windows, weighting, values, names).values()
    return sum((each.gram(len(names) + 1) for each in rows), outside.T @ outside)


def block_slices(windows: Windows) -> list[slice]:
    edges = np.searchsorted(windows.block, np.arange(windows.block[-1] + 2))
    return list(map(slice, edges[:-1], edges[1:]))
