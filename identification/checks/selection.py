"""Prepares the logs for the fit, without the flights that disagree with the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from geomquad.errors import InputError
from identification.cad.bodies import MassProperties
from identification.checks.agreement import sorted_out
from identification.checks.flights import flight_values
from identification.findings import Finding
from identification.fit.preparation import Prepared, prepare
from identification.result import FlightValues, Span

SET_ASIDE = "it disagrees with the other flights"


@dataclass(frozen=True)
class Selection:
    prepared: Prepared  # of the flights that agree
    logs: tuple[xr.Dataset, ...]  # those that hold them
    # The rest covers the logs that were set aside too.
    flights: tuple[FlightValues, ...]
    findings: tuple[Finding, ...]
    timeline: tuple[Span, ...]
    unused: dict[str, str]


def select(
    logs: Sequence[xr.Dataset],
    bench: Sequence[xr.Dataset],
    cad: MassProperties | None,
    known: Mapping[str, Any],
) -> Selection:
    whole = _with_data(prepare(logs, bench, cad, known))
    if (windows := whole.problem.windows) is None:
        return Selection(whole, (), (), whole.warnings, whole.timeline, whole.unused)
    flights, differences = sorted_out(flight_values(windows, whole.problem.mass))
    aside = [flight for flight in flights if not flight.used]
    gone = {flight.log for flight in aside} - {flight.log for flight in flights if flight.used}
    unused = whole.unused | dict.fromkeys(sorted(gone), SET_ASIDE)
    kept = tuple(
        _without(log.assign_attrs(source=name), [flight for flight in aside if flight.log == name])
        for log, name in zip(logs, windows.sources, strict=True)
        if name not in unused
    )
    prepared = prepare(kept, bench, cad, known) if aside else whole
    refitted = {span.flight for span in prepared.timeline} - {flight.log for flight in aside}
    timeline = [span for span in prepared.timeline if span.flight in refitted]
    timeline += [_fate(span, aside) for span in whole.timeline if span.flight not in refitted]
    timeline.sort(key=lambda span: windows.sources.index(span.flight))
    return Selection(prepared, kept, flights, (*whole.warnings, *differences), tuple(timeline), unused)


def _with_data(prepared: Prepared) -> Prepared:
    if prepared.problem.windows is None and not prepared.problem.relations:
        lines = [*(f"{source}: {reason}." for source, reason in prepared.unused.items()), *prepared.warnings]
        raise InputError(
            "There is nothing to fit. Give logs with two seconds or more of free flight, with the IMU "
            "and the motors logged, or bench tables." + "".join(f"\n  {line}" for line in lines)
        )
    return prepared


def _without(log: xr.Dataset, flights: Sequence[FlightValues]) -> xr.Dataset:
    time = log["time"] - log["time"][0]
    for flight in flights:
        log = log.where((time < flight.start) | (time > flight.end))
    return log


def _fate(span: Span, aside: Sequence[FlightValues]) -> Span:
    middle = (span.start + span.end) / 2
    is_aside = any(each.log == span.flight and each.start < middle < each.end for each in aside)
    return replace(span, use="dropped", reason=SET_ASIDE) if is_aside and span.use != "dropped" else span
