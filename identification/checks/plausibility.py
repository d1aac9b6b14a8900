"""Finds results that no quadcopter can have."""

from collections.abc import Iterator
from math import radians

from identification.checks.subject import Subject
from identification.findings import Finding
from identification.fit.equations import SPEED_BIASES
from identification.fit.problem import hover_speed

PROPELLER_TORQUE = (0.005, 0.05)  # m: b1 / c of real propellers
TORQUE_MARGIN = 2.0  # beyond that range, before a value is called implausible
# Jxx / (m l²); all the mass at the rotors gives 0.5. Where flight did not measure the inertia, nothing else
# checks the arm, so the range is narrower.
FRAME_INERTIA, UNFLOWN_FRAME_INERTIA = (0.03, 0.8), (0.07, 0.55)
LEAST_LIFT = 1.1  # times the weight
LONGEST_LAG, LONGEST_DELAY = 0.2, 0.04  # s
UNEVEN_SPEED = 0.03


def inertia(subject: Subject) -> Iterator[Finding]:
    v, problem = subject.values, subject.problem
    moments: dict[str, float] = {name: v[name] for name in ("Jxx", "Jyy", "Jzz") if name in v}
    if len(moments) == 3 and 2 * max(moments.values()) > 1.02 * sum(moments.values()):
        yield Finding(
            "implausible-inertia",
            f"The inertia breaks the triangle inequality: {max(moments, key=moments.__getitem__)} exceeds "
            "the sum of the other two, which no rigid body can.",
            "Check the arm length, and any CAD or given value.",
            evidence=moments,
        )
    for name in sorted(moments.keys() - {"Jzz"}) if problem.has_size and "mass" in v else ():
        low, high = FRAME_INERTIA if subject.measured(name) else UNFLOWN_FRAME_INERTIA
        if not low < (share := v[name] / (v["mass"] * problem.arm**2)) < high:
            yield Finding(
                "implausible-inertia",
                f"{name} is {share:.2g} times mass x arm_length², where real frames have 0.1 to 0.5, so it "
                "is implausible.",
                "Check that the mass is in kg, and that arm_length is in m from the centre to a rotor.",
                evidence={"share": share},
            )
            return


def motors(subject: Subject) -> Iterator[Finding]:
    v, (low, high) = subject.values, PROPELLER_TORQUE
    if not low / TORQUE_MARGIN < (ratio := v.get("torque_per_thrust", low)) < high * TORQUE_MARGIN:
        yield Finding(
            "implausible-torque",
            f"b1/c is {ratio:.3g} m, which is implausible: propellers give {low} to {high} m.",
            "Degrees taken for radians in the yaw acceleration would explain it."
            if low < radians(ratio) < high
            else "Check the arm length, and the units of any torque or inertia that you gave.",
            evidence={"torque_per_thrust": ratio},
        )
    if (lift := v.get("thrust_to_weight", 2.0)) < LEAST_LIFT:
        yield Finding(
            "too-little-thrust",
            f"Full PWM lifts only {lift:.2f} times the weight.",
            "Check the mass and the PWM range.",
            evidence={"thrust_to_weight": lift},
        )
    if (lag := v.get("motor_time_constant", 0.0)) > LONGEST_LAG:
        yield Finding(
            "implausible-lag",
            f"A motor lag of {lag:.2f} s is implausibly long.",
            "Check the log's time stamps.",
            evidence={"motor_time_constant": lag},
        )
    delay = subject.estimates["command_delay"]
    if delay.value and delay.status == "fitted" and delay.value - 2 * (delay.std or 0.0) > LONGEST_DELAY:
        yield Finding(
            "implausible-lag",
            f"The motors seem to answer their commands {1e3 * delay.value:.0f} ms late, which is "
            "implausible.",
            "Check that the commands and the IMU are stamped by one clock. If the delay is real, write "
            "it as command_delay in vehicle.toml.",
            evidence={"command_delay": delay.value},
        )


def uneven_motors(subject: Subject) -> Iterator[Finding]:
    values = subject.solution.values
    for rotor, name in enumerate(SPEED_BIASES, 1):
        if abs(share := values[name] / hover_speed(values)) > UNEVEN_SPEED:
            yield Finding(
                "uneven-motor",
                f"Motor {rotor} turns {abs(share):.0%} {'faster' if share > 0 else 'slower'} than the mean "
                "of the four at the same PWM.",
                "Check the motor, its propeller and its ESC.",
                evidence={"rotor": rotor, "difference": share},
            )
