"""From thrust and torque to the motors, against the model and against linear programming."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog

from geomquad import Controller, Gains, GeomquadError, Reference, State, Vehicle, model
from geomquad._fast.control import allocate
from tests.vehicles import BRUSHED, FLEET, PLAIN

LEVEL, ORIGIN = State([0, 0, 0]), Reference([0, 0, 0])
ODD = replace(BRUSHED, rotor_positions=[[0.04, -0.03], [-0.03, -0.04], [-0.035, 0.04], [0.03, 0.025]])


def wrench_of(vehicle, force):
    """Thrust and torque that the model gives for these rotor forces."""
    m, still = model.Model.of(vehicle), ca.DM.zeros(3)
    w = ca.DM(np.sqrt(force / (vehicle.thrust_coefficient * vehicle.rotor_gains)))
    return np.append(np.sum(force), model.body_torque(m, still, still, w).full())


def test_the_lever_of_an_x_frame_is_the_arm_over_root_two():
    controller = Controller(replace(PLAIN, arm_length=0.046))
    force, _, saturated = allocate(controller, [0.4, 1.301e-3, 0, 0], [0] * 4, [1] * 4)
    np.testing.assert_allclose(force, [0.09, 0.09, 0.11, 0.11], atol=1e-6)
    assert not saturated


@pytest.mark.parametrize(
    ("layout", "signs"), [("crazyflie", [-1, -1, -1]), ("px4", [-1, -1, -1]), ("betaflight", [-1, 1, 1])]
)
def test_torque_with_the_signs_of_motor_one_raises_only_motor_one(layout, signs):
    vehicle = replace(PLAIN, layout=layout)
    lever, ratio = vehicle.arm_length / np.sqrt(2), vehicle.torque_coefficient / vehicle.thrust_coefficient
    wrench = [5, *np.multiply(signs, [lever, lever, ratio])]
    np.testing.assert_allclose(allocate(Controller(vehicle), wrench, [0] * 4, [9] * 4)[0], [2, 1, 1, 1])


def test_saturation_lowers_all_rotors_alike():
    wrench = wrench_of(PLAIN, np.array([70000.0, 70000, 60000, 60000]))
    force, _, saturated = allocate(Controller(PLAIN), wrench, [0] * 4, [65535] * 4)
    np.testing.assert_allclose(force, [65535, 65535, 55535, 55535])
    assert saturated


@pytest.mark.parametrize("vehicle", [PLAIN, ODD, FLEET["bumblebee"], FLEET["bumblebee with a dead band"]])
def test_the_model_feels_the_thrust_and_torque_that_the_command_states(vehicle):
    rng, controller, seen = np.random.default_rng(0), Controller(vehicle), set()
    for _ in range(100):
        controller.reset()
        state = State(rng.normal(size=3), None, None, rng.normal(size=3) * rng.choice([0.3, 30]))
        command = controller.step(state, ORIGIN, 0.002)
        force = vehicle.thrust(command.pwm) * vehicle.rotor_gains
        stated = [command.thrust, *command.torque]
        np.testing.assert_allclose(
            wrench_of(vehicle, force), stated, atol=1e-4 * vehicle.weight * vehicle.arm_length
        )
        seen.add(command.saturated)
    assert seen == {True, False}


@pytest.mark.parametrize("vehicle", [PLAIN, replace(ODD, torque_offset=0.0)])
def test_roll_and_pitch_come_first_then_thrust_then_yaw(vehicle):
    rng, controller = np.random.default_rng(0), Controller(vehicle)
    M = np.column_stack([wrench_of(vehicle, unit) for unit in np.eye(4)])
    size = abs(M).sum(axis=1)
    for _ in range(60):
        wanted = rng.normal([0.5, 0, 0, 0], [0.5, 0.25, 0.25, 0.4]) * size
        force, given, _ = allocate(controller, wanted, [0.1] * 4, [1] * 4)
        assert 0.1 <= force.min() <= force.max() <= 1
        # The unknowns are the forces and the share of roll and pitch; yaw stays at zero.
        equations = np.column_stack([M[1:], [-wanted[1], -wanted[2], 0]]) / size[1:, None]
        best = linprog([0, 0, 0, 0, -1], None, None, equations, [0] * 3, [(0.1, 1)] * 4 + [(0, 1)]).x[4]
        share = given[1] / wanted[1]
        assert share >= best - 1e-7 and given[2] == pytest.approx(share * wanted[2])
        bounds = [(0.1, 1)] * 4 + [(best * (1 - 1e-9),) * 2]
        least, most = (
            s * linprog([s] * 4 + [0], None, None, equations, [0] * 3, bounds).fun for s in (1, -1)
        )
        if share < best + 1e-7:
            assert abs(given[0] - wanted[0]) <= abs(np.clip(wanted[0], least, most) - wanted[0]) + 1e-6
        assert 0 <= given[3] / wanted[3] <= 1


def test_full_thrust_still_cancels_the_torque_offset():
    vehicle = Vehicle.bumblebee()
    command = Controller(vehicle).step(LEVEL, Reference([0, 0, 0], acceleration=[0, 0, 500]), 0.002)
    assert command.saturated and command.pwm.max() == pytest.approx(1)
    np.testing.assert_allclose(wrench_of(vehicle, vehicle.thrust(command.pwm))[1:], 0, atol=1e-9)


def test_a_torque_below_a_positive_signed_offset_is_not_reversed():
    vehicle = replace(PLAIN, torque_offset=0.01, torque_offset_signed=True)
    command = Controller(vehicle, Gains(1, 1, 0.01, 0.01)).step(LEVEL, Reference([0, 0, 0], yaw=0.1), 0.002)
    assert np.ptp(command.pwm) < 1e-12


@pytest.mark.parametrize("reading", [0.0, np.nan, -4.0, np.inf, 0.4, 3700.0])
def test_an_impossible_battery_reading_gives_way_to_the_last_good_one(reading):
    vehicle = replace(PLAIN, nominal_voltage=3.7)
    controller = Controller(vehicle)
    assert vehicle.thrust(controller.step(LEVEL, ORIGIN, 0.002, reading).pwm).sum() == pytest.approx(
        vehicle.weight
    )
    good = controller.step(LEVEL, ORIGIN, 0.002, 3.3).pwm
    np.testing.assert_array_equal(controller.step(LEVEL, ORIGIN, 0.002, reading).pwm, good)


def test_rotors_in_the_wrong_order_are_refused():
    with pytest.raises(GeomquadError, match="motor order"):
        Controller(replace(PLAIN, rotor_positions=[[0.1, -0.1], [-0.1, 0.1], [0.1, 0.1], [-0.1, -0.1]]))
