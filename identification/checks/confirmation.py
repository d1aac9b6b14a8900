"""What can crash the vehicle must be confirmed. That nothing contradicts it is not enough."""

from collections.abc import Iterator
from statistics import geometric_mean

from geomquad.vehicle.layouts import LAYOUTS
from identification.checks.cad import AGREEING
from identification.checks.subject import Subject
from identification.findings import Finding
from identification.fit.conditions import has_yaw_table
from identification.fit.problem import hover_speed
from identification.fit.windows import FORWARD, THRUST

# Jxx / (m l²) of ordinary frames. Ranges of a gyro differ by factors of two, which would mostly leave it.
USUAL_INERTIA = (0.13, 0.31)
LEAST_THRUST_POWER = 1.25  # of the PWM, with which thrust grows near hover; 2 for a rotor whose speed follows
BY_HAND = (
    "Or check each motor's place and spin with the propellers off, and write layout_checked = true in "
    "vehicle.toml."
)
_WIGGLES = (
    "Fly sharp wiggles in {} (`geomquad trajectory excite` plans such a flight), with the motors logged fast."
)


def rotors(subject: Subject) -> Iterator[Finding]:
    """By flight, by the settings of an autopilot that flew with them, or by the user's own hand."""
    evidence = subject.solution.evidence
    if subject.problem.known.layout_checked:
        return
    settings = [
        log.attrs
        for log in subject.logs
        if evidence.layout and LAYOUTS.get(log.attrs.get("layout", "")) == LAYOUTS[evidence.layout]
    ]
    if evidence.layout is None:
        cure = "Give the layout that matches the motor order, in vehicle.toml or with --layout."
        yield Finding("layout-unconfirmed", "The order of the motors is not known.", cure)
    elif not (evidence.layout_confirmed or settings):
        yield Finding(
            "layout-unconfirmed",
            f'Nothing confirms the layout "{evidence.layout}", and a wrong one flips the vehicle.',
            f"{_WIGGLES.format('roll, pitch and yaw')} {BY_HAND}",
        )
    is_set = any(attrs.get("spin_reversed") == evidence.spin_reversed for attrs in settings)
    if not (evidence.yaw.hints or is_set or has_yaw_table(subject.solution)):
        yield Finding(
            "spin-unconfirmed",
            "Nothing confirms which way the rotors turn, and with the wrong spin the vehicle whirls out "
            "of control.",
            f"{_WIGGLES.format('yaw')} {BY_HAND}",
        )
    elif any(each.code == "spin-inferred" for each in evidence.warnings) and not subject.confirms(
        "gyro axes"
    ):
        yield Finding(
            "spin-unconfirmed",
            "The rotors seem to turn against the layout, but a gyro whose z axis points down would look "
            "the same.",
            "Check the propellers. If they are reversed, give --spin-reversed, or write spin_reversed = "
            "true in vehicle.toml.",
        )


def thrust(subject: Subject) -> Iterator[Finding]:
    """What a PWM lifts, by a flight or a table, and with an accelerometer whose scale is known."""
    if "hover_pwm" not in subject.values:
        return
    if subject.problem.bench("thrust"):
        return  # where there are flights too, the two are held against each other
    if not subject.problem.flew(THRUST):
        yield Finding(
            "thrust-unconfirmed",
            "The thrust curve is as you gave it, and no measurement confirms it.",
            "Add a flight with the accelerometer and the motors logged, or a thrust stand table.",
        )
    elif not subject.confirms("acc scale") or _may_be_offset(subject):
        yield Finding(
            "accelerometer-unconfirmed",
            "Nothing confirms the accelerometer's scale, and an error in it passes into the thrust.",
            "Fly for ten seconds or more, and log the velocity and the attitude, or the rotor speeds.",
        )


def torque(subject: Subject) -> Iterator[Finding]:
    """How hard the rotors turn the vehicle: by flight with a gyro whose scale is known, or by CAD."""
    names = [name for name in ("Jxx", "Jyy") if name in subject.values]
    rows = {row.name: row for row in subject.cad.rows} if subject.cad else {}
    by_cad = [name for name in names if name in rows and rows[name].verdict in (*AGREEING, "taken from CAD")]
    typed = [name for name in names if subject.estimates[name].origin == "user"]
    by_cad += [name for name in typed if name in rows and rows[name].is_near]
    if alone := [name for name in typed if name not in by_cad and not subject.measured(name)]:
        yield Finding(
            "torque-unconfirmed",
            f"No measurement confirms the {' and '.join(alone)} that you gave, and the gains scale with it.",
            f"{_WIGGLES.format('roll and pitch')} Or add the CAD file that it comes from.",
        )
    if not any(map(subject.measured, names)) or by_cad or typed or subject.confirms("gyro scale"):
        return
    problem = subject.problem
    share = geometric_mean(subject.values[name] for name in names) / (problem.mass * problem.arm**2)
    if not USUAL_INERTIA[0] < share < USUAL_INERTIA[1]:
        yield Finding(
            "gyro-unconfirmed",
            f"The inertia is {share:.2g} times mass x arm_length², which is unusual, and nothing confirms "
            "the "
            "gyro's scale, which it rests on.",
            "Check arm_length and the gyro's unit. If both are right, log the attitude too, or add CAD.",
            evidence={"share": share},
        )


def _may_be_offset(subject: Subject) -> bool:
    """An accelerometer with too small a scale can be offset to read 1 g. Thrust then seems to grow slowly."""
    v, problem = subject.values, subject.problem
    if problem.flew(THRUST, by_speed=True) or problem.flew(FORWARD) or subject.is_native:
        return False
    return 2 * (1 - v["speed_offset"] / hover_speed(v)) < LEAST_THRUST_POWER
