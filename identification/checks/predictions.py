"""Does the model hold on flight that the fit did not see?"""

from collections.abc import Iterator

from identification.checks.subject import Subject
from identification.findings import Finding
from identification.wording import deviation

_LOOSE = "Look for a load that swings or is loose, a tether, or flight close to the ground or a wall"
_FORCE = ("thrust-model-fails", f"{_LOOSE}, and log a flight without it.")
_TORQUE = ("rotation-model-fails", f"{_LOOSE}. Log sharp wiggles about every axis without it, in still air.")
_FAILURES = {
    "thrust": _FORCE,
    "speed": (
        "thrust-model-fails",
        "Check that each motor's speed is logged under the number of its command.",
    ),
    "roll": _TORQUE,
    "pitch": _TORQUE,
    "yaw": _TORQUE,
    "drag": ("drag-model-fails", "A flight in still air, with nothing hanging, would measure the drag."),
}


def held_out(subject: Subject) -> Iterator[Finding]:
    for check in subject.fit.validation:
        if check.outcome == "fails":
            code, cure = _FAILURES[check.equation]
            doubted = f" Do not trust {', '.join(check.parameters)}." if check.parameters else ""
            yield Finding(
                code,
                f"The model does not hold. On flight that was left out of the fit, it misses the "
                f"{check.signal.partition(',')[0]} by {deviation(check.rms_error)} {check.unit} RMS "
                f"(R² {check.r_squared:.2f}).{doubted}",
                cure,
                evidence={"r_squared": check.r_squared, "rms_error": check.rms_error},
            )
    if calm := [
        check.signal.partition(",")[0] for check in subject.fit.validation if check.outcome == "calm"
    ]:
        yield Finding(
            "calm-validation",
            f"The flight left out of the fit was too calm to test the model of the {', the '.join(calm)}. "
            "That is no sign of a wrong model.",
        )
    windows = subject.problem.windows
    if windows is not None and not subject.fit.validation and windows.fast.any():
        yield Finding(
            "not-validated", "Nothing was validated.", "That takes about 8 s of lively free flight."
        )
