"""PX4 ULog files, with the topics of old and new releases."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geomquad.errors import import_extra
from geomquad.flight.schema import sample_rate
from identification.logs import px4_motors
from identification.logs.airframes import Frame, arms_at, multirotor_name, refuse, stated_frame, stock_frame
from identification.logs.px4_motors import Parameters, Topic, Topics, stream_of
from identification.logs.records import failure_as_damage
from identification.logs.streams import FRD_TO_FLU, Stream, assemble, attitude_from_frd

ADVICE = "Set SDLOG_PROFILE 25 (a mask: 1 + 8 + 16) and reboot, to log the motors at full rate."

_TOPICS = (
    *("sensor_combined", "vehicle_angular_velocity", "vehicle_acceleration", "vehicle_attitude"),
    *("vehicle_local_position", "actuator_outputs", "actuator_motors", "esc_status", "battery_status"),
)
_MAV_TYPES = {1: "a plane", 3: "a coaxial helicopter", 4: "a helicopter", 7: "an airship", 8: "a balloon"}
_MAV_TYPES |= {10: "a rover", 11: "a boat", 12: "a submarine", 13: "a hexacopter", 14: "an octocopter"}
_MAV_TYPES |= {15: "a tricopter", 29: "a dodecacopter"} | dict.fromkeys(range(19, 26), "a VTOL plane")
_AIRFRAMES = {1: "a plane", 5: "a rover", 6: "a rover", 7: "a submarine", 8: "a tilt-rotor"}
_AIRFRAMES |= dict.fromkeys((2, 3, 4), "a VTOL plane") | dict.fromkeys((10, 11, 12), "a helicopter")
_PLUS_AIRFRAME = 5001
_PLACEHOLDER_ARMS = (0.15, 1.0)  # what the generic airframes set x and y to
# Above this the raw gyro is fast enough, and better than the controller's, whose filter delays it.
_AMPLE_GYRO_HZ = 150


def recognises(head: bytes) -> bool:
    return head.startswith(b"ULog\x01\x12\x35")


def read(path: Path) -> list[xr.Dataset]:
    topics, parameters, simulated, warnings = _parse(path)
    _check_vehicle(path, parameters)
    frame = _frame(path, parameters)
    motors, doubts = px4_motors.read(topics, parameters)
    if simulated and "rotor_speed" in motors:
        del motors["rotor_speed"]
        doubts.append("The rpm in esc_status was left out, because PX4's simulators do not report true rpm.")
    streams = {name: stream.columns(frame.order) for name, stream in motors.items()}
    streams |= _imu(topics, warnings) | _state(topics)
    topics.clear()
    attrs = frame.attrs | ({"simulated": 1} if simulated else {})
    warnings += doubts + frame.warnings
    return [assemble(path.name, streams, warnings, log_format="PX4 ULog", logging_advice=ADVICE, **attrs)]


def _parse(path: Path) -> tuple[Topics, Parameters, bool, list[str]]:
    pyulog = import_extra("pyulog", "px4", f"Reading the PX4 log {path}")
    # The library prints what it finds wrong.
    with path.open("rb") as file, failure_as_damage(path, "PX4 log"), redirect_stdout(io.StringIO()):
        log = pyulog.ULog(file, list(_TOPICS))
    topics: Topics = {}
    for dataset in log.data_list:
        topics.setdefault(dataset.name, []).append(dataset.data)
    parameters = {
        name: float(value)
        for name, value in log.initial_parameters.items()
        if isinstance(value, int | float) and np.isfinite(value)
    }
    warnings = ["Skipped one or more damaged messages. The rest of the log was read."] * log.file_corruption
    if (lost := sum(dropout.duration for dropout in log.dropouts)) > 100:
        warnings.append(f"The logger dropped {lost / 1000:.1f} s of data. A faster SD card would help.")
    simulated = "SITL" in str(log.msg_info_dict.get("ver_hw")) or parameters.get("SYS_HITL", 0) > 0
    return topics, parameters, simulated, warnings


def _check_vehicle(path: Path, parameters: Parameters) -> None:
    if (kind := int(parameters.get("MAV_TYPE", 0))) in _MAV_TYPES:
        refuse(path, _MAV_TYPES[kind], f"MAV_TYPE is {kind}")
    if px4_motors.allocates(parameters):
        if (airframe := int(parameters.get("CA_AIRFRAME", 0))) in _AIRFRAMES:
            refuse(path, _AIRFRAMES[airframe], f"CA_AIRFRAME is {airframe}")
        if (count := int(parameters.get("CA_ROTOR_COUNT", 0))) not in (0, 4):
            refuse(path, multirotor_name(count), f"CA_ROTOR_COUNT is {count}")


def _frame(path: Path, parameters: Parameters) -> Frame:
    x, y, spin = (
        np.array([parameters.get(f"CA_ROTOR{i}_{key}", 0) for i in range(4)]) for key in ("PX", "PY", "KM")
    )
    if px4_motors.allocates(parameters) and np.hypot(x, y).all() and spin.all():
        arms = np.column_stack([x, -y]).round(6)
        frame = stated_frame(path, "px4", arms, (spin < 0).tolist())
        is_stated = not any(np.allclose(abs(arms[arms != 0]), arm) for arm in _PLACEHOLDER_ARMS)
        measured: dict[str, Any] = {"rotor_positions": arms[frame.order].ravel()} if is_stated else {}
        return Frame(frame.order, frame.attrs | measured, frame.warnings)
    if parameters.get("SYS_AUTOSTART") == _PLUS_AIRFRAME:
        return stated_frame(path, "px4", arms_at([90, -90, 0, 180]), [False, False, True, True])
    return stock_frame("betaflight" if parameters.get("MOT_ORDERING") == 1 else "px4")


def _first(topics: Topics, name: str, *fields: str) -> Stream | None:
    return stream_of(topics.get(name, [{}])[0], *fields)


def _array(name: str, length: int = 3) -> list[str]:
    return [f"{name}[{index}]" for index in range(length)]


def _imu(topics: Topics, warnings: list[str]) -> dict[str, Stream]:
    gyro, origin = _first(topics, "sensor_combined", *_array("gyro_rad")), "sensor_combined"
    if not gyro or sample_rate(gyro.time) < _AMPLE_GYRO_HZ:
        filtered = _first(topics, "vehicle_angular_velocity", *_array("xyz"))
        if filtered and (not gyro or len(filtered.time) > len(gyro.time)):
            gyro, origin = filtered, "vehicle_angular_velocity"
    if gyro:
        warnings.append(f"Body rate and angular acceleration come from the gyro in {origin}.")
    acc = _first(topics, "sensor_combined", *_array("accelerometer_m_s2"))
    acc = acc or _first(topics, "vehicle_acceleration", *_array("xyz"))
    return {name: stream.scaled(FRD_TO_FLU) for name, stream in (("gyro", gyro), ("acc", acc)) if stream}


def _state(topics: Topics) -> dict[str, Stream]:
    streams = {}
    if attitude := _first(topics, "vehicle_attitude", *_array("q", 4)):
        streams["quaternion"] = attitude_from_frd(attitude)
    local: Topic = topics.get("vehicle_local_position", [{}])[0]
    for name, prefix, flag in (("position", "", ""), ("velocity", "v", "v_")):
        if stream := stream_of(local, *(prefix + axis for axis in "xyz")):
            stream.values[local.get(f"{flag}xy_valid", 1) == 0, :2] = np.nan
            stream.values[local.get(f"{flag}z_valid", 1) == 0, 2] = np.nan
            streams[name] = stream.scaled(FRD_TO_FLU)
    batteries = [
        volts for topic in topics.get("battery_status", []) if (volts := stream_of(topic, "voltage_v"))
    ]
    if batteries:  # the highest drives the motors
        volts = max(batteries, key=lambda volts: float(np.median(np.nan_to_num(volts.values))))
        streams["voltage"] = Stream(volts.time, volts.values[:, 0])
    return streams
