"""What one log can identify, judged without knowing the vehicle."""

from dataclasses import replace

import xarray as xr

from identification.fit import notes
from identification.fit.preparation import prepare
from identification.fit.problem import TYPICAL_MASS, linear_start
from identification.fit.windows import FORWARD, ROLL, SPEEDS, THRUST


def identifiable(flight: xr.Dataset) -> dict[str, tuple[bool, str]]:
    """For each quantity, whether this log shows it, and how or else what would."""
    prepared = prepare([flight], (), None, {"mass": TYPICAL_MASS})
    problem, windows = prepared.problem, prepared.problem.windows
    if windows is None:
        reason = next(iter(prepared.unused.values()))
        return {"anything": (False, f"{reason[0].upper()}{reason[1:]}.")}
    evidence, _ = linear_start(replace(problem, relations=()))
    advice, fast = problem.logging_advice, windows.fast
    tilts = evidence.roll.shows and evidence.pitch.shows
    by_pwm = not windows.by_speeds and (tilts or (evidence.thrust.shows and fast[THRUST].any()))
    findings = {
        "hover thrust": (problem.flew(THRUST), "From the accelerometer.", notes.LOG_FORCE),
        "thrust curve": (
            windows.has_pwm.any()
            and (evidence.thrust.shows or evidence.speeds.shows)
            and problem.flew(THRUST),
            "The throttle varies enough.",
            "Fly climbs and descents." if windows.has_pwm.any() else notes.LOG_PWM,
        ),
        "thrust coefficient": (
            problem.flew(THRUST, by_speed=True) or problem.flew(SPEEDS[0]),
            "Rotor speeds are logged.",
            "Log rotor speeds, or give kv and max_voltage. The thrust curve does not need it.",
        ),
        "motor lag": (
            by_pwm or (evidence.speeds.shows and fast[SPEEDS[0]].any()),
            "The commands are logged fast, and vary.",
            notes.lag_cure(windows, advice),
        ),
        "roll and pitch inertia": (
            tilts and fast[ROLL].any(),
            f"The rotors explain at least {min(evidence.roll.r_squared, evidence.pitch.r_squared):.0%}.",
            notes.tilt_cure(windows, evidence, advice),
        ),
        "yaw torque": (
            evidence.yaw.shows,
            f"The rotors explain {evidence.yaw.r_squared:.0%} of the yaw.",
            notes.yaw_cure(windows, evidence, advice),
        ),
        "drag": (
            problem.flew(FORWARD),
            "Velocity and attitude are logged.",
            "Log velocity and attitude too.",
        ),
    }
    return {name: (bool(shown), how if shown else cure) for name, (shown, how, cure) in findings.items()}
