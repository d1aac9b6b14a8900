"""All that a check may look at."""

from dataclasses import dataclass

import xarray as xr

from identification.checks.cad import Comparison
from identification.fit.preparation import Prepared
from identification.fit.problem import Problem
from identification.fit.solution import Solution
from identification.result import Estimate, FlightValues, Validation


@dataclass(frozen=True)
class Subject:
    logs: tuple[xr.Dataset, ...]  # those that the fit used
    prepared: Prepared
    solution: Solution
    estimates: dict[str, Estimate]  # the parameters and the derived values
    unaided: dict[str, Estimate]  # the same, from a fit without the model values that the user typed
    validation: tuple[Validation, ...]
    flights: tuple[FlightValues, ...]
    cad: Comparison | None

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @property
    def values(self) -> dict[str, float]:
        """The estimates that have a value."""
        return {name: each.value for name, each in self.estimates.items() if each.value is not None}

    def measured(self, name: str) -> bool:
        """Whether the logs and tables give this value, though the user may have typed another."""
        return name in self.unaided and self.unaided[name].status == "fitted"
