"""Judges the tuned gains and the simulated flights of a commissioning."""

from collections.abc import Iterator

import numpy as np

from geomquad.simulation.robustness import Robustness
from geomquad.trajectory.limits import check_limits
from geomquad.trajectory.piecewise import Trajectory
from geomquad.tuning.geometric import Tuning
from geomquad.tuning.search import LEAST_GAIN_MARGIN, LEAST_PHASE_MARGIN
from geomquad.tuning.stock import StockTuning
from geomquad.vehicle import Vehicle
from identification.findings import Finding
from identification.result import Fit

# What 19 of 20 disturbed flights must stay within.
WORST_ERROR = 0.15  # m RMS, in the calmer half: a small vehicle drifts in wind, however well it is known
WORST_SATURATION = 0.1  # share of the time
_BETTER_FIT = (
    "Narrow the fit with the flight of `geomquad trajectory excite`, or choose a gentler --trajectory."
)


def of_tuning(tuning: Tuning) -> Iterator[Finding]:
    for text in dict.fromkeys((*tuning.doubts, *tuning.warnings)):
        yield Finding("gains-in-doubt" if text in tuning.doubts else "tuning-caveat", text)


def of_stock_tuning(tuning: StockTuning) -> Iterator[Finding]:
    """Thin margins will do only for gains that improve on those with which the vehicle is known to fly."""
    title = tuning.settings.firmware.title
    yield from (Finding("stock-caveat", f"About the gains for {title}: {text}") for text in tuning.warnings)
    phase, gain = np.min([(m.phase, m.gain) for m in tuning.after.margins.values()], axis=0)
    if not tuning.settings.is_flown and (phase < LEAST_PHASE_MARGIN or gain < LEAST_GAIN_MARGIN):
        yield Finding(
            "stock-gains-in-doubt",
            f"On the worst vehicle that yours could be, the gains for {title} "
            "leave a "
            f"phase margin of {np.degrees(phase):.0f}° and a gain margin of {gain:.1f}.",
            "Narrow the fit with the flight of `geomquad trajectory excite`.",
            evidence={"phase_margin": float(phase), "gain_margin": float(gain)},
        )


def of_replay(fit: Fit) -> Iterator[Finding]:
    """Only a replay shows that our model of the autopilot, with these settings, is what flew."""
    if (replay := fit.replay) is None:
        text = "No flight was replayed, so nothing confirms our model of this autopilot and its settings."
        cure = (
            "Log the autopilot's rate setpoints and its gains, in a flight with sharp roll and pitch wiggles."
        )
        yield Finding("stock-unconfirmed", text, cure)
    elif replay.outcome == "undecided":
        text = "The replayed flight was too calm to confirm our model of this autopilot and its settings."
        yield Finding("stock-unconfirmed", text, "Fly sharper roll and pitch wiggles.", (replay.flight,))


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
