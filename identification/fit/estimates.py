"""Turns a solution into estimates, each with a status and the reason for it, and into a vehicle."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import nan

import numpy as np

from geomquad.autopilots.crazyflie import likeliest_platform
from geomquad.vehicle import MOTORS, RIGID_BODY, Vehicle
from geomquad.vehicle.parameters import BY_NAME, INERTIA_INDEX, NAMES
from geomquad.vehicle.uncertainty import Uncertainty
from identification.fit import notes
from identification.fit.bias import is_vague
from identification.fit.conditions import Source
from identification.fit.equations import Values
from identification.fit.problem import Problem, hover_speed
from identification.fit.reach import DELIVERED, DELIVERED_STD, WHOLE, flown_range, pwm_at, speed_at
from identification.fit.solution import Solution
from identification.fit.windows import THRUST
from identification.result import Estimate, Origin

ESSENTIAL = tuple(
    name for name in NAMES if BY_NAME[name].key in RIGID_BODY + MOTORS and name not in ("Jxy", "Jxz", "Jyz")
)
# Without a speed sensor these are known only for the theta2 that was assumed.
SCALE_WITH_SPEED = (
    "thrust_coefficient",
    "torque_coefficient",
    "speed_offset",
    "rotor_inertia",
    "rotor_drag",
    "flapping",
)
SCALE_WITH_JZZ = ("torque_coefficient", "torque_offset", "rotor_inertia", "rate_damping_z")
_ORIGINS: dict[Source, Origin] = {
    "user": "user",
    "data sheet": "user",
    "cad": "cad",
    "prior": "prior",
    "left out": "default",
}


def estimates(problem: Problem, solution: Solution) -> dict[str, Estimate]:
    arm = Estimate(None, None, "m", "undetermined", "user", notes.MEASURE_ARM)
    if problem.has_size:
        arm = Estimate(problem.arm, None, "m", "assumed", "user", notes.GIVEN)
    found = {name: _estimate(name, problem, solution) for name in NAMES}
    return {"mass": found["mass"], "arm_length": arm, **found}


def fitted_vehicle(problem: Problem, solution: Solution, parameters: Mapping[str, Estimate]) -> Vehicle:
    """The known facts with all that the fit determined. What it did not is NaN, or a term left at zero."""
    values = {name: estimate.value for name in NAMES if (estimate := parameters[name]).value is not None}
    values |= {name: nan for name in ESSENTIAL if name not in values}
    if np.isnan([values[name] for name in ("Jxx", "Jyy", "Jzz")]).any():
        values |= dict.fromkeys(INERTIA_INDEX, nan)
    spread = solution.covariance
    names = [name for name in spread.names if np.isfinite(values.get(name, nan)) and spread.std(name) > 0]
    std = np.array([spread.std(name) for name in names])
    correlation = (spread.of(names) / np.outer(std, std)).clip(-1, 1).round(5)
    vehicle = replace(
        problem.known.with_values(values),
        layout=solution.evidence.layout if solution.evidence.warnings else problem.known.layout,
        spin_reversed=solution.evidence.spin_reversed,
        torque_offset_signed=bool(solution.values["torque_offset_signed"]),
        uncertainty=Uncertainty(tuple(names), np.array([_rounded(each, 4) for each in std]), correlation)
        if names
        else None,
        flown=flown_range(solution),
        source="the fitted vehicle",
    )
    return _with_firmware_cap(vehicle)


def _with_firmware_cap(vehicle: Vehicle) -> Vehicle:
    """A Crazyflie's firmware caps each rotor's thrust, unless the flights show that this one's does not."""
    autopilot, flown = vehicle.autopilot, vehicle.flown
    if not (autopilot and autopilot.kind == "crazyflie" and flown and np.isnan(vehicle.max_thrust)):
        return vehicle
    cap = {**likeliest_platform(vehicle), **autopilot.parameters}.get("THRUST_MAX", 0.0)
    return replace(vehicle, max_thrust=cap) if cap > flown.thrust else vehicle


def derived(problem: Problem, solution: Solution, parameters: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """What the data determines even where its factors are only assumed."""

    def known(*names: str) -> bool:
        return all(parameters[name].value is not None for name in names)

    def hover_pwm(v: Values) -> float:
        return float(pwm_at(v, hover_speed(v)))

    found = {}
    if known("mass"):
        found["hover_thrust"] = Estimate(
            problem.known.weight / 4, None, "N", "assumed", "user", "of one rotor"
        )
    if known("mass", "thrust_coefficient", "speed_offset", "speed_gain"):
        found["hover_pwm"] = _propagated(solution, hover_pwm, "1", "at the nominal voltage")
        found["thrust_to_weight"] = _thrust_to_weight(solution)
        if solution.sources["speed_offset"] == "prior":
            found["thrust_to_weight"] = replace(found["thrust_to_weight"], status="assumed", origin="prior")
    if solution.evidence.yaw.shows and solution.sources["speed_gain"] != "prior":
        found["yaw_gain"] = _propagated(
            solution,
            lambda v: v["torque_coefficient"] / v["Jzz"],
            "1",
            "b1 / Jzz, which is what flight shows",
        )
    if known("thrust_coefficient", "torque_coefficient"):
        found["torque_per_thrust"] = _propagated(
            solution, lambda v: v["torque_coefficient"] / v["thrust_coefficient"], "m", "b1 / c"
        )
        if solution.sources["torque_coefficient"] == "prior":
            found["torque_per_thrust"] = replace(found["torque_per_thrust"], status="assumed", origin="prior")
    return found


def _thrust_to_weight(solution: Solution) -> Estimate:
    """At full PWM. Beyond the data it is a guess, with a wide interval."""
    full, flown = solution.problem.known.max_pwm, flown_range(solution)
    top = full if flown is None else min(float(flown.pwm[1]), full)
    sag = 1.0
    if flown is not None:
        sag = min(
            np.sqrt(flown.thrust / solution.values["thrust_coefficient"]) / speed_at(solution.values, top), 1
        )

    def ratio(v: Values, delivered: float = DELIVERED) -> float:
        speed = sag * speed_at(v, top) + delivered * (speed_at(v, full) - speed_at(v, top))
        return (speed / hover_speed(v)) ** 2

    found = _propagated(solution, ratio, "1", "at full PWM")
    if flown is None or found.value is None:
        return found
    # A sag that showed in flight depends on the battery's charge and on the airspeed.
    errors = (ratio(solution.values, DELIVERED + DELIVERED_STD) / found.value - 1, 1 - sag)
    found = replace(found, std=float(np.hypot(found.std or 0.0, found.value * np.hypot(*errors))))
    if top >= WHOLE * full:
        return found
    return replace(found, status="assumed", origin="prior", note=notes.BEYOND_FLOWN.format(top))


def _estimate(name: str, problem: Problem, solution: Solution) -> Estimate:
    unit = BY_NAME[name].unit
    source, value = solution.sources[name], solution.values[name]
    std = solution.covariance.std(name) if name in solution.covariance.names else None
    lacks_jzz = (
        name in SCALE_WITH_JZZ
        and solution.is_open("Jzz")
        and source == "data"
        and not problem.bench("torque", "yaw_torque")
    )
    # Hover fixes one point of the thrust curve, which is worth having even where its slope is a guess.
    one_point = (
        name in ("thrust_coefficient", "speed_gain")
        and source == "data"
        and solution.sources["speed_offset"] == "prior"
    )
    by_speed = problem.flew(THRUST, by_speed=True) or problem.bench("thrust", by_speed=True)
    if one_point and (name == "speed_gain" or not by_speed):
        return Estimate(
            _rounded(value, 7),
            std if solution.sources["speed_gain"] != "prior" else None,
            unit,
            "assumed",
            "prior",
            notes.FOLLOWS_SPEED_OFFSET,
        )
    if (
        source == "unseen"
        or lacks_jzz
        or (source == "data" and is_vague(name, value, std or 0.0) and name not in solution.doubted)
    ):
        origin: Origin = "data" if name in ESSENTIAL or name == "torque_offset" else "default"
        return Estimate(
            None, None, unit, "undetermined", origin, notes.what_would_show(name, problem, solution)
        )
    value = value if source == "user" else _rounded(max(value, 0.0) if name == "command_delay" else value, 7)
    if source != "data":
        return Estimate(value, std, unit, "assumed", _ORIGINS[source], notes.why_assumed(name, source))
    if solution.sources["speed_gain"] == "prior" and BY_NAME[name].key in SCALE_WITH_SPEED:
        return Estimate(value, None, unit, "assumed", "prior", notes.FOLLOWS_SPEED_GAIN)
    if name in solution.doubted:
        return Estimate(value, std, unit, "assumed", "data", notes.MODEL_FAILS)
    return Estimate(value, std, unit, "fitted", "data", notes.how_fitted(name, problem, solution))


def _propagated(solution: Solution, formula: Callable[[Values], float], unit: str, note: str) -> Estimate:
    values, spread = solution.values, solution.covariance
    steps = {name: 1e-4 * spread.std(name) for name in spread.names if spread.std(name) > 0}
    slopes = np.array(
        [(formula({**values, name: values[name] + h}) - formula(values)) / h for name, h in steps.items()]
    )
    std = float(np.sqrt(max(slopes @ spread.of(list(steps)) @ slopes, 0.0)))
    if std == 0:
        return Estimate(float(formula(values)), None, unit, "assumed", "user", note)
    if any(slope and name in solution.doubted for name, slope in zip(steps, slopes, strict=True)):
        return Estimate(float(formula(values)), std, unit, "assumed", "data", notes.MODEL_FAILS)
    return Estimate(float(formula(values)), std, unit, "fitted", "data", note)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
