"""What a controller needs and the data did not give."""

from collections.abc import Iterator

from geomquad.vehicle.flown import UNLOCK, unknown_thrust
from identification.checks.subject import Subject
from identification.findings import Finding
from identification.fit import notes
from identification.fit.estimates import ESSENTIAL

THRUST = ("mass", "thrust_coefficient", "speed_offset", "speed_gain")  # all that live flight needs of them
# The advice to log a signal, with that signal.
_ASKS_FOR = {notes.LOG_PWM: "pwm", notes.LOG_FORCE: "acc", notes.LOG_GYRO: "gyro"}


def undetermined(subject: Subject) -> Iterator[Finding]:
    """A finding for each cure, with the parameters that it would determine."""
    wrong_spin = any(each.code == "spin-contradicted" for each in subject.solution.evidence.warnings)
    gaps: dict[str, list[str]] = {}
    for name in ("arm_length", *ESSENTIAL):
        estimate = subject.estimates[name]
        if estimate.status == "undetermined" and not (wrong_spin and name == "torque_coefficient"):
            gaps.setdefault(_cure(subject, estimate.note), []).append(name)
    for cure, names in gaps.items():
        code = "thrust-undetermined" if set(names) & set(THRUST) else "rotation-undetermined"
        yield Finding(code, f"The data does not determine {', '.join(names)}.", cure)


def _cure(subject: Subject, advice: str) -> str:
    """A log that holds the signal asked for needs the reason why it cannot be used."""
    signal = _ASKS_FOR.get(advice)
    reasons = [f for f in subject.prepared.warnings if f.code == "signal-ignored" and signal in f.evidence]
    return str(reasons[0]) if reasons else advice


def rate_loop(subject: Subject) -> Iterator[Finding]:
    if (lag := subject.estimates.get("rate_lag")) and subject.fit.vehicle.rate_loop is None:
        text = "The data does not show how late the autopilot's body rates follow their setpoints."
        yield Finding("rate-lag-unknown", text, lag.note)


def thrust_range(subject: Subject) -> Iterator[Finding]:
    if text := unknown_thrust(subject.fit.vehicle):
        yield Finding("thrust-beyond-flown", text.removesuffix(UNLOCK).strip(), UNLOCK)


def guesses(subject: Subject) -> Iterator[Finding]:
    """Assumptions that will do for a simulation, but that a vehicle should not fly on."""
    sources = subject.solution.sources
    if sources["torque_coefficient"] == "prior":
        yield Finding("yaw-torque-assumed", "The yaw torque is assumed, not measured.", notes.FLY_YAW)
    if sources["speed_offset"] == "prior":
        yield Finding(
            "thrust-slope-assumed",
            "The thrust curve is measured at hover only, and its slope is assumed.",
            "Fly climbs and descents, or add a thrust stand table.",
        )
