"""The table of checks. A check is a function from a `Subject` to findings."""

from collections.abc import Callable, Iterable

from identification.checks import (
    agreement,
    closed_loop,
    confirmation,
    cross_checks,
    gaps,
    plausibility,
    predictions,
)
from identification.checks.subject import Subject
from identification.findings import Finding

CHECKS: tuple[Callable[[Subject], Iterable[Finding]], ...] = (
    # What the fit met on its way.
    lambda subject: subject.solution.evidence.warnings,
    lambda subject: subject.solution.warnings,
    # Do the logs agree?
    agreement.unlike_inertia,
    agreement.unlike_layouts,
    # Does the fit agree with all else that is known?
    cross_checks.against_cad,
    cross_checks.against_stands,
    cross_checks.against_given_values,
    cross_checks.against_given_rate_lag,
    cross_checks.rotor_speed_scale,
    # Could a quadcopter be like this?
    plausibility.inertia,
    plausibility.motors,
    plausibility.uneven_motors,
    # Does the model hold?
    predictions.held_out,
    closed_loop.replay_faults,
    # What is missing, or only assumed?
    gaps.undetermined,
    gaps.guesses,
    gaps.rate_loop,
    gaps.thrust_range,
    # Is all that can crash the vehicle confirmed?
    confirmation.rotors,
    confirmation.thrust,
    confirmation.torque,
)


def run_checks(subject: Subject) -> list[Finding]:
    return [finding for check in CHECKS for finding in check(subject)]
