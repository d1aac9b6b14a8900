"""Real logs have no truth, but physics ties their signals together: a wrong axis, sign or order shows."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from scipy.spatial.transform import Rotation

from geomquad.vehicle.layouts import rotor_positions
from identification.logs import read_files, read_log

WITH_ATTITUDE = [
    "crazyflie_rpm/jana04",
    "nanodrone/test/melon1.csv",
    "px4/v1.11.ulg",
    "px4/v1.15_no_voltage.ulg",
]
WITH_ATTITUDE += ["ardupilot/v3.3.bin", "ardupilot/v3.4.bin"]
flights_in = cache(read_log)


def band(flight, values, low, high):
    sos = butter(2, [low, high], "bandpass", fs=flight.gyro.attrs["rate"], output="sos")
    return sosfiltfilt(sos, np.nan_to_num(values), axis=0)


def agreement(a, b):
    """For each column, how much more often the signs agree than differ, where both are large."""
    large = (abs(a) > np.percentile(abs(a), 70, axis=0)) & (abs(b) > np.percentile(abs(b), 70, axis=0))
    return (np.sign(a * b) * large).sum(axis=0) / large.sum(axis=0)


def test_only_logs_are_read_as_logs(data):
    folders = [
        data / name for name in ("crazyflie_imu", "crazyflie_rpm", "crazyflie_brushless", "px4", "ardupilot")
    ]
    folders += [data / name for name in ("known_truth/excited", "known_truth/hover", "nanodrone/train")]
    statuses = {file.path.name: file.status for file in read_files(folders).files if file.status != "used"}
    assert statuses == {"eckart05": "unusable"} | dict.fromkeys(
        ["LICENSE", "config.txt", "vehicle.toml"], "foreign"
    )
    others = read_files([data / "thrust_stand", data / "cad", data / "race"]).files
    assert {file.status for file in others} == {"foreign"}


@pytest.mark.parametrize("name", [*WITH_ATTITUDE, "betaflight/v2025_rpm.bbl"])
def test_the_gyro_turns_the_attitude(name, data):
    [flight] = flights_in(data / name)
    flight = flight.dropna("time", subset=["quaternion"])
    attitude = Rotation.from_quat(flight.quaternion.values)
    rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / np.diff(flight.time)[:, None]
    turned, measured = band(flight, rates, 0.2, 2), band(flight, flight.gyro[1:], 0.2, 2)
    assert agreement(turned, measured).min() > 0.9
    assert np.median(abs(turned)) / np.median(abs(measured)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", WITH_ATTITUDE)
def test_the_accelerometer_changes_the_velocity(name, data):
    [flight] = flights_in(data / name)
    flight = flight.dropna("time", subset=["quaternion", "velocity"])
    world = Rotation.from_quat(flight.quaternion.values).apply(flight.acc.values)
    change = np.gradient(flight.velocity.values, flight.time.values, axis=0)
    assert np.median(world[:, 2]) == pytest.approx(9.81, abs=0.5)
    assert agreement(band(flight, world, 0.2, 1), band(flight, change, 0.2, 1)).min() > 0.8


@pytest.mark.parametrize(
    ("name", "motors", "low", "high"),
    [
        ("crazyflie_rpm/jana04", "rotor_speed", 2, 10),
        ("betaflight/v2025_rpm.bbl", "rotor_speed", 2, 10),
        ("px4/v1.11.ulg", "pwm", 0.5, 3),
        ("ardupilot/v3.3.bin", "pwm", 1, 4),
    ],
)
def test_no_motor_order_explains_roll_and_pitch_better_than_the_logs(name, motors, low, high, data):
    [flight] = flights_in(data / name)
    x, y = rotor_positions(flight.attrs["layout"], 1.0).T
    # Commands act some 50 ms later.
    late = round(0.05 * flight.gyro.attrs["rate"]) if motors == "pwm" else 0
    thrusts = np.roll(band(flight, flight[motors].values ** 2, low, high), late, axis=0)
    acceleration = band(flight, np.gradient(flight.gyro.values[:, :2], flight.time.values, axis=0), low, high)
    scores = {
        order: agreement(thrusts[:, order] @ np.column_stack([y, -x]), acceleration).min()
        for order in permutations(range(4))
    }
    assert max(scores, key=scores.get) == (0, 1, 2, 3)
    assert scores[0, 1, 2, 3] > 0.3


@pytest.mark.parametrize(
    ("name", "hertz"),
    [("px4/v1.15_rpm.ulg", 1), ("betaflight/v2025_rpm.bbl", 5), ("crazyflie_brushless/eckart27", 5)],
)
def test_each_rotor_follows_its_own_command(name, hertz, data):
    [flight] = flights_in(data / name)
    pwm, speed = (
        band(flight, flight[signal] - flight[signal].mean("rotor"), hertz / 5, hertz)
        for signal in ("pwm", "rotor_speed")
    )
    assert [agreement(pwm[:, [rotor] * 4], speed).argmax() for rotor in range(4)] == [0, 1, 2, 3]


def test_published_counts_and_rates(data):
    [old], [betaflight] = (
        flights_in(data / "ardupilot/v3.3.bin"),
        flights_in(data / "betaflight/v2025_rpm.bbl"),
    )
    assert (old.sizes["time"], betaflight.sizes["time"]) == (11916, 39481)
    assert old.pwm.attrs["rate"] == pytest.approx(50, rel=0.02)
    assert 14 < old.voltage.median() < 16.8
    [wired] = flights_in(data / "px4/v1.15_rpm.ulg")
    assert (wired.pwm.attrs["rate"], wired.rotor_speed.attrs["rate"]) == pytest.approx((50, 4), rel=0.02)
    assert "voltage" not in flights_in(data / "px4/v1.15_no_voltage.ulg")[0]
    assert flights_in(data / "px4/simulated.ulg")[0].attrs["simulated"] == 1
    assert len(flights_in(data / "betaflight/v4.2_two_logs.bbl")) == 2
