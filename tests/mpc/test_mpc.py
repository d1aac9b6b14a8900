from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geomquad import MPC, Controller, Reference, State, Trajectory, minimum_snap, simulate, time_optimal
from geomquad.errors import InputError, MissingDependencyError, MissingValueError
from geomquad.mpc.acados_install import find_acados
from geomquad.mpc.acados_solver import Iterate, load_solver
from geomquad.simulation.closed_loop import position_error, tracking_error
from geomquad.vehicle.flown import Flown
from tests import rotorpy_plant
from tests.vehicles import BRUSHED, FLEET, PLAIN, sized

DT = 0.01
STILL = Trajectory(np.array([0.0, 1.0]), np.zeros((1, 4, 1)))
HOP = minimum_snap([[0, 0, 0], [1, 0.5, 0.3], [1.5, -0.3, 0]], [0, 1.8, 3.6])
AT_REST = (State([0, 0, 0]), Reference([0, 0, 0]), DT)


@pytest.fixture(autouse=True)
def acados():
    try:
        find_acados()
    except MissingDependencyError as error:
        pytest.skip(str(error))


def fly(vehicle, trajectory, plant=None, **options):
    return simulate(plant or vehicle, MPC(vehicle, trajectory), trajectory, DT, **options)


def final_error(flight):
    return np.linalg.norm(position_error(flight)[-1])


def test_hover_gives_the_weight_in_every_form(capfd):
    command = MPC(PLAIN, STILL).step(*AT_REST)
    assert command.thrust == pytest.approx(PLAIN.weight, rel=1e-4)
    assert command.torque == pytest.approx([0, 0, 0], abs=1e-6)
    assert PLAIN.thrust(command.pwm) == pytest.approx(command.rotor_thrust)
    assert PLAIN.rotor_speed(command.pwm) == pytest.approx(command.rotor_speed)
    assert not (command.saturated or command.fallback)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", FLEET)
def test_one_solver_flies_every_vehicle(name):
    flight = fly(FLEET[name], HOP)
    assert tracking_error(flight) < 0.005
    assert "fallback" not in flight


def test_it_flies_a_plant_that_we_did_not_write():
    plant = rotorpy_plant.VEHICLES["500 g"]
    pilot = rotorpy_plant.our_pilot(MPC(rotorpy_plant.true_vehicle(plant), HOP))
    assert rotorpy_plant.rms_error(plant, pilot, HOP, until=2) < 0.01


@pytest.mark.parametrize("term", [{"motor_time_constant": 0.1}, {"command_delay": 0.06}])
def test_knowing_the_lag_or_the_delay_pays(term):
    ideal = sized(0.8, lag=0.0)
    slow = replace(ideal, **term)
    assert tracking_error(fly(slow, HOP)) < tracking_error(fly(ideal, HOP, plant=slow)) / 5


def test_it_beats_the_geometric_controller_on_a_time_optimal_plan_with_motor_lag():
    racer = sized(0.8, lag=0.0, drag=0.0, thrust_to_weight=3.3, max_body_rate=[15, 15, 3])
    plan = time_optimal(racer, [[0, 0, 1], [4, 3, 2], [7, -1, 1]], reserve=0.05)
    lagging = replace(racer, motor_time_constant=0.03)
    geometric = tracking_error(simulate(lagging, Controller(lagging), plan, DT))
    assert tracking_error(fly(lagging, plan)) < min(0.05, geometric)


def test_a_wrong_mass_and_balance_leave_no_steady_error():
    plant = replace(BRUSHED, mass=1.1 * BRUSHED.mass, center_of_mass=[0, 0])
    assert final_error(fly(BRUSHED, STILL, plant, duration=6)) < 0.003


@pytest.mark.parametrize(("sensors", "peak"), [((), 0.25), (("acc", "rotor_speed"), 0.08)])
def test_it_leans_into_a_gust_on_another_simulator(sensors, peak):
    plant = rotorpy_plant.with_flapping(rotorpy_plant.VEHICLES["500 g"])
    path, air, _ = rotorpy_plant.rough_cases()["gust"]
    pilot = rotorpy_plant.our_pilot(MPC(rotorpy_plant.true_vehicle(plant), path), sensors)
    flown = rotorpy_plant.fly(plant, pilot, path, air, until=4.5)
    assert flown.peak < peak and flown.errors[-100:].mean() < 0.02


def test_it_counts_only_on_thrust_that_was_measured():
    measured = replace(PLAIN, flown=Flown([0.3, 0.5], 0.4 * PLAIN.weight))
    command = MPC(measured, STILL).step(State([0, 0, -1], [0, 0, -30]), *AT_REST[1:])
    assert command.saturated and command.thrust == pytest.approx(1.1 * 1.6 * PLAIN.weight, rel=0.01)


def test_a_draining_battery_is_compensated_for():
    assert tracking_error(fly(BRUSHED, HOP, voltage=[4.2, 3.3])) < 0.003


@pytest.mark.parametrize("voltage", [0, np.nan])
def test_an_impossible_voltage_is_passed_over(voltage):
    assert np.array_equal(
        MPC(BRUSHED, STILL).step(*AT_REST, voltage).pwm, MPC(BRUSHED, STILL).step(*AT_REST).pwm
    )


@pytest.mark.parametrize(
    "start",
    [State([15, 0, 0], quaternion=[0, 0, 1, 1]), State([0, 0, 0], quaternion=[1, 0, 0, 0.8])],
    ids=["far away", "rolled past 90 degrees"],
)
def test_it_recovers_within_the_rotors_limits(start):
    vehicle = sized(0.8, min_pwm=0.3, max_pwm=0.8)
    flight = fly(vehicle, STILL, initial=start, duration=8)
    assert final_error(flight) < 0.01
    assert 0.3 <= flight.pwm.min() <= flight.pwm.max() <= 0.8
    assert "fallback" not in flight


def test_saturation_is_reported():
    command = MPC(PLAIN, STILL).step(State([0, 0, -1], [0, 0, -30]), *AT_REST[1:])
    assert command.saturated
    assert command.pwm == pytest.approx([1] * 4, abs=1e-3)


def test_the_command_is_the_same_for_q_and_minus_q():
    q = Rotation.from_rotvec([0.1, -0.2, 0.4]).as_quat()
    a, b = MPC(PLAIN, STILL), MPC(PLAIN, STILL)
    for sign in (-1, 1, -2):
        commands = (c.step(State([0, 0, 0], None, s * q), *AT_REST[1:]) for c, s in ((a, 1), (b, sign)))
        assert next(commands).pwm == pytest.approx(next(commands).pwm)


def test_reset_rewinds_the_clock():
    controller = MPC(BRUSHED, HOP)
    first, second = (simulate(BRUSHED, controller, HOP, DT, duration=1) for _ in range(2))
    assert np.array_equal(first.pwm, second.pwm)


def test_a_failed_solve_falls_back_reports_it_and_resumes(monkeypatch):
    improve, calls = Iterate.improve, iter(range(10**6))
    monkeypatch.setattr(
        Iterate, "improve", lambda *arguments: None if next(calls) == 150 else improve(*arguments)
    )
    flight = fly(BRUSHED, HOP)
    assert flight.time[flight.fallback].values[[0, -1]] == pytest.approx([1.5, 1.7], abs=0.011)
    assert tracking_error(flight) < 0.005


def test_a_state_that_breaks_the_solver_gets_the_geometric_command():
    wild = (State([0, 0, 0], angular_velocity=[1e6, -1e6, 1e5]), *AT_REST[1:])
    controller = MPC(BRUSHED, STILL)
    command = controller.step(*wild)
    assert command.fallback
    assert np.array_equal(command.pwm, Controller(BRUSHED).step(*wild).pwm)
    assert not [controller.step(*AT_REST) for _ in range(30)][-1].fallback


def test_losing_the_trajectory_hands_over_to_the_geometric_controller():
    controller = MPC(PLAIN, STILL)
    assert [controller.step(State([x, 0, 0]), *AT_REST[1:]).fallback for x in (0, 0.9, 1.1)] == [
        False,
        False,
        True,
    ]


def test_bad_input_is_named():
    with pytest.raises(InputError, match=r"state\.position"):
        MPC(PLAIN, STILL).step(State([np.nan, 0, 0]), *AT_REST[1:])
    with pytest.raises(InputError, match="previews a Trajectory"):
        MPC(PLAIN, Reference([0, 0, 0]))
    with pytest.raises(InputError, match="at most 3600 s"):
        MPC(PLAIN, STILL.scaled(1e6))
    with pytest.raises(MissingValueError, match="inertia"):
        MPC(replace(PLAIN, inertia=np.nan), STILL)


def test_the_set_up_command_reuses_the_cache(run, monkeypatch):
    MPC(PLAIN, STILL)
    monkeypatch.setattr("subprocess.run", None)
    monkeypatch.setattr("geomquad.mpc.acados_solver.load_solver", load_solver.__wrapped__)
    assert "ready" in run("setup-acados")
