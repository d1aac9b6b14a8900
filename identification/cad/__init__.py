"""Reads a vehicle's mass and inertia from what a CAD program or a simulator wrote."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from geomquad.errors import InputError, UnknownFormatError
from geomquad.text.decoding import MB, read_text
from identification.cad import markup
from identification.cad.bodies import MassProperties, why_unphysical
from identification.cad.mjcf import read_mjcf
from identification.cad.reports import read_report
from identification.cad.sdf import read_sdf
from identification.cad.urdf import read_urdf

MAX_BYTES = 10 * MB
# By root element.
_MODELS = {"robot": read_urdf, "mujoco": read_mjcf} | dict.fromkeys(("sdf", "gazebo", "model"), read_sdf)


def read_cad(path: str | PathLike[str]) -> MassProperties:
    """The `.mass` [kg] and the 3 x 3 `.inertia` [kg m²] about the centre of mass, in the file's axes.

    Takes a SolidWorks, Fusion 360, Creo or Onshape report, URDF, SDF, MJCF, or a typed matrix with
    its unit. The mass is NaN if the file has none.
    """
    text = read_text(path, limit=MAX_BYTES)
    try:
        with np.errstate(all="ignore"):
            cad = _parse(text)
        if not abs(cad.inertia).max() < 1e100 or cad.mass > 1e100:
            raise InputError("its numbers are too large to be a mass and an inertia. Check their exponents.")
        if not cad.inertia.any():
            raise InputError("its inertia is zero. Export it with more decimals, or in g mm^2.")
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    warnings = list(cad.warnings)
    if fault := why_unphysical(cad.inertia):
        warnings.append(f"No body can have this inertia: {fault}. Check the numbers and their units.")
    return replace(cad, source=Path(path).name, warnings=tuple(warnings))


def _parse(text: str) -> MassProperties:
    if not text.strip():
        raise InputError("it is empty. Check that it was saved or copied whole.")
    tag = markup.root_tag(text)
    if tag and tag not in _MODELS:
        raise UnknownFormatError(f"<{tag:.40}> begins no URDF, SDF or MJCF. Check that it is the right file.")
    return _MODELS[tag](markup.parse(text)) if tag else read_report(text)
