"""Holds the fit against CAD, thrust stands, the motor's data sheet and the values that the user typed."""

from collections.abc import Iterator, Mapping
from math import isnan, log, pi

import numpy as np

from identification.checks.subject import Subject
from identification.findings import Finding
from identification.fit import bench_rows
from identification.fit.problem import hover_speed, numeric_model
from identification.fit.windows import SPEEDS, THRUST
from identification.result import Estimate
from identification.wording import number

STAND_TOLERANCE = 0.08
# For each value: as a logarithm, how far a typed one may lie from the data's beyond twice the data's doubt.
GIVEN_TOLERANCE = {"hover_pwm": 0.04, "thrust_coefficient": 0.08, "Jxx": 0.15, "Jyy": 0.15}
GIVEN_TOLERANCE |= {"yaw_response": 0.25, "motor_time_constant": 0.3}
# c / arm⁴ [N s²/m⁴]: from a slim propeller 0.6 arms wide to a many-bladed one that touches its neighbours.
PROPELLER_THRUST = (3e-4, 4e-2)
LOADED_SPEED = (0.3, 1.5)  # a motor's speed for each unit of PWM, as a share of kv times the voltage
POLES = "Check the motor pole count that the log's rpm was worked out with, and the unit of the speeds"


def against_cad(subject: Subject) -> Iterator[Finding]:
    if (comparison := subject.cad) is None:
        return
    differing = [row for row in comparison.rows if row.verdict == "differs"]
    gyro = () if subject.confirms("gyro scale") else ("Check the gyro's unit.",)
    last = "If the CAD model is at fault, correct it or take it out of the folder."
    for code, rows, cures in (
        (
            "cad-mass-differs",
            [row for row in differing if row.name == "mass"],
            ("Weigh the vehicle again, with its battery.", *comparison.mass_causes),
        ),
        (
            "cad-inertia-differs",
            [row for row in differing if row.name != "mass"],
            (*(comparison.inertia_causes or ["Measure arm_length and the mass again."]), *gyro),
        ),
    ):
        if rows:
            shares = {row.name: (row.percent or 0.0) / 100 for row in rows}
            sizes = ", ".join(f"{name} by {share:+.0%}" for name, share in shares.items())
            text = f"The vehicle and its CAD model differ in {sizes}."
            yield Finding(code, text, " ".join([*cures, last]), (comparison.cad.source,), shares)


def against_stands(subject: Subject) -> Iterator[Finding]:
    """Tables that the joint fit does not pass through, or that pull it away from the flights."""
    problem, m = subject.problem, numeric_model(subject.solution.values)
    for table in problem.bench("thrust", "speed"):
        predicted = np.array(bench_rows.predicted(m, table)).ravel()
        ratio = float(table.effect @ predicted / max(predicted @ predicted, 1e-200))
        is_thrust = table.quantity == "thrust"
        if is_thrust and problem.flew(THRUST):
            ratio /= _flown_thrust(subject)
        if abs(ratio - 1) <= STAND_TOLERANCE:
            continue
        cure = "Check that the motor, the propeller and the supply were the same."
        if is_thrust and problem.flew(THRUST):
            cure = (
                f"Weigh the vehicle again: a mass of {number(problem.mass * ratio, 0.1 * problem.mass)} kg "
                f"would explain it. If the mass is right, c{cure[1:]}"
            )
        yield Finding(
            "stand-thrust-differs" if is_thrust else "rotor-speed-scale",
            f"This table disagrees with the {'flights' if problem.windows else 'other data'}: its "
            f"{table.quantity} is {abs(ratio - 1):.0%} {'above' if ratio > 1 else 'below'} theirs.",
            cure if is_thrust else f"{POLES}. {cure}",
            (table.source,),
            {f"{table.quantity}_ratio": ratio},
        )


def _flown_thrust(subject: Subject) -> float:
    """The mean force in flight, as a share of the fit's."""
    prediction = subject.solution.prediction
    used = prediction.windows.usable[THRUST] > 0
    measured, predicted = prediction.windows.spectra[THRUST], prediction.spectrum(THRUST)
    return float(np.median(measured[used, 0].real / predicted[used, 0].real.clip(1e-9)))


def against_given_values(subject: Subject) -> Iterator[Finding]:
    if subject.unaided is None:
        return
    given, shown = (_comparable(estimates) for estimates in (subject.estimates, subject.unaided))
    for name, tolerance in GIVEN_TOLERANCE.items():
        if name not in given or name not in shown or not (std := shown[name].std) or not shown[name].value:
            continue
        typed, value = given[name].value or 0.0, shown[name].value or 0.0
        if (
            shown[name].status == "fitted"
            and abs(log(max(typed / value, 1e-9))) > tolerance + 2 * std / value
        ):
            yield Finding(
                "given-thrust-differs"
                if name in ("hover_pwm", "thrust_coefficient")
                else "given-value-differs",
                f"With the values that you gave, {name} is {number(typed)}, but the data alone gives "
                f"{number(value, std)}.",
                "Correct what you typed in vehicle.toml, or delete it and let the fit find it. If it is "
                "right, check the mass and arm_length.",
                evidence={"given": typed, "measured": value, "std": std},
            )


def against_given_rate_lag(subject: Subject) -> Iterator[Finding]:
    given, shown = subject.problem.known.rate_loop, subject.estimates.get("rate_lag")
    if (
        given
        and shown
        and shown.value
        and abs(given.lag - shown.value) > 0.3 * shown.value + 2 * (shown.std or 0)
    ):
        yield Finding(
            "given-rate-lag-differs",
            f"You gave a rate lag of {1e3 * given.lag:.0f} ms, but the logs show {1e3 * shown.value:.0f} ms.",
            "Correct [rate_loop] in vehicle.toml, or delete it and let the fit find it.",
            evidence={"given": given.lag, "measured": shown.value},
        )


def _comparable(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """With the yaw acceleration for each newton of thrust, which no assumed speed or Jzz changes."""
    found = {name: estimate for name, estimate in estimates.items() if estimate.value is not None}
    if "yaw_gain" in found and "thrust_coefficient" in found:
        yaw, c = found["yaw_gain"], found["thrust_coefficient"].value or np.nan
        found["yaw_response"] = Estimate((yaw.value or 0.0) / c, (yaw.std or 0.0) / c, "", yaw.status)
    return found


def rotor_speed_scale(subject: Subject) -> Iterator[Finding]:
    """A wrong pole count scales every logged speed. The propeller's size and kv both bound the speed."""
    problem, v = subject.problem, subject.values
    if "thrust_coefficient" not in v or not (problem.flew(THRUST, by_speed=True) or problem.flew(SPEEDS[0])):
        return
    rpm = hover_speed(v) * 30 / pi
    files = tuple(log.attrs["source"] for log in subject.logs if "rotor_speed" in log)
    volts = problem.known.nominal_voltage if isnan(problem.known.max_voltage) else problem.known.max_voltage
    share = rpm / (problem.known.kv * volts * v.get("hover_pwm", np.nan))
    size = v["thrust_coefficient"] / problem.arm**4
    wrong_arm = subject.cad is not None and subject.cad.arm_factor is not None
    if problem.has_size and not wrong_arm and not PROPELLER_THRUST[0] < size < PROPELLER_THRUST[1]:
        yield Finding(
            "rotor-speed-scale",
            f"The log has the vehicle hover at {rpm:,.0f} rpm, which is too "
            f"{'fast' if size < PROPELLER_THRUST[0] else 'slow'} for any propeller that suits an arm of "
            f"{problem.arm:.3g} m.",
            f"{POLES}. If those are right, check arm_length and the mass.",
            files,
            {"hover_speed": hover_speed(v)},
        )
    elif share < LOADED_SPEED[0] or share > LOADED_SPEED[1]:
        yield Finding(
            "rotor-speed-scale",
            f"The log has the vehicle hover at {rpm:,.0f} rpm, where kv gives {rpm / share:,.0f} rpm at that "
            "PWM without a propeller.",
            f"{POLES}. If those are right, check kv and max_voltage.",
            files,
            {"hover_speed": hover_speed(v), "share_of_kv": share},
        )
