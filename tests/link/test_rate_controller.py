import pickle
from dataclasses import replace

import numpy as np
import pytest

import geomquad
from geomquad import Reference, State, Vehicle
from geomquad.control.rate import RateController
from geomquad.errors import InputError, MissingValueError
from geomquad.tuning.rate import tune_rate_loop
from geomquad.vehicle.rate_loop import RateLoop
from tests import rotorpy_plant as plant
from tests.link import rotorpy_autopilot as autopilot

HERE = [0, 0, 1]


def test_it_needs_only_the_mass():
    command = RateController(Vehicle(mass=1.2)).step(State(HERE), Reference(HERE), 0.01)
    assert command.thrust == pytest.approx(1.2 * 9.81)
    assert command.body_rate == pytest.approx([0, 0, 0])
    with pytest.raises(MissingValueError, match="mass"):
        RateController(Vehicle())


def test_the_rates_are_sent_early_by_the_lag_and_the_delay():
    def pitch_rate(lag, delay):
        snapping = Reference(HERE, snap=[9.81, 0, 0])  # 1 rad/s² about y
        return RateController(Vehicle(mass=1), lag, delay).step(State(HERE), snapping, 0.01).body_rate[1]

    assert pitch_rate(0.07, 0.03) - pitch_rate(0.04, 0.01) == pytest.approx(0.05)


def test_the_files_gains_are_slowed_for_a_slower_link_and_never_quickened():
    gains = {"position_gain": 5, "velocity_gain": 4, "attitude_gain": 8, "force_cutoff": 1}
    vehicle = Vehicle(mass=1, rate_loop=RateLoop(0.04, delay=0.015, **gains))
    assert RateController(vehicle).rate_loop == vehicle.rate_loop
    assert RateController(vehicle, delay=0.0).rate_loop.attitude_gain == 8
    slow = pickle.loads(pickle.dumps(RateController(vehicle, delay=0.075))).rate_loop
    assert (slow.attitude_gain, slow.velocity_gain, slow.position_gain) == (4, 2, 1.25)


@pytest.mark.parametrize("times", [{"rate_lag": 50}, {"delay": -0.01}, {"rate_lag": np.nan}])
def test_a_time_that_is_not_in_seconds_is_refused_by_name(times):
    with pytest.raises(InputError, match=f"^{next(iter(times))}"):
        RateController(Vehicle(mass=1), **times)


@pytest.mark.slow
def test_tuned_gains_hold_a_vehicle_that_we_did_not_write_in_rough_air():
    loop = RateLoop(autopilot.LAG, delay=autopilot.DELAY)
    tuning = tune_rate_loop(replace(plant.true_vehicle(autopilot.PARAMS), rate_loop=loop))
    errors = autopilot.rough_errors(tuning.vehicle)
    assert all(errors[case] < limit for case, limit in autopilot.LIMITS.items()), errors


@pytest.mark.parametrize("lag", [0.01, 0.04, 0.12, 0.25])
def test_tuning_keeps_its_margins_without_an_inertia(lag):
    tuning = tune_rate_loop(Vehicle(mass=0.9, rate_loop=RateLoop(lag, lag_std=0.1 * lag)))
    assert min(margins.phase for margins in tuning.after.margins.values()) > np.radians(34)
    assert not tuning.doubts
    assert RateController(tuning.vehicle).rate_loop == tuning.vehicle.rate_loop


def test_the_margins_show_where_the_flown_loop_turns_unstable():
    def peak(attitude_gain):
        gains = {"position_gain": 4, "velocity_gain": 3.5, "attitude_gain": attitude_gain, "force_cutoff": 1}
        vehicle = Vehicle(mass=1.5, rate_loop=RateLoop(autopilot.LAG, delay=autopilot.DELAY, **gains))
        flown = plant.fly(autopilot.PARAMS, autopilot.pilot(RateController(vehicle)), geomquad.hover())
        return tune_rate_loop(vehicle).before.margins["tilt"].stable, abs(flown.seen["w"][-500:]).max() < 0.5

    assert peak(8) == (True, True)
    assert peak(28) == (False, False)


def test_tuning_asks_for_a_lag_that_it_lacks():
    with pytest.raises(MissingValueError, match="rate setpoints"):
        tune_rate_loop(Vehicle(mass=1))


def test_the_tune_command_serves_a_vehicle_without_an_inertia(run):
    Vehicle(mass=1.2, rate_loop=RateLoop(0.04)).save("vehicle.toml")
    assert "Only live flight was tuned" in run("tune", "vehicle.toml")
    assert Vehicle.load("tuned.toml").rate_loop == tune_rate_loop(Vehicle.load("vehicle.toml")).after.loop
