import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from geomquad.errors import InputError, MissingDependencyError
from identification import identify, read_logs
from identification.inputs.gather import gather
from identification.logs.archives import zstd
from tests.identification.logs.flights import assert_same, waves
from tests.identification.logs.write_ros import imu, usual_topics, write_bag, xyz

SIGNALS = ["gyro", "acc", "pwm", "rotor_speed", "position", "velocity", "quaternion"]


@pytest.fixture
def flight():
    return waves(100)


def mavros(flight):
    pulses = np.hstack([np.rint(1000 + 1000 * flight.pwm.values), np.zeros((flight.time.size, 4))])
    speeds = np.rint(flight.rotor_speed.values * 30 / np.pi).astype(int).tolist()
    poses = zip(flight.position.values, flight.quaternion.values, strict=True)
    poses = [{"pose": {"position": xyz(p), "orientation": xyz(q)}} for p, q in poses]
    return {
        "/mavros/imu/data_raw": imu(flight),
        "/mavros/setpoint_position/local": ("geometry_msgs/msg/PoseStamped", poses[::-1]),
        "/vrpn/quad/pose": ("geometry_msgs/msg/PoseStamped", poses),
        "/mavros/rc/out": ("mavros_msgs/msg/RCOut", [{"channels": row} for row in pulses]),
        "/mavros/esc_status": (
            "mavros_msgs/msg/ESCStatus",
            [{"esc_status": [{"rpm": rpm} for rpm in row]} for row in speeds],
        ),
        "/mavros/battery": ("sensor_msgs/msg/BatteryState", [{"voltage": v} for v in flight.voltage.values]),
    }


@pytest.mark.parametrize("kind", ["bag", "db3", "mcap"])
def test_a_bag_gives_back_the_flight_alone_and_in_a_folder(kind, flight, tmp_path):
    bag = write_bag(tmp_path / "run", kind, flight.time, usual_topics(flight))
    (tmp_path / "vehicle.toml").write_text("mass = 0.7\narm_length = 0.12")
    for path in (bag, tmp_path):
        [read] = read_logs(path)
        assert_same(read, flight, SIGNALS)
        assert "warnings" not in read.attrs
        assert len(gather([path]).flights) == 1


def test_mavros_topics_are_read_on_one_clock_and_a_setpoint_is_not_a_pose(flight, tmp_path):
    [read] = read_logs(
        write_bag(tmp_path / "a.bag", "bag", flight.time, mavros(flight), {"/vrpn/quad/pose": 77})
    )
    assert_same(read, flight, [name for name in flight if name != "velocity"])
    assert "These topics were not used: /mavros/setpoint_position/local." in read.attrs["warnings"]
    assert "/vrpn/quad/pose: the messages have no time stamps, or those of another" in read.attrs["warnings"]


def test_the_messages_of_px4_are_turned_from_forward_right_down(flight, tmp_path):
    sensors = zip(flight.gyro.values * [1, -1, -1], flight.acc.values * [1, -1, -1], strict=True)
    topics = {
        "/fmu/out/sensor_combined": (
            "px4_msgs/msg/SensorCombined",
            [{"gyro_rad": gyro, "accelerometer_m_s2": acc} for gyro, acc in sensors],
        ),
        "/fmu/out/actuator_motors": (
            "px4_msgs/msg/ActuatorMotors",
            [{"control": [*row, *[np.nan] * 8]} for row in flight.pwm.values],
        ),
    }
    assert_same(read_logs(write_bag(tmp_path / "run", "mcap", flight.time, topics))[0], flight, SIGNALS[:3])


def test_a_labs_own_message_is_read_through_the_mapping(flight, tmp_path):
    topics = {
        "/a": imu(flight.assign(gyro=-flight.gyro)),
        "/b": imu(flight),
        "/lab/out": ("lab_msgs/msg/Motors", [{"duty": 100 * row[::-1]} for row in flight.pwm.values]),
    }
    bag = write_bag(tmp_path / "run", "db3", flight.time, topics)
    names = [f"/lab/out/duty[{at}]" for at in (3, 2, 1, 0)]
    (tmp_path / "vehicle.toml").write_text(f'[columns]\ngyro = "/b"\npwm = {{ names = {names}, unit = "%" }}')
    assert_same(read_logs(bag)[0], flight, SIGNALS[:3])
    (tmp_path / "vehicle.toml").write_text('[columns]\npwm = "/lab/out/dutty"')
    with pytest.raises(InputError, match=r"dutty holds no numbers for pwm\. The fields of /lab/out are duty"):
        read_logs(bag)


def test_a_compressed_bag_without_definitions_gives_the_usual_messages(flight, tmp_path):
    [path] = write_bag(tmp_path / "run", "db3", flight.time, mavros(flight)).glob("*.db3")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM message_definitions")
    (tmp_path / "run.db3.zstd").write_bytes(zstd().compress(path.read_bytes()))
    [read] = read_logs(tmp_path / "run.db3.zstd")
    assert_same(read, flight, ["gyro", "acc", "pwm", "position", "quaternion", "voltage"])


def test_a_cut_off_bag_and_a_missing_extra_are_named(flight, tmp_path, monkeypatch):
    bag = write_bag(tmp_path / "a.bag", "bag", flight.time, {"/imu": imu(flight)})
    bag.write_bytes(bag.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"a\.bag is a damaged or cut-off ROS bag"):
        read_logs(bag)
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(MissingDependencyError, match=r"geomquad\[ros\]"):
        read_logs(bag)


@pytest.mark.slow
def test_a_bag_of_a_known_flight_gives_the_fit_of_its_csv(data, tmp_path):
    [flight] = read_logs(data / "known_truth" / "excited" / "swings.csv")
    bag = write_bag(tmp_path / "a.bag", "bag", flight.time + 1.7e9, usual_topics(flight))
    facts = gather([data / "known_truth" / "hover"]).known
    ours, theirs = (identify(flights, **facts).parameters for flights in (read_logs(bag), [flight]))
    for name in ("Jxx", "Jyy", "thrust_coefficient", "motor_time_constant", "speed_gain"):
        assert ours[name].value == pytest.approx(theirs[name].value, rel=1e-3)
