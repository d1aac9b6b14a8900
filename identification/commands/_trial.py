"""What logs can identify. It is read from the fit itself, so it promises nothing that the fit withholds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from identification.cad.bodies import MassProperties
from identification.checks.verdict import with_findings
from identification.fit.problem import TYPICAL_ARM, TYPICAL_MASS
from identification.pipeline import identify
from identification.result import Fit

_QUANTITIES = {
    "hover thrust": ("hover_pwm",),
    "thrust coefficient": ("thrust_coefficient",),
    "motor lag": ("motor_time_constant",),
    "roll and pitch inertia": ("Jxx", "Jyy"),
    "drag": ("rotor_drag_x",),
    "rate loop's lag": ("rate_lag",),
}
_CRAZYFLIE = 0.033, 0.046  # kg, m. The size sets the band of frequencies in which the fit looks.
# The findings that a wrong mass or arm length can bring about, or whose figures rest on them.
_OF_SIZE = (
    *("rotor-speed-scale", "implausible-inertia", "implausible-torque", "gyro-unconfirmed"),
    *("too-little-thrust", "replay-fails", "stock-law-differs", "thrust-beyond-flown"),
)


def knows_size(known: Mapping[str, Any]) -> bool:
    return "mass" in known and bool(known.keys() & {"arm_length", "rotor_positions"})


def trial_fit(
    flights: Sequence[xr.Dataset],
    bench: Sequence[xr.Dataset],
    cad: MassProperties | None,
    known: Mapping[str, Any],
    progress: Callable[[str], object],
) -> Fit:
    """The fit. Without the vehicle's size it is of the flights alone, and only its statuses mean anything."""
    if knows_size(known):
        return identify(flights, bench=bench, cad=cad, progress=progress, **known)
    sizeless = {key: known[key] for key in ("layout", "spin_reversed", "layout_checked") if key in known}
    is_crazyflie = all(flight.attrs.get("autopilot") == "crazyflie" for flight in flights)
    mass, arm = _CRAZYFLIE if is_crazyflie else (TYPICAL_MASS, TYPICAL_ARM)
    fit = identify(flights, progress=progress, mass=mass, arm_length=arm, **sizeless)
    return with_findings(replace(fit, findings=()), (f for f in fit.findings if f.code not in _OF_SIZE))


def identifiable(fit: Fit) -> dict[str, bool]:
    """For each quantity, whether the data gives it."""
    estimates, codes = fit.parameters | fit.derived, {finding.code for finding in fit.findings}
    shown = {
        label: all(name in estimates and estimates[name].status == "fitted" for name in names)
        for label, names in _QUANTITIES.items()
    }
    # Without rotor speeds these two are known but for a scale, which no force or torque depends on.
    curve = "hover_pwm" in estimates and "thrust-slope-assumed" not in codes
    yaw = estimates["torque_coefficient"].value is not None and "yaw-torque-assumed" not in codes
    return {"hover thrust": False, "thrust curve": curve, **shown, "yaw torque": yaw}
