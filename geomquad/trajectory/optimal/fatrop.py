"""Solves an optimal control problem, whose stages all have one form, with CasADi's fatrop.

The derivatives are assembled from those of one stage. That is several times as quick, to set up and to
evaluate, as differentiating the whole problem, and it needs no compiler.

Fatrop can loop for ever on a singular step, and cannot be interrupted, so it runs in a process of its own.
"""

import faulthandler
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import BinaryIO, NoReturn, Self

import casadi as ca
import numpy as np

from geomquad.arrays import Array
from geomquad.errors import SolverError
from geomquad.model import Expr
from geomquad.trajectory.rowwise import RowFunction

_DIVERGED = 1e8
_SETTLED, _SETTLING = 4e-4, 5  # the share by which a settled cost changes, in this many iterations
_FEASIBLE = 2e-4  # by which a row may pass its bound
_ACTIVE = 3e-3  # the multiplier of a bound that surely holds the plan back
_LAST_BARRIER = 2.5e-5  # s of flight that each active bound may cost
# The answers get the pipe to themselves, before anything can print to it.
_SERVE = f"import os; pipe = open(os.dup(1), 'wb'); os.dup2(2, 1); import {__name__} as m; m.serve(pipe)"


@dataclass(frozen=True)
class Problem:
    """A stage maps its variables (state, then input) and parameters to cost, next state and conditions."""

    stages: tuple[ca.Function, ca.Function, ca.Function]  # for values, first and second derivatives
    parameters: Array  # [stages, parameters]
    variable_bounds: Array  # [2, stages, variables] lowest and highest
    condition_bounds: Array  # [2, stages, conditions]; one that is unbounded at a stage is left out there
    guess: Array  # [stages, variables]
    options: Mapping[str, float]  # fatrop's


@dataclass(frozen=True)
class Answer:
    variables: Array  # [stages, variables] at the last iteration
    is_optimal: bool


class Solver:
    """Each problem gets a process. The first starts at once, so that it is ready before the problem is."""

    def __enter__(self) -> Self:
        self._processes = ExitStack()
        self._waiting: subprocess.Popen[bytes] | None = self._started()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._processes.close()

    def solve(self, problem: Problem, meanwhile: Callable[[], object]) -> Answer | None:
        """None if the solver hangs or diverges. `meanwhile` is called while it works."""
        process, self._waiting = self._waiting or self._started(), None
        assert process.stdin is not None
        with suppress(OSError):
            pickle.dump(problem, process.stdin)
            process.stdin.flush()
        meanwhile()
        answer, errors = process.communicate()
        if b"Traceback" in errors:
            raise SolverError(f"CasADi's fatrop could not be run: {errors.decode(errors='replace')[-300:]}")
        return pickle.loads(answer) if answer and process.returncode == 0 else None

    def _started(self) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self._processes.enter_context(process)
        self._processes.callback(process.kill)
        return process


def serve(pipe: BinaryIO) -> None:
    """The work of the solver's process."""

    def finish(variables: Array, is_optimal: bool) -> NoReturn:
        if np.isfinite(variables).all():
            pickle.dump(Answer(variables.reshape(problem.guess.shape), is_optimal), pipe)
            pipe.flush()
        os._exit(0)

    problem: Problem = pickle.load(sys.stdin.buffer)
    count, size = problem.guess.shape
    states = problem.stages[0].numel_out(1)
    # Fatrop wants each stage's rows together: the gap to the next state, then the conditions.
    gaps = np.zeros((2, count, states))
    gaps[:, -1] = [[-np.inf], [np.inf]]
    low, high = np.concatenate([gaps, problem.condition_bounds], axis=2)
    used = np.isfinite(low) | np.isfinite(high)
    monitor = _Monitor(problem.guess.size, low[used], high[used], 5 + 0.02 * count, finish)
    # Conditions that hold at no stage are not differentiated.
    live = np.flatnonzero(used.any(axis=0)).tolist()
    parts = _parts(problem, live)
    functions = _functions(problem, parts, np.flatnonzero(used[:, live]).tolist(), monitor)
    options = {
        "structure_detection": "manual",
        "N": count - 1,
        "nx": [states] * count,
        "nu": [size - states] * count,
        "ng": used[:, states:].sum(axis=1).tolist(),
        "equality": (low == high)[used].tolist(),
        "fatrop": {"print_level": 0, **problem.options},
    }
    solver = ca.nlpsol("staged", "fatrop", functions.pop("nlp"), {"cache": functions, **options})
    lbx, ubx = problem.variable_bounds.reshape(2, -1)
    result = solver(x0=problem.guess.ravel(), lbx=lbx, ubx=ubx, lbg=low[used], ubg=high[used])
    finish(result["x"].full(), solver.stats()["success"])


class _Monitor(ca.Callback):
    """A function of each iteration's variables, cost, rows and multipliers that gives 0.

    It ends the process unless it is called again within `patience` seconds. It also finishes once the cost
    has settled, since the solver would go on for as long again to gain a few milliseconds of flight.
    """

    def __init__(
        self, size: int, low: Array, high: Array, patience: float, finish: Callable[[Array, bool], NoReturn]
    ) -> None:
        super().__init__()
        self.size, self.low, self.high, self.patience, self.finish = size, low, high, patience, finish
        self.costs: list[float] = []
        self.construct("monitor", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.size + 1 + 2 * len(self.low))

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[memoryview], results: list[memoryview]) -> int:
        faulthandler.dump_traceback_later(self.patience, exit=True)
        x, (cost,), rest = np.split(np.frombuffer(arguments[0]), [self.size, self.size + 1])
        rows, multipliers = np.split(rest, 2)
        room = np.minimum(rows - self.low, self.high - rows)
        # At an active bound, the multiplier times the room is the barrier that the solver has reached.
        active = (self.low < self.high) & (abs(multipliers) > _ACTIVE)
        barrier = np.median(abs(multipliers * room)[active]) if active.any() else np.inf
        self.costs = [*self.costs[-_SETTLING:], cost]
        is_settled = len(self.costs) > _SETTLING and np.ptp(self.costs) < _SETTLED * abs(cost)
        if is_settled and room.min() > -_FEASIBLE and barrier < _LAST_BARRIER:
            self.finish(x, True)
        np.frombuffer(results[0])[:] = 0
        return 0


class _Stagewise(ca.Callback):
    """From the symbols' values [symbols, stages] to an expression's nonzeros [nonzeros, stages]."""

    def __init__(self, symbols: list[Expr], expression: Expr, count: int) -> None:
        super().__init__()
        self.pattern, self.count, self.width = expression.sparsity(), count, ca.vertcat(*symbols).numel()
        self.function = RowFunction(symbols, [expression.nz[:]], cse=False)
        self.construct("stagewise", {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.width, self.count)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.pattern.nnz(), self.count)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[memoryview], results: list[memoryview]) -> int:
        inputs, outputs = (np.frombuffer(x[0]).reshape(self.count, -1) for x in (arguments, results))
        (outputs[:],) = self.function(inputs)
        return 0


def _parts(problem: Problem, live: list[int]) -> list[_Stagewise]:
    """A stage's rows and their Jacobian, and the gradient and the Hessian of its part of the Lagrangian."""
    w, parameters = problem.stages[0].sx_in()
    outputs = [stage(w, parameters) for stage in problem.stages]
    exact, first, second = (ca.vertcat(-successor, conditions)[live] for _, successor, conditions in outputs)
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", len(live))
    cost, count = weight * outputs[0][0], len(problem.guess)
    weighted = [w, parameters, weight, multipliers]
    return [
        _Stagewise([w, parameters], ca.densify(exact), count),
        _Stagewise([w, parameters], ca.jacobian(first, w), count),
        _Stagewise(weighted, ca.densify(ca.gradient(cost + ca.dot(multipliers, first), w)), count),
        _Stagewise(weighted, ca.hessian(cost + ca.dot(multipliers, second), w)[0], count),
    ]


def _functions(
    problem: Problem, parts: list[_Stagewise], rows: list[int], monitor: _Monitor
) -> dict[str, ca.Function]:
    """The problem and its derivatives, under the names by which the solver looks them up."""
    value, jacobian, gradient, hessian = parts
    (count, size), height = problem.guess.shape, value.pattern.size1()
    symbols = problem.stages[2].sx_in()
    cost, successor, _ = problem.stages[2](*symbols)
    states = list(range(successor.numel()))

    x, p = ca.MX.sym("x", size * count), ca.MX.sym("p", 0)
    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", len(rows))
    lam_all = ca.MX.zeros(height * count)
    lam_all[rows] = lam_g
    stages = ca.vertcat(x.reshape((size, count)), problem.parameters.T)
    weighted = ca.vertcat(stages, ca.repmat(lam_f, 1, count), lam_all.reshape((height, count)))

    def everywhere(expression: Expr) -> Expr:
        return ca.Function("stage", [ca.vertcat(*symbols)], [expression]).map(count)(stages)

    def diagonal(blocks: _Stagewise, values: Expr) -> Expr:
        return ca.sparsity_cast(blocks(values), ca.kron(ca.Sparsity.diag(count), blocks.pattern))

    own_state = ca.Sparsity.triplet(height, size, states, states)
    following = ca.DM(ca.kron(ca.Sparsity.band(count, -1), own_state), 1)[rows, :]  # picks each next state
    # The solver steps back from a large number, but not from NaN.
    g = ca.fmax(ca.fmin(ca.vec(value(stages))[rows] + following @ x, _DIVERGED), -_DIVERGED)
    grad_f = ca.densify(ca.vec(everywhere(ca.gradient(cost, symbols[0]))))
    grad_l = ca.vec(gradient(weighted)) + following.T @ lam_g
    f, multiplied = ca.sum2(everywhere(cost)), [x, p, lam_f, lam_g]
    watched = grad_l + monitor(ca.vertcat(x, f, g, lam_g))
    return {
        "nlp": ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"]),
        "nlp_grad": ca.Function("nlp_grad", multiplied, [f, g, grad_l, ca.MX(0, 1)]),
        "nlp_grad_f": ca.Function("nlp_grad_f", [x, p], [grad_f]),
        "nlp_jac_g": ca.Function("nlp_jac_g", [x, p], [g, diagonal(jacobian, stages)[rows, :] + following]),
        "nlp_hess_l": ca.Function("nlp_hess_l", multiplied, [watched, diagonal(hessian, weighted)]),
    }
