"""One simulated flight, written in each autopilot's frames, units and motor order, gives one fit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from geomquad import Controller, Noise, Reference, simulate
from geomquad.flight.schema import SIGNALS
from identification import identify, read_logs
from identification.example import example_vehicle
from tests.identification.logs.formats import FORMATS

COMPARED = [
    "thrust_coefficient",
    "torque_coefficient",
    "Jxx",
    "Jyy",
    "Jzz",
    "speed_gain",
    "motor_time_constant",
]
VEHICLE = replace(example_vehicle(), spin_reversed=False)


def shaken(t):
    """A hover, with pushes along each axis and about the vertical at unrelated frequencies."""
    push = 2 * np.sin(t * np.array([[3.1, 3.7, 2.3], [17.0, 19.0, 7.0], [41.0, 37.0, 23.0]])).sum(axis=0)
    return Reference([0, 0, 2], acceleration=push, yaw=0.4 * np.sin(2.9 * t) + 0.1 * np.sin(13 * t))


@cache
def flown():
    flight = simulate(VEHICLE, Controller(VEHICLE), shaken, noise=Noise.typical(), duration=8)
    flight = flight[[name for name in SIGNALS if name in flight]]
    return flight.assign_coords(time=flight.time + 20).assign_attrs(layout="crazyflie")


def fitted(flights):
    """The layout is not given: it has to come from the log."""
    return identify(flights, mass=VEHICLE.mass, arm_length=VEHICLE.arm_length).parameters


@cache
def direct_fit(lacks):
    return fitted([flown().drop_vars(lacks)])


@pytest.mark.parametrize("name", FORMATS)
def test_the_fit_is_the_same_within_one_percent(name, tmp_path):
    got, direct = fitted(read_logs(FORMATS[name].write(flown(), tmp_path))), direct_fit(FORMATS[name].lacks)
    for key in COMPARED:
        assert got[key].value == pytest.approx(direct[key].value, rel=0.01), key
        assert got[key].status == direct[key].status, key
    assert got["Jxx"].status == "fitted"
    assert got["Jxx"].value == pytest.approx(VEHICLE.inertia[0, 0], rel=0.05)
