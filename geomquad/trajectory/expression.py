"""Turns a CasADi expression of time into polynomial pieces that match it and its derivatives."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from geomquad.arrays import Array, Mask, finite_array
from geomquad.errors import InputError
from geomquad.model import Expr
from geomquad.trajectory.piecewise import Trajectory, as_ppoly, factorials, piece_ends, positive
from geomquad.trajectory.rowwise import RowFunction

MAX_PIECES = 100_000
_EXACT = 5  # derivatives below this order are exact at each piece's start; this one is interpolated
_NODES = (1 - np.cos(np.pi * (np.arange(7) + 0.5) / 7)) / 2  # Chebyshev's, in a piece from 0 to 1
_TOLERANCE = np.array([1e-11, 1e-11, 1e-10, 1e-10, 1e-8])[:, None]  # by order, times 1 + its size
_PROBES = 10_007  # evenly spaced times at which the finished fit is checked
_SHORTEST = 1e-9  # of the duration: a piece this short holds a corner of the expression


def from_expression(
    position: Expr | Sequence[Expr], duration: float, *, yaw: Expr = 0.0, ramp: float = 0.0
) -> Trajectory:
    """A trajectory from CasADi expressions of one symbol, time, which runs from 0 to `duration` [s].

    `position` is x, y and z [m], and `yaw` is in rad. With a `ramp` [s], time speeds up from a standstill
    and slows down to one, so any path starts and ends at rest, and takes `ramp` seconds longer.
    """
    duration = positive("duration", duration)
    if not 0 <= finite_array("ramp", ramp, ()) <= duration:
        raise InputError(f"ramp is {ramp:g} s, but must be from 0 to the duration, {duration:g} s.")
    t = ca.SX.sym("t")
    clock = _eased(t, duration, ramp) if ramp else t
    derivatives = [_function_of_time(position, yaw)(clock)]
    for _ in range(_EXACT):
        derivatives.append(ca.cse(ca.jacobian(derivatives[-1], t)))
    function = RowFunction([t], [ca.horzcat(*derivatives)])
    # Uneven first pieces cannot all span whole periods of the expression.
    first = np.union1d([ramp, duration], (duration + ramp) * np.array([0, 0.13, 0.31, 0.53, 0.79, 1]))
    trajectory = _fit(function, first)
    missed = _overlooked(trajectory, RowFunction([t], [derivatives[0]]))
    return _fit(function, np.union1d(trajectory.breaks, missed)) if missed.size else trajectory


def _overlooked(trajectory: Trajectory, flat: RowFunction) -> Array:
    """Times at which the expression does something brief, between the points that a piece is fitted to."""
    times = np.linspace(0, trajectory.duration, _PROBES)
    (values,) = flat(times)
    error = as_ppoly(trajectory.breaks, trajectory.coefficients)(times) - values
    return times[~(abs(error) <= 1e-8 * (1 + abs(values).max(axis=0))).all(axis=1)]


def _function_of_time(position: Expr | Sequence[Expr], yaw: Expr) -> ca.Function:
    try:
        parts = position if isinstance(position, list | tuple | np.ndarray) else [ca.vec(position)]
        flat = ca.vertcat(*parts, yaw)
        flat = ca.SX(flat) if isinstance(flat, ca.DM) else flat
        symbols = ca.symvar(flat) or [type(flat).sym("t")]
    except (NotImplementedError, RuntimeError, TypeError):
        raise InputError("position and yaw must be CasADi expressions, all SX or all MX.") from None
    if flat.shape != (4, 1):
        raise InputError("position must have three parts, x, y and z, and yaw must have one.")
    if len(symbols) > 1 or not symbols[0].is_scalar():
        names = ", ".join(map(str, symbols))
        raise InputError(f"position and yaw may hold one scalar symbol, time, but hold {names}.")
    return ca.Function("flat", symbols, [flat])


def _eased(t: Expr, duration: float, ramp: float) -> Expr:
    """A clock whose rate goes from 0 to 1 and back so smoothly that even PWM has no corner."""

    def run_up(s: Expr) -> Expr:
        def early(s: Expr) -> Expr:
            return s**7 * (66 + s * (-247.5 + s * (385 + s * (-308 + s * (126 - s * 21)))))

        # The same polynomial by its symmetry: near 1 its terms cancel, and leave only noise in the snap.
        return ramp * ca.if_else(s < 0.5, early(s), s - 0.5 + early(1 - s))

    late = duration - run_up((duration + ramp - t) / ramp)
    return ca.if_else(t < ramp, run_up(t / ramp), ca.if_else(t > duration, late, t - ramp / 2))


def _fit(function: RowFunction, breaks: Array) -> Trajectory:
    """Halve the pieces until each matches."""
    starts, ends = breaks[:-1], breaks[1:]
    kept_starts, kept = list[Array](), list[Array]()
    while starts.size:
        if sum(map(len, kept)) + starts.size > MAX_PIECES:
            raise InputError(f"The path needs more than {MAX_PIECES:,} pieces. Make it shorter or smoother.")
        coefficients, matches = _pieces(function, starts, ends)
        corners = ~matches & (ends - starts < _SHORTEST * breaks[-1])
        coefficients[corners, :, _EXACT:] = 0
        done = matches | corners
        kept_starts.append(starts[done])
        kept.append(coefficients[done])
        middles = (starts + ends)[~done] / 2
        starts, ends = np.append(starts[~done], middles), np.append(middles, ends[~done])
    starts = np.concatenate(kept_starts)
    order = starts.argsort()
    return Trajectory(np.append(starts[order], breaks[-1]), np.concatenate(kept)[order])


def _pieces(function: RowFunction, starts: Array, ends: Array) -> tuple[Array, Mask]:
    """Coefficients of each piece, and whether it matches the expression in its middle and at its end.

    Integrating a high derivative loses no digits in short pieces, as differencing positions would.
    """
    lengths = ends - starts
    times = starts[:, None] + lengths[:, None] * np.array([0, *_NODES, 1])
    values = function(times.reshape(-1, 1))[0].reshape(*times.shape, _EXACT + 1, 4)
    if not (finite := np.isfinite(values).all(axis=(2, 3))).all():
        raise InputError(
            f"The path or one of its derivatives is not finite at t = {times[~finite][0]:.6g} s."
        )
    powers = np.arange(len(_NODES))
    top = np.einsum("kj,njc->nck", np.linalg.inv(_NODES[:, None] ** powers), values[:, 1:-1, _EXACT])
    top *= factorials(len(_NODES)) / lengths[:, None, None] ** powers
    taylor = np.concatenate([values[:, 0, :_EXACT].transpose(0, 2, 1), top], axis=2)
    coefficients = taylor / factorials(taylor.shape[2])
    # Late in a long flight, the rounding of time itself moves each derivative by a part of the next.
    sizes = abs(values).max(axis=1)
    allowed = _TOLERANCE * (1 + sizes[:, :-1]) + 1e-14 * ends[:, None, None] * sizes[:, 1:]
    matches = np.ones(len(starts), dtype=bool)
    for node, fraction in ((len(_NODES) // 2 + 1, 0.5), (-1, 1.0)):
        error = piece_ends(coefficients, fraction * lengths, _EXACT) - values[:, node, :_EXACT]
        matches &= (abs(error) <= allowed).all(axis=(1, 2))
    return coefficients, matches
