"""What every folder of flight code holds: the C kernel, and the vehicle's parameters for it."""

from importlib.resources import files
from typing import Any

import numpy as np

from geomquad.control.kernel import REQUIRED, kernel_parameters
from geomquad.errors import InputError
from geomquad.export.folder import render
from geomquad.export.literals import LARGEST_FLOAT
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import require_hover
from geomquad.vehicle.parameters import PARAMETERS

KERNEL = ("gq_control.c", "gq_control.h")


def checked_parameters(vehicle: Vehicle) -> dict[str, Any]:
    """The fields of `gq_parameters`. It refuses a vehicle that the code could not fly."""
    vehicle.require(*REQUIRED, purpose="export")
    require_hover(vehicle)
    parameters = kernel_parameters(vehicle)
    for name, value in parameters.items():
        if np.abs(value).max() > LARGEST_FLOAT:
            raise InputError(f"{vehicle.source}: {name} is too large for single precision. Check its unit.")
    return parameters


def kernel_files(vehicle: Vehicle, parameters: dict[str, Any]) -> dict[str, str]:
    kernel = {name: files("geomquad._fast").joinpath(name).read_text(encoding="utf-8") for name in KERNEL}
    return {**kernel, "gq_vehicle.h": render("gq_vehicle.h.j2", vehicle, parameters=parameters)}


def controller_warnings(vehicle: Vehicle) -> tuple[str, ...]:
    warnings = []
    if vehicle.gains is None:
        warnings.append(
            f"{vehicle.source} has no gains, so cautious ones were derived. `geomquad tune` finds better."
        )
    if left_out := [p.key for p in PARAMETERS if p.key in vehicle.missing]:
        warnings.append(f"Undetermined, so the controller does without: {', '.join(left_out)}.")
    return tuple(warnings)
