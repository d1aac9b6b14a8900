"""Everything that a fit starts from, and its first guess."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isnan
from typing import Any

import casadi as ca
import numpy as np

from geomquad import model
from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.parameters import BY_NAME
from identification.findings import Finding
from identification.fit import bench_rows
from identification.fit.bench_rows import Quantity, Relation
from identification.fit.equations import SENSOR_ERRORS, Values, vector
from identification.fit.evidence import Evidence, rough_speeds, weigh_evidence
from identification.fit.linear import NOMINAL_LAG
from identification.fit.wind import Wind
from identification.fit.windows import SPEEDS, THRUST, UNIT, WINDOW, Windows

# Stand-ins that keep the arithmetic going where a value is unknown. None reaches a result.
TYPICAL_ARM, TYPICAL_MASS = 0.1, 0.5  # m, kg
TYPICAL_INERTIA = 0.2  # Jxx / (m l²)
TYPICAL_TORQUE = 0.1  # b1 / (c l)
FLATNESS = 0.88  # Jzz / (Jxx + Jyy): 1 for a plate, and 0.7 to 0.95 for real frames
TYPICAL_PROPELLER = 3.4e-3  # c / l⁴ [N s²/m⁴], for a propeller as wide as the arm is long


@dataclass(frozen=True)
class Problem:
    known: Vehicle  # what the user gave
    stated: frozenset[str]  # its keys
    windows: Windows | None
    relations: tuple[Relation, ...]
    cad_inertia: Array | None
    logging_advice: str  # the autopilot's setting that logs motors fast
    wind: Wind = Wind()
    stand_in_share: float = 0.0  # of the flight, in which one rotor's speed comes from its command

    def given(self, name: str) -> bool:
        return BY_NAME[name].key in self.stated

    def bench(self, *quantities: Quantity, by_speed: bool | None = None) -> list[Relation]:
        return [r for r in self.relations if r.quantity in quantities and by_speed in (None, r.by_speed)]

    def flew(self, equation: int, by_speed: bool | None = None) -> bool:
        """Whether flights give rows to an equation, with logged speeds or with PWM if that is asked."""
        if self.windows is None:
            return False
        driven = True if by_speed is None else self.windows.measured[self.windows.starts] == by_speed
        return bool(((self.windows.usable[equation] > 0) & driven).any())

    @property
    def has_size(self) -> bool:
        return self.known.rotor_positions is not None or not isnan(self.known.arm_length)

    @property
    def arm(self) -> float:
        return arm_of(self.known)

    @property
    def mass(self) -> float:
        return TYPICAL_MASS if isnan(self.known.mass) else self.known.mass

    @property
    def data_sheet_gain(self) -> float:
        """The paper's theta2, from kv and the full battery's voltage; NaN without them."""
        return self.known.kv * 2 * np.pi / 60 * self.known.max_voltage


def stated_facts(known: Mapping[str, Any]) -> tuple[Vehicle, frozenset[str]]:
    """The user's values as a vehicle, and which keys they really give."""
    facts = {key: value for key, value in known.items() if value is not None and key != "uncertainty"}
    vehicle = Vehicle(**facts)
    stated = frozenset(facts) - set(vehicle.missing)
    return Vehicle(**{key: facts[key] for key in stated}), stated


def arm_of(vehicle: Vehicle) -> float:
    """The rotors' mean distance from their centre [m], or a typical one."""
    if vehicle.rotor_positions is not None:
        return float(
            np.linalg.norm(vehicle.rotor_positions - vehicle.rotor_positions.mean(axis=0), axis=1).mean()
        )
    return TYPICAL_ARM if isnan(vehicle.arm_length) else vehicle.arm_length


def linear_start(problem: Problem) -> tuple[Evidence, dict[str, float]]:
    """What the data shows, and a value for every name of the model to start from."""
    speed_gain = _speed_gain(problem)
    sized = replace(problem.known, arm_length=problem.arm)
    evidence = Evidence(layout=sized.layout, spin_reversed=sized.spin_reversed)
    if problem.windows is not None:
        evidence = weigh_evidence(problem.windows, sized, speed_gain, "spin_reversed" in problem.stated)
    sized = replace(sized, layout=evidence.layout or "crazyflie", spin_reversed=evidence.spin_reversed)
    values = dict(zip(model.VECTOR, model.parameter_vector(sized).tolist(), strict=True))

    def guess(**guesses: float) -> None:
        values.update({name: value for name, value in guesses.items() if not problem.given(name)})

    guess(mass=problem.mass, speed_gain=speed_gain, speed_offset=0.0, Jxy=0.0, Jxz=0.0, Jyz=0.0)
    guess(thrust_coefficient=_thrust_coefficient(problem, speed_gain))
    c, typical = values["thrust_coefficient"], TYPICAL_INERTIA * problem.mass * problem.arm**2
    Jxx, Jyy = (c / tilt.gain if tilt.shows else typical for tilt in (evidence.roll, evidence.pitch))
    guess(Jxx=Jxx, Jyy=Jyy, Jzz=FLATNESS * (Jxx + Jyy))
    b1 = TYPICAL_TORQUE * c * problem.arm
    guess(torque_coefficient=max(evidence.yaw.gain * values["Jzz"], b1 / 20) if evidence.yaw.shows else b1)
    guess(rotor_inertia=evidence.yaw.spin_up * values["Jzz"] if evidence.yaw.shows else 0.0)
    timings = (
        [evidence.speeds]
        if problem.windows and problem.windows.by_speeds
        else [evidence.roll, evidence.pitch, evidence.thrust]
    )
    timing = next((response for response in timings if response.shows), None)
    fast = (
        timing is not None
        and problem.windows is not None
        and problem.windows.fast[SPEEDS[0] if problem.windows.by_speeds else THRUST].any()
    )
    guess(motor_time_constant=timing.lag if timing and fast else NOMINAL_LAG)
    guess(command_delay=timing.delay if timing and fast else 0.0)
    values |= dict.fromkeys(SENSOR_ERRORS, 0.0)
    return _with_yaw_tables(problem, evidence, values)


def numeric_model(values: Values) -> model.Model:
    return model.Model.from_vector(ca.DM(vector(values)))


def hover_speed(values: Values) -> float:
    return float(np.sqrt(values["mass"] * GRAVITY / 4 / values["thrust_coefficient"]))


def _speed_gain(problem: Problem) -> float:
    """theta2 from the best source at hand. The last is an assumption, for want of a speed sensor."""
    windows = problem.windows
    if problem.given("speed_gain"):
        return problem.known.speed_gain
    if windows is not None and problem.flew(SPEEDS[0]):
        middles = windows.starts[windows.usable[SPEEDS[0]] > 0] + WINDOW // 2
        return float(windows.observed[6:10, middles].mean() / max(windows.drive[:4, middles].mean(), 0.01))
    if tables := problem.bench("speed"):
        return float(tables[0].effect.sum() / tables[0].cause[:, 0].sum())
    if not isnan(problem.data_sheet_gain):
        return problem.data_sheet_gain
    commanded = windows is not None and windows.has_pwm.any()
    hover_pwm = (
        np.median(windows.drive[:4, windows.starts[windows.has_pwm] + WINDOW // 2])
        if windows and commanded
        else 0.5
    )
    c = (
        problem.known.thrust_coefficient
        if problem.given("thrust_coefficient")
        else TYPICAL_PROPELLER * problem.arm**4
    )
    return float(f"{np.sqrt(problem.mass * GRAVITY / 4 / c) / max(hover_pwm, 0.1):.2g}")


def _thrust_coefficient(problem: Problem, speed_gain: float) -> float:
    if problem.windows is not None and problem.flew(THRUST):
        chosen = problem.windows.usable[THRUST] > 0
        squares = problem.windows.spectrum(np.sum(rough_speeds(problem.windows, speed_gain) ** 2, axis=0))
        force = max(np.median(problem.windows.spectra[THRUST, chosen, 0].real), UNIT[0].real)
        return float(problem.mass * force / max(np.median(squares[chosen, 0].real), 1.0))
    for table in problem.bench("thrust"):
        speeds = table.cause[:, 0] * (1.0 if table.by_speed else speed_gain)
        return float(table.effect.sum() / np.sum(speeds**2))
    return TYPICAL_PROPELLER * problem.arm**4


def _with_yaw_tables(
    problem: Problem, evidence: Evidence, values: dict[str, float]
) -> tuple[Evidence, dict[str, float]]:
    """Where flights do not settle the spin directions, a table of yaw manoeuvres may."""
    tables = problem.bench("yaw_torque", "yaw_acceleration")
    if not tables or evidence.layout is None or evidence.yaw.shows:
        return evidence, values
    predicted = np.array(bench_rows.predicted(numeric_model(values), tables[0])).ravel()
    if (predicted - predicted.mean()) @ tables[0].effect >= 0:
        return evidence, values
    text, files = "This table's yaw is opposite to what the stated spin directions give.", (tables[0].source,)
    if "spin_reversed" in problem.stated:
        cure = "Check spin_reversed (--spin-reversed or --no-spin-reversed), and the table's signs."
        warning = Finding("spin-contradicted", text, cure, files)
        return replace(evidence, layout=None, warnings=(*evidence.warnings, warning)), values
    text += " The fit uses spin_reversed = true."
    warning = Finding("spin-inferred", text, "Check the propellers before you fly.", files)
    flipped = {name: -value for name, value in values.items() if name.startswith("yaw_sign")}
    return replace(evidence, spin_reversed=True, warnings=(*evidence.warnings, warning)), values | flipped
