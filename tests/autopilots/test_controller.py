"""The stock laws in time, against their margins and against a vehicle that we did not write."""

from dataclasses import replace

import numpy as np
import pytest

import geomquad
from geomquad.autopilots import FIRMWARES
from geomquad.autopilots.controller import StockController
from geomquad.errors import InputError
from geomquad.vehicle.autopilot import Autopilot
from tests import rotorpy_plant
from tests.slow import slow_but_first
from tests.vehicles import CRAZYFLIE, FLEET, sized

KILOGRAM = sized(1.0, lag=0.02, command_delay=0.002)
NANO = replace(CRAZYFLIE, motor_time_constant=0.03, rotor_inertia=5e-8)
HOME = geomquad.Reference((0, 0, 0))


def vehicle_for(name):
    return {"crazyflie": NANO, "betaflight": FLEET["racer"]}.get(name.partition("-")[0], KILOGRAM)


@pytest.mark.parametrize("name", FIRMWARES)
def test_each_law_brings_a_displaced_vehicle_back(name):
    vehicle = vehicle_for(name)
    start = geomquad.State((0.3, -0.2, 0), None, (0.05, 0, 0.1, 1))
    flight = geomquad.simulate(
        vehicle, StockController(vehicle, name), HOME, 0.004, initial=start, duration=4
    )
    assert np.linalg.norm(flight["position"][-1, :2]) < 0.04
    assert np.linalg.norm(flight["quaternion"][-1, :3]) < 0.02


@pytest.mark.parametrize("name", slow_but_first(["px4", "ardupilot", "crazyflie", "crazyflie-lee"]))
def test_the_delay_margin_is_where_the_simulated_roll_starts_to_grow(name):
    vehicle = vehicle_for(name)
    controller = StockController(vehicle, name)
    margin, start = controller.margins()["roll"].delay, geomquad.State((0, 0, 0), None, None, (0.01, 0, 0))

    def growth(share):
        delay = np.nan_to_num(vehicle.command_delay) + share * margin
        flight = geomquad.simulate(vehicle, controller, HOME, 0.002, initial=start, duration=1.5, delay=delay)
        _, middle, end = np.array_split(abs(flight["gyro"].values[:, 0]), 3)
        return end.max() / middle.max()

    assert growth(0.8) < 1 < growth(1.2)


def test_simulate_does_not_delay_the_gyro_by_the_laws_own_filter_again():
    def flown(delay):
        vehicle = replace(KILOGRAM, autopilot=Autopilot("px4", gyro_delay=delay))
        start = geomquad.State((0, 0, 0), None, None, (1, 0, 0))
        return geomquad.simulate(vehicle, StockController(vehicle), HOME, initial=start, duration=0.1)["pwm"]

    assert flown(0.006).equals(flown(0.0))


def test_px4_follows_a_figure_of_eight_on_rotorpy():
    params = rotorpy_plant.VEHICLES["2 kg"]
    pilot = rotorpy_plant.our_pilot(StockController(rotorpy_plant.true_vehicle(params), "px4"))
    assert rotorpy_plant.rms_error(params, pilot, rotorpy_plant.figure_of_eight(1), until=3) < 0.25


def test_logged_settings_replace_the_defaults_and_given_ones_replace_those():
    def gain_margin(vehicle, **given):
        return StockController(vehicle, "px4", given).margins()["roll rate"].gain

    logged = replace(KILOGRAM, autopilot=Autopilot("px4", parameters={"MC_ROLLRATE_K": 0.5}))
    assert gain_margin(logged) == pytest.approx(2 * gain_margin(KILOGRAM))
    assert gain_margin(logged, MC_ROLLRATE_K=1) == pytest.approx(gain_margin(KILOGRAM))


@pytest.mark.parametrize(
    ("autopilot", "name", "message"),
    [
        (None, "inav", "Use one of: px4"),
        (Autopilot("ardupilot", version="3.3"), None, "Update it to 3.4"),
        (Autopilot("crazyflie", parameters={"stabilizer.controller": 3}), None, "1 .PID., 2"),
        (Autopilot("ardupilot", parameters={"SCHED_LOOP_RATE": 0}), None, "loops cannot run"),
        (Autopilot("px4", parameters={"MC_ROLL_P": 0}), None, "a gain that is zero"),
        (Autopilot("ardupilot", parameters={"MOT_SPIN_MAX": 0.3}), None, "cannot reach the PWM"),
    ],
)
def test_settings_that_cannot_fly_are_refused(autopilot, name, message):
    with pytest.raises(InputError, match=message):
        StockController(replace(KILOGRAM, autopilot=autopilot), name)
