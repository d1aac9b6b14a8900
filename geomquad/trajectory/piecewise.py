"""A trajectory is a piecewise polynomial of time in x, y, z and yaw."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from geomquad._fast.control import Reference
from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError

ORDERS = ("position", "velocity", "acceleration", "jerk", "snap")
# The steps in position, velocity, acceleration and jerk that pass for rounding, as in a float32 file.
SEAM_TOLERANCE = np.array([2e-3, 1e-2, 0.1, 1.0])


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """Position [m] and yaw [rad] from time 0 to `duration`. Outside that span it holds its end points."""

    breaks: Array  # [N + 1] s, rising from 0
    coefficients: Array  # [N, 4, K] of x, y, z, yaw; constant first, in seconds since the piece began

    def __post_init__(self) -> None:
        breaks = finite_array("breaks", self.breaks, (-1,))
        if len(breaks) < 2 or breaks[0] != 0 or (np.diff(breaks) <= 0).any():
            raise InputError("breaks must be two or more times that rise from 0.")
        coefficients = finite_array("coefficients", self.coefficients, (len(breaks) - 1, 4, -1))
        if coefficients.size == 0:
            raise InputError("coefficients must hold at least the constant of each polynomial.")
        object.__setattr__(self, "breaks", breaks)
        object.__setattr__(self, "coefficients", np.ascontiguousarray(coefficients))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.duration:.6g} s in {len(self.coefficients)} pieces>"

    def __call__(self, t: float) -> Reference:
        """What the controller should follow at time t [s]."""
        flat = self.derivatives([t])[0]
        return Reference(*flat[:, :3], *flat[:3, 3])

    @property
    def duration(self) -> float:
        """[s]"""
        return float(self.breaks[-1])

    def derivatives(self, times: ArrayLike) -> Array:
        """[T, 5, 4] derivatives of order 0 to 4 of x, y, z and yaw."""
        times = finite_array("times", times, (-1,))
        inside = times.clip(0, self.duration)
        flat = np.stack([self._polynomial(inside, order) for order in range(len(ORDERS))], axis=1)
        flat[inside != times, 1:] = 0
        return flat

    def then(self, other: Trajectory) -> Trajectory:
        """This trajectory, then `other`, moved to start at the position and yaw where this one ends."""
        for part in (self, other):
            part._require_flat("chained")
        end, start = self.derivatives([self.duration])[0], other.derivatives([0.0])[0]
        for order in (1, 2, 3):
            if (step := abs(end - start)[order].max()) > SEAM_TOLERANCE[order]:
                raise InputError(
                    f"The {ORDERS[order]} would jump by {step:.3g} where the trajectories meet. "
                    "Chain trajectories that end and start at rest."
                )
        moved = other.shifted(end[0, :3] - start[0, :3], yaw=end[0, 3] - start[0, 3])
        coefficients = np.concatenate(of_equal_degree([self.coefficients, moved.coefficients]))
        return Trajectory(np.append(self.breaks, self.duration + other.breaks[1:]), coefficients)

    def shifted(self, offset: ArrayLike = (0, 0, 0), *, yaw: float = 0.0) -> Self:
        """Moved by `offset` [m], with `yaw` [rad] added to its heading."""
        if yaw:
            self._require_flat("given another yaw")
        coefficients = self.coefficients.copy()
        coefficients[:, :, 0] += np.append(finite_array("offset", offset, (3,)), finite_array("yaw", yaw, ()))
        return replace(self, coefficients=coefficients)

    def delayed(self, seconds: float) -> Trajectory:
        """The same flight after a hover of this many seconds at its start."""
        if finite_array("seconds", seconds, ()) == 0:
            return self
        start = self.coefficients[:1, :, :1]
        return Trajectory(np.array([0.0, positive("seconds", seconds)]), start).then(self)

    def scaled(self, factor: float) -> Trajectory:
        """The same path in `factor` times the time: 2 is half as fast."""
        self._require_flat("scaled in time")
        factor = positive("factor", factor)
        powers = np.arange(self.coefficients.shape[2])
        return Trajectory(self.breaks * factor, self.coefficients / factor**powers)

    def _require_flat(self, change: str) -> None:
        """Raise if more than position and yaw is fixed, so that this change would make it wrong."""

    @cached_property
    def _polynomial(self) -> PPoly:
        return as_ppoly(self.breaks, self.coefficients)


def spread(trajectory: Trajectory, per_piece: int) -> Array:
    """Times from end to end of every piece: at least `per_piece` in each, and some thousands in all."""
    lengths = np.diff(trajectory.breaks)
    counts = np.maximum(per_piece, np.ceil(2000 * lengths / trajectory.duration)).astype(int)
    piece = np.repeat(np.arange(len(counts)), counts)
    within = (np.arange(len(piece)) - (counts.cumsum() - counts)[piece]) / (counts[piece] - 1)
    return np.append(trajectory.breaks[piece] + within * (1 - 1e-6) * lengths[piece], trajectory.duration)


def as_ppoly(breaks: Array, coefficients: Array) -> PPoly:
    """From [N, columns, K] with the constant first."""
    return PPoly(coefficients.transpose(2, 0, 1)[::-1].copy(), breaks.copy())


def of_equal_degree(parts: list[Array]) -> list[Array]:
    """Each [N, columns, K] padded with zeros to the largest K."""
    terms = max(part.shape[2] for part in parts)
    return [np.pad(part, ((0, 0), (0, 0), (0, terms - part.shape[2]))) for part in parts]


def factorials(count: int) -> Array:
    """0!, 1!, 2! and so on."""
    return np.cumprod(np.arange(count, dtype=float).clip(1))


def piece_ends(coefficients: Array, lengths: Array, orders: int) -> Array:
    """[N, orders, columns] derivatives of each piece at its own end."""
    ends = []
    for _ in range(orders):
        powers = np.arange(coefficients.shape[2])
        ends.append(np.einsum("nck,nk->nc", coefficients, lengths[:, None] ** powers))
        coefficients = (coefficients * powers)[:, :, 1:]
    return np.stack(ends, axis=1)


def hermite(times: Array, derivatives: Array) -> Array:
    """[T - 1, columns, 2 M] coefficients of the pieces that meet [T, M, columns] derivatives."""
    orders = derivatives.shape[1]
    lengths = np.diff(times)
    low = (derivatives[:-1] / factorials(orders)[:, None]).transpose(0, 2, 1)
    # In each piece's own time, 0 to 1, one matrix gives the higher terms from what the lower leave over.
    scales = lengths[:, None] ** np.arange(2 * orders)
    missing = (derivatives[1:] - piece_ends(low, lengths, orders)) * scales[:, :orders, None]
    ends = piece_ends(np.eye(2 * orders)[None, orders:], np.ones(1), orders)[0]
    high = np.einsum("km,nmc->nck", np.linalg.inv(ends), missing) / scales[:, None, orders:]
    return np.concatenate([low, high], axis=2)


def positive(name: str, value: float) -> float:
    """`value`, which must be a finite number above zero."""
    if finite_array(name, value, ()) <= 0:
        raise InputError(f"{name} is {value:g}, but must be above zero.")
    return float(value)


def round_up(duration: float) -> float:
    """To whole hundredths of a second, so that a file's last row comes a full step after the one before."""
    return max(float(np.ceil(duration * 100 - 1e-7)), 1.0) / 100
