"""Rough air, against the statistics and the closed forms that it should have."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from geomquad import Controller, GeomquadError, Noise, Reference, simulate
from geomquad.vehicle.mixer import hover_speed
from geomquad.vehicle.roughness import Roughness
from tests.vehicles import sized

ORIGIN, VEHICLE = Reference([0, 0, 0]), sized(0.8)
QUIET = dict.fromkeys(["force", "fast_force", "torque", "fast_torque", "gyro_vibration", "acc_vibration"], 0)


class Hovering:
    def __init__(self, factor=1.0):
        self.pwm = np.full(4, VEHICLE.pwm_for(factor * hover_speed(VEHICLE)))

    def step(self, state, reference, dt):
        return self.pwm


def rough_hover(seconds, **roughness):
    vehicle = replace(VEHICLE, rotor_drag=[0, 0, 0], roughness=Roughness(**QUIET | roughness))
    return simulate(vehicle, Controller(vehicle), ORIGIN, duration=seconds, rough=True, noise=Noise())


def test_stray_force_has_its_size_and_its_memory():
    felt = rough_hover(200, force=[0.2, 0, 0], force_memory=0.1)["acc"].to_numpy()
    assert felt[:, 0].std() == pytest.approx(0.2, rel=0.08) and not felt[:, 1].any()
    assert np.corrcoef(felt[50:, 0], felt[:-50, 0])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)


def test_vibration_has_its_size_at_the_rotors_frequency():
    uneven = replace(
        VEHICLE, center_of_mass=[0.003, 0.001], roughness=Roughness(**QUIET | {"acc_vibration": 1})
    )
    flight = simulate(uneven, Controller(uneven), ORIGIN, duration=10, rough=True, noise=Noise())
    felt = flight["acc"].to_numpy()[:, 0]
    peak = np.fft.rfftfreq(len(felt), 0.002)[abs(np.fft.rfft(felt)).argmax()]
    assert abs(2 * np.pi * peak - flight["rotor_speed"][-1]).min() < 1
    assert felt.std() == pytest.approx(1, rel=0.03)


def test_a_gust_and_a_load_act_from_their_onset_as_newton_and_euler_say():
    flight = simulate(VEHICLE, Hovering(), ORIGIN, duration=0.52, gust=(2, 0, 0), load=0.2, onset=0.5)
    assert abs(flight["velocity"][:251]).max() < 1e-9
    turn = 0.2 * VEHICLE.weight * VEHICLE.arm_length / 5 / VEHICLE.inertia[1, 1]
    assert flight["gyro"][-1].values == pytest.approx([0, 0.02 * turn, 0], rel=0.01, abs=1e-9)
    assert flight["velocity"][-1].values == pytest.approx(
        0.02 * np.array([0.3 * 2, 0, -0.2 * 9.81]), rel=0.03, abs=1e-9
    )


def test_turbulence_drags_with_its_size_and_follows_the_seed():
    first, again, other = (
        simulate(VEHICLE, Controller(VEHICLE), ORIGIN, 0.004, duration=300, turbulence=0.5, seed=seed)["acc"]
        for seed in (1, 1, 2)
    )
    assert first[:, :2].std() == pytest.approx(0.3 * 0.5, rel=0.12)
    assert first.equals(again) and not first.equals(other)


def test_no_rotor_passes_the_firmwares_cap_whatever_the_controller_asks():
    capped = replace(VEHICLE, max_thrust=1.21 * VEHICLE.weight / 4)
    speeds = simulate(capped, Hovering(1.5), ORIGIN, duration=1)["rotor_speed"]
    assert speeds.max() == pytest.approx(1.1 * hover_speed(VEHICLE))


@pytest.mark.parametrize(
    "bad", [{"turbulence": -1}, {"gust": 2}, {"load": np.nan}, {"onset": -1}, {"sensors": "acc"}]
)
def test_impossible_air_is_refused_by_name(bad):
    with pytest.raises(GeomquadError, match=next(iter(bad))):
        simulate(VEHICLE, Controller(VEHICLE), ORIGIN, duration=1, **bad)


@pytest.mark.parametrize("arguments", [("simulate", "--vehicle"), ("tune",)])
def test_an_out_that_cannot_be_written_is_refused_before_anything_is_read(run, arguments):
    Path("file").write_text("")
    assert "cannot be written" in run(*arguments, "absent.toml", "-o", "file/out.nc", status=2)
