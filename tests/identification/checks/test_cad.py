from math import nan

import numpy as np
import pytest

from identification import Estimate
from identification.cad.bodies import MassProperties
from identification.checks.cad import compare

MOMENTS = np.array([1.6e-3, 1.45e-3, 2.8e-3])


def compared(cad_moments, cad_mass=0.6, jzz=("fitted", "data")):
    parameters = dict.fromkeys(("Jxy", "Jxz", "Jyz"), Estimate(0.0, None, "kg m^2", "assumed", "default"))
    parameters["mass"] = Estimate(0.6, None, "kg", "assumed", "user")
    for name, value in zip(("Jxx", "Jyy", "Jzz"), MOMENTS, strict=True):
        parameters[name] = Estimate(value, 0.01 * value, "kg m^2", *(jzz if name == "Jzz" else ("fitted",)))
    result = compare(MassProperties(cad_mass, np.diag(cad_moments)), parameters)
    return {row.name: row for row in result.rows}, " ".join(result.causes)


def test_differences_are_given_in_percent_and_in_standard_deviations():
    rows, causes = compared(MOMENTS / [1.01, 1.05, 1.0])
    assert (rows["Jyy"].percent, rows["Jyy"].sigmas) == pytest.approx((5, 100 * (1 - 1 / 1.05)))
    assert [row.verdict for row in rows.values()] == ["close", "agrees", "close", "agrees"]
    assert not causes


@pytest.mark.parametrize(
    ("origin", "verdict"), [("cad", "taken from CAD"), ("prior", "not fitted"), ("user", "given by you")]
)
def test_a_value_that_was_not_fitted_never_agrees(origin, verdict):
    row = compared(MOMENTS, jzz=("assumed", origin))[0]["Jzz"]
    assert (row.verdict, row.sigmas) == (verdict, None)


@pytest.mark.parametrize("jzz", [("fitted", "data"), ("assumed", "prior")])
@pytest.mark.parametrize(
    ("moments", "mass", "present", "absent"),
    [
        (MOMENTS * 1100, 0.6, "g and kg", "Swapped"),
        (MOMENTS * 1e-6, nan, "1,000,000 times too small", "Swapped"),
        (MOMENTS[[0, 2, 1]], 0.6, "its z as y and its y as z", "unit"),
        (MOMENTS[[0, 2, 1]] * 1e6, 0.6, "mm and m", "Missing"),
        (MOMENTS * 0.8, 0.45, "25% lighter", "Swapped"),
        (MOMENTS * 0.8, nan, "Missing mass", "unit"),
        (MOMENTS, 600.0, "g and kg", "Missing"),
        (MOMENTS / 2, 0.6, "the whole diagonal", "unit"),
    ],
)
def test_a_planted_slip_is_named(moments, mass, present, absent, jzz):
    causes = compared(moments, mass, jzz)[1]
    assert present in causes
    assert absent not in causes
