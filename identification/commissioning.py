"""Takes a fit on to tuned gains, their tests and their files, for each way of flying that it allows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from geomquad.errors import InputError, SolverError
from geomquad.export.stock import TARGET_NAMES, folder_of
from geomquad.export.targets import export_files, files_of
from geomquad.simulation.plant import has_drag
from geomquad.simulation.robustness import MAX_WIND, Robustness, robustness
from geomquad.trajectory.piecewise import Trajectory
from geomquad.tuning.geometric import Tuning, tune
from geomquad.tuning.rate import RateTuning, tune_rate_loop
from geomquad.tuning.stock import StockTuning, tune_stock
from geomquad.tuning.trials import GUST
from geomquad.vehicle import MOTORS, RIGID_BODY
from identification.checks import trials
from identification.checks.verdict import Verdict, verdicts, with_findings
from identification.findings import Finding, Way
from identification.result import Fit

Progress = Callable[[str], None]
MANY_RUNS = 1000  # beyond this the wait is long enough to be worth a count
_WIND_ASSUMED = (
    " The logs do not show how hard wind pushes and tilts this vehicle, so it may drift much further. "
    "Log the "
    "velocity and the attitude to measure that."
)


@dataclass(frozen=True)
class Commissioning:
    fit: Fit  # with the tuned gains, and the findings of tuning and testing them
    tuning: Tuning | None = None
    robustness: Robustness | None = None
    link: RateTuning | None = None
    stock: StockTuning | None = None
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
    def stock_folder(self) -> str:
        """Where the gains for the autopilot that flew belong. It is empty if the logs name none."""
        return TARGET_NAMES[self.fit.vehicle.autopilot.kind] if self.fit.vehicle.autopilot else ""

    @property
    def headline(self) -> str:
        if self.ready:
            return "Ready for a first careful flight"
        ways = " and for ".join(verdict.title for verdict in self.ready_ways)
        return f"Ready only for {ways}" if ways else "Not ready to fly"

    @property
    def explanation(self) -> list[str]:
        """In paragraphs."""
        if not self.ready or self.robustness is None or self.tuning is None:
            first = self.verdicts["motors"].blockers[0]
            if self.ready_ways:
                return [
                    "The gains were tested on the model only, so fly low and keep a hand on the kill switch.",
                    f"Our controller must not drive the motors yet. {first}",
                ]
            return [f"Settle this first, then run the command again. {first}"]
        usual, rare = np.quantile(self.robustness.rms_error, [0.5, 0.95])
        air = "air as rough as in these logs" if self.fit.vehicle.roughness else "typically rough air"
        return [
            f"In {air}, with up to {MAX_WIND:g} m/s of gusty wind, expect an error of about {_cm(usual)} "
            f"RMS, and of {_cm(rare)} in one flight of twenty. A sudden gust of {GUST:g} m/s moves the "
            f"vehicle by up to {_cm(self.tuning.after.gust_drift)}."
            + " Wind blows it about, so fly it in still air." * bool(rare > trials.WORST_ERROR)
            + _WIND_ASSUMED * (not has_drag(self.fit.vehicle)),
            f"These figures are from {len(self.robustness.diverged):,} simulated flights, of which none "
            "diverged. Any drift of your position estimate comes on top. Fly low, with room to spare and "
            "a hand on the kill switch.",
        ]


def _cm(metres: float) -> str:
    return f"{100 * metres:.{0 if metres >= 0.1 else 1}f} cm"


def commission(fit: Fit, trajectory: Trajectory, runs: int, seed: int, progress: Progress) -> Commissioning:
    """Go as far as the fit allows."""
    result = _for_motors(Commissioning(fit), trajectory, runs, seed, progress)
    return _for_stock(_for_link(result, progress), progress)


def _for_link(result: Commissioning, progress: Progress) -> Commissioning:
    fit = result.fit
    if fit.vehicle.rate_loop is None or not result.verdicts["link"].ready:
        return result
    progress("Tuning for live flight")
    try:
        tuning = tune_rate_loop(fit.vehicle)
        found = [Finding("link-tuning-failed", text) for text in tuning.doubts]
    except (InputError, SolverError) as error:
        return replace(result, fit=with_findings(fit, [Finding("link-tuning-failed", str(error))]))
    return replace(result, fit=with_findings(replace(fit, vehicle=tuning.vehicle), found), link=tuning)


def _for_stock(result: Commissioning, progress: Progress) -> Commissioning:
    """No gains are written from a model that is in doubt: they would be loaded without a second look."""
    fit = result.fit
    if fit.vehicle.autopilot is None or not result.verdicts["stock"].ready:
        return result
    progress("Tuning the autopilot's own gains")
    try:
        tuning = tune_stock(fit.vehicle)
    except (InputError, SolverError) as error:
        return replace(result, fit=with_findings(fit, [Finding("stock-tuning-failed", str(error))]))
    return replace(
        result,
        fit=with_findings(fit, [*trials.of_stock_tuning(tuning), *trials.of_replay(fit)]),
        stock=tuning,
        sources=result.sources | files_of({result.stock_folder: folder_of(tuning)}),
    )


def _for_motors(
    result: Commissioning, trajectory: Trajectory, runs: int, seed: int, progress: Progress
) -> Commissioning:
    fit = result.fit
    is_partial = fit.vehicle.layout is None or not {*RIGID_BODY, *MOTORS}.isdisjoint(fit.vehicle.missing)
    if is_partial and not result.ready:  # a finding already says what is missing
        return result
    try:
        tuning = tune(fit.vehicle, trajectory, progress=progress)
    except (InputError, SolverError) as error:
        return replace(result, fit=with_findings(fit, [Finding("tuning-failed", str(error))]))
    progress(f"Flying {runs:,} disturbed runs")
    flown = robustness(
        tuning.vehicle, trajectory, runs, seed=seed, progress=progress if runs > MANY_RUNS else None
    )
    progress("Generating flight code")
    found = [*trials.of_tuning(tuning), *trials.of_limits(tuning.vehicle, trajectory), *trials.of_runs(flown)]
    return replace(
        result,
        fit=with_findings(replace(fit, vehicle=tuning.vehicle), found),
        tuning=tuning,
        robustness=flown,
        sources=result.sources | export_files(tuning.vehicle),
    )
