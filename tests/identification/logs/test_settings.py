"""What a flight keeps of its autopilot's settings, and the settings that change what a log means."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from geomquad import Vehicle
from geomquad.errors import InputError
from geomquad.vehicle.autopilot import Autopilot
from identification import identify, read_logs
from identification.logs import settings
from tests.identification.logs import write_crazyflie, write_px4, write_rate_loop
from tests.identification.logs.flights import ORDER, assert_same, waves
from tests.identification.logs.test_same_fit import VEHICLE, flown
from tests.identification.logs.write_ardupilot import binary, messages
from tests.identification.logs.write_betaflight import blackbox, fields_of


def test_copter_3_3_is_no_plane_for_having_trim_throttle(flight, read):
    def without_frame(firmware):
        (name, codes, labels, columns), *others = messages(flight, firmware=firmware, TRIM_THROTTLE=450)
        rows = [row for row in zip(*columns, strict=True) if not row[1].startswith("FRAME")]
        return binary([(name, codes, labels, list(zip(*rows, strict=True))), *others])

    got = read(without_frame("APM:Copter V3.3.3 (acf2e10c)"))
    assert_same(got, flight, layout="ardupilot")
    assert got.attrs["autopilot_version"] == "3.3.3"
    with pytest.raises(InputError, match="a plane"):
        read(without_frame("PX4: 34e1d543"))


@pytest.mark.parametrize(
    ("kind", "low", "high"), [(0, 900, 2100), (6, 1000, 2000), (8, 1100, 1900), (9, 1100, 1900)]
)
def test_mot_pwm_type_says_whose_range_the_outputs_have(kind, low, high, flight, read):
    ends = {"MIN": 1100, "TRIM": 1500, "MAX": 1900}
    servos = {f"SERVO{n}_{end}": value for n in range(1, 7) for end, value in ends.items()}
    pulses = 900 + 1200 * flight.pwm.values[:, ORDER["ardupilot"]]
    got = read(binary(messages(flight, MOT_PWM_TYPE=kind, **servos)))
    np.testing.assert_allclose(got.pwm, (pulses - low) / (high - low), atol=1e-3)


def test_fast_imu_and_esc_with_slow_outputs_give_the_inertia_and_the_setting_for_the_lag(data, tmp_path):
    flown = read_logs(data / "known_truth/excited/swings.csv")[0]
    flown = flown.assign_coords(time=flown.time + 20)
    (tmp_path / "log").write_bytes(write_rate_loop.ardupilot(flown, rate_hz=10, LOG_BITMASK=442366))
    fit = identify(read_logs(tmp_path), mass=0.72, arm_length=0.14)
    assert fit.parameters["Jxx"].value == pytest.approx(2.4e-3, rel=0.05)
    assert "Add 1 to LOG_BITMASK" in fit.parameters["motor_time_constant"].note
    assert "262144" not in fit.parameters["motor_time_constant"].note


@pytest.mark.parametrize("hertz", [20, 40, 80])
def test_a_gyros_delay_is_the_group_delay_of_its_filter(hertz):
    _, samples = signal.group_delay(signal.butter(2, hertz, fs=8000), [2.0], fs=8000)
    for autopilot in (
        settings.ardupilot("", {"INS_GYRO_FILTER": hertz}),
        settings.px4("", {"IMU_GYRO_CUTOFF": hertz}),
    ):
        assert autopilot.gyro_delay == pytest.approx(samples[0] / 8000, rel=0.02)


def test_a_notch_adds_its_group_delay():
    _, samples = signal.group_delay(signal.iirnotch(80, 2, fs=8000), [2.0], fs=8000)
    notch = {"INS_HNTCH_ENABLE": 1, "INS_HNTCH_FREQ": 80, "INS_HNTCH_BW": 40}
    assert settings.ardupilot("", notch).gyro_delay == pytest.approx(samples[0] / 8000, rel=0.02)


def test_ardupilots_settings_and_setpoints_are_kept_and_survive_vehicle_toml(read, tmp_path):
    flight = waves(1000)
    got = read(write_rate_loop.ardupilot(flight, COMPASS_OFS_X=12.5))
    autopilot = Autopilot.from_attrs(got.attrs)
    assert (autopilot.kind, autopilot.version) == ("ardupilot", "4.5.7")
    assert (autopilot.parameters["ATC_RAT_RLL_P"], autopilot.parameters["MOT_THST_EXPO"]) == (0.135, 0.65)
    assert "COMPASS_OFS_X" not in autopilot.parameters
    assert (got.attrs["min_pwm"], got.attrs["max_pwm"]) == (0.15, 0.95)
    assert got.gyro.attrs["delay"] == autopilot.gyro_delay > 0.011
    np.testing.assert_allclose(got.rate_setpoint, 2 * got.gyro, atol=1e-5)
    replace(Vehicle.bumblebee(), autopilot=autopilot).save(tmp_path / "vehicle.toml")
    assert Vehicle.load(tmp_path / "vehicle.toml").autopilot == autopilot


def test_a_px4_gain_that_changes_in_flight_is_named(flight, read):
    change = write_px4.keyed("P", "float MC_ROLLRATE_P", np.float32(0.2).tobytes())
    got = read(write_px4.old(flight, MC_ROLLRATE_P=0.15) + change)
    assert Autopilot.from_attrs(got.attrs).parameters["MC_ROLLRATE_P"] == 0.2
    assert "MC_ROLLRATE_P changed while the log ran" in got.attrs["warnings"]


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"CA_ROTOR2_AX": 0.2}, "tilted rotors.*CA_ROTOR2_AX"),
        ({"CA_ROTOR0_AY": -0.1, "CA_ROTOR0_AZ": -0.99}, "tilted rotors.*CA_ROTOR0"),
        ({"DSHOT_3D_ENABLE": 1}, "3D mode.*DSHOT_3D_ENABLE"),
        ({"CA_R_REV": 15}, "3D mode.*CA_R_REV"),
    ],
)
def test_px4_with_tilted_or_reversing_rotors_is_refused_by_name(parameters, name, flight, read):
    with pytest.raises(InputError, match=name):
        read(write_px4.recent(flight, **parameters))


def test_ardupilot_and_betaflight_in_3d_mode_are_refused_by_name(flight, read):
    for log in (binary(messages(flight, SERVO_BLH_3DMASK=4)), blackbox(fields_of(flight), features=1 << 12)):
        with pytest.raises(InputError, match="3D mode"):
            read(log)


def test_an_output_limit_reaches_the_vehicle_unless_the_user_states_one(read):
    got = read(blackbox(fields_of(flown().isel(time=slice(1500))), motorOutput="158,1447"))
    facts = {"mass": VEHICLE.mass, "arm_length": VEHICLE.arm_length}
    vehicle = identify([got], **facts).vehicle
    assert (vehicle.min_pwm, vehicle.max_pwm) == pytest.approx((0.055, 0.7), abs=1e-3)
    assert identify([got], max_pwm=0.9, **facts).vehicle.max_pwm == 0.9


def test_betaflights_output_limit_and_gains_are_kept(flight, read):
    got = read(blackbox(fields_of(flight), motorOutput="158,1447", rollPID="45,80,30", d_min="20,22,0"))
    assert (got.attrs["min_pwm"], got.attrs["max_pwm"]) == pytest.approx((0.055, 0.7), abs=1e-3)
    kept = Autopilot.from_attrs(got.attrs).parameters
    names = ("motor_output_limit", "p_roll", "i_roll", "d_roll", "d_min_pitch")
    assert [kept[name] for name in names] == [70, 45, 80, 30, 22]


@pytest.mark.parametrize(("count", "volts"), [(163, 16.3), (1840, 16.3)])
def test_betaflight_3_0_gives_volts_whether_it_logs_tenths_or_its_converters_count(
    count, volts, flight, read
):
    fields = fields_of(flight)
    fields["vbatLatest"][:] = count
    old = {"Firmware revision": "Betaflight 3.0.1", "vbatcellvoltage": "33,35,43", "vbatscale": 110}
    assert read(blackbox(fields, vbatref=count, **old)).voltage[0] == pytest.approx(volts, abs=0.05)


@pytest.mark.parametrize("reversed_spin", [0, 1])
def test_betaflights_spin_comes_from_how_the_motors_answer_the_yaw_term(reversed_spin, flight, read):
    fields = fields_of(flight)
    motors = np.array([fields[f"motor[{index}]"] for index in range(4)])
    # Rear right, front right, rear left, front left. With the stock spin, the first turns clockwise.
    mix = np.array([[-1, -1, 1, 1], [1, -1, 1, -1], np.array([1, -1, -1, 1]) * (-1) ** reversed_spin])
    fields |= {f"axisP[{axis}]": terms for axis, terms in enumerate(mix @ motors // 8)}
    assert read(blackbox(fields)).attrs["spin_reversed"] == reversed_spin
    fields["axisP[0]"] *= -1  # a custom mixer
    assert "layout_evidence" not in read(blackbox(fields)).attrs


def test_a_crazyflie_keeps_its_pid_setpoints_in_our_frame_and_is_told_what_to_log(flight, read):
    variables = {k: v for k, v in write_crazyflie.variables_of(flight).items() if not k.startswith("acc")}
    rates = {f"controller.{axis}Rate": ("f", np.full(400, 90.0)) for axis in ("roll", "pitch", "yaw")}
    got = read(write_crazyflie.usd(flight.time.values, variables | rates))
    np.testing.assert_allclose(got.rate_setpoint[0], np.array([1, -1, 1]) * np.pi / 2)
    assert got.attrs["logging_advice"] == "Log acc.x/y/z on the micro-SD deck at 500 Hz."
