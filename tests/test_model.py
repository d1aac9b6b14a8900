from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import geomquad
from geomquad import model
from geomquad.vehicle.parameters import PARAMETERS

PAPER = geomquad.Vehicle.bumblebee()
LEVEL = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0.0])


def numbers(expression):
    return np.array(ca.DM(expression)).squeeze()


def rates(vehicle, x, w, **more):
    more = {key: ca.DM(value) for key, value in more.items()}
    return numbers(model.dynamics(model.Model.of(vehicle), ca.DM(x), ca.DM(w), **more))


def random_state(rng):
    return np.r_[rng.normal(0, 3, 6), Rotation.random(rng=rng).as_quat(), rng.normal(0, 5, 3)]


@pytest.mark.parametrize("seed", range(5))
def test_without_further_terms_it_is_the_papers_model(seed):
    rng = np.random.default_rng(seed)
    x, w = random_state(rng), rng.uniform(500, 3000, 4)
    R, omega, J, l = Rotation.from_quat(x[6:10]), x[10:], PAPER.inertia, 0.125 / np.sqrt(2)
    f1, f2, f3, f4 = f = 9.3945e-7 * w**2
    tau = [l * (f3 + f4 - f1 - f2), l * (f2 + f3 - f1 - f4), 5.5939e-7 * (w**2 @ [1, -1, 1, -1]) - 0.4785]

    dx = rates(PAPER, x, w)

    assert dx[:3] == pytest.approx(x[3:6])
    assert 0.605 * dx[3:6] == pytest.approx(R.apply([0, 0, f.sum()]) - [0, 0, 0.605 * 9.81])
    assert J @ dx[10:] == pytest.approx(tau - np.cross(omega, J @ omega))
    turned = R.inv() * Rotation.from_quat(x[6:10] + 1e-7 * dx[6:10])
    assert turned.as_rotvec() / 1e-7 == pytest.approx(omega, abs=1e-5)


def test_euler_angles_follow_the_papers_matrix_and_come_back():
    for roll, pitch, yaw in np.random.default_rng(0).uniform(-1.5, 1.5, (20, 3)) * [2, 1, 2]:
        q = model.quaternion_from_euler(ca.DM([roll, pitch, yaw]))
        R = numbers(model.rotation_matrix(q))
        first_row = [np.cos(yaw) * np.cos(pitch), np.cos(pitch) * np.sin(yaw), -np.sin(pitch)]
        assert R.T[0] == pytest.approx(first_row)
        assert pytest.approx(Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix()) == R
        assert numbers(model.euler_from_quaternion(q)) == pytest.approx([roll, pitch, yaw])


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2])
def test_euler_angles_give_the_same_rotation_when_pointing_straight_up_or_down(pitch):
    attitude = Rotation.from_euler("ZYX", [0.7, pitch, 0.3])
    angles = numbers(model.euler_from_quaternion(ca.DM(attitude.as_quat())))
    assert (Rotation.from_euler("ZYX", angles[::-1]).inv() * attitude).magnitude() < 1e-7


def test_the_thrust_curve_is_the_papers_polynomial():
    pwm = np.linspace(0.1, 1, 7)
    assert np.polyfit(pwm, PAPER.thrust(pwm), 2) == pytest.approx([17.453, -1.065, 0.0163], rel=3e-3)
    assert numbers(model.steady_speed(model.Model.of(PAPER), ca.DM(pwm))) == pytest.approx(
        PAPER.rotor_speed(pwm)
    )
    assert PAPER.thrust(0.01) == 0


@pytest.mark.parametrize(("drag", "felt"), [(0.5, 0.4), (-0.5, -0.4), (0.05, 0.0), (0.0, 0.0)])
def test_a_signed_offset_is_a_dead_band(drag, felt):
    vehicle = replace(PAPER, torque_offset=-0.1, torque_offset_signed=True)
    w = np.sqrt(1e6 + vehicle.yaw_signs * drag / 4 / vehicle.torque_coefficient)
    assert numbers(model.yaw_torque(model.Model.of(vehicle), ca.DM(w))) == pytest.approx(felt, abs=1e-9)


@pytest.mark.parametrize(("lag", "reached"), [(0.05, 1 - np.exp(-1)), (0.0, 1.0)])
def test_a_rotor_lags_by_its_time_constant(lag, reached):
    m = model.Model.of(replace(PAPER, motor_time_constant=lag))
    assert numbers(model.lagged_speed(m, 0.0, 1.0, 0.05)) == pytest.approx(reached)


def test_body_and_rotors_together_keep_their_angular_momentum():
    vehicle = replace(
        PAPER, rotor_inertia=2e-5, torque_offset=0, torque_coefficient=1e-30, thrust_coefficient=1e-30
    )
    rng = np.random.default_rng(0)
    x, w, dw = random_state(rng), rng.uniform(500, 3000, 4), rng.normal(0, 1e4, 4)

    def momentum(t):
        state = x + t * rates(vehicle, x, w, dw=dw)
        rotors = [0, 0, -vehicle.rotor_inertia * vehicle.yaw_signs @ (w + t * dw)]
        return Rotation.from_quat(state[6:10]).apply(vehicle.inertia @ state[10:] + rotors)

    assert (momentum(1e-6) - momentum(-1e-6)) / 2e-6 == pytest.approx(np.zeros(3), abs=1e-6)


def test_drag_and_damping_only_take_energy():
    plain = replace(PAPER, torque_offset=0)
    draggy = replace(plain, rotor_drag=[3e-5, 2e-5, 1e-5], body_drag=[0.01] * 3, rate_damping=[1e-3] * 3)
    rng = np.random.default_rng(0)
    for x in (random_state(rng) for _ in range(10)):
        added = rates(draggy, x, [1200] * 4) - rates(plain, x, [1200] * 4)
        assert x[3:6] @ added[3:6] < 0
        assert x[10:] @ plain.inertia @ added[10:] < 0


def test_wind_acts_as_flight_against_it():
    vehicle = replace(PAPER, rotor_drag=[3e-5] * 3, translational_lift=0.01, flapping=[1e-6, 1e-6])
    moving = LEVEL + np.r_[0, 0, 0, 2, -1, 0.5, np.zeros(7)]
    in_wind = rates(vehicle, LEVEL, [1200] * 4, wind=[-2, 1, -0.5])
    assert in_wind[3:] == pytest.approx(rates(vehicle, moving, [1200] * 4)[3:])


def test_a_forward_centre_of_mass_drops_the_nose():
    m = model.Model.of(replace(PAPER, center_of_mass=[0.01, 0], torque_offset=0))
    torque = numbers(model.body_torque(m, ca.DM.zeros(3), ca.DM.zeros(3), ca.DM([1000] * 4)))
    assert torque == pytest.approx([0, 0.01 * 4 * 0.93945, 0], abs=1e-12)


def test_the_models_fields_follow_the_table_of_parameters():
    keys = [parameter.key for parameter in PARAMETERS]
    assert list(model.Model.__dataclass_fields__)[: len(keys)] == keys
