"""All that a check may look at."""

from dataclasses import dataclass

import xarray as xr

from identification.checks.cad import Comparison
from identification.fit.preparation import Prepared
from identification.fit.problem import Problem
from identification.fit.solution import Solution
from identification.result import Estimate, Fit


@dataclass(frozen=True)
class Subject:
    fit: Fit  # still without findings
    logs: tuple[xr.Dataset, ...]  # those that the fit used
    prepared: Prepared
    solution: Solution
    unaided: dict[str, Estimate] | None  # from a second fit, without the model values that the user typed
    cad: Comparison | None

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self.fit.parameters | self.fit.derived

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @property
    def values(self) -> dict[str, float]:
        """The estimates that have a value."""
        return {name: each.value for name, each in self.estimates.items() if each.value is not None}

    @property
    def is_native(self) -> bool:
        """Whether an autopilot wrote the logs, in its own units and from the sensors on which it flew."""
        return any("autopilot" in log.attrs for log in self.logs)

    def confirms(self, fact: str) -> bool:
        """For "acc scale", "gyro scale" or "gyro axes": whether something vouches for it."""
        used = {log.attrs["source"] for log in self.logs}
        recordings = (each for each in self.prepared.recordings if each.source in used)
        return self.is_native or any(fact in each.confirmed for each in recordings)

    def measured(self, name: str) -> bool:
        """Whether the logs and tables give this value, though the user may have typed another."""
        estimate = (self.unaided or self.estimates).get(name)
        return estimate is not None and estimate.status == "fitted"
