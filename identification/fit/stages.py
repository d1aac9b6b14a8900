"""The stages of the fit: the equations, band and tables of each. `sources.SOURCES` gives its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from geomquad.arrays import Mask
from geomquad.text.units import GRAVITY
from geomquad.vehicle.parameters import INERTIA_INDEX
from identification.fit import conditions as when
from identification.fit.bench_rows import Relation, residual_function
from identification.fit.conditions import Case
from identification.fit.equations import SPEED_BIASES
from identification.fit.problem import FLATNESS, TYPICAL_TORQUE, hover_speed
from identification.fit.solver import Prior, Stage
from identification.fit.sources import PRODUCTS, TERMS, loose_bounds, neutral
from identification.fit.windows import FORWARD, LEFT, PITCH, ROLL, SPEEDS, THRUST, UNIT, YAW

FLATNESS_STD, CAD_STD, TYPICAL_TORQUE_STD = 0.1, 0.1, 0.4  # of the ratio; relative; relative
OFFSET_STD = 0.15  # theta1 over the hover speed, where nothing shows it
DRAG_HEIGHT = 0.6  # flapping torque over drag, in arms: typical, for where the flights do not show it
_STEADY = {"roll_bias": (LEFT, "y", "x"), "pitch_bias": (FORWARD, "x", "y")}


@dataclass(frozen=True)
class Data:
    """What a stage is fitted to."""

    bins: Mapping[int, Mask] = field(default_factory=dict)  # [W, BINS] for each equation
    tables: Sequence[Relation] = ()


def thrust(case: Case) -> Data:
    """The forces and the rotor speeds. Of a signal that the throttle does not move, only its mean."""
    windows, tables = case.problem.windows, case.problem.bench("speed", "thrust")
    if windows is None:
        return Data({}, tables)
    responses = {THRUST: case.evidence.thrust} | dict.fromkeys(SPEEDS, case.evidence.speeds)
    bins = {
        each: windows.bins(each, stop=windows.band.stop if responses[each].shows else 1) for each in responses
    }
    sideways = {each: windows.bins(each) for each in (FORWARD, LEFT) if when.moves(case)}
    return Data(bins | sideways, tables)


def tilt(case: Case) -> Data:
    """Roll and pitch within the band, where inertia outweighs the air."""
    windows = case.problem.windows
    return Data({axis: windows.band_bins(axis) for axis in when.tilting_axes(case)} if windows else {})


def coupling(case: Case) -> Data:
    """Roll and pitch at all frequencies, for the gyroscopic torque in them."""
    return Data(_roll_and_pitch(case) if case.choices.gyroscopic else {})


def stand(case: Case) -> Data:
    """A thrust stand's torque."""
    return Data({}, case.problem.bench("torque"))


def yaw(case: Case) -> Data:
    """Yaw, from the lowest frequency at which the rotors explain it, and tables of yaw manoeuvres."""
    windows = case.problem.windows
    bins = {YAW: windows.bins(YAW, case.evidence.yaw.first_bin)} if windows and when.yaws(case) else {}
    return Data(
        bins, case.problem.bench("yaw_torque", "yaw_acceleration") if when.has_yaw_table(case) else ()
    )


def trim(case: Case) -> Data:
    """The slow moments about all axes, with the inertia held."""
    windows, bins = case.problem.windows, _roll_and_pitch(case)
    if windows and when.balances_yaw(case):
        bins[YAW] = windows.bins(YAW, stop=windows.band.stop if when.yaws(case) else 1)
    return Data(bins)


# In the order of solving. A parameter's name stands for the assumption on it, if one is made.
STAGES: tuple[Callable[[Case], Data] | str, ...] = (
    "speed_offset",
    thrust,
    tilt,
    "Jxx",
    "Jyy",
    coupling,
    stand,
    "Jzz",
    "torque_coefficient",
    yaw,
    trim,
)


def stages_of(case: Case) -> dict[str, Stage]:
    """An assumption is a stage too, so that its doubt reaches all that rests on it."""
    stages = {}
    for each in STAGES:
        if not isinstance(each, str):
            stages[each.__name__] = _stage(case, each.__name__, each(case))
        elif case.sources[each] in ("prior", "cad"):
            stages[f"assumed {each}"] = Stage((each,), priors=(_assumption(case, each),))
    return stages


def held_values(case: Case) -> dict[str, float]:
    """The values that no stage sets: from a data sheet, from CAD, or of a term that is absent."""
    problem, sources = case.problem, case.sources
    terms = [name for names in TERMS.values() for name in names]
    held = {name: neutral(name) for name in (*terms, *PRODUCTS) if sources[name] in ("left out", "unseen")}
    if problem.cad_inertia is not None:
        held |= {
            name: problem.cad_inertia[INERTIA_INDEX[name]] for name in PRODUCTS if sources[name] == "cad"
        }
    if sources["speed_offset"] == "data sheet":
        held["speed_offset"] = _offset_at_threshold(case)
    return {name: float(value) for name, value in held.items()}


def _stage(case: Case, title: str, data: Data) -> Stage:
    free = tuple(name for name, stage in case.fitted_by.items() if stage == title)
    loose = loose_bounds(case)
    priors = [Prior({name: 1.0}, neutral(name), loose[name]) for name in free if name in loose]
    priors += [_steady_torque(case, name) for name in free if name in _STEADY]
    if "rotor_gain_1" in free:  # c is the mean of the four rotors
        priors.append(Prior(dict.fromkeys(TERMS["unequal rotors"], 0.25), 1.0, 1e-5))
    if SPEED_BIASES[0] in free:  # and theta1 that of the four motors
        priors.append(Prior(dict.fromkeys(SPEED_BIASES, 0.25), 0.0, 1e-2))
    bins = {equation: mask for equation, mask in data.bins.items() if mask.any()}
    return Stage(free, bins, tuple(priors), residual_function(data.tables) if data.tables and free else None)


def _steady_torque(case: Case, name: str) -> Prior:
    """Steady drag that nothing accounts for may be wind, whose flapping would pass for an offset."""
    problem, values = case.problem, case.values
    equation, along, about = _STEADY[name]
    force = problem.wind.force_doubt
    if force is None and problem.windows is not None:
        force = abs(np.median(problem.windows.spectra[equation, :, 0].real / UNIT[0].real))
    drag, flapping = values[f"rotor_drag_{along}"], abs(values[f"flapping_{about}"])
    height = min(flapping / drag, 2 * problem.arm) if drag and flapping else DRAG_HEIGHT * problem.arm
    offset = height * (force or 0.0) / GRAVITY + 1e-4 * problem.arm
    if case.sources[f"center_of_mass_{along}"] != "data":
        offset += 0.1 * problem.arm
    return Prior({name: 1.0}, 0.0, offset * problem.mass * GRAVITY / values[f"J{about}{about}"])


def _assumption(case: Case, name: str) -> Prior:
    values, J = case.values, case.problem.cad_inertia
    if J is not None and case.sources[name] == "cad":
        return Prior({name: 1.0}, J[INERTIA_INDEX[name]], CAD_STD * J[INERTIA_INDEX[name]])
    if name == "speed_offset":
        return Prior({name: 1.0}, np.nan_to_num(_offset_at_threshold(case)), OFFSET_STD * hover_speed(values))
    if name == "Jzz":
        known = list(filter(case.knows, ("Jxx", "Jyy")))
        spread = 2 * FLATNESS_STD * float(np.mean([values[each] for each in known]))
        return Prior({name: 1.0} | dict.fromkeys(known, -2 * FLATNESS / len(known)), 0.0, spread)
    share = TYPICAL_TORQUE * case.problem.arm
    spread = TYPICAL_TORQUE_STD * share * values["thrust_coefficient"]
    return Prior({name: 1.0, "thrust_coefficient": -share}, 0.0, spread)


def _offset_at_threshold(case: Case) -> float:
    return -case.problem.known.pwm_threshold * case.values["speed_gain"]


def _roll_and_pitch(case: Case) -> dict[int, Mask]:
    """At all frequencies; of an axis that is not excited, only its balance."""
    windows, tilting = case.problem.windows, when.tilting_axes(case)
    if windows is None or not when.knows_torques(case):
        return {}
    return {
        axis: windows.bins(axis, stop=windows.band.stop if axis in tilting else 1) for axis in (ROLL, PITCH)
    }
