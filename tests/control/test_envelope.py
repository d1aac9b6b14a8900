"""Every attitude, every distance, and inputs that no estimator should give."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from geomquad import Controller, Gains, GeomquadError, Reference, State, simulate
from geomquad.tuning.trials import random_start
from tests.vehicles import BRUSHED, FLEET, PLAIN

ORIGIN = Reference([0, 0, 0])
LEVEL = State([0, 0, 0])


def attitude(flight):
    return Rotation.from_quat(flight["quaternion"].to_numpy())


@pytest.mark.parametrize("name", FLEET)
def test_tumbling_starts_reach_the_target_within_twelve_seconds(name):
    rng, controller = np.random.default_rng(1), Controller(FLEET[name])
    for _ in range(20):
        flight = simulate(FLEET[name], controller, ORIGIN, 0.004, initial=random_start(rng), duration=12)
        assert np.linalg.norm(flight["position"][-1]) < 0.1


@pytest.mark.parametrize("gains", [None, Gains(4, 2, 0.6, 0.15)])
@pytest.mark.parametrize(
    "q", [(1, 0, 0, 0), (0, 1, 0, 0), (1, 1, 0, 0), (0, 0, 1, 0), (0, 0, -1, 0), (0, 1, 0, 1)]
)
def test_recovers_from_exactly_upside_down_and_exactly_backwards(q, gains):
    vehicle = FLEET["bumblebee"]
    flight = simulate(
        vehicle, Controller(vehicle, gains), ORIGIN, initial=State([0, 0, 0], None, q), duration=12
    )
    turned = attitude(flight).magnitude()
    assert turned[750] < 1 and turned[-1] < 0.01
    assert np.linalg.norm(flight["position"][-1]) < 0.05


def test_yaw_targets_past_two_pi_are_followed_with_the_position_held():
    def reference(t):
        return Reference([0, 0, 0], yaw=np.pi * min(t // 3, 4))

    flight = simulate(PLAIN, Controller(PLAIN), reference, 0.004, duration=15)
    errors = attitude(flight) * Rotation.from_euler("z", -flight["reference_yaw"].to_numpy()[:, None])
    assert errors.magnitude()[740::750].max() < 0.1
    assert abs(flight["position"]).max() < 0.01


def test_yaw_turns_the_short_way_round():
    start = State([0, 0, 0], quaternion=Rotation.from_euler("z", 179, degrees=True).as_quat())
    flight = simulate(
        PLAIN, Controller(PLAIN), Reference([0, 0, 0], yaw=np.radians(-179)), initial=start, duration=10
    )
    assert np.degrees(flight["gyro"][:, 2].integrate("time")) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("name", FLEET)
def test_a_far_target_is_reached_with_tilt_and_speed_limited_and_height_held(name):
    vehicle, target = FLEET[name], Reference([20, 0, 0], yaw=np.pi / 2)
    start = State([0, 0, 0], quaternion=Rotation.from_euler("z", np.pi / 2).as_quat())
    flight = simulate(vehicle, Controller(vehicle), target, initial=start, duration=12)
    assert np.degrees(np.arccos(attitude(flight).as_matrix()[:, 2, 2].clip(max=1))).max() < 56
    assert np.linalg.norm(flight["velocity"], axis=1).max() < 6
    assert abs(flight["position"][:, 1:]).max() < 0.3
    assert np.linalg.norm(flight["position"][-1] - target.position) < 0.05


def test_tilt_and_speed_limits_can_be_tightened():
    controller = Controller(PLAIN, max_tilt=0.2, max_speed=1.0)
    flight = simulate(PLAIN, controller, Reference([5, 5, 0]), initial=LEVEL, duration=12)
    assert attitude(flight).magnitude().max() < 0.23
    assert np.linalg.norm(flight["velocity"], axis=1).max() == pytest.approx(1, abs=0.1)


def test_body_rate_limit_holds_in_a_half_turn():
    vehicle = replace(PLAIN, max_body_rate=[15, 15, 1])
    flight = simulate(vehicle, Controller(vehicle), Reference([0, 0, 0], yaw=3), initial=LEVEL, duration=5)
    assert abs(flight["gyro"][:, 2]).max() == pytest.approx(1, abs=0.01)


def test_free_fall_keeps_the_vehicle_level_with_bounded_torque():
    falling = Reference([0, 0, 0], acceleration=[0, 0, -9.81], jerk=[5, 0, 0], snap=[0, 50, 0])
    tilted = State([0, 0, 0], quaternion=Rotation.from_euler("x", 0.2).as_quat())
    command = Controller(PLAIN, Gains(5, 3, 0.5, 0.1)).step(tilted, falling, 0.002)
    np.testing.assert_allclose(command.torque, [-0.5 * np.sin(0.2), 0, 0], atol=1e-12)
    assert command.limited


def test_thrust_along_the_heading_pitches_forward():
    forward = Reference([0, 0, 0], acceleration=[9.81, 0, -9.81])
    command = Controller(PLAIN, Gains(5, 3, 0.5, 0.1)).step(LEVEL, forward, 0.002)
    np.testing.assert_allclose(command.torque, [0, 0.5, 0], atol=1e-9)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_no_number_that_is_not_finite_reaches_a_motor_or_the_memory(bad):
    controller, fresh = Controller(BRUSHED), Controller(BRUSHED)
    for place in range(31):
        x = np.zeros(31)
        x[9], x[place] = 1, bad
        state, reference = State(*np.split(x[:13], [3, 6, 10])), Reference(*x[13:28].reshape(5, 3), *x[28:])
        with pytest.raises(GeomquadError, match=r"^state\." if place < 13 else r"^reference\."):
            controller.step(state, reference, 0.002)
    with pytest.raises(ValueError, match="dt is"):
        controller.step(LEVEL, ORIGIN, bad)
    with pytest.raises(ValueError, match="quaternion is zero"):
        controller.step(State([0, 0, 0], quaternion=[0, 0, 0, 0]), ORIGIN, 0.002)
    np.testing.assert_array_equal(
        controller.step(LEVEL, ORIGIN, 0.002).pwm, fresh.step(LEVEL, ORIGIN, 0.002).pwm
    )


def numbers(count, size=1e6):
    special = st.sampled_from([0.0, 1.0, -1.0, -9.81])
    return st.lists(special | st.floats(-size, size) | st.floats(-3, 3), min_size=count, max_size=count)


QUATERNIONS = numbers(4).filter(lambda q: np.abs(q).max() > 1e-15)
CONTROLLERS = {name: Controller(vehicle) for name, vehicle in FLEET.items()}


@settings(max_examples=200)
@given(st.sampled_from(list(FLEET)), numbers(27), QUATERNIONS, st.floats(0, 1e6), st.none() | st.floats())
def test_any_valid_input_gives_a_finite_command_within_limits(name, x, q, dt, voltage):
    vehicle, controller, x = FLEET[name], CONTROLLERS[name], np.reshape(x, (9, 3))
    controller.reset()
    for _ in range(3):
        command = controller.step(State(x[0], x[1], q, x[2]), Reference(*x[3:8], *x[8]), dt, voltage)
        assert np.isfinite([command.thrust, *command.torque, *command.rotor_speed]).all()
        assert vehicle.min_pwm <= command.pwm.min() <= command.pwm.max() <= vehicle.max_pwm


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.sampled_from([0.1, 1, 30]), st.floats(-10, 10))
def test_turning_the_whole_problem_about_z_changes_no_pwm(seed, size, angle):
    rng, turn = np.random.default_rng(seed), Rotation.from_euler("z", angle)
    x, R = rng.normal(0, size, (9, 3)), Rotation.from_rotvec(rng.normal(0, size, 3))
    y = turn.apply(x)
    first = State(x[0], x[1], R.as_quat(), x[2]), Reference(*x[3:8], *x[8])
    second = State(y[0], y[1], -(turn * R).as_quat(), x[2]), Reference(*y[3:8], x[8, 0] + angle, *x[8, 1:])
    a, b = Controller(BRUSHED), Controller(BRUSHED)
    for _ in range(3):
        np.testing.assert_allclose(a.step(*first, 0.01).pwm, b.step(*second, 0.01).pwm, atol=1e-9)
