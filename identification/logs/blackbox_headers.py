"""Betaflight's settings, from the headers of a blackbox log to the names that its command line uses."""

from collections.abc import Mapping
from contextlib import suppress
from math import isfinite

_AXES = ("roll", "pitch", "yaw")
# The settings in each header that holds several, or that has another name.
_PARTS = {
    **{f"{axis}pid": [f"{term}_{axis}" for term in "pid"] for axis in _AXES},
    **{name: [f"{name}_{axis}" for axis in _AXES] for name in ("d_min", "d_max")},
    **{name: [f"f_{axis}" for axis in _AXES] for name in ("ff_weight", "feedforward_weight")},
    **{
        f"{sensor}_{kind}_dyn_hz": [f"{sensor}_{kind}_dyn_{end}_hz" for end in ("min", "max")]
        for sensor in ("gyro", "dterm")
        for kind in ("lpf1", "lowpass")
    },
    **{f"gyro_notch_{part}": [f"gyro_notch{n}_{part}" for n in (1, 2)] for part in ("hz", "cutoff")},
    "levelpid": ["angle_p_gain"],
}


def parameters(headers: Mapping[str, str], limits: Mapping[str, float]) -> dict[str, float]:
    """Every setting that is a number. Older logs give idle and output limit only as `limits` of PWM."""
    found: dict[str, float] = {}
    for header, text in headers.items():
        with suppress(ValueError):
            numbers = [float(part) for part in text.split(",")]
            if all(map(isfinite, numbers)) and (header in _PARTS or len(numbers) == 1):
                found |= zip(_PARTS.get(header, [header]), numbers, strict=False)
    if limits:
        found.setdefault("motor_output_limit", round(100 * limits["max_pwm"]))
        if not found.keys() & {"motor_idle", "dshot_idle_value"}:
            found["motor_idle"] = round(1e4 * limits["min_pwm"])
    return found
