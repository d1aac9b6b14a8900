"""What is refused, and that nothing is armed then."""

from dataclasses import replace

import numpy as np
import pytest

import geomquad
from geomquad import Limits
from geomquad.errors import InputError
from geomquad.link.errors import FlightAborted, PreflightError
from geomquad.link.loop import fly
from tests.link.rehearsals import HOVER, PROTOCOLS, VEHICLES, virtual
from tests.vehicles import DESIGN


def refusal(quad, trajectory=HOVER, link=None, **options):
    with pytest.raises(PreflightError) as caught:
        fly(quad.frame.vehicle, trajectory, link or quad, **options)
    assert not quad.firmware.armed
    assert not quad.frame.running
    return str(caught.value)


@pytest.mark.parametrize(
    ("trajectory", "limits", "text"),
    [
        (geomquad.line(), Limits(room=[2.4, 3, 2]), "must stay in the room"),
        (geomquad.line(speed=40, ramp=0.1), None, "cannot fly this"),
        (geomquad.line(), Limits(max_tilt=0.01), "tilt"),
        (geomquad.Trajectory([0, 1], [[[0, 1], [0, 0], [1, 0], [0, 0]]]), None, "at rest"),
    ],
)
def test_a_plan_beyond_the_room_or_the_vehicle_is_refused_before_a_packet_is_sent(trajectory, limits, text):
    with virtual("px4") as quad:
        assert text in refusal(quad, trajectory, limits=limits)
        assert quad.delivered == 0


@pytest.mark.parametrize(
    ("stands_at", "text"),
    [([0, 0, 0.45], "Raise it"), ([1.4, 0, 0], "The take-off reaches"), ([30, 0, 0], "starts 30 m from")],
)
def test_the_plan_is_checked_against_where_the_vehicle_stands(stands_at, text):
    with virtual("px4") as quad:
        quad.frame.estimate_error[:] = stands_at
        assert text in refusal(quad, limits=Limits(room=[3, 3, 2]))


@pytest.mark.parametrize(
    ("autopilot", "parameters"),
    [
        ("ardupilot", {"GUID_OPTIONS": 4, "GUID_TIMEOUT": 3, "FS_GCS_ENABLE": 0, "FS_OPTIONS": 0}),
        ("ardupilot", {"SYSID_MYGCS": 7, "FS_GCS_TIMEOUT": 30, "ATC_RATE_FF_ENAB": 0}),
        ("px4", {"COM_OF_LOSS_T": 1, "COM_OBL_RC_ACT": 7}),
        ("crazyflie", {"stabilizer.controller": 2}),
    ],
)
def test_every_wrong_setting_is_named_at_once(autopilot, parameters):
    with virtual(autopilot, parameters=parameters) as quad:
        text = refusal(quad)
    assert all(f"{name} is {value}," in text for name, value in parameters.items()), text


def test_a_plan_sharper_than_ardupilot_lets_through_is_refused():
    with virtual("ardupilot") as quad:
        assert "ATC_ACC" in refusal(quad, geomquad.yaw_manoeuvre(accelerations=[6.0]))


def test_thrust_that_the_motors_have_but_the_autopilot_withholds_is_not_counted_on():
    with virtual("ardupilot", parameters={"MOT_SPIN_MAX": 0.33}) as quad:
        assert "full throttle" in refusal(quad)


@pytest.mark.parametrize("autopilot", PROTOCOLS)
def test_a_low_battery_and_a_poor_estimate_are_refused(autopilot):
    with virtual(autopilot) as quad:
        quad.frame.rest_voltage *= 3.6 / 4.1
        quad.firmware.estimate_lost = True
        text = refusal(quad)
    assert "battery is low" in text
    assert "estimate is poor" in text


def test_an_estimate_that_drifts_is_refused_though_the_autopilot_trusts_it():
    with virtual("ardupilot") as quad:
        tick = quad.firmware.tick
        quad.firmware.tick = lambda: (quad.frame.estimate_error.__iadd__([0.003, 0, 0]), tick())
        assert "position moved" in refusal(quad)


@pytest.mark.parametrize(("network", "text"), [({"latency": 0.08}, "A ping takes"), ({"loss": 0.7}, "link")])
def test_a_slow_or_lossy_link_is_refused(network, text):
    with virtual("px4", **network) as quad:
        assert text in refusal(quad)


def test_motion_capture_that_the_autopilot_does_not_follow_is_refused():
    with virtual("crazyflie") as quad:
        assert "from motion capture" in refusal(quad, mocap=lambda: ([1, 0, 0], [0, 0, 0, 1]))


def test_a_vehicle_that_is_armed_already_is_left_alone():
    with virtual("ardupilot") as quad:
        quad.firmware.armed = True
        quad.firmware.set_mode("BRAKE")
        with pytest.raises(PreflightError, match="armed already"):
            fly(DESIGN, HOVER, quad)
        assert quad.firmware.mode == "BRAKE"


def test_a_silent_link_is_named():
    with virtual("px4") as quad:
        quad.speaks = False
        assert "no autopilot answered" in refusal(quad)


def test_an_address_counts_as_real_and_needs_a_yes():
    with virtual("crazyflie", real_time=True) as quad:
        with pytest.raises(InputError, match="confirm"):
            fly(VEHICLES["crazyflie"], HOVER, quad.uri)
        assert quad.delivered == 0
        asked = []
        assert "not confirmed" in refusal(quad, link=quad.uri, confirm=lambda text: asked.append(text))
        assert "no fence" in asked[0]


@pytest.mark.parametrize(
    "link", ["", None, "px4", "virtual:betaflight", "/bin/sh", "udp:14550", "flight.tlog"]
)
def test_what_is_no_link_is_refused_with_those_that_are(link):
    with pytest.raises(InputError, match="ardupilot"):
        fly(DESIGN, HOVER, link, confirm=lambda _: False)


def test_a_vehicle_far_heavier_than_its_file_stays_on_the_ground():
    with virtual("px4") as quad:
        with pytest.raises(FlightAborted, match="did not lift off"):
            fly(replace(DESIGN, mass=0.4 * DESIGN.mass), HOVER, quad)
        assert np.all(quad.frame.state[:3] == 0)
        assert not quad.firmware.armed
