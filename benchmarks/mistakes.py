"""Can "Ready" be trusted? Commissions random vehicles that RotorPy flew, with and without a user's mistake.

Every controller that is called Ready then flies its true plant. `python -m benchmarks.mistakes 500` takes
other vehicles, from seed 500 on.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

import geomquad
from benchmarks._measure import row
from geomquad.errors import InputError
from geomquad.workers import run_all
from identification.checks.verdict import verdicts
from identification.commissioning import commission
from tests.identification.checks.mistakes import (
    MISTAKES,
    Attempt,
    careful_attempt,
    holds_control,
    mistaken_attempt,
)

VEHICLES, MISTAKES_EACH, CAREFUL_EACH = 22, 4, 2
NONE = "no mistake"


class Run(NamedTuple):
    seed: int
    mistake: str
    outcome: str  # "flew", "LOST CONTROL", or the code of the first finding that stopped it


def outcome_of(attempt: Attempt) -> str:
    try:
        fit = attempt.identify()
    except InputError:
        return "refused"
    if verdicts(fit)["motors"].ready:  # tuning never lifts a blocker
        fit = commission(fit, geomquad.helix(), 20, 0, lambda stage: None).fit
    if blockers := verdicts(fit)["motors"].blockers:
        return blockers[0].code
    return "flew" if holds_control(attempt.params, fit.vehicle) else "LOST CONTROL"


def runs_of(seed: int) -> list[Run]:
    kinds = [list(MISTAKES)[(MISTAKES_EACH * seed + i) % len(MISTAKES)] for i in range(MISTAKES_EACH)]
    runs = []
    for i, kind in enumerate([NONE] * CAREFUL_EACH + kinds):
        rng = np.random.default_rng([seed, i])
        attempt = careful_attempt(seed, rng) if kind == NONE else mistaken_attempt(seed, kind, rng)
        runs.append(Run(seed, kind, outcome_of(attempt)))
    return runs


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 2000
    runs = [run for some in run_all(runs_of, range(first, first + VEHICLES)) for run in some]
    for kind in (NONE, *MISTAKES):
        counts = Counter(run.outcome for run in runs if run.mistake == kind)
        row(f"  {kind}", ", ".join(f"{outcome} {count}" for outcome, count in counts.most_common()))
    for run in runs:
        if run.outcome == "LOST CONTROL" or (run.mistake == NONE and run.outcome != "flew"):
            row(f"  vehicle {run.seed}, {run.mistake}", run.outcome)
    ready = [run for run in runs if run.outcome in ("flew", "LOST CONTROL")]
    lost = sum(run.outcome != "flew" for run in ready)
    careful, passed = (sum(run.mistake == NONE for run in some) for some in (runs, ready))
    row("Runs with a mistake", f"{len(runs) - careful}, of {len(MISTAKES)} kinds, on {VEHICLES} vehicles")
    met = [
        row("Ready controllers that lost control", f"{lost} of {len(ready)}", "none", not lost),
        row(
            "Runs without a mistake that are Ready", f"{passed} of {careful}", "95%", passed >= 0.95 * careful
        ),
    ]
    sys.exit(not all(met))
