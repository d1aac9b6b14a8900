"""Warns of results that no quadcopter can have, and of data that disagrees with the fit."""

from collections.abc import Iterator, Mapping, Sequence
from math import radians

import numpy as np

from identification.fit import bench_rows
from identification.fit.equations import SPEED_BIASES
from identification.fit.notes import FLY_YAW
from identification.fit.problem import Problem, hover_speed, numeric_model
from identification.fit.solution import Solution
from identification.result import Estimate, Validation

PROPELLER_TORQUE = (0.005, 0.05)  # m: b1 / c of real propellers
TORQUE_MARGIN = 2.0  # beyond that range, before a value is called implausible
FRAME_INERTIA = (0.03, 0.8)  # Jxx / (m l²); all the mass at the rotors gives 0.5
UNEVEN_SPEED = 0.03
DISAGREEMENT = 0.08
POOR_PREDICTION = 0.5  # R²
HARMFUL_PREDICTION = -0.1


def unphysical(problem: Problem, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """`estimates` holds the parameters and the derived values."""
    v = {name: estimate.value for name, estimate in estimates.items() if estimate.value is not None}
    moments = {name: v[name] for name in ("Jxx", "Jyy", "Jzz") if name in v}
    if len(moments) == 3 and 2 * max(moments.values()) > 1.02 * sum(moments.values()):
        yield (
            f"The inertia breaks the triangle inequality: {max(moments, key=moments.__getitem__)} exceeds "
            "the sum of the other two, which no rigid body can. Check the arm length, and any CAD or given "
            "value."
        )
    if problem.has_size and "mass" in v:
        for name in sorted(moments.keys() - {"Jzz"}):
            share = v[name] / (v["mass"] * problem.arm**2)
            if not FRAME_INERTIA[0] < share < FRAME_INERTIA[1]:
                yield (
                    f"{name} is {share:.2g} times mass x arm_length², where real frames have 0.1 to 0.5, so "
                    "it is implausible. Check the units: mass in kg, arm_length in m from centre to rotor."
                )
    low, high = PROPELLER_TORQUE
    if not low / TORQUE_MARGIN < v.get("torque_per_thrust", low) < high * TORQUE_MARGIN:
        degrees = low < radians(v["torque_per_thrust"]) < high
        yield (
            f"b1/c is {v['torque_per_thrust']:.3g} m, which is implausible: "
            + f"propellers give {low} to {high} m."
            + " Degrees taken for radians in the yaw acceleration would explain it." * degrees
        )
    if (lift := v.get("thrust_to_weight", 2.0)) < 1.1:
        yield f"Full PWM lifts only {lift:.2f} times the weight. Check the mass and the PWM range."
    if (lag := v.get("motor_time_constant", 0.0)) > 0.2:
        yield f"A motor lag of {lag:.2f} s is implausibly long. Check the log's time stamps."


def guesses(solution: Solution) -> Iterator[str]:
    """Assumptions that will do for a simulation, but that a vehicle should not fly on."""
    if solution.sources["torque_coefficient"] == "prior":
        yield f"The yaw torque is assumed, not measured. {FLY_YAW}"
    if solution.sources["speed_offset"] == "prior":
        yield (
            "The thrust curve is measured at hover only, and its slope is assumed. Fly climbs and descents, "
            "or add a thrust stand table."
        )


def uneven_motors(solution: Solution) -> Iterator[str]:
    for rotor, name in enumerate(SPEED_BIASES, 1):
        if abs(share := solution.values[name] / hover_speed(solution.values)) > UNEVEN_SPEED:
            yield (
                f"Motor {rotor} turns {abs(share):.0%} {'faster' if share > 0 else 'slower'} than the mean "
                "of the four at the same PWM. Check the motor, its propeller and its ESC."
            )


def disagreements(problem: Problem, solution: Solution) -> Iterator[str]:
    """Bench tables that the joint fit does not pass through."""
    m = numeric_model(solution.values)
    for table in problem.bench("thrust", "speed"):
        predicted = np.array(bench_rows.predicted(m, table)).ravel()
        ratio = table.effect @ predicted / max(predicted @ predicted, 1e-200)
        if abs(ratio - 1) > DISAGREEMENT:
            yield (
                f"{table.source} disagrees with the {'flights' if problem.windows else 'other data'}: its "
                f"{table.quantity} is {abs(ratio - 1):.0%} {'above' if ratio > 1 else 'below'} the fit. The "
                "report shows both. Check the mass, and that motor, propeller and supply were the same."
            )


def poor_predictions(validation: Sequence[Validation]) -> Iterator[str]:
    for check in validation:
        if check.signal.startswith("forward"):  # in slow flight it is mostly noise, which nothing explains
            if check.r_squared < HARMFUL_PREDICTION:
                yield (
                    "On flight left out of the fit, the model predicts the forward force worse than a "
                    "constant would, so doubt its drag. The fit takes the air as still: fly without wind."
                )
        elif check.r_squared < POOR_PREDICTION:
            yield (
                f"On flight left out of the fit, the model explains only {max(check.r_squared, 0):.0%} of "
                f"the {check.signal}. Either that stretch was calm, or the values behind it deserve doubt."
            )
