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
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca
import numpy as np

from geomquad.arrays import Array
from geomquad.errors import SolverError
from geomquad.model import Expr

_DIVERGED = 1e8
_THREADS = min(os.cpu_count() or 1, 4)


@dataclass(frozen=True)
class Problem:
    """A stage maps its variables (state, then input) and parameters to cost, next state and conditions."""

    stages: tuple[ca.Function, ca.Function, ca.Function]  # for values, first and second derivatives
    parameters: Array  # [stages, parameters]
    variable_bounds: Array  # [2, stages, variables] lowest and highest
    condition_bounds: Array  # [2, stages, conditions]; one that is unbounded at a stage is left out there
    guess: Array  # [stages, variables]
    options: Mapping[str, float]  # fatrop's


def solve(problem: Problem) -> Array | None:
    """The optimal variables [stages, variables], or None if the solver does not converge."""
    with TemporaryDirectory(prefix="geomquad-") as folder:
        question, answer = Path(folder, "problem.pickle"), Path(folder, "answer.npy")
        question.write_bytes(pickle.dumps(problem))
        code = f"import sys; from {__name__} import serve; serve(*sys.argv[1:])"
        process = subprocess.run(
            [sys.executable, "-P", "-c", code, question, answer],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=False,
        )
        if "Traceback" in process.stderr:
            raise SolverError(f"CasADi's fatrop could not be run: {process.stderr.strip()[-300:]}")
        return np.load(answer) if process.returncode == 0 and answer.exists() else None


def serve(question: str, answer: str) -> None:
    """The work of the solver's process. It writes no answer if it finds none."""
    problem: Problem = pickle.loads(Path(question).read_bytes())
    count, size = problem.guess.shape
    states = problem.stages[0].numel_out(1)
    # Fatrop wants each stage's rows together: the gap to the next state, then the conditions.
    gaps = np.zeros((2, count, states))
    gaps[:, -1] = [[-np.inf], [np.inf]]
    low, high = np.concatenate([gaps, problem.condition_bounds], axis=2)
    used = np.isfinite(low) | np.isfinite(high)
    watchdog = _Watchdog(patience=5 + 0.02 * count)
    functions = _functions(problem, np.flatnonzero(used).tolist(), watchdog)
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
    if solver.stats()["success"]:
        np.save(answer, result["x"].full().reshape(count, size))


class _Watchdog(ca.Callback):
    """A function that gives 0, and ends the process unless it is called again within `patience` seconds."""

    def __init__(self, patience: float) -> None:
        super().__init__()
        self.patience = patience
        self.construct("watchdog", {})

    def eval(self, arguments: list[Expr]) -> list[float]:
        faulthandler.dump_traceback_later(self.patience, exit=True)
        return [0.0]


def _functions(problem: Problem, rows: list[int], watchdog: _Watchdog) -> dict[str, ca.Function]:
    """The problem and its derivatives, under the names by which the solver looks them up."""
    count, size = problem.guess.shape
    w, parameters = problem.stages[0].sx_in()
    cost, successor, _ = problem.stages[0](w, parameters)
    exact, first, second = (
        ca.vertcat(-stage(w, parameters)[1], stage(w, parameters)[2]) for stage in problem.stages
    )
    height, states = exact.numel(), list(range(successor.numel()))
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", height)
    jacobian = ca.jacobian(first, w)
    gradient = ca.gradient(weight * cost + ca.dot(multipliers, first), w)
    hessian, _ = ca.hessian(weight * cost + ca.dot(multipliers, second), w)

    x, p = ca.MX.sym("x", size * count), ca.MX.sym("p", 0)
    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", len(rows))
    lam_all = ca.MX.zeros(height * count)
    lam_all[rows] = lam_g

    def everywhere(expression: Expr, weighted: bool = False) -> Expr:
        symbols = [w, parameters, *([weight, multipliers] if weighted else [])]
        values = [x.reshape((size, count)), problem.parameters.T, lam_f, lam_all.reshape((height, count))]
        stage = ca.Function("stage", symbols, [expression], {"cse": True})
        return stage.map(count, "thread", _THREADS)(*values[: len(symbols)])

    def diagonal(block: Expr, weighted: bool = False) -> Expr:
        return ca.sparsity_cast(
            everywhere(block, weighted), ca.kron(ca.Sparsity.diag(count), block.sparsity())
        )

    own_state = ca.Sparsity.triplet(height, size, states, states)
    following = ca.DM(ca.kron(ca.Sparsity.band(count, -1), own_state), 1)[rows, :]  # picks each next state
    # The solver steps back from a large number, but not from NaN.
    g = ca.fmax(ca.fmin(ca.vec(everywhere(exact))[rows] + following @ x, _DIVERGED), -_DIVERGED)
    grad_f = ca.densify(ca.vec(everywhere(ca.gradient(cost, w)))) + watchdog(x[0])
    grad_l = ca.vec(everywhere(gradient, True)) + following.T @ lam_g
    return {
        "nlp": ca.Function("nlp", [x, p], [ca.sum2(everywhere(cost)), g], ["x", "p"], ["f", "g"]),
        "nlp_grad_f": ca.Function("nlp_grad_f", [x, p], [grad_f]),
        "nlp_jac_g": ca.Function("nlp_jac_g", [x, p], [g, diagonal(jacobian)[rows, :] + following]),
        "nlp_hess_l": ca.Function("nlp_hess_l", [x, p, lam_f, lam_g], [grad_l, diagonal(hessian, True)]),
    }
