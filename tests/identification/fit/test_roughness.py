"""The roughness that a fit measures, against RotorPy's air and against our own."""

from dataclasses import replace

import numpy as np
import pytest

from geomquad import Vehicle
from geomquad.vehicle.roughness import TYPICAL, Roughness
from identification import identify
from tests import rotorpy_plant as plant
from tests.identification.fit.octaves import simulated_over_logged
from tests.identification.flights import shaken_flight
from tests.vehicles import DESIGN

PARAMS = plant.with_flapping(plant.VEHICLES["30 g"])


@pytest.fixture(scope="module")
def log():
    return plant.first_log(PARAMS, duration=14)


@pytest.fixture(scope="module")
def fitted(log):
    return identify(log, **plant.facts(PARAMS)).vehicle


def test_rotorpys_stray_torque_noise_and_vibration_are_found(fitted):
    found = fitted.roughness
    # A short flight pins down the quick part of the spectrum, which goes with size² / memory.
    level = plant.ROUGH.stray * plant.flapping_of(0.03) / plant.STRAY_MEMORY**0.5
    assert (found.torque / found.torque_memory**0.5)[:2] == pytest.approx([level] * 2, rel=0.2)
    assert found.torque_memory[:2].prod() ** 0.5 == pytest.approx(plant.STRAY_MEMORY, rel=0.4)
    assert found.torque[2] < 0.5 and found.force.max() < 0.05 and abs(found.imu_height) < 5e-4
    assert found.gyro_noise == pytest.approx([plant.NOISE["w"]] * 3, rel=0.2)
    assert found.acc_noise == pytest.approx([plant.NOISE["acc"]] * 3, rel=0.2)
    for key, size in (("acc", found.acc_vibration), ("w", found.gyro_vibration)):
        assert np.linalg.norm(size) == pytest.approx(np.sqrt(4 / 2) * plant.VIBRATION[key], rel=0.2)


def test_it_survives_the_vehicle_file(fitted, tmp_path):
    fitted.save(tmp_path / "v.toml")
    assert Vehicle.load(tmp_path / "v.toml").table()["roughness"] == fitted.table()["roughness"]


def test_a_rough_simulation_leaves_the_residuals_that_the_log_does(log, fitted):
    ratios = simulated_over_logged([log], plant.facts(PARAMS), fitted, seconds=30)
    assert ratios.min() > 0.5 and ratios.max() < 2


def test_what_a_slow_log_without_velocity_cannot_show_is_typical():
    vehicle = replace(DESIGN, roughness=Roughness(force=0.3, imu_height=0.02))
    flight = shaken_flight(vehicle, seconds=12, rough=True, noise=None, dt=0.01)
    facts = {"mass": vehicle.mass, "arm_length": vehicle.arm_length, "layout": "crazyflie"}
    found = identify(
        flight.drop_vars(["position", "velocity"]), **facts, spin_reversed=True
    ).vehicle.roughness
    assert found.force == pytest.approx([TYPICAL["force"], TYPICAL["force"], 0.3], rel=0.4)
    assert found.acc_vibration is None and found.gyro_vibration is None
    assert found.imu_height == pytest.approx(0.02, abs=0.003)
