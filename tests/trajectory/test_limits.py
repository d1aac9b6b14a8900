from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import geomquad
from geomquad import GeomquadError, Limits, Vehicle, check_limits
from tests.vehicles import RACER, WEAK

t = ca.SX.sym("t")


def broken(*arguments):
    return {violation.limit: violation for violation in check_limits(*arguments)}


def dense(vehicle, trajectory, count=10_000):
    return geomquad.flat_states(vehicle, trajectory, np.linspace(0, trajectory.duration, count))


def test_a_climb_needs_its_acceleration_and_gravity_too():
    climb = geomquad.from_expression([0, 0, 5 * t**2 / 2], 1.0)
    assert "needs 14.81 m/s², has 12.75 m/s²: 2.06 m/s² over" in str(broken(WEAK, climb)["total thrust"])
    assert broken(WEAK, geomquad.from_expression([0, 0, 2.9 * t**2 / 2], 1.0)) == {}


def test_a_breach_far_briefer_than_any_sample_step_is_found_at_its_peak():
    """Thrust is over its limit for 0.1 ms, in a flight of 100 s."""
    top, peak, width = 0.3 * 9.81, 41.2345, 0.005
    u = (t - peak) / width
    bump = geomquad.from_expression([0, 0, -(top + 1e-3) * width**2 / 2 * ca.exp(-(u**2))], 100.0)
    violation = broken(replace(WEAK, motor_time_constant=0), bump)["total thrust"]
    assert violation.time == pytest.approx(peak, abs=1e-5)
    assert violation.needed - violation.available == pytest.approx(1e-3, rel=0.02)


def test_a_wall_is_met_between_the_waypoints():
    path = geomquad.minimum_snap([[0, 0, 1], [1.4, 0, 1], [1.4, 1, 1], [0, 1, 1]], [0, 2, 4, 6])
    violation = broken(RACER, path, Limits(room=(3, 3, 2)))["room"]
    assert (violation.part, violation.available) == ("x", 1.5)
    assert violation.time == pytest.approx(3, abs=1e-3)
    assert violation.needed == pytest.approx(path(3).position[0])


def test_tilt_and_body_rate_are_those_of_a_steady_circle():
    circle = geomquad.from_expression([ca.cos(2 * t), ca.sin(2 * t), 1], 3, yaw=2 * t + ca.pi / 2)
    bank = np.arctan2(4, 9.81)
    found = broken(RACER, circle, Limits(max_tilt=np.radians(20), max_body_rate=[9, 9, 1]))
    assert found.keys() == {"tilt", "body rate"}
    assert found["tilt"].needed == pytest.approx(np.degrees(bank))
    assert (found["body rate"].part, found["body rate"].available) == ("about z", 1)
    assert found["body rate"].needed == pytest.approx(2 * np.cos(bank))
    assert broken(RACER, circle, Limits(max_tilt=bank + 1e-4)) == {}
    assert "body rate" in broken(replace(RACER, max_body_rate=[9, 9, 1]), circle, Limits(max_body_rate=50))


def test_a_rotor_cannot_pull_and_a_dive_cannot_pass_free_fall():
    sharp = geomquad.yaw_manoeuvre(accelerations=[300], angle=0.01)
    assert broken(RACER, sharp)["rotor thrust"].needed == pytest.approx(0.85 * 9.81 / 4 - 300 * 1.7e-3 / 0.2)
    assert "attitude" in broken(RACER, geomquad.minimum_snap([[0, 0, 5], [0, 0, 1]], [0, 1.4]))


def test_a_slow_motor_runs_out_of_pwm_before_it_runs_out_of_thrust():
    bobbing = geomquad.from_expression([0, 0, 1 + 0.005 * ca.sin(20 * t)], 1.0)
    assert broken(WEAK, bobbing).keys() == {"PWM"}
    assert broken(replace(WEAK, motor_time_constant=0), bobbing) == {}


@pytest.mark.parametrize("seed", range(2))
def test_the_worst_thrust_is_no_less_than_a_dense_search_finds(seed):
    rng = np.random.default_rng(seed)
    path = geomquad.minimum_snap(rng.uniform(0, 3, (30, 3)) * [1, 1, 0.2], speed=5)
    most = dense(WEAK, path)["rotor_thrust"].sum("rotor").max().item() / WEAK.mass
    assert most * (1 - 1e-6) <= broken(WEAK, path)["total thrust"].needed < most * 1.001


@pytest.mark.parametrize("vehicle", [RACER, WEAK, Vehicle.bumblebee()], ids=["racer", "weak", "bumblebee"])
def test_the_fastest_pace_is_flyable_and_a_little_faster_is_not(vehicle):
    quick = geomquad.fastest(
        vehicle, geomquad.minimum_snap([[0, 0, 1], [1, 1, 1.5], [2, 0, 1]], [0, 1, 2]), margin=0
    )
    assert check_limits(vehicle, quick) == []
    assert check_limits(vehicle, quick.scaled(0.98))


@pytest.mark.parametrize("start", [0.05, 20])
def test_the_fastest_pace_keeps_its_margin_from_any_start(start):
    limits = Limits(max_tilt=np.radians(30))
    quick = geomquad.fastest(RACER, geomquad.helix().scaled(start), limits, margin=0.2)
    up = Rotation.from_quat(dense(RACER, quick)["quaternion"].values).apply([0, 0, 1])
    assert 23.5 < np.degrees(np.arccos(up[:, 2].min())) <= 24


def test_the_default_margin_is_a_tenth_of_top_thrust():
    vehicle = replace(WEAK, motor_time_constant=0)
    thrust = dense(vehicle, geomquad.fastest(vehicle, geomquad.helix()))["rotor_thrust"].max()
    assert 0.895 < thrust / vehicle.thrust(1.0) <= 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: geomquad.fastest(RACER, geomquad.hover()), "no fastest pace"),
        (lambda: geomquad.fastest(replace(RACER, mass=5), geomquad.line()), "at any pace"),
        (lambda: geomquad.fastest(RACER, geomquad.line(), margin=10), "fraction"),
        (lambda: geomquad.fastest(replace(RACER, speed_gain=np.nan), geomquad.line()), "speed_gain"),
        (lambda: Limits(max_tilt=30), "at most 180°"),
        (lambda: Limits(room=(3, 3, 0)), "above zero"),
    ],
)
def test_nonsense_is_refused(call, message):
    with pytest.raises(GeomquadError, match=message):
        call()
