"""The virtual vehicles keep the protocols' rules. They are driven here without our client."""

import struct
from contextlib import closing

import numpy as np
import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.link.rehearsals import virtual


class Station:
    def __init__(self, quad):
        self.quad, self.port = quad, mavutil.mavlink_connection(quad.uri)
        self.mav = mavlink.MAVLink(self.port, 255, 190)

    def close(self):
        self.port.close()

    def wait(self, seconds):
        self.quad.wait_until(self.quad.now() + seconds)
        return [m for data in iter(self.port.recv, "") for m in self.mav.parse_buffer(data) or ()]

    def command(self, number, *values):
        self.mav.command_long_send(1, 1, number, 0, *values, *[0] * (7 - len(values)))
        return next(m.result for m in self.wait(0.05) if m.get_type() == "COMMAND_ACK")

    def stream(self, seconds, thrust, rates=(0, 0, 0), mask=128, q=(1, 0, 0, 0), system=1):
        for _ in range(round(seconds / 0.05)):
            self.mav.set_attitude_target_send(0, system, 1, mask, q, *rates, thrust)
            self.wait(0.05)


def in_the_air(quad, station, mode):
    station.stream(1.1, 0)
    assert station.command(176, 1, mode) == station.command(400, 1) == mavlink.MAV_RESULT_ACCEPTED
    station.stream(2.0, 0)  # ArduPilot's motors wait that long
    quad.frame.state[2] = 20


def test_it_listens_on_loopback_only():
    with virtual("px4") as one, virtual("px4") as other:
        assert one.uri.startswith("udpout:127.0.0.1:")
        assert one.uri != other.uri


def test_px4_wants_a_second_of_setpoints_before_offboard_and_leaves_when_they_stop():
    with virtual("px4") as quad, closing(Station(quad)) as station:
        station.stream(1.1, 0, system=2)
        station.stream(0.5, 0)
        assert station.command(176, 1, 6) == mavlink.MAV_RESULT_TEMPORARILY_REJECTED
        in_the_air(quad, station, 6)
        assert station.command(400, 0) == mavlink.MAV_RESULT_FAILED
        station.wait(0.4)
        assert quad.firmware.mode == "LAND"


@pytest.mark.parametrize(("autopilot", "mode"), [("px4", 6), ("ardupilot", 4)])
def test_rates_are_forward_right_down_and_a_raised_nose_flies_south(autopilot, mode):
    with virtual(autopilot) as quad, closing(Station(quad)) as station:
        in_the_air(quad, station, mode)
        station.stream(0.6, 0.3, rates=(0.2, 0.6, 0.1))
        assert quad.frame.state[10:] == pytest.approx([0.2, -0.6, -0.1], abs=0.05)
        for number in (31, 32):
            station.mav.command_long_send(1, 1, 512, 0, number, 0, 0, 0, 0, 0, 0)
        heard = {m.get_type(): m for m in station.wait(0.02)}
    attitude, place = heard["ATTITUDE_QUATERNION"], heard["LOCAL_POSITION_NED"]
    assert attitude.q3 > attitude.q2 > attitude.q4 > 0
    assert place.vx < 0 < place.vy
    assert place.z < -15


def test_px4_drops_the_rates_that_come_with_an_attitude():
    with virtual("px4") as quad, closing(Station(quad)) as station:
        in_the_air(quad, station, 6)
        station.stream(0.4, 0.3, rates=(1, 1, 0), mask=0)
        assert abs(quad.frame.state[10:]).max() < 0.01


def test_ardupilot_takes_thrust_as_a_climb_rate_without_bit_3():
    with virtual("ardupilot", parameters={"GUID_OPTIONS": 0}) as quad, closing(Station(quad)) as station:
        in_the_air(quad, station, 4)
        station.stream(1.5, 0.7)
        assert quad.frame.state[5] == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize("wrong", [{"mask": 128 | 4}, {"mask": 128 | 64}, {"mask": 0, "q": (1.01, 0, 0, 0)}])
def test_ardupilot_stops_on_a_target_that_is_ill_defined(wrong):
    with virtual("ardupilot") as quad, closing(Station(quad)) as station:
        in_the_air(quad, station, 4)
        station.stream(1.0, 0.9, rates=(1, 0, 0), **wrong)
        assert abs(quad.frame.state[3:6]).max() < 0.05


def crazyflie_in_the_air(quad):
    quad.firmware.receive(bytes([0x9D, 1, 1]))
    quad.frame.state[2] = 20


def manual(quad, *turn):
    quad.firmware.receive(b"\x7c" + struct.pack("<BfffHB", 11, *turn, 42000, 1))


@pytest.mark.parametrize(("controller", "rates"), [(1, [0.5, -0.25]), (2, [0, 0])])
def test_a_crazyflie_takes_degrees_with_the_nose_up_and_only_on_its_pid_controller(controller, rates):
    with virtual("crazyflie", parameters={"stabilizer.controller": controller}) as quad:
        crazyflie_in_the_air(quad)
        manual(quad, *np.degrees([0.5, 0.25, 0]))
        quad.wait_until(0.2)
        assert quad.frame.state[10:12] == pytest.approx(rates, abs=0.08)


def test_a_crazyflie_levels_after_half_a_second_and_locks_after_two():
    with virtual("crazyflie") as quad:
        crazyflie_in_the_air(quad)
        manual(quad, 40, 0, 0)
        quad.wait_until(0.5)
        tilted = quad.frame.upright
        quad.wait_until(1.9)
        assert tilted < 0.96 < 0.99 < quad.frame.upright
        quad.wait_until(2.1)
        quad.firmware.receive(bytes([0x9D, 1, 1]))
        manual(quad, 0, 0, 0)
        assert not quad.frame.running


def test_a_crazyflie_that_is_let_go_without_a_plan_stops_its_motors():
    with virtual("crazyflie") as quad:
        crazyflie_in_the_air(quad)
        manual(quad, 0, 0, 0)
        quad.firmware.receive(b"\x7d" + bytes(5))
        quad.wait_until(0.05)
        assert not quad.frame.running
