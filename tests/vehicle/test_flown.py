from dataclasses import replace

import pytest

from geomquad import GeomquadError, Vehicle
from geomquad.vehicle.flown import Flown, known_pwm, unknown_thrust
from tests.vehicles import sized

VEHICLE = sized(1.0, thrust_to_weight=6.0)
HOVER = VEHICLE.weight / 4


def flown_to(pwm, sag=1.0):
    return replace(VEHICLE, flown=Flown([0.2, pwm], sag * VEHICLE.thrust(pwm), [14.0, 16.0], 3.0))


def test_a_vehicle_without_a_flown_range_is_taken_at_its_word():
    assert (known_pwm(VEHICLE), unknown_thrust(VEHICLE)) == (1.0, "")


def test_little_more_than_the_measured_thrust_is_counted_on():
    vehicle = flown_to(0.7)
    assert vehicle.thrust(known_pwm(vehicle)) == pytest.approx(1.1 * vehicle.thrust(0.7))
    assert "PWM 0.70" in unknown_thrust(vehicle)
    assert "full throttle" in unknown_thrust(vehicle)


def test_a_hover_leaves_room_for_ordinary_manoeuvres():
    assert VEHICLE.thrust(known_pwm(flown_to(0.43))) == pytest.approx(1.5 * HOVER)


def test_a_punch_unlocks_what_the_sagging_battery_gave():
    assert known_pwm(flown_to(1.0)) == pytest.approx(1.0)
    sagged = flown_to(1.0, sag=0.8)
    assert sagged.thrust(known_pwm(sagged)) == pytest.approx(0.8 * VEHICLE.thrust(1.0))
    assert not unknown_thrust(sagged)


def test_the_range_is_saved_and_a_wrong_one_is_refused(tmp_path):
    flown_to(0.7).save(tmp_path / "vehicle.toml")
    assert Vehicle.load(tmp_path / "vehicle.toml") == flown_to(0.7)
    with pytest.raises(GeomquadError, match="fraction"):
        Flown([20, 70], 1.0)
