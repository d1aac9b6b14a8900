"""What the user knows of the vehicle: the files beside the logs, and the options that override them."""

from collections.abc import Mapping, Sequence
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geomquad.errors import InputError, MissingValueError
from geomquad.vehicle import Vehicle
from geomquad.vehicle.file import read_table
from identification.findings import Finding

# Real quadcopters have 5 to 200 kg/m². Grams or millimetres typed by mistake land far outside.
_MASS_PER_ARM_SQUARED = (0.05, 2000.0)
_LONGEST_ARM = 3.0  # m
_CURES = {
    "mass": ("the take-off mass, battery included", "--mass KG", "mass = KG"),
    "arm_length": (
        "the arm length, from the centre to a rotor",
        "--arm-length METRES",
        "arm_length = METRES",
    ),
}


def known_facts(
    files: Sequence[Path], options: Mapping[str, Any], defaults: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Finding]]:
    """Keywords of Vehicle, and warnings. An option that is None was not given."""
    given = checked_options(options)
    known: dict[str, Any] = {}
    origins: dict[str, Path] = {}
    warnings = []
    for path in files:
        table = read_table(path)
        _check(table, str(path))
        if "uncertainty" in table:
            text = f"{path.name} is the result of an earlier fit, and all its values are held fixed."
            cure = "To fit afresh, keep only what you know, such as mass, arm_length and layout."
            warnings.append(Finding("earlier-fit", text, cure))
        for key, value in table.items():
            if key in (*given, "uncertainty") or (isinstance(value, float) and isnan(value)):
                continue
            if key in known and not np.array_equal(known[key], value):
                raise InputError(
                    f"{origins[key]} and {path} differ in {key}. One fit is of one vehicle: identify them "
                    "separately, or choose the file with --vehicle."
                )
            known[key], origins[key] = value, path
    known = _overridden(_overridden(defaults, known), given)
    _check_size(known, ", ".join([*map(str, files), *(["the options"] if given else [])]))
    return known, warnings


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if isinstance(value, float) and isnan(value):
            raise InputError(f"--{key.replace('_', '-')} must be a number.")
        _check({key: value}, f"--{key.replace('_', '-')}")
    return given


def require_facts(
    known: Mapping[str, Any], flights: Sequence[xr.Dataset], bench: Sequence[xr.Dataset], file: Path
) -> None:
    """Raise unless what no data can show is known. `file` is where the user would type it."""
    missing = []
    if "mass" not in known and (flights or any(table.attrs["kind"] == "scale" for table in bench)):
        missing.append("mass")
    if flights and not known.keys() & {"arm_length", "rotor_positions"}:
        missing.append("arm_length")
    if missing:
        meanings, flags, lines = zip(*(_CURES[key] for key in missing), strict=True)
        raise MissingValueError(
            f"The fit needs {', and '.join(meanings)}. Measure {'them' if missing[1:] else 'it'} and give "
            f"{' '.join(flags)}, or write {' and '.join(lines)} in {file}."
        )


def _overridden(facts: Mapping[str, Any], by: Mapping[str, Any]) -> dict[str, Any]:
    # Positions take the place of an arm length, so they must give way to a newer one.
    replaced = ("rotor_positions",) if "arm_length" in by else ()
    return {**{key: value for key, value in facts.items() if key not in replaced}, **by}


def _check(table: Mapping[str, Any], place: str) -> None:
    try:
        Vehicle(**table)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_size(known: Mapping[str, Any], place: str) -> None:
    if "mass" not in known or "arm_length" not in known:
        return
    mass, arm = known["mass"], known["arm_length"]
    least, most = _MASS_PER_ARM_SQUARED
    if arm > _LONGEST_ARM or not least * arm**2 < mass < most * arm**2:
        raise InputError(
            f"{place}: no quadcopter has a mass of {mass:g} kg and an arm_length of {arm:g} m. "
            "Give the mass in kilograms and the arm length in metres."
        )
