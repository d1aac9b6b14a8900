from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import geomquad
from geomquad import GeomquadError, Vehicle
from tests.trajectory.integration import play_pwm, state_vectors
from tests.trajectory.replay import replay
from tests.vehicles import EVERY_TERM, RACER, WEAK, random_vehicle

HELIX = geomquad.helix()
BRISK = geomquad.helix(speed=2, yaw_rate=0.7)
VEHICLES = {
    "lag": WEAK,
    "drag": replace(RACER, rotor_drag=[1e-4, 1.5e-4, 5e-5]),
    "signed offset": replace(RACER, torque_offset=-2e-3, torque_offset_signed=True),
    "every term": EVERY_TERM,
    "random": random_vehicle(np.random.default_rng(0)),
}


def open_loop_error(planned_for, flown_by, trajectory, start):
    """How far [m] the model strays in 2 s under the planned PWM."""
    times = start + np.arange(-20, 2001) * 1e-3
    states = geomquad.flat_states(planned_for, trajectory, times)
    x0, w0 = state_vectors(states)[20], states["rotor_speed"].values[20]
    later, flown = play_pwm(flown_by, x0, w0, times, states["pwm"].values, start, 2.0)
    return np.linalg.norm(flown[:, :3] - trajectory.derivatives(later)[:, 0, :3], axis=1).max()


@pytest.mark.parametrize("start", [0.0, 6.0])
def test_the_inputs_played_open_loop_follow_the_helix_within_a_millimetre_for_two_seconds(start):
    assert open_loop_error(Vehicle.bumblebee(), Vehicle.bumblebee(), HELIX, start) < 1e-3


@pytest.mark.parametrize("name", VEHICLES)
def test_so_they_do_on_a_brisk_turning_helix_with_further_terms(name):
    assert open_loop_error(VEHICLES[name], VEHICLES[name], BRISK, 1.0) < 1e-3


def test_inputs_that_ignore_drag_do_not():
    assert open_loop_error(RACER, VEHICLES["drag"], BRISK, 1.0) > 0.1


def test_a_rigid_body_written_apart_from_the_model_follows_the_file(tmp_path):
    geomquad.write_trajectory(tmp_path / "helix.csv", RACER, BRISK, rate=500)
    assert replay(RACER, tmp_path / "helix.csv", [[1, 0, 0.5], [1, 0, 1.5]], window=0.5).drift < 1e-4


def test_a_steady_circle_banks_as_the_textbook_says():
    t = ca.SX.sym("t")
    circle = geomquad.from_expression(
        [2 * ca.cos(1.5 * t), 2 * ca.sin(1.5 * t), 1], 3, yaw=1.5 * t + ca.pi / 2
    )
    states = geomquad.flat_states(RACER, circle, [1.0, 2.0])
    bank = np.arctan2(4.5, 9.81)
    angles = Rotation.from_quat(states["quaternion"].values).as_euler("ZYX")
    assert_allclose(angles[0], [1.5 + np.pi / 2, 0, -bank], atol=1e-8)
    assert_allclose(states["gyro"][1], 1.5 * np.array([0, -np.sin(bank), np.cos(bank)]), atol=1e-8)
    assert_allclose(states["rotor_thrust"].sum("rotor"), 0.85 * np.hypot(4.5, 9.81))


def test_the_quaternion_never_changes_sign_over_many_turns():
    spin = geomquad.circle(yaw_rate=2)
    q = geomquad.flat_states(RACER, spin, np.linspace(0, spin.duration, 500))["quaternion"].values
    assert abs(np.diff(q, axis=0)).max() < 0.1


def test_a_vehicle_without_pwm_parameters_still_gets_thrusts():
    states = geomquad.flat_states(replace(RACER, speed_gain=np.nan), geomquad.hover(), [0, 1])
    assert "pwm" not in states
    assert_allclose(states["rotor_thrust"], 0.85 * 9.81 / 4)


def test_a_vehicle_without_inertia_is_refused_by_name():
    with pytest.raises(GeomquadError, match="inertia"):
        geomquad.flat_states(replace(RACER, inertia=np.full((3, 3), np.nan)), HELIX, [0, 1])
