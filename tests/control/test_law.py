"""The law against the paper's, and what each extension buys."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geomquad import Controller, Gains, Reference, State, Vehicle, figure_eight, helix, simulate
from geomquad.control.kernel import EXTENSIONS
from geomquad.simulation.closed_loop import position_error, tracking_error
from tests.control import oracle
from tests.vehicles import BRUSHED, FLEET, PLAIN, sized

ORIGIN = Reference([0, 0, 0])


def random_problem(rng):
    r = Reference(*rng.normal(0, [[5], [2], [2], [3], [10]], (5, 3)), *rng.normal(0, [10, 1, 2]))
    attitude = Rotation.from_euler("z", r.yaw) * Rotation.from_rotvec(rng.normal(0, 0.3, 3))
    q = attitude.as_quat() * rng.choice([-2, -1, 0.5, 1])
    return State(rng.normal(r.position, 0.1), rng.normal(r.velocity, 0.2), q, rng.normal(0, 1, 3)), r


@pytest.mark.parametrize(
    ("vehicle", "gains", "options"),
    [
        (Vehicle.bumblebee(), Gains(10, 5, 0.6, 0.15), {}),
        (FLEET["bumblebee with a dead band"], Gains(4, 2, 0.6, 0.15), {}),
        (
            replace(
                PLAIN,
                layout="betaflight",
                rotor_positions=[[-0.1, -0.2], [0.15, -0.1], [-0.1, 0.2], [0.15, 0.1]],
            ),
            Gains([5, 6, 9], [3, 3.5, 4], [0.5, 0.6, 0.05], [0.06, 0.07, 0.01]),
            {},
        ),
        (BRUSHED, Gains(0.2, 0.1, [2e-3, 2e-3, 3e-4], 1e-4, ki=1, kI=1, motor_lead=3), {"extensions": ()}),
    ],
)
def test_command_is_the_papers_wherever_no_limit_is_reached(vehicle, gains, options):
    rng, controller, compared = np.random.default_rng(0), Controller(vehicle, gains, **options), 0
    for _ in range(300):
        state, reference = random_problem(rng)
        command = controller.step(state, reference, 0.002, 3.3)
        if command.saturated or command.limited:
            continue
        thrust, torque = oracle.law(vehicle, gains, state, reference)
        speed = oracle.rotor_speeds(vehicle, thrust, torque)
        if speed.min() > 0.05 * speed.mean():
            np.testing.assert_allclose(
                [command.thrust, *command.torque], [thrust, *torque], rtol=0, atol=1e-12
            )
            np.testing.assert_allclose(command.rotor_speed, speed, rtol=0, atol=1e-9)
            np.testing.assert_allclose(vehicle.rotor_speed(command.pwm), speed, rtol=0, atol=1e-9)
            np.testing.assert_allclose(command.rotor_thrust, vehicle.thrust(command.pwm), rtol=1e-12)
            compared += 1
    assert compared > 60


@pytest.mark.parametrize("yaw", [0, np.pi / 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_attitude_error_is_in_the_body_frame_and_the_same_for_q_and_minus_q(yaw, sign):
    turn = Rotation.from_euler("z", yaw)
    thrust_axis = (turn * Rotation.from_euler("x", 0.1)).apply([0, 0, 9.81])
    reference = Reference([0, 0, 0], acceleration=thrust_axis - [0, 0, 9.81], yaw=yaw)
    state = State([0, 0, 0], quaternion=sign * turn.as_quat())
    torque = Controller(PLAIN, Gains(1, 1, 1, 1)).step(state, reference, 0.002).torque
    np.testing.assert_allclose(-torque, [-np.sin(0.1), 0, 0], atol=1e-12)


@pytest.mark.parametrize("name", FLEET)
def test_default_gains_fly_the_helix(name):
    assert tracking_error(simulate(FLEET[name], Controller(FLEET[name]), helix())) < 0.003


def test_default_gains_of_an_ideal_vehicle_survive_a_real_motor():
    real = replace(Vehicle.bumblebee(), motor_time_constant=0.05, command_delay=0.01)
    assert tracking_error(simulate(real, Controller(Vehicle.bumblebee()), helix(), dt=0.01)) < 0.01


def test_files_gains_come_before_the_defaults_and_given_ones_before_both():
    filed, given = Gains(1, 2, 3, 4), Gains(4, 3, 2, 1)
    assert Controller(replace(PLAIN, gains=filed)).gains == filed
    assert Controller(replace(PLAIN, gains=filed), gains=given).gains == given


@pytest.mark.parametrize(
    ("extension", "terms"),
    [
        ("drag", {"rotor_drag": [1e-4, 1.3e-4, 0.6e-4]}),
        ("drag", {"body_drag": [0.05, 0.06, 0.1]}),
        ("drag", {"translational_lift": 0.05}),
        ("drag", {"flapping": [1e-5, 2e-5]}),
        ("drag", {"rate_damping": [0.02, 0.02, 0.01]}),
        ("trim", {"center_of_mass": [0.004, -0.003]}),
        ("trim", {"rotor_gains": [1.05, 0.9, 1, 1]}),
        ("voltage", {"nominal_voltage": 12.0, "voltage_exponent": 0.7}),
    ],
)
def test_each_term_fed_forward_removes_nine_tenths_of_its_error(extension, terms):
    vehicle, path = replace(PLAIN, **terms), figure_eight(speed=2, yaw_rate=0.5, turns=1)
    without, with_it = (
        tracking_error(simulate(vehicle, Controller(vehicle, extensions=on), path, voltage=[13, 10]))
        for on in ([], [extension])
    )
    assert with_it < without / 10


def test_lag_extension_reduces_the_error_of_slow_motors():
    vehicle, path = sized(1.0, lag=0.08, drag=0, command_delay=0.01), figure_eight(speed=2)
    without, with_it = (
        tracking_error(simulate(vehicle, Controller(vehicle, extensions=on), path)) for on in ([], ["lag"])
    )
    assert with_it < without / 4


def test_motor_lead_divides_the_time_constant():
    vehicle = sized(1.0, lag=0.09, drag=0)
    controller = Controller(vehicle, Gains(0, 0, 0, 0, motor_lead=3))
    # Against an acceleration that steps up at 0.1 s, with no feedback to blur the rotors' answer.
    flight = simulate(
        vehicle, controller, lambda t: Reference([0, 0, 0], None, [0, 0, t >= 0.1]), 2e-4, duration=0.5
    )
    speed = flight["rotor_speed"][:, 0]
    assert (speed.interp(time=0.13) - speed[0]) / (speed[-1] - speed[0]) == pytest.approx(
        1 - 1 / np.e, abs=0.01
    )


@pytest.mark.parametrize("name", FLEET)
def test_a_fifth_more_mass_leaves_no_steady_error(name):
    vehicle = FLEET[name]
    flight = simulate(replace(vehicle, mass=1.2 * vehicle.mass), Controller(vehicle), ORIGIN, duration=10)
    assert abs(position_error(flight)[-1]).max() < 0.001


def test_without_the_integral_extra_mass_sags_as_a_spring_does():
    controller = Controller(PLAIN, extensions=set(EXTENSIONS) - {"integral"})
    flight = simulate(replace(PLAIN, mass=1.2 * PLAIN.mass), controller, ORIGIN, duration=10)
    assert position_error(flight)[-1, 2] == pytest.approx(-0.2 * PLAIN.weight / controller.gains.kr[2])


def test_a_steady_wind_leaves_no_steady_error():
    flight = simulate(BRUSHED, Controller(BRUSHED), ORIGIN, wind=(3, -2, 0), duration=30)
    assert abs(position_error(flight)).max() > 0.1 > 0.002 > abs(position_error(flight)[-1]).max()


def test_integral_does_not_wind_up_while_the_vehicle_is_held():
    controller, held = Controller(PLAIN), State([0.3, 0, -0.3])
    for _ in range(6000):
        controller.step(held, ORIGIN, 0.1)
    assert PLAIN.weight < controller.step(State([0, 0, 0]), ORIGIN, 0.002).thrust <= 1.5001 * PLAIN.weight
    controller.reset()
    assert controller.step(State([0, 0, 0]), ORIGIN, 0.002).thrust == pytest.approx(PLAIN.weight)


def test_voltage_is_compensated_once():
    vehicle = replace(PLAIN, nominal_voltage=3.7)
    full, low = (Controller(vehicle).step(State([0, 0, 0]), ORIGIN, 0.002, volts) for volts in (4.0, 3.2))
    np.testing.assert_allclose(full.pwm * 4.0, low.pwm * 3.2)
    command = Controller(BRUSHED).step(State([0, 0, 0]), ORIGIN, 0.002, 3.0)
    assert BRUSHED.thrust(command.pwm, 3.0) @ BRUSHED.rotor_gains == pytest.approx(BRUSHED.weight, rel=1e-10)
