"""The identification, from flights and bench tables to a fitted vehicle and its findings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from geomquad.vehicle import Vehicle
from geomquad.vehicle.parameters import BY_NAME
from geomquad.vehicle.rate_loop import RateLoop
from identification.cad.bodies import MassProperties
from identification.checks.cad import compare
from identification.checks.closed_loop import replayed
from identification.checks.flights import with_rotation
from identification.checks.selection import select
from identification.checks.subject import Subject
from identification.checks.table import run_checks
from identification.checks.verdict import with_findings
from identification.fit.curves import curves
from identification.fit.estimates import ESSENTIAL, derived, estimates, fitted_vehicle
from identification.fit.preparation import prepare
from identification.fit.problem import Problem, linear_start
from identification.fit.rate_loop import rate_lag
from identification.fit.refine import refine
from identification.fit.roughness import roughness
from identification.fit.solution import Solution
from identification.fit.validation import validate, with_doubts
from identification.inputs.masses import unclaimed_masses, with_own_masses
from identification.result import Estimate, Fit

_FOUND_BY_FIT = {BY_NAME[name].key for name in ESSENTIAL} - {"mass"}


def identify(
    flights: xr.Dataset | Iterable[xr.Dataset],
    *,
    bench: Sequence[xr.Dataset] = (),
    cad: MassProperties | None = None,
    progress: Callable[[str], object] | None = None,
    **known: Any,
) -> Fit:
    """Fit one vehicle to all its flights and bench tables.

    `known` takes `mass`, `arm_length`, `layout` and any other key of vehicle.toml, which is then
    held fixed. `cad` supplies what flight cannot show of the inertia.
    """
    flights = [flights] if isinstance(flights, xr.Dataset) else list(flights)
    masses = Vehicle(log_masses=known.pop("log_masses", None)).log_masses or {}
    progress = progress or (lambda stage: None)
    progress("Finding free flight")
    chosen = select(with_own_masses(flights, masses), bench, cad, known)
    problem = chosen.prepared.problem
    with threadpool_limits(1):  # the matrices are small: more threads only wait for each other
        solution = _solved(problem, progress)
        progress("Validating on flight left out")
        validation = validate(solution)
        solution = with_doubts(solution, validation)
        parameters, further = _estimates(solution)
        unaided = None
        if any(known.get(key) is not None for key in _FOUND_BY_FIT):
            progress("Checking the values that you gave")
            unaided = _without_given_values(chosen.logs, bench, known)
    vehicle = fitted_vehicle(problem, solution, parameters)
    vehicle = replace(vehicle, roughness=vehicle.roughness or roughness(solution, chosen.logs))
    if steerable := list(filter(_is_steerable, chosen.logs)):
        further["rate_lag"] = rate_lag(steerable, chosen.timeline)
        vehicle = _with_rate_loop(vehicle, further["rate_lag"])
    fit = Fit(
        vehicle=vehicle,
        parameters=parameters,
        derived=further,
        timeline=chosen.timeline,
        curves=curves(problem, solution, parameters),
        validation=validation,
        terms=solution.terms,
        unused=chosen.unused,
        simulated=any(data.attrs.get("simulated") for data in (*flights, *bench)),
        flights=with_rotation(chosen.flights, solution, parameters),
    )
    fit = replayed(fit, chosen.logs)
    comparison = None if cad is None else compare(cad, parameters)
    checked = run_checks(Subject(fit, chosen.logs, chosen.prepared, solution, unaided, comparison))
    return with_findings(fit, [*chosen.findings, *unclaimed_masses(flights, masses), *checked])


def _is_steerable(log: xr.Dataset) -> bool:
    """Whether its autopilot takes thrust and body rates over a link."""
    kind = log.attrs.get("autopilot")
    return kind != "betaflight" and (kind is not None or "rate_setpoint" in log)


def _with_rate_loop(vehicle: Vehicle, lag: Estimate) -> Vehicle:
    if vehicle.rate_loop or lag.value is None:
        return vehicle
    return replace(vehicle, rate_loop=RateLoop(lag.value, lag_std=lag.std))


def _solved(problem: Problem, progress: Callable[[str], object]) -> Solution:
    return refine(problem, *linear_start(problem), progress)


def _estimates(solution: Solution) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    parameters = estimates(solution.problem, solution)
    return parameters, derived(solution.problem, solution, parameters)


def _without_given_values(
    logs: Sequence[xr.Dataset], bench: Sequence[xr.Dataset], known: Mapping[str, Any]
) -> dict[str, Estimate]:
    """What the logs and tables say by themselves, to hold the user's values against."""
    facts = {key: value for key, value in known.items() if key not in _FOUND_BY_FIT}
    parameters, further = _estimates(_solved(prepare(logs, bench, None, facts).problem, lambda stage: None))
    return parameters | further
