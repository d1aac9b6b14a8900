"""The identification, from flights and bench tables to a fitted vehicle."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from geomquad.errors import InputError
from identification.cad.bodies import MassProperties
from identification.checks import plausibility
from identification.fit.curves import curves
from identification.fit.estimates import ESSENTIAL, derived, estimates, fitted_vehicle
from identification.fit.preparation import Prepared, prepare
from identification.fit.problem import linear_start
from identification.fit.refine import refine
from identification.fit.validation import validate
from identification.result import Estimate, Fit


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
    progress = progress or (lambda stage: None)
    progress("Finding free flight")
    prepared = prepare(flights, bench, cad, known)
    problem = _with_data(prepared).problem
    with threadpool_limits(1):  # the matrices are small: more threads only wait for each other
        solution = refine(problem, *linear_start(problem), progress)
        progress("Validating on flight left out")
        validation = validate(solution)
    parameters = estimates(problem, solution)
    further = derived(problem, solution, parameters)
    gaps = _gaps(parameters)
    doubts = (*plausibility.unphysical(problem, parameters | further), *plausibility.guesses(solution))
    warnings = [
        *solution.evidence.warnings,
        *doubts,
        *prepared.warnings,
        *solution.warnings,
        *plausibility.uneven_motors(solution),
        *plausibility.disagreements(problem, solution),
        *plausibility.poor_predictions(validation),
        *(f"The data does not determine {', '.join(names)}. {cure}" for cure, names in gaps.items()),
    ]
    if problem.windows and not validation and any(problem.windows.fast.ravel()):
        warnings.append("Nothing was validated: that takes about 8 s of lively free flight.")
    return Fit(
        vehicle=fitted_vehicle(problem, solution, parameters),
        parameters=parameters,
        derived=further,
        warnings=tuple(map(str, warnings)),
        doubts=doubts,
        advice=tuple(gaps),
        timeline=prepared.timeline,
        curves=curves(problem, solution, parameters),
        validation=validation,
        terms=solution.terms,
        unused=prepared.unused,
        simulated=any(data.attrs.get("simulated") for data in (*flights, *bench)),
    )


def _with_data(prepared: Prepared) -> Prepared:
    if prepared.problem.windows is None and not prepared.problem.relations:
        lines = [*(f"{source}: {reason}." for source, reason in prepared.unused.items()), *prepared.warnings]
        raise InputError(
            "There is nothing to fit. Give logs with two seconds or more of free flight, with the IMU "
            "and the motors logged, or bench tables." + "".join(f"\n  {line}" for line in lines)
        )
    return prepared


def _gaps(parameters: Mapping[str, Estimate]) -> dict[str, list[str]]:
    """Each cure, with the parameters that a controller needs and that it would determine."""
    gaps: dict[str, list[str]] = {}
    for name in ("arm_length", *ESSENTIAL):
        if parameters[name].status == "undetermined":
            gaps.setdefault(parameters[name].note, []).append(name)
    return gaps
