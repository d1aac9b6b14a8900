"""A fit as a value: where each parameter comes from, the stages that set them, and their result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from identification.findings import Finding
from identification.fit import conditions as when
from identification.fit.bias import spread_of
from identification.fit.conditions import Case, Choices
from identification.fit.covariance import Covariance
from identification.fit.equations import Prediction, Values, prediction_at
from identification.fit.evidence import Evidence
from identification.fit.problem import Problem
from identification.fit.solver import Stage, solve
from identification.fit.sources import neutral, with_sources
from identification.fit.stages import held_values, stages_of
from identification.result import Term


@dataclass(frozen=True)
class Solution(Case):
    stages: Mapping[str, Stage]  # in the order of solving
    warnings: tuple[Finding, ...]
    terms: tuple[Term, ...] = ()
    widened: Mapping[str, float] = field(default_factory=dict)  # further relative errors
    doubted: frozenset[str] = frozenset()  # parameters whose equation fails on left-out flight

    @cached_property
    def covariance(self) -> Covariance:
        return spread_of(self)

    @cached_property
    def prediction(self) -> Prediction:
        """What the fitted model predicts for the flights. There must be some."""
        assert self.problem.windows is not None
        return prediction_at(self.problem.windows, self.values)

    def is_open(self, name: str) -> bool:
        return not self.knows(name)

    def fitted_in(self, name: str) -> str | None:
        """The title of the stage that fits a parameter to data."""
        return self.fitted_by.get(name)

    def stage_of(self, equation: int) -> Stage | None:
        """The first stage that uses an equation: the one that fits its gain."""
        return next((stage for stage in self.stages.values() if equation in stage.bins), None)

    def relative_std(self, name: str) -> float:
        return self.covariance.std(name) / max(abs(self.values[name] - neutral(name)), 1e-200)

    def refitted(
        self, changes: Values | None = None, passes: int = 8, only: str = "", **choices: Any
    ) -> "Solution":
        """Solved again from these values, with other choices. `only` names the stages of a quick trial."""
        start = {**self.values, **(changes or {})}
        again = solved(self.problem, self.evidence, replace(self.choices, **choices), start, passes, only)
        return replace(again, terms=self.terms)


def solved(
    problem: Problem, evidence: Evidence, choices: Choices, start: Values, passes: int, only: str = ""
) -> Solution:
    case = with_sources(Case(problem, evidence, choices, start, {}, {}))
    stages = stages_of(case)
    chosen = [stage for title, stage in stages.items() if not only or title in only.split()]
    values = solve(problem.windows, chosen, {**start, **held_values(case)}, passes)
    return Solution(
        problem, evidence, choices, values, case.sources, case.fitted_by, stages, tuple(_unused(case))
    )


def _unused(case: Case) -> Iterator[Finding]:
    """Says which of the user's measurements the fit could not believe."""
    problem = case.problem
    if problem.cad_inertia is not None and not problem.given("Jxx") and not when.cad_possible(case):
        yield Finding(
            "cad-unused",
            "The CAD inertia is too far from what this vehicle can have, so the fit takes nothing from it.",
            "Check arm_length, the CAD file's unit, and that its z axis is the thrust axis.",
        )
    if (stands := problem.bench("torque")) and not when.stand_agrees(case):
        yield Finding(
            "stand-torque-differs",
            "This table's torque disagrees with the yaw in flight, for together they give a Jzz of "
            f"{when.stand_flatness(case):.2g} times Jxx + Jyy. The flights' yaw is used.",
            "Check the mass and arm_length, the torque's unit, and that the propeller is the same.",
            (stands[0].source,),
            {"flatness": when.stand_flatness(case)},
        )
