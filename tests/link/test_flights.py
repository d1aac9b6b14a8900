"""Whole flights, through the real client libraries."""

import io
import sys
import threading
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import geomquad
import identification
from geomquad.link.loop import fly, tracking_errors
from geomquad.link.mocap import MotionCapture
from geomquad.link.recording import Recording
from geomquad.link.virtual import VirtualVehicle
from geomquad.vehicle.rate_loop import RateLoop
from tests.link.rehearsals import HOVER, POOR_LINK, PROTOCOLS, VEHICLES, has_landed, virtual
from tests.slow import slow_but_first
from tests.vehicles import DESIGN

# One quick turn of the helix, from above the take-off. The benchmark flies the whole one.
SHORT_HELIX = geomquad.helix(radius=0.5, height=0.3, turns=1, yaw_rate=0.3, center=(-0.5, 0, 0.65), ramp=1.5)


def rms(flight):
    return np.sqrt(np.mean(tracking_errors(flight) ** 2))


@pytest.mark.parametrize("autopilot", slow_but_first(VEHICLES))
def test_it_flies_a_helix_over_a_poor_link_and_logs_what_truly_happened(autopilot):
    with virtual(autopilot, **POOR_LINK) as quad:
        quad.frame.state[6:10] = Rotation.from_euler("z", 0.7).as_quat()
        poses = []
        flight = fly(
            VEHICLES[autopilot], SHORT_HELIX, quad, watch=lambda _: poses.append(np.hstack(quad.pose()))
        )
        assert has_landed(quad)
    assert rms(flight) < 0.05
    assert "warnings" not in flight.attrs
    logged = np.hstack([flight["position"], flight["quaternion"] * np.sign(flight["quaternion"][0, 3])])
    assert max(np.nanmin(np.linalg.norm(logged - pose, axis=1)) for pose in poses) < 0.03


@pytest.mark.parametrize("autopilot", slow_but_first(PROTOCOLS))
def test_excite_then_identify_gives_the_thrust_and_the_rate_lag(autopilot, run):
    truth = replace(VEHICLES[autopilot], rate_loop=RateLoop(0.03 if autopilot == "crazyflie" else 0.06))
    truth.save("truth.toml")
    printed = run("fly", "excite", "--vehicle", "truth.toml", "--link", f"virtual:{autopilot}")
    assert "The trajectory was flown" in printed
    facts = {"mass": truth.mass, "arm_length": truth.arm_length, "layout": truth.layout}
    fitted = identification.identify(identification.read_logs("flight.nc"), **facts).vehicle
    pwm = truth.pwm_for(np.sqrt(truth.weight / 4 / truth.thrust_coefficient)) * np.array([0.9, 1, 1.1])
    assert fitted.thrust(pwm) == pytest.approx(truth.thrust(pwm), rel=0.03)
    assert fitted.rate_loop.lag == pytest.approx(truth.rate_loop.lag, rel=0.2)
    assert np.diag(fitted.inertia)[:2] == pytest.approx(np.diag(truth.inertia)[:2], rel=0.06)


@pytest.mark.parametrize(
    ("autopilot", "parameters"),
    [
        ("px4", {"PWM_MAIN_TIM0": -3, "DSHOT_MIN": 0.1, "PWM_MAIN_FUNC1": 0, "PWM_MAIN_FUNC7": 101}),
        ("ardupilot", {"MOT_PWM_TYPE": 6, "MOT_BAT_VOLT_MAX": 17.4, "MOT_THST_EXPO": 0.4}),
    ],
)
def test_newtons_become_each_autopilots_throttle(autopilot, parameters):
    with virtual(autopilot, parameters=parameters) as quad:
        flight = fly(DESIGN, HOVER, quad)
    hovering = flight["pwm"][flight["on_trajectory"]]
    assert DESIGN.thrust(hovering.mean("time")) == pytest.approx(np.full(4, DESIGN.weight / 4), rel=0.03)
    assert "warnings" not in flight.attrs


def test_a_first_flight_needs_only_the_mass_and_the_frame_and_survives_a_wrong_hover_throttle():
    known = geomquad.Vehicle(mass=DESIGN.mass, arm_length=DESIGN.arm_length, layout="px4")
    with VirtualVehicle("px4", DESIGN, parameters={"MPC_THR_HOVER": 0.45, "THR_MDL_FAC": 0}) as quad:
        true_throttle = quad.frame.pwm_for(DESIGN.weight)
        flight = fly(known, SHORT_HELIX, quad)
    scale = float(flight.attrs["warnings"].removeprefix("It lifted off at ").split()[0])
    assert scale == pytest.approx(true_throttle / 0.45, rel=0.1)
    assert rms(flight) < 0.1


@pytest.mark.parametrize("autopilot", PROTOCOLS)
def test_a_real_link_is_asked_about_and_flown_in_real_time(autopilot, run, monkeypatch):
    VEHICLES[autopilot].save("vehicle.toml")
    geomquad.write_trajectory("hover.csv", VEHICLES[autopilot], HOVER)
    monkeypatch.setattr(sys, "stdin", io.StringIO("fly\n"))
    with virtual(autopilot, real_time=True) as quad:
        printed = run("fly", "hover.csv", "--vehicle", "vehicle.toml", "--link", quad.uri, "--room", 2, 2, 2)
        assert quad.frame.on_ground
    assert 'Type "fly"' in printed
    assert rms(xr.load_dataset("flight.nc")) < 0.1


def test_the_command_has_no_default_link_and_keeps_earlier_flights(run):
    DESIGN.save("vehicle.toml")
    assert "--link" in run("fly", "hover", "--vehicle", "vehicle.toml", status=2)
    rehearse = ("fly", "hover", "--vehicle", "vehicle.toml", "--link", "virtual:px4")
    assert "is an input" in run(*rehearse, "--out", "vehicle.toml", status=2)
    assert "loss is 5" in run(*rehearse, "--loss", 5, status=2)
    assert "Wrote flight.nc" in run(*rehearse, "--max-error", 0.001, status=1)
    assert "Wrote flight-2.nc" in run(*rehearse, "--max-error", 0.001, status=1)


def test_samples_are_sorted_and_a_gap_stays_a_gap():
    recording, stamps = Recording(), np.r_[0:100, 150:200] / 100
    recording.active = True
    for stamp in np.random.default_rng(0).permutation(np.repeat(stamps, 2)):
        recording.add("gyro", 50 + stamp, [stamp, 0, 0])
    flight = recording.flight()
    x, time = flight["gyro"].values[:, 0], flight["time"].values
    assert np.isnan(x[102:148]).all()
    assert x[np.r_[0:100, 150:200]] == pytest.approx(time[np.r_[0:100, 150:200]])


def test_motion_capture_gives_each_new_pose_of_its_body_once(monkeypatch):
    frames, read = count(), threading.Event()

    def wait():
        if next(frames):
            read.set()
            threading.Event().wait(5)

    body = SimpleNamespace(position=[1, 2, 3], rotation=SimpleNamespace(w=0.8, x=0.0, y=0.0, z=0.6))
    client = SimpleNamespace(waitForNextFrame=wait, rigidBodies={"wand": None, "quad": body})
    monkeypatch.setitem(sys.modules, "motioncapture", SimpleNamespace(connect=lambda *_: client))
    with MotionCapture("vicon", "unused", "quad") as poses:
        assert read.wait(5)
        assert poses() == ((1, 2, 3), (0, 0, 0.6, 0.8))
        assert poses() is None
