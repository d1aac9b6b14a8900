"""Judges the tuned gains and the simulated flights of a commissioning."""

from collections.abc import Iterator

import numpy as np

from geomquad.simulation.robustness import Robustness
from geomquad.trajectory.limits import check_limits
from geomquad.trajectory.piecewise import Trajectory
from geomquad.tuning.geometric import Tuning
from geomquad.vehicle import Vehicle
from identification.findings import Finding

# What 19 of 20 disturbed flights must stay within.
WORST_ERROR = 0.15  # m RMS, in the calmer half: a small vehicle drifts in wind, however well it is known
WORST_SATURATION = 0.1  # share of the time
_BETTER_FIT = (
    "Narrow the fit with the flight of `geomquad trajectory excite`, or choose a gentler --trajectory."
)


def of_tuning(tuning: Tuning) -> Iterator[Finding]:
    for text in dict.fromkeys((*tuning.doubts, *tuning.warnings)):
        yield Finding("gains-in-doubt" if text in tuning.doubts else "tuning-caveat", text)


def of_limits(vehicle: Vehicle, trajectory: Trajectory) -> Iterator[Finding]:
    for violation in check_limits(vehicle, trajectory):
        text = f"The trajectory is beyond this vehicle: {violation}"
        yield Finding("beyond-limits", text, "Choose a gentler --trajectory.")


def of_runs(runs: Robustness) -> Iterator[Finding]:
    yield from (Finding("tuning-caveat", text) for text in runs.warnings)
    calm = runs.wind <= np.median(runs.wind)
    if lost := int(runs.diverged.sum()):
        text = f"{lost} of {len(runs.diverged)} simulated flights diverged."
        yield Finding("runs-diverged", text, _BETTER_FIT, evidence={"diverged": lost})
    elif (error := float(np.quantile(runs.rms_error[calm], 0.95))) > WORST_ERROR:
        text = f"Even in light wind, one simulated flight in twenty strays by {100 * error:.0f} cm RMS."
        yield Finding("runs-strayed", text, _BETTER_FIT, evidence={"rms_error": error})
    if (share := float(np.quantile(runs.saturation, 0.95))) > WORST_SATURATION:
        text = f"One simulated flight in twenty has a motor at its limit for {share:.0%} of the time."
        cure = "Take weight off, or choose a gentler --trajectory."
        yield Finding("runs-saturated", text, cure, evidence={"saturation": share})
