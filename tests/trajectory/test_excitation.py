from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geomquad
from geomquad import GeomquadError, Limits, Vehicle
from tests.trajectory.identification_flight import fly_and_fit
from tests.vehicles import RACER, WEAK, random_vehicle


@pytest.mark.slow
def test_flown_with_parameters_30_percent_wrong_it_determines_them_within_5():
    errors, path = fly_and_fit(random_vehicle(np.random.default_rng(0)), seed=0)
    assert all(abs(error) < 0.05 for error in errors.values()), errors
    assert (abs(path - [0, 0, 1]) < [1.5, 1.5, 1]).all()


def test_a_weak_vehicle_in_a_small_room_gets_a_short_gentle_flight_that_fits_on_board(tmp_path):
    limits = Limits(room=(1.5, 1.2, 1), max_tilt=np.radians(15))
    flight = geomquad.excite(WEAK, limits=limits)
    assert flight.duration <= 30
    ends = flight.derivatives([0, flight.duration])
    assert_allclose(ends[:, 0], [[0, 0, 0.5, 0]] * 2, atol=1e-9)
    assert_allclose(ends[:, 1:], 0, atol=1e-6)
    states = geomquad.flat_states(WEAK, flight, np.linspace(0, flight.duration, 3000))
    assert (abs(states["position"].values - [0, 0, 0.5]) < [0.45, 0.35, 0.3]).all()
    assert 0.5 < states["pwm"].min() < states["pwm"].max() < 0.98
    assert geomquad.write_trajectory(tmp_path / "excite.poly4d", WEAK, flight, limits=limits) < 1e-5


def test_the_command_needs_only_mass_arm_and_layout_and_says_what_it_guessed(run):
    Vehicle(mass=25, arm_length=0.9, layout="px4").save("new.toml")
    printed = run("trajectory", "excite", "--vehicle", "new.toml", "--room", 10, 10, 6, "--format", "poly4d")
    assert "lacks inertia, thrust_coefficient, torque_coefficient" in printed
    assert geomquad.read_trajectory("excite.poly4d").duration <= 30


@pytest.mark.parametrize(
    ("vehicle", "room", "message"),
    [
        (RACER, (0.5, 0.5, 2), "room is too small"),
        (replace(RACER, mass=5), None, "cannot hover"),
        (Vehicle(arm_length=0.1, layout="px4"), None, "mass"),
    ],
)
def test_an_impossible_flight_is_refused(vehicle, room, message):
    with pytest.raises(GeomquadError, match=message):
        geomquad.excite(vehicle, limits=Limits(room=room))
