"""PX4 ULog files, with the topics of old and new releases."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geomquad.vehicle.autopilot import Autopilot
from identification.logs import mixing, px4_motors, settings, ulog
from identification.logs.advice import AMPLE_HZ, advise
from identification.logs.airframes import (
    Frame,
    arms_at,
    multirotor_name,
    refuse,
    refuse_reversing,
    stated_frame,
    stock_frame,
)
from identification.logs.px4_motors import stream_of
from identification.logs.streams import FRD_TO_FLU, Stream, assemble, attitude_from_frd
from identification.logs.ulog import Parameters, Topic, Topics

_PROFILE = 25
_LOG_FASTER = f"Set SDLOG_PROFILE {_PROFILE} (a mask: 1 + 8 + 16) and reboot, to log the motors at full rate."
_LOG_MORE = (
    "SDLOG_PROFILE is right already. Use a faster SD card, or delete any etc/logging/logger_topics.txt on it."
)

_TOPICS = (
    *("sensor_combined", "vehicle_angular_velocity", "vehicle_acceleration", "vehicle_attitude"),
    *("vehicle_local_position", "actuator_outputs", "actuator_motors", "esc_status", "battery_status"),
    *("vehicle_attitude_setpoint", "vehicle_rates_setpoint", "vehicle_torque_setpoint"),
    *("vehicle_thrust_setpoint", "actuator_controls_0", "vehicle_angular_acceleration"),
)
_MAV_TYPES = {1: "a plane", 3: "a coaxial helicopter", 4: "a helicopter", 7: "an airship", 8: "a balloon"}
_MAV_TYPES |= {10: "a rover", 11: "a boat", 12: "a submarine", 13: "a hexacopter", 14: "an octocopter"}
_MAV_TYPES |= {15: "a tricopter", 29: "a dodecacopter"} | dict.fromkeys(range(19, 26), "a VTOL plane")
_AIRFRAMES = {1: "a plane", 5: "a rover", 6: "a rover", 7: "a submarine", 8: "a tilt-rotor"}
_AIRFRAMES |= dict.fromkeys((2, 3, 4), "a VTOL plane") | dict.fromkeys((10, 11, 12), "a helicopter")
_PLUS_AIRFRAME = 5001
_PLACEHOLDER_ARMS = (0.15, 1.0)  # what the generic airframes set x and y to
_UPRIGHT = 0.02  # rad: a rotor whose axis leans further is tilted


def recognises(head: bytes) -> bool:
    return head.startswith(b"ULog\x01\x12\x35")


def read(path: Path) -> list[xr.Dataset]:
    log = ulog.read(path, _TOPICS)
    topics, parameters, warnings = log.topics, log.parameters, log.warnings
    _check_vehicle(path, parameters)
    frame = _frame(path, parameters)
    motors, idle, doubts = px4_motors.read(topics, parameters)
    attrs = frame.attrs | ({"min_pwm": round(idle, 6)} if 0 < idle < 1 else {})
    if "SITL" in str(log.info.get("ver_hw")) or parameters.get("SYS_HITL", 0) > 0:
        attrs["simulated"] = 1
        if motors.pop("rotor_speed", None):
            doubts.append(
                "The rpm in esc_status was left out, because PX4's simulators do not report true rpm."
            )
    flown = {name: value for name, value in (parameters | log.changed).items() if idle or name != "DSHOT_MIN"}
    autopilot = settings.px4(_version(log.info), flown)
    streams = {name: stream.columns(frame.order) for name, stream in motors.items()}
    imu, delays = _imu(topics, autopilot, warnings)
    streams |= imu | _state(topics) | _loops(topics)
    topics.clear()
    attrs = mixing.mixer_evidence(streams, frame.attrs["layout"]) | attrs
    doubts += mixing.rebuild_motors(streams, replace(mixing.mixer_for(autopilot, attrs), low=idle))
    warnings += doubts + frame.warnings + settings.changes(autopilot, parameters)
    flight = assemble(path.name, streams, warnings, log_format="PX4 ULog", **attrs)
    cure = _LOG_MORE if int(parameters.get("SDLOG_PROFILE", 0)) & _PROFILE == _PROFILE else _LOG_FASTER
    return [advise(settings.attach(flight, autopilot, delays), dict.fromkeys(("pwm", "gyro", "acc"), cure))]


def _version(info: dict[str, Any]) -> str:
    """The release has a byte each for major, minor and patch, and a last one for its kind."""
    code = info.get("ver_sw_release")
    if isinstance(code, int) and 1 << 24 <= code < 1 << 32:
        return ".".join(map(str, code.to_bytes(4)[:3]))
    return ""


def _check_vehicle(path: Path, parameters: Parameters) -> None:
    if (kind := int(parameters.get("MAV_TYPE", 0))) in _MAV_TYPES:
        refuse(path, _MAV_TYPES[kind], f"MAV_TYPE is {kind}")
    if px4_motors.allocates(parameters):
        if (airframe := int(parameters.get("CA_AIRFRAME", 0))) in _AIRFRAMES:
            refuse(path, _AIRFRAMES[airframe], f"CA_AIRFRAME is {airframe}")
        if (count := int(parameters.get("CA_ROTOR_COUNT", 0))) not in (0, 4):
            refuse(path, multirotor_name(count), f"CA_ROTOR_COUNT is {count}")
        for rotor in range(4):
            x, y, z = (parameters.get(f"CA_ROTOR{rotor}_A{axis}", -(axis == "Z")) for axis in "XYZ")
            if np.hypot(x, y) > -z * _UPRIGHT:
                refuse(
                    path,
                    "a vehicle with tilted rotors",
                    f"CA_ROTOR{rotor}_AX, _AY, _AZ are {x:.2g}, {y:.2g}, {z:.2g}",
                )
        if int(parameters.get("CA_R_REV", 0)) & 0b1111:
            refuse_reversing(path, "CA_R_REV makes motors reversible")
    if parameters.get("DSHOT_3D_ENABLE", 0) > 0:
        refuse_reversing(path, "DSHOT_3D_ENABLE is on")


def _frame(path: Path, parameters: Parameters) -> Frame:
    x, y, spin = (
        np.array([parameters.get(f"CA_ROTOR{i}_{key}", 0) for i in range(4)]) for key in ("PX", "PY", "KM")
    )
    if px4_motors.allocates(parameters) and np.hypot(x, y).all() and spin.all():
        arms = np.column_stack([x, -y]).round(6)
        frame = stated_frame(path, "px4", arms, (spin < 0).tolist(), "the CA_ROTOR parameters")
        is_stated = not any(np.allclose(abs(arms[arms != 0]), arm) for arm in _PLACEHOLDER_ARMS)
        measured: dict[str, Any] = {"rotor_positions": arms[frame.order].ravel()} if is_stated else {}
        return Frame(frame.order, frame.attrs | measured, frame.warnings)
    if parameters.get("SYS_AUTOSTART") == _PLUS_AIRFRAME:
        return stated_frame(
            path, "px4", arms_at([90, -90, 0, 180]), [False, False, True, True], "SYS_AUTOSTART"
        )
    return stock_frame("betaflight" if parameters.get("MOT_ORDERING") == 1 else "px4")


def _first(topics: Topics, name: str, *fields: str) -> Stream | None:
    return stream_of(topics.get(name, [{}])[0], *fields)


def _vector(topics: Topics, name: str, *fields: str) -> Stream | None:
    """In our frame, from three fields or from an array."""
    parts = fields if len(fields) == 3 else _array(fields[0])
    return stream_of(topics.get(name, [{}])[0], *parts, factor=FRD_TO_FLU)


def _array(name: str, length: int = 3) -> list[str]:
    return [f"{name}[{index}]" for index in range(length)]


def _imu(
    topics: Topics, autopilot: Autopilot, warnings: list[str]
) -> tuple[dict[str, Stream], dict[str, float]]:
    """The gyro and the accelerometer, and how late each is [s]. The raw ones are best, if they are fast."""
    streams, delays = {}, {}
    for name, field, topic, filter_delay in (
        ("gyro", "gyro_rad", "vehicle_angular_velocity", autopilot.gyro_delay),
        ("acc", "accelerometer_m_s2", "vehicle_acceleration", autopilot.acc_delay),
    ):
        raw = _vector(topics, "sensor_combined", field)
        filtered = None if raw and raw.row_rate >= AMPLE_HZ else _vector(topics, topic, "xyz")
        if filtered and (not raw or len(filtered.time) > len(raw.time)):
            streams[name], delays[name] = filtered, filter_delay
        elif raw:
            streams[name], delays[name], topic = raw, _half_interval(topics), "sensor_combined"
        if name == "gyro" and streams:
            warnings.append(f"Body rate and angular acceleration come from the gyro in {topic}.")
    return streams, delays


def _half_interval(topics: Topics) -> float:
    """[s] A raw sample is the mean over the interval before it, which old releases give in seconds."""
    intervals = topics["sensor_combined"][0].get("gyro_integral_dt", np.zeros(1))
    interval = float(np.median(intervals[:1000])) / (1 if intervals.dtype.kind == "f" else 1e6)
    return round(interval / 2, 5) if 0 < interval < 0.02 else 0.0


def _loops(topics: Topics) -> dict[str, Stream]:
    """Before control allocation, the mixer's inputs were in actuator_controls_0."""
    vectors = {
        "rate_setpoint": _vector(topics, "vehicle_rates_setpoint", "roll", "pitch", "yaw"),
        "torque_setpoint": _vector(topics, "vehicle_torque_setpoint", "xyz")
        or _vector(topics, "actuator_controls_0", "control"),
    }
    if any(vectors.values()):
        vectors["loop_gyro"] = _vector(topics, "vehicle_angular_velocity", "xyz")
        slope = _vector(topics, "vehicle_angular_velocity", "xyz_derivative")
        vectors["loop_gyro_slope"] = slope or _vector(topics, "vehicle_angular_acceleration", "xyz")
    streams = {name: stream for name, stream in vectors.items() if stream}
    if down := _first(topics, "vehicle_thrust_setpoint", "xyz[2]"):
        streams["thrust_setpoint"] = Stream(down.time, -down.values[:, 0])
    elif up := _first(topics, "actuator_controls_0", "control[3]"):
        streams["thrust_setpoint"] = Stream(up.time, up.values[:, 0])
    if attitude := _first(topics, "vehicle_attitude_setpoint", *_array("q_d", 4)):
        streams["attitude_setpoint"] = attitude_from_frd(attitude)
    return streams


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
