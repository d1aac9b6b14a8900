"""Takes a fit on to tuned gains, a test of their robustness and flight code, and judges the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geomquad.errors import InputError, SolverError
from geomquad.export.targets import export_files
from geomquad.simulation.robustness import Robustness, robustness
from geomquad.trajectory.limits import check_limits
from geomquad.trajectory.piecewise import Trajectory
from geomquad.tuning.geometric import Tuning, tune
from identification.result import Fit

# What 19 of 20 disturbed flights must stay within.
WORST_ERROR = 0.15  # m RMS, in the calmer half: a small vehicle drifts in wind, however well it is known
WORST_SATURATION = 0.1  # share of the time
_BETTER_FIT = (
    "Narrow the fit with the flight of `geomquad trajectory excite`, or choose a gentler --trajectory."
)


@dataclass(frozen=True)
class Commissioning:
    fit: Fit  # its vehicle has the tuned gains, if there are any
    next_steps: tuple[str, ...]  # what stands between the vehicle and a first flight
    tuning: Tuning | None = None
    robustness: Robustness | None = None
    sources: dict[str, str] = field(default_factory=dict)  # flight code, by its path

    @property
    def ready(self) -> bool:
        return not self.next_steps

    @property
    def headline(self) -> str:
        return "Ready for a first careful flight" if self.ready else "Not ready to fly"

    @property
    def explanation(self) -> str:
        if not self.ready or self.robustness is None:
            return "Do this next, then run the command again:"
        errors = 100 * self.robustness.rms_error
        is_blown_about = np.quantile(self.robustness.rms_error, 0.95) > WORST_ERROR
        return (
            f"The data determines all that the controller needs. In {len(errors)} simulated flights with "
            "wind, sensor noise, delay and the fit's own uncertainty, none diverged, and the error was "
            f"typically {np.median(errors):.1f} cm RMS and at worst {errors.max():.1f} cm. That is "
            "simulation: fly low, with room to spare and a hand on the kill switch."
        ) + (" Wind blows this vehicle about, so fly it in still air." if is_blown_about else "")


def commission(
    fit: Fit, trajectory: Trajectory, runs: int, seed: int, progress: Callable[[str], None]
) -> Commissioning:
    """Go as far as the fit allows."""
    next_steps = (*fit.doubts, *fit.advice)
    if fit.advice:
        return Commissioning(fit, next_steps)
    try:
        tuning = tune(fit.vehicle, trajectory, progress=progress)
    except (InputError, SolverError) as error:
        return Commissioning(fit, (*next_steps, str(error)))
    progress(f"Flying {runs:,} disturbed runs")
    trials = robustness(tuning.vehicle, trajectory, runs, seed=seed)
    progress("Generating flight code")
    next_steps += tuple(_shortcomings(tuning, trials, trajectory))
    return Commissioning(
        replace(fit, vehicle=tuning.vehicle), next_steps, tuning, trials, export_files(tuning.vehicle)
    )


def _shortcomings(tuning: Tuning, trials: Robustness, trajectory: Trajectory) -> Iterator[str]:
    yield from tuning.doubts
    calm = trials.wind <= np.median(trials.wind)
    for violation in check_limits(tuning.vehicle, trajectory):
        yield f"The trajectory is beyond this vehicle: {violation}"
    if trials.diverged.any():
        yield f"{trials.diverged.sum()} of {len(trials.diverged)} simulated flights diverged. {_BETTER_FIT}"
    elif (error := np.quantile(trials.rms_error[calm], 0.95)) > WORST_ERROR:
        yield f"Even in light wind, one flight in twenty strays by {100 * error:.0f} cm RMS. {_BETTER_FIT}"
    if (share := np.quantile(trials.saturation, 0.95)) > WORST_SATURATION:
        yield (
            f"One simulated flight in twenty has a motor at its limit for {share:.0%} of the time. "
            "Take weight off, or choose a gentler --trajectory."
        )
