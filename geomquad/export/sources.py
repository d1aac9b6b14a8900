"""The geometric controller as flight code: portable C, and a controller for the Crazyflie firmware."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from geomquad import __version__
from geomquad.control.kernel import REQUIRED, kernel_parameters
from geomquad.errors import InputError
from geomquad.export.literals import LARGEST_FLOAT, initializer, plain_text
from geomquad.export.vectors import DT, selftest_vectors
from geomquad.text.outputs import PathName, write_files
from geomquad.vehicle import Vehicle
from geomquad.vehicle.layouts import LAYOUTS
from geomquad.vehicle.mixer import require_hover

KERNEL = ("gq_control.c", "gq_control.h")
# Each folder that holds the kernel, with its other files and their templates.
TARGETS = {
    "c": {
        "README.md": "c_notes.md.j2",
        "gq_vehicle.h": "gq_vehicle.h.j2",
        "selftest/gq_selftest.c": "gq_selftest.c",
        "selftest/gq_vectors.h": "gq_vectors.h.j2",
        "selftest/main.c": "selftest_main.c",
    },
    "crazyflie": {
        "README.md": "crazyflie_notes.md.j2",
        "gq_vehicle.h": "gq_vehicle.h.j2",
        "gq_crazyflie.c": "gq_crazyflie.c",
        "gq_crazyflie.h": "gq_crazyflie.h.j2",
    },
}


def export_c(vehicle: Vehicle, folder: PathName) -> None:
    """Write `folder`/c and `folder`/crazyflie, whole or not at all, with the vehicle's gains."""
    write_files({Path(folder, name): text for name, text in export_files(vehicle).items()}, [vehicle.source])


def export_files(vehicle: Vehicle) -> dict[str, str]:
    """The text of every exported file, by its path in the output folder."""
    facts = _facts(vehicle)
    # The output is C and Markdown, not HTML: the one text from the user goes through `plain_text`.
    templates = Environment(
        loader=PackageLoader("geomquad.export"),
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates.filters["c"] = initializer
    texts = {}
    for target, contents in TARGETS.items():
        for name in KERNEL:
            texts[f"{target}/{name}"] = files("geomquad._fast").joinpath(name).read_text(encoding="utf-8")
        for name, template in contents.items():
            texts[f"{target}/{name}"] = templates.get_template(template).render(facts)
    return texts


def _facts(vehicle: Vehicle) -> dict[str, Any]:
    """What the templates may use. It refuses a vehicle that the code could not fly."""
    vehicle.require(*REQUIRED, purpose="export")
    require_hover(vehicle)
    parameters = kernel_parameters(vehicle)
    for name, value in parameters.items():
        if np.abs(value).max() > LARGEST_FLOAT:
            raise InputError(f"{vehicle.source}: {name} is too large for single precision. Check its unit.")
    corners = LAYOUTS[str(vehicle.layout)]
    return {
        "version": __version__,
        "name": plain_text(Path(vehicle.source).name),
        "vehicle": vehicle,
        "parameters": parameters,
        "vectors": selftest_vectors(vehicle),
        "dt": DT,
        "crazyflie_rotors": [corners.index(corner) for corner in LAYOUTS["crazyflie"]],
    }
