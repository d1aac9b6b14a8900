"""The check in closed loop: the logged setpoints, flown again by the stock law on the fitted vehicle."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import xarray as xr

from geomquad.errors import InputError
from identification.checks.subject import Subject
from identification.findings import Finding
from identification.result import Fit


def replayed(fit: Fit, logs: Sequence[xr.Dataset]) -> Fit:
    """The fit with its replay, if the logs have setpoints and the vehicle is complete."""
    if not any("rate_setpoint" in log for log in logs):
        return fit
    from geomquad.autopilots.replay import replay  # its filters take half a second to import

    by_name = {log.attrs["source"]: log for log in logs}
    stretches: list[tuple[xr.Dataset, float, float]] = []
    for span in fit.timeline:
        if span.use != "dropped" and (log := by_name.get(span.flight)) is not None:
            goes_on = bool(stretches) and stretches[-1][0] is log and span.start - stretches[-1][2] < 1e-6
            stretches.append((log, stretches.pop()[1] if goes_on else span.start, span.end))
    try:
        result = replay(fit.vehicle, stretches)
    except InputError:  # a partial vehicle has findings of its own, and tuning names a law that we lack
        return fit
    return fit if result is None else replace(fit, replay=result, vehicle=result.recorded_in(fit.vehicle))


def replay_faults(subject: Subject) -> Iterator[Finding]:
    if (result := subject.fit.replay) is None or not result.faults:
        return
    text = " ".join(result.faults)
    evidence = {"roll_r_squared": float(result.r_squared[0]), "pitch_r_squared": float(result.r_squared[1])}
    if result.law_fails:
        cure = "Log a flight in which no gain changes, without features that alter the rate loop in flight."
        yield Finding("stock-law-differs", text, cure, (result.flight,), evidence)
    else:
        cure = "Check any inertia or lag that you gave, and log sharp roll and pitch wiggles in still air."
        yield Finding("replay-fails", text, cure, (result.flight,), evidence)
