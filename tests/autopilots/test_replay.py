"""The replay of flights that RotorPy's plant flew, and of real ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from geomquad.autopilots.replay import replay
from geomquad.vehicle.autopilot import Autopilot
from identification import read_logs
from tests import rotorpy_plant
from tests.autopilots.flights import law_r_squared, stock_log

PARAMS = rotorpy_plant.VEHICLES["2 kg"]
TRUE = rotorpy_plant.true_vehicle(PARAMS)


@cache
def log():
    return stock_log(PARAMS, "px4", duration=7)


def replayed(vehicle=TRUE, flight=None):
    return replay(vehicle, [(log() if flight is None else flight, 0.0, 7.0)])


def test_the_true_vehicle_passes_and_predicts_the_real_error():
    result = replayed()
    assert result.outcome == "passed"
    assert result.law_r_squared[:2].min() > 0.95
    assert result.predicted_error[:2] == pytest.approx(result.real_error[:2], rel=0.15)
    assert result.recorded_in(replace(TRUE, autopilot=Autopilot("px4"))).autopilot.replay == "passed"


@pytest.mark.parametrize(
    "wrong", [{"inertia": 2 * TRUE.inertia}, {"inertia": TRUE.inertia / 2}, {"motor_time_constant": 0.012}]
)
def test_a_wrong_vehicle_fails(wrong):
    result = replayed(replace(TRUE, **wrong))
    assert result.outcome == "failed"
    assert not result.law_fails


def test_gains_that_did_not_fly_are_blamed_and_not_the_vehicle():
    other = Autopilot("px4", parameters={"MC_ROLLRATE_K": 2.0})
    result = replayed(flight=log().assign_attrs(other.attrs()))
    assert result.law_fails
    assert "logged roll output" in result.faults[0]


def test_a_log_without_fast_setpoints_is_not_replayed():
    slow = log().assign(rate_setpoint=log()["rate_setpoint"].assign_attrs(rate=10.0))
    assert replayed(flight=slow) is None
    assert replayed(flight=log().drop_vars("rate_setpoint")) is None


def test_a_gap_costs_only_its_own_window():
    flight = log().copy(deep=True)
    flight["gyro"][1700:1720] = np.nan
    result = replayed(flight=flight)
    assert (result.seconds, result.outcome) == (4, "passed")


@pytest.mark.parametrize("name", ["px4/v1.15_no_voltage.ulg", "betaflight/v2025_rpm.bbl"])
def test_the_law_gives_a_real_autopilots_output(data, name):
    (flight,) = read_logs(data / name)
    assert law_r_squared(flight, [(8.0, 30.0)])[:2].min() > 0.9
