"""The adapter, between stand-ins for the firmware's commander and for its motor chain."""

from ctypes import POINTER, c_bool, c_float, c_uint16, c_uint32, c_void_p
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geomquad import Controller, Reference, State, export_c, export_to, figure_eight, helix, simulate
from geomquad.export.targets import export_files
from geomquad.simulation.closed_loop import tracking_error
from geomquad.vehicle.autopilot import Autopilot
from tests.export.builds import cc, library
from tests.vehicles import CRAZYFLIE

HEADERS = Path(__file__).parent / "firmware"
THRUST_MIN, THRUST_MAX = 0.013, 0.12
OFF, ABSOLUTE, VELOCITY = range(3)
SETPOINT = np.dtype(
    [(name, "3f") for name in ("position", "velocity", "acceleration", "jerk", "attitude", "rate")]
    + [("quaternion", "4f"), ("thrust", "f"), ("modes", "5i"), ("velocity_body", "i")]
)
ORIGIN = State([0, 0, 0])


def setpoint(**fields):
    record = np.zeros(1, SETPOINT)
    for name, value in fields.items():
        record[name] = value
    return record


def high_level(r):
    """As the firmware's planner sends it: degrees, and body rates in place of the yaw rate."""
    up = r.acceleration + np.array([0, 0, 9.81])
    z = up / np.linalg.norm(up)
    y = np.cross(z, [np.cos(r.yaw), np.sin(r.yaw), 0])
    y /= np.linalg.norm(y)
    turning = r.jerk / np.linalg.norm(up)
    return setpoint(
        position=r.position,
        velocity=r.velocity,
        acceleration=r.acceleration,
        jerk=r.jerk,
        attitude=[0, 0, np.degrees(r.yaw)],
        rate=np.degrees([-turning @ y, turning @ np.cross(y, z), r.yaw_rate * z[2]]),
        modes=[ABSOLUTE] * 4 + [OFF],
    )


def full_state(r):
    """With a quaternion, and no jerk."""
    packet = high_level(r)
    packet["modes"], packet["attitude"], packet["jerk"] = [ABSOLUTE] * 3 + [OFF, ABSOLUTE], 0, 0
    packet["quaternion"] = Rotation.from_euler("z", r.yaw).as_quat()
    return packet


def turned_half_round(r):
    """`relative_yaw` turns all of a plan but its jerk."""
    packet = high_level(r)
    packet["jerk"] *= [-1, -1, 1]
    return packet


HOVER = high_level(Reference([0, 0, 0]))


class Firmware:
    """A controller for `simulate`. Its own battery compensation, if on, knows the true thrust curve."""

    commander = staticmethod(high_level)

    def __init__(self, vehicle, folder, compensated=False, options=()):
        export_c(vehicle, folder)
        options = [
            *options,
            "-DCONFIG_CONTROLLER_OOT",
            *["-DCONFIG_ENABLE_THRUST_BAT_COMPENSATED"] * compensated,
        ]
        self.code = library(folder / "cf.so", f"-I{HEADERS}", *options, *(folder / "crazyflie").glob("*.c"))
        self.code.controllerOutOfTree.argtypes = [c_void_p] * 4 + [c_uint32]
        self.code.controllerOutOfTreeTest.restype = c_bool
        self.vehicle, self.compensated = vehicle, compensated
        self.reset()

    def reset(self):
        self.code.controllerOutOfTreeInit()
        self.tick = 0

    def call(self, packet, state=ORIGIN, voltage=3.7, acc=(np.nan,) * 3):
        c_float.in_dll(self.code, "battery").value = voltage
        control, sensors = (
            np.full(5, np.nan, np.float32),
            np.float32([np.degrees(state.angular_velocity), np.divide(acc, 9.81)]),
        )
        arrays = (control, packet, sensors, np.float32(state.vector[:10]))
        self.code.controllerOutOfTree(*(array.ctypes.data for array in arrays), self.tick)
        self.tick += 1
        assert control.view(np.int32)[4] == 2  # controlModeForce
        return control[:4].astype(float)

    def pwm(self, packet, state=ORIGIN, voltage=3.7, acc=(np.nan,) * 3):
        output = self.call(packet, state, voltage, acc)
        assert np.array_equal(self.call(packet, state, voltage), output)  # held between its own steps
        if not self.compensated:
            return output
        vehicle, force = self.vehicle, output * THRUST_MAX
        pwm = (np.sqrt(force / vehicle.thrust_coefficient) - vehicle.speed_offset) / vehicle.speed_gain
        return np.where(force < THRUST_MIN, 0, pwm * vehicle.nominal_voltage / voltage)

    def step(self, state, reference, dt, voltage=3.7):
        return self.pwm(self.commander(reference), state, voltage)

    def fly(self, packet, seconds, **options):
        """The last sample of a flight on one setpoint."""
        self.commander = lambda _: packet
        try:
            return simulate(CRAZYFLIE, self, Reference([0, 0, 0]), duration=seconds, **options).isel(time=-1)
        finally:
            del self.commander


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    return [Firmware(CRAZYFLIE, tmp_path_factory.mktemp("firmware"), on) for on in (False, True)]


@pytest.fixture
def bolt(builds):
    builds[0].reset()
    return builds[0]


@pytest.fixture(params=[0, 1], ids=["we compensate", "the firmware compensates"])
def firmware(builds, request):
    builds[request.param].reset()
    return builds[request.param]


def test_it_flies_the_helix_on_a_draining_battery(firmware):
    flight = simulate(CRAZYFLIE, firmware, helix(turns=1), voltage=[4.2, 3.4])
    assert tracking_error(flight) < 0.005
    yaw = Rotation.from_quat(flight.quaternion).as_euler("ZYX")[:, 0]
    assert abs(np.angle(np.exp(1j * (yaw - flight.reference_yaw.values)))).max() < 0.05


@pytest.mark.parametrize("voltage", [4.2, 3.2])
def test_the_battery_is_compensated_for_exactly_once(firmware, voltage):
    thrust = CRAZYFLIE.thrust(firmware.pwm(HOVER, voltage=voltage), voltage)
    assert thrust == pytest.approx([CRAZYFLIE.weight / 4] * 4, rel=1e-5)


@pytest.mark.parametrize("voltage", [0, np.nan])
def test_a_dead_battery_reading_does_not_give_full_thrust(bolt, voltage):
    assert CRAZYFLIE.thrust(bolt.pwm(HOVER, voltage=voltage)).sum() == pytest.approx(CRAZYFLIE.weight)


def test_degrees_and_signs_give_the_python_controllers_command(bolt):
    attitude = Rotation.from_euler("ZYX", [2.0, 0.05, -0.03]).as_quat()
    state = State([0.02, -0.01, 0.01], [0.1, 0.05, 0], attitude, [0.2, -0.3, 0.1])
    reference = Reference([0, 0, 0], [0.1, 0, 0], [0.5, -0.3, 0], [0.5, 1, 0], yaw=2.02, yaw_rate=0.15)
    expected = Controller(CRAZYFLIE).step(state, reference, 0.002, 3.7)
    assert not expected.saturated
    assert bolt.pwm(high_level(reference), state) == pytest.approx(expected.pwm, abs=1e-5)


def test_rates_are_fed_forward_whatever_the_jerk_says(bolt, monkeypatch):
    lap = figure_eight().scaled(0.7)
    usual = tracking_error(simulate(CRAZYFLIE, bolt, lap))
    without = tracking_error(simulate(CRAZYFLIE, Rateless(CRAZYFLIE), lap))
    for commander in (full_state, turned_half_round):
        monkeypatch.setattr(bolt, "commander", commander)
        assert tracking_error(simulate(CRAZYFLIE, bolt, lap)) < 1.2 * usual < without / 2


class Rateless(Controller):
    def step(self, state, r, dt, voltage=None):
        return super().step(state, Reference(r.position, r.velocity, r.acceleration, yaw=r.yaw), dt, voltage)


def test_a_yaw_stick_works_after_a_full_state_packet(bolt):
    sticks = setpoint(rate=[0, 0, 90], thrust=0.7 * 65535, quaternion=[0, 0, 0, 1])
    sticks["modes"] = [OFF] * 3 + [VELOCITY, ABSOLUTE]
    assert bolt.fly(sticks, 3).gyro.values[2] == pytest.approx(np.radians(90), abs=0.03)


def test_the_sensors_reach_the_estimates_but_do_not_fight_the_pilot(tmp_path):
    filters = {"torque_filter": 20.0, "force_filter": 15.0, "velocity_filter": 3.0}
    vehicle = replace(CRAZYFLIE, gains=replace(Controller(CRAZYFLIE).gains, **filters))
    firmware, ours = (
        Firmware(vehicle, tmp_path, options=["-DCONFIG_MOTORS_ESC_PROTOCOL_DSHOT_BIDIRECTIONAL"]),
        Controller(vehicle),
    )
    rng, rpm = np.random.default_rng(0), (c_uint16 * 4).in_dll(firmware.code, "rpm")
    for _ in range(100):
        state = State([0, 0, 0], rng.normal(0, 0.05, 3), angular_velocity=rng.normal(0, 0.1, 3))
        acc, rpm[:] = rng.normal([1, 0, 9], 0.3), rng.integers(19000, 20000, 4).tolist()
        expected = ours.step(state, Reference([0, 0, 0]), 0.002, 3.7, acc, np.array(rpm) * np.pi / 30)
        assert firmware.pwm(HOVER, state, acc=acc) == pytest.approx(expected.pwm, abs=1e-4)
    rpm[:] = [65535] * 4
    end = firmware.fly(setpoint(attitude=[5, 0, 0], thrust=0.7 * 65535, modes=[OFF] * 3 + [VELOCITY, OFF]), 2)
    assert Rotation.from_quat(end.quaternion).as_euler("ZYX", degrees=True)[2] == pytest.approx(5, abs=0.5)


def test_the_firmwares_curve_and_cap_are_held_against_the_fit(tmp_path):
    """With the firmware's own cubic for the Brushless, 0.091 N takes 1.94 V, or a PWM of 0.52 at 3.7 V."""
    curve = {
        "thrust_coefficient": 3.7e-8,
        "speed_offset": 200.0,
        "speed_gain": 3360.0,
        "nominal_voltage": 3.7,
    }
    autopilot = Autopilot("crazyflie", parameters={"THRUST_MAX": 0.2})
    brushless = replace(
        CRAZYFLIE, mass=0.0371, autopilot=autopilot, gains=Controller(CRAZYFLIE).gains, **curve
    )
    differs, capped = export_to(brushless, tmp_path, "crazyflie")
    assert "0.091 N of hover gives 0.14" in differs and "max_thrust = 0.2" in capped
    assert export_to(replace(brushless, speed_gain=2600.0, max_thrust=0.2), tmp_path, "crazyflie") == ()


def test_the_all_zero_setpoint_stops_the_motors_at_once_and_clears_the_integrals(firmware):
    fresh = firmware.pwm(HOVER)
    for _ in range(101):
        firmware.call(HOVER, State([0, 0, -0.1]))
    assert list(firmware.call(setpoint(), State([1, 2, -3]))) == [0] * 4
    assert np.array_equal(firmware.pwm(HOVER), fresh)


def test_nan_stops_the_motors(firmware):
    assert list(firmware.pwm(high_level(Reference([np.nan, 0, 0])))) == [0] * 4
    assert firmware.pwm(HOVER).min() > 0.5


def test_forces_stay_where_the_firmware_neither_cuts_nor_stops_a_motor(builds):
    builds[1].reset()
    force = THRUST_MAX * builds[1].call(HOVER, State([0, 0, 0], angular_velocity=[30, 0, 0]))
    assert THRUST_MIN < force.min() < 1.02 * THRUST_MIN
    assert force.max() == pytest.approx(THRUST_MAX)


def test_a_hover_packet_flies_at_its_body_velocity_and_height(bolt):
    packet = setpoint(position=[9, 9, 0.3], velocity=[0.5, 0, 0], velocity_body=1)
    packet["modes"] = [VELOCITY, VELOCITY, ABSOLUTE, VELOCITY, OFF]
    facing_left = State([0, 0, 0], quaternion=Rotation.from_euler("z", np.pi / 2).as_quat())
    end = bolt.fly(packet, 4, initial=facing_left)
    assert end.velocity.values == pytest.approx([0, 0.5, 0], abs=0.02)
    assert end.position.values[2] == pytest.approx(0.3, abs=0.02)


def test_a_yaw_rate_keeps_turning_past_a_full_circle(bolt):
    end = bolt.fly(setpoint(rate=[0, 0, 120], modes=[ABSOLUTE] * 3 + [VELOCITY, OFF]), 4)
    assert end.gyro.values == pytest.approx([0, 0, np.radians(120)], abs=0.03)


def test_manual_flight_holds_the_sticks_attitude_whose_pitch_is_negated(bolt):
    end = bolt.fly(setpoint(attitude=[5, 10, 0], thrust=0.7 * 65535, modes=[OFF] * 3 + [VELOCITY, OFF]), 2)
    _, pitch, roll = Rotation.from_quat(end.quaternion).as_euler("ZYX", degrees=True)
    assert (roll, pitch) == pytest.approx((5, -10), abs=0.5)
    assert end.pwm.values == pytest.approx([0.7] * 4, abs=0.005)


def test_the_supervisors_level_out_ignores_a_stale_target_and_holds_height(bolt):
    stale = setpoint(position=[5, 5, 0], velocity=[2, 0, 0], acceleration=[3, 0, 0], jerk=[0, 9, 0])
    stale["modes"] = [OFF, OFF, ABSOLUTE, VELOCITY, OFF]
    end = bolt.fly(stale, 2, initial=State([0, 0, 0], quaternion=[0.1, 0, 0, 1]))
    assert Rotation.from_quat(end.quaternion).magnitude() < 0.01
    assert abs(end.position.values[2]) < 0.01


def test_gains_are_firmware_parameters_and_steps_show_that_it_is_active(bolt):
    gains, steps = Controller(CRAZYFLIE).gains, POINTER(c_uint32).in_dll(bolt.code, "log_steps")
    for name in ("kr", "kv", "ki", "kR", "kw", "kI"):
        values = [POINTER(c_float).in_dll(bolt.code, f"param_{name}_{axis}")[0] for axis in "xyz"]
        assert values == pytest.approx(gains.axes(name))
    height_gain, before = POINTER(c_float).in_dll(bolt.code, "param_kr_z"), steps[0]
    exported, height_gain[0] = height_gain[0], 1.0
    thrust = CRAZYFLIE.thrust(bolt.pwm(HOVER, State([0, 0, -0.05]))).sum()
    height_gain[0] = exported
    assert thrust == pytest.approx(CRAZYFLIE.weight + 0.05)
    assert steps[0] == before + 2


@pytest.mark.parametrize("layout", ["px4", "betaflight"])
def test_another_layout_drives_the_same_corners(bolt, layout, tmp_path):
    state = State([0, 0, 0], angular_velocity=[0.3, 0.1, 0.05])
    other = Firmware(replace(CRAZYFLIE, layout=layout), tmp_path)
    assert other.pwm(HOVER, state) == pytest.approx(bolt.pwm(HOVER, state), abs=1e-6)


def test_the_start_up_test_fails_if_the_firmware_cannot_lift_the_vehicle(firmware, tmp_path):
    assert firmware.code.controllerOutOfTreeTest()
    heavy = Firmware(replace(CRAZYFLIE, mass=0.055), tmp_path, firmware.compensated)
    assert heavy.code.controllerOutOfTreeTest() != firmware.compensated


def test_the_stock_controller_cannot_fly_unnoticed(tmp_path):
    notes = export_files(CRAZYFLIE)["crazyflie/README.md"]
    assert "CONFIG_CONTROLLER_OOT=y" in notes
    assert "`stabilizer.controller` is 6" in notes
    export_c(CRAZYFLIE, tmp_path)
    with pytest.raises(AssertionError, match="CONFIG_CONTROLLER_OOT=y"):
        cc(f"-I{HEADERS}", "-fsyntax-only", tmp_path / "crazyflie/gq_crazyflie.c")
    with pytest.raises(AssertionError, match="CONFIG_CONTROLLER_AUTO_SELECT=y"):
        stock = ["-DCONFIG_CONTROLLER_OOT", "-DCONFIG_CONTROLLER_LEE"]
        cc(f"-I{HEADERS}", *stock, "-fsyntax-only", tmp_path / "crazyflie/gq_crazyflie.c")
