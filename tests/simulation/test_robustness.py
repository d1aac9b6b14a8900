from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from distributed import LocalCluster

from geomquad import Controller, Gains, Trajectory, Vehicle, circle, robustness, simulate
from geomquad.cli.robustness import report_robustness
from geomquad.errors import InputError
from geomquad.simulation.closed_loop import tracking_error
from geomquad.vehicle.roughness import Roughness
from geomquad.vehicle.uncertainty import Uncertainty
from geomquad.workers import open_executor

STILL = Trajectory(np.array([0.0, 4.0]), np.zeros((1, 4, 1)))
EXACT = Vehicle(
    mass=0.7,
    arm_length=0.14,
    layout="px4",
    inertia=[2.4e-3, 2.9e-3, 4.7e-3],
    thrust_coefficient=1.35e-6,
    torque_coefficient=1.9e-8,
    speed_offset=0,
    speed_gain=2500,
    motor_time_constant=0.02,
    rotor_drag=[4e-5, 4e-5, 0],
    gains=Gains(10, 4, 0.5, 0.06),
    roughness=Roughness(force=0, fast_force=0, torque=0, fast_torque=0),
)
UNCERTAIN = replace(EXACT, uncertainty=Uncertainty(("mass", "Jxx"), [0.035, 2e-4], np.eye(2)))
UNSTABLE = replace(UNCERTAIN, gains=Gains(10, 4, 2, 0.01))


def test_the_error_in_wind_is_drag_over_stiffness():
    result = robustness(EXACT, STILL, 60)
    total_speed = 4 * np.sqrt(EXACT.weight / (4 * EXACT.thrust_coefficient))
    shares = (result.error[:, -1] / (4e-5 * total_speed * result.wind / 10))[result.wind > 0.5]
    assert shares.mean() == pytest.approx(1, abs=0.1)
    assert 0.1 < shares.std() < 0.3  # the turbulence
    assert 1.5 < result.wind.max() <= 2
    assert 0.003 < result.delay.max() <= 0.004


def test_a_vehicle_with_rougher_logs_strays_further():
    sheltered = replace(EXACT, rotor_drag=[1e-12, 1e-12, 0])
    calm, rough = (
        np.median(robustness(replace(sheltered, roughness=Roughness(torque=size)), STILL, 20).rms_error)
        for size in (2, 8)
    )
    assert rough / calm == pytest.approx(4, rel=0.2)


def test_the_spread_follows_the_uncertainty_of_the_mass():
    sheltered = replace(UNCERTAIN, rotor_drag=[1e-12, 1e-12, 0])
    result = robustness(sheltered, STILL, 200)
    assert np.sqrt(np.mean(result.error[:, -1] ** 2)) == pytest.approx(0.035 * 9.81 / 10, rel=0.15)
    assert result.warnings == ()
    assert not result.diverged.any()


def test_the_undisturbed_error_is_that_of_simulate():
    flight = simulate(EXACT, Controller(EXACT), circle())
    assert robustness(EXACT, circle(), 1).nominal_error == pytest.approx(tracking_error(flight))


@pytest.mark.slow
def test_a_seed_gives_the_same_runs_on_any_executor():
    expected = robustness(UNCERTAIN, STILL, 19, seed=3).error
    # A worker in this process starts at once, and its jobs still cross a socket.
    address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **address) as cluster:
        for chosen in (
            ThreadPoolExecutor(1),
            open_executor(2),
            open_executor(scheduler=cluster.scheduler_address),
        ):
            with chosen as executor:
                assert np.array_equal(
                    robustness(UNCERTAIN, STILL, 19, seed=3, executor=executor).error, expected
                )
    assert np.array_equal(robustness(UNCERTAIN, STILL, 5, seed=3).error, expected[:5])
    assert len({*robustness(UNCERTAIN, STILL, 5, seed=4).error[:, -1], *expected[:, -1]}) == 24


def test_unstable_gains_diverge_and_saturate():
    result = robustness(UNSTABLE, STILL, 5)
    assert result.diverged.all()
    assert result.saturation.min() > 0.2


def test_what_could_not_be_tried_is_said():
    result = robustness(replace(EXACT, rotor_drag=np.nan), STILL, 10)
    assert ["[uncertainty]" in result.warnings[0], "typical rotor drag" in result.warnings[1]] == [True, True]
    assert result.error[result.wind.argmax(), -1] > 0.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("vehicle", "runs", "expected"),
    [(UNCERTAIN, 8, "0 of 8"), (UNSTABLE, 3, "3 of 3"), (EXACT, 1, "no [uncertainty]")],
)
def test_the_report_prints_a_summary_and_draws_it(vehicle, runs, expected, tmp_path, capsys):
    report_robustness(vehicle, STILL, runs, plot=tmp_path / "runs.png")
    assert expected in capsys.readouterr().out
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("runs", "seed"), [(0, 0), (10**9, 0), (2.5, 0), ("3", 0), (3, -1)])
def test_impossible_counts_are_refused(runs, seed):
    with pytest.raises(InputError, match="whole number"):
        robustness(EXACT, STILL, runs, seed=seed)
