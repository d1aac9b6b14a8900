"""The fitted mass and inertia beside those of CAD, and what may explain a difference."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from math import isnan, log, sqrt
from typing import Literal

import numpy as np

from geomquad.vehicle.parameters import INERTIA_INDEX
from identification.cad.bodies import MassProperties
from identification.result import Estimate

Verdict = Literal["agrees", "close", "differs", "taken from CAD", "given by you", "not fitted"]

AGREEING = ("agrees", "close")
MOMENTS = ("Jxx", "Jyy", "Jzz")
AGREEMENT_SIGMAS = 2.0
# CAD leaves out cables, glue and screws, so a smaller difference needs no explanation.
INERTIA_TOLERANCE, MASS_TOLERANCE = 0.10, 0.05
# How far from its figure a suspected slip may still lie, as a logarithm.
_MATCH, _ARM_MATCH = log(1.25), log(1.15)
_UNIT_SLIPS = {
    1e1: "a misplaced decimal point",
    1e2: "cm and mm",
    25.4**2: "inches and mm",
    1e3: "g and kg",
    1 / 0.0254**2: "inches and m",
    1 / (0.45359237 * 0.0254**2): "lb in^2 and kg m^2",
    1e4: "cm and m",
    1e6: "mm and m",
    1e7: "g cm^2 and kg m^2",
    1e9: "g mm^2 and kg m^2",
}
_MASS_SLIPS = {1e3: "g and kg", 1 / 0.45359237: "pounds and kg"}
# Flight gives torque over angular acceleration, so the fitted inertia is in proportion to the arm.
_ARM_SLIPS = {
    2.0: "the whole diagonal (the wheelbase)",
    sqrt(2): "the side of the frame",
    sqrt(0.5): "half the side",
}


@dataclass(frozen=True)
class Row:
    name: str
    cad: float  # in the estimate's unit
    estimate: Estimate
    verdict: Verdict
    percent: float | None = None  # the estimate less CAD, as a share of CAD
    sigmas: float | None = None  # the same, in the estimate's standard deviations

    @property
    def is_near(self) -> bool:
        return self.percent is not None and abs(self.percent) <= 100 * INERTIA_TOLERANCE


@dataclass(frozen=True)
class Comparison:
    cad: MassProperties
    rows: tuple[Row, ...]
    mass_causes: tuple[str, ...]
    inertia_causes: tuple[str, ...]  # the likeliest first
    arm_factor: float | None  # the slip in measuring the arm that would explain the inertia, if one would

    @property
    def causes(self) -> tuple[str, ...]:
        return (*self.mass_causes, *self.inertia_causes)


def compare(cad: MassProperties, parameters: Mapping[str, Estimate]) -> Comparison:
    """Mass and each axis, and a product of inertia only if it was fitted."""
    values = {"mass": cad.mass, **{name: float(cad.inertia[at]) for name, at in INERTIA_INDEX.items()}}
    rows = tuple(
        _row(name, value, parameters[name])
        for name, value in values.items()
        if not isnan(value) and (name in ("mass", *MOMENTS) or _is_measured(parameters[name]))
    )
    by_name = {row.name: row for row in rows}
    causes = tuple(_mass_causes(by_name.get("mass"))), tuple(_inertia_causes(by_name))
    ratios = [1 + row.percent / 100 for row in rows if row.name in MOMENTS[:2] and row.sigmas and row.percent]
    return Comparison(cad, rows, *causes, _arm_slip(float(np.mean(np.log(ratios)))) if ratios else None)


def _arm_slip(scale: float) -> float | None:
    return next((factor for factor in _ARM_SLIPS if abs(scale - log(factor)) < _ARM_MATCH), None)


def _is_measured(estimate: Estimate) -> bool:
    return estimate.status == "fitted" and estimate.origin == "data"


def _row(name: str, cad: float, estimate: Estimate) -> Row:
    if estimate.origin == "cad":
        return Row(name, cad, estimate, "taken from CAD")
    if estimate.value is None or not (_is_measured(estimate) or estimate.origin == "user"):
        return Row(name, cad, estimate, "not fitted")
    difference = estimate.value - cad
    percent = 100 * difference / abs(cad) if cad else None
    if estimate.origin == "user" and name != "mass":  # it may well have been typed from this CAD file
        return Row(name, cad, estimate, "given by you", percent)
    sigmas = difference / estimate.std if estimate.std else None
    tolerance = MASS_TOLERANCE if name == "mass" else INERTIA_TOLERANCE
    if sigmas is not None and abs(sigmas) <= AGREEMENT_SIGMAS:
        return Row(name, cad, estimate, "agrees", percent, sigmas)
    return Row(
        name,
        cad,
        estimate,
        "close" if abs(difference) <= tolerance * abs(cad) else "differs",
        percent,
        sigmas,
    )


def _mass_causes(mass: Row | None) -> list[str]:
    if mass is None or mass.verdict != "differs" or mass.estimate.value is None:
        return []
    ratio = mass.estimate.value / mass.cad
    for factor, units in _MASS_SLIPS.items():
        if abs(abs(log(ratio)) - log(factor)) < MASS_TOLERANCE:
            return [f"A unit factor: the masses differ {max(ratio, 1 / ratio):.4g} times, as {units} do."]
    if ratio > 1:
        return [
            f"Missing mass: the CAD model is {1 - 1 / ratio:.0%} lighter than the vehicle. "
            "Look for parts left out, such as the battery, cables or propellers."
        ]
    return [
        f"Extra mass: the CAD model weighs {1 / ratio:.3g} times as much as the vehicle. "
        "Check its densities, and look for parts that did not fly."
    ]


def _inertia_causes(rows: Mapping[str, Row]) -> list[str]:
    cad = np.array([rows[name].cad for name in MOMENTS])
    axes = [axis for axis, name in enumerate(MOMENTS) if _is_measured(rows[name].estimate)]
    if (cad <= 0).any():
        return []
    if not any(rows[MOMENTS[axis]].verdict == "differs" for axis in axes):
        return [] if 2 in axes else _axis_not_up(cad)
    fitted = np.log([rows[MOMENTS[axis]].estimate.value or np.nan for axis in axes])
    # Each explanation is a scale and an order of the axes. The plainest one that fits is taken.
    errors = {order: fitted - np.log(cad[list(order)])[axes] for order in permutations(range(3))}
    order = _best_order(errors)
    causes = _axis_not_up(cad) if order == (0, 1, 2) else [_swapped_axes(order)]
    return causes + _scale_causes(errors[order], rows.get("mass"))


def _best_order(errors: Mapping[tuple[int, ...], np.ndarray]) -> tuple[int, ...]:
    """The order of CAD's axes that gives the fitted moments' proportions, if it is clearly better."""
    spread = {order: float(np.ptp(error)) for order, error in errors.items()}
    good = [o for o in errors if spread[o] < min(_MATCH, spread[0, 1, 2] / 2, spread[0, 1, 2] - 0.1)]
    moved = {order: sum(axis != place for place, axis in enumerate(order)) for order in good}
    return min(good, key=lambda order: spread[order] + 0.05 * moved[order], default=(0, 1, 2))


def _swapped_axes(order: tuple[int, ...]) -> str:
    pairs = [f"its {'xyz'[axis]} as {'xyz'[place]}" for place, axis in enumerate(order) if axis != place]
    return (
        f"Swapped axes: CAD matches the fit better with {' and '.join(pairs)}. "
        "Export it in a frame with x forward, y left and z up."
    )


def _axis_not_up(cad: np.ndarray) -> list[str]:
    if cad.max() < cad[2] * (1 + 2 * INERTIA_TOLERANCE):
        return []
    return [
        f"Swapped axes: CAD's largest moment is about {'xyz'[cad.argmax()]}, and a quadcopter's is about z. "
        "Export it in a frame with x forward, y left and z up."
    ]


def _scale_causes(errors: np.ndarray, mass: Row | None) -> list[str]:
    """What would make every moment off by the same factor. `errors` are logarithms of fitted over CAD."""
    scale = float(errors.mean())
    factor = min(_UNIT_SLIPS, key=lambda factor: abs(abs(scale) - log(factor)))
    if abs(abs(scale) - log(factor)) < 2 * _MATCH:
        return [
            f"A unit factor: CAD's inertia is about {factor:,.0f} times too "
            f"{'small' if scale > 0 else 'large'}, which suggests {_UNIT_SLIPS[factor]}"
            f"{'' if factor == 10 else ' were mixed up'}. Check the unit in the CAD file."
        ]
    if abs(scale) < log(1 + INERTIA_TOLERANCE) or (mass is not None and mass.verdict == "differs"):
        return []
    if abs(scale) > log(4):
        return [
            "Missing parts cannot explain so much. Check the CAD file's unit, and that it is this vehicle."
        ]
    slip = _arm_slip(scale)
    causes = [
        "Measure arm_length again, from the centre to a rotor: the fitted inertia is in proportion to it."
        + (f" Giving {_ARM_SLIPS[slip]} instead would cause this difference." if slip else "")
    ]
    if scale > 0:
        causes.append(
            "Missing mass: the fitted inertia is the larger. Parts far from the centre, such as motors, "
            "propellers and guards, may be absent from CAD or too light in it."
        )
    return causes
