"""Takes a fit on to tuned gains, their tests and their files, for each way of flying that it allows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from geomquad.errors import InputError, SolverError
from geomquad.export.targets import export_files
from geomquad.simulation.robustness import Robustness, robustness
from geomquad.trajectory.piecewise import Trajectory
from geomquad.tuning.geometric import Tuning, tune
from identification.checks import trials
from identification.checks.verdict import UNDETERMINED, Verdict, verdicts, with_findings
from identification.findings import Finding, Way
from identification.result import Fit

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Commissioning:
    fit: Fit  # with the tuned gains, and the findings of tuning and testing them
    tuning: Tuning | None = None
    robustness: Robustness | None = None
    sources: dict[str, str] = field(default_factory=dict)  # flight code and gain files, by their paths

    @property
    def verdicts(self) -> dict[Way, Verdict]:
        return verdicts(self.fit)

    @property
    def ready(self) -> bool:
        """Whether our controller may drive the motors, as the flight code does."""
        return self.verdicts["motors"].ready

    @property
    def next_steps(self) -> tuple[str, ...]:
        return tuple(map(str, self.verdicts["motors"].blockers))

    @property
    def ready_ways(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts.values() if verdict.ready]

    @property
    def headline(self) -> str:
        if self.ready:
            return "Ready for a first careful flight"
        ways = " and for ".join(verdict.title for verdict in self.ready_ways)
        return f"Ready only for {ways}" if ways else "Not ready to fly"

    @property
    def explanation(self) -> list[str]:
        """In paragraphs."""
        if not self.ready or self.robustness is None:
            first = self.verdicts["motors"].blockers[0]
            return [f"Do this first, then run the command again. {first}"]
        errors = 100 * self.robustness.rms_error
        is_blown_about = np.quantile(self.robustness.rms_error, 0.95) > trials.WORST_ERROR
        return [
            f"Expect an error of about {np.median(errors):.1f} cm RMS, and at worst {errors.max():.1f} cm. "
            f"None of {len(errors)} simulated flights diverged."
            + " Wind blows this vehicle about, so fly it in still air."
            * bool(is_blown_about),
            "That is simulation: fly low, with room to spare and a hand on the kill switch.",
        ]


def commission(fit: Fit, trajectory: Trajectory, runs: int, seed: int, progress: Progress) -> Commissioning:
    """Go as far as the fit allows."""
    return _for_motors(Commissioning(fit), trajectory, runs, seed, progress)


def _for_motors(
    result: Commissioning, trajectory: Trajectory, runs: int, seed: int, progress: Progress
) -> Commissioning:
    fit = result.fit
    if any(finding.code in UNDETERMINED for finding in fit.findings):
        return result
    try:
        tuning = tune(fit.vehicle, trajectory, progress=progress)
    except (InputError, SolverError) as error:
        return replace(result, fit=with_findings(fit, [Finding("tuning-failed", str(error))]))
    progress(f"Flying {runs:,} disturbed runs")
    flown = robustness(tuning.vehicle, trajectory, runs, seed=seed)
    progress("Generating flight code")
    found = [*trials.of_tuning(tuning), *trials.of_limits(tuning.vehicle, trajectory), *trials.of_runs(flown)]
    return replace(
        result,
        fit=with_findings(replace(fit, vehicle=tuning.vehicle), found),
        tuning=tuning,
        robustness=flown,
        sources=result.sources | export_files(tuning.vehicle),
    )
