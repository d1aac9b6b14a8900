"""What the messages of ArduPilot's DataFlash logs mean, from Copter 3.2 on."""

import re
from collections.abc import Sequence
from math import isfinite, pi
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.flight.schema import sample_rate
from geomquad.text.decoding import decode_head, read_head
from identification.logs import dataflash
from identification.logs.airframes import Frame, arms_at, multirotor_name, refuse, stated_frame, stock_frame
from identification.logs.dataflash import Log
from identification.logs.streams import (
    FRD_TO_FLU,
    Stream,
    assemble,
    attitude_from_euler,
    attitude_from_frd,
    side_by_side,
)

ADVICE = (
    "No setting logs RCOU faster than 10 Hz. Turn on ESC telemetry or bidirectional DShot "
    "(SERVO_BLH_BDMASK), which logs rotor speeds, and add 262144 (bit 18, fast IMU) to LOG_BITMASK."
)

Parameters = dict[str, float]

_GYRO, _ACC = ("GyrX", "GyrY", "GyrZ"), ("AccX", "AccY", "AccZ")
_ANGLES, _QUATERNION = ("Roll", "Pitch", "Yaw"), ("Q1", "Q2", "Q3", "Q4")
_POSITION, _VELOCITY = ("PN", "PE", "PD"), ("VN", "VE", "VD")
_CLOCKS = {"SampleUS": 1e6, "TimeUS": 1e6, "TimeMS": 1e3}  # with ticks in a second
_INSTANCES = ("I", "C", "Inst", "Instance")
_FILTERS, _OUTPUTS = ("XKF1", "NKF1", "EKF1"), ("RCOU", "RCO2", "RCO3")
_CHANNEL_NAMES = ("C{}", "Ch{}", "Chan{}")
_FIELDS = {
    "IMU": (*_GYRO, *_ACC),
    **dict.fromkeys(("GYR", "GYR1"), _GYRO),
    **dict.fromkeys(("ACC", "ACC1"), _ACC),
    "ATT": _ANGLES,
    **dict.fromkeys(("XKQ", "NKQ"), _QUATERNION),
    **dict.fromkeys(_FILTERS, (*_ANGLES, *_POSITION, *_VELOCITY)),
    **dict.fromkeys(_OUTPUTS, tuple(name.format(n) for name in _CHANNEL_NAMES for n in range(1, 33))),
    **dict.fromkeys(("ESC", *(f"ESC{n}" for n in range(1, 9))), ("RPM", "RawRPM")),
    **dict.fromkeys(("BAT", "CURR"), ("Volt",)),
    "PARM": ("Name", "Value"),
    "MSG": ("Message",),
}
_WANTED = {name: {*fields, *_CLOCKS, *_INSTANCES} for name, fields in _FIELDS.items()}

_FIRMWARES = {"Plane": "a plane", "Rover": "a rover", "Sub": "a submarine", "Blimp": "an airship"}
_FRAME_NAMES = {
    "HEXA": "a hexacopter",
    "OCTA": "an octocopter",
    "Y6": "a Y6 hexacopter",
    "TRI": "a tricopter",
}
_FRAME_NAMES |= {"HELI": "a helicopter", "SINGLE": "a single copter", "COAX": "a coaxial copter"}
_CLASSES = {2: "a hexacopter", 3: "an octocopter", 4: "an octocopter", 5: "a Y6 hexacopter", 7: "a tricopter"}
_CLASSES |= {8: "a single copter", 9: "a coaxial copter", 10: "a bicopter", 12: "a dodecacopter"}
_CLASSES |= {14: "a decacopter"} | dict.fromkeys((6, 11, 13), "a helicopter")
_ODD_TYPES = {4: "a V-tail", 5: "an A-tail", 19: "a Y4"}

# For each FRAME_TYPE: each motor's bearing [deg], and which motors turn clockwise.
_X, _PLUS, _BETAFLIGHT = (45, -135, -45, 135), (90, -90, 0, 180), (135, 45, -135, -45)
_FRAME_TYPES = {
    0: (_PLUS, (3, 4)),
    1: (_X, (3, 4)),
    2: (_X, (3, 4)),
    3: (_X, (1, 2)),
    6: (_PLUS, (1, 2)),
    12: (_BETAFLIGHT, (1, 4)),
    13: ((45, -45, -135, 135), (2, 4)),
    14: ((45, 135, -135, -45), (2, 4)),
    18: (_BETAFLIGHT, (2, 3)),
}
_MOTOR_FUNCTIONS = (33, 34, 35, 36, 37, 38, 39, 40)
_MAIN_OUTPUTS = 8
_DSHOT_TYPES = (4, 5, 6, 7)
_AMPLE_IMU_HZ = 150


def recognises(head: bytes) -> bool:
    return _is_binary(head) or bool(
        re.search(r"^FMT, ?\d+, ?\d+, ?\w+,", decode_head(head)[:4096], re.MULTILINE)
    )


def read(path: Path) -> list[xr.Dataset]:
    is_binary = _is_binary(read_head(path))
    log = (dataflash.read_binary if is_binary else dataflash.read_text)(path, _WANTED)
    parameters = _parameters(log)
    _check_vehicle(path, log, parameters)
    frame, channels = _frame(path, parameters), _channels(path, parameters)
    motors = {"pwm": _pwm(log, parameters, channels), "rotor_speed": _rotor_speed(log, parameters, channels)}
    streams = {name: stream.columns(frame.order) for name, stream in motors.items() if stream}
    for name in _OUTPUTS:  # their many channels would otherwise set the peak of memory
        log.messages.pop(name, None)
    streams |= _sensors(log) | _state(log)
    log.messages.clear()
    log_format = "ArduPilot DataFlash" + ("" if is_binary else " text")
    warnings = log.warnings + frame.warnings
    return [
        assemble(path.name, streams, warnings, log_format=log_format, logging_advice=ADVICE, **frame.attrs)
    ]


def _is_binary(head: bytes) -> bool:
    """Two format records in a row, near the start."""
    return bool(re.search(rb"\A\xa3\x95\x80|\xa3\x95\x80.{86}\xa3\x95\x80", head[:8192], re.DOTALL))


def _parameters(log: Log) -> Parameters:
    """Their values when the log began."""
    table = log.messages.get("PARM", {})
    pairs = zip(table.get("Name", ()), table.get("Value", ()), strict=False)
    numbers = [(str(name), float(value)) for name, value in pairs if not isinstance(value, str)]
    return {name: value for name, value in reversed(numbers) if isfinite(value)}


def _check_vehicle(path: Path, log: Log, parameters: Parameters) -> None:
    for message in map(str, log.messages.get("MSG", {}).get("Message", ())):
        if match := re.match(rf"(?:Ardu|APM:)({'|'.join(_FIRMWARES)})", message):
            refuse(path, _FIRMWARES[match[1]], f"its firmware is {match[0]}")
        if match := re.match(rf"Frame: ({'|'.join(_FRAME_NAMES)})", message):
            refuse(path, _FRAME_NAMES[match[1]], f"its frame is {match[1]}")
    if "TRIM_THROTTLE" in parameters:
        refuse(path, "a plane", "it has the parameters of ArduPlane")
    if (kind := int(parameters.get("FRAME_CLASS", 0))) in _CLASSES:
        refuse(path, _CLASSES[kind], f"FRAME_CLASS is {kind}")


def _frame(path: Path, parameters: Parameters) -> Frame:
    kind = int(parameters.get("FRAME_TYPE", parameters.get("FRAME", -1)))
    if kind in _ODD_TYPES:
        refuse(path, f"{_ODD_TYPES[kind]}, whose rotors are tilted or stacked", f"FRAME_TYPE is {kind}")
    if kind not in _FRAME_TYPES:
        return stock_frame("ardupilot")
    bearings, clockwise = _FRAME_TYPES[kind]
    return stated_frame(path, "ardupilot", arms_at(bearings), [motor in clockwise for motor in (1, 2, 3, 4)])


def _channels(path: Path, parameters: Parameters) -> list[int]:
    """The output of each motor, from 1."""
    channel_of = {parameters.get(f"SERVO{channel}_FUNCTION"): channel for channel in range(32, 0, -1)}
    channels = [channel_of[function] for function in _MOTOR_FUNCTIONS if function in channel_of]
    if len(channels) > 4 and parameters.get("FRAME_CLASS") != 1:
        refuse(path, multirotor_name(len(channels)), f"{len(channels)} outputs drive motors")
    return [channel_of.get(function, motor) for motor, function in enumerate(_MOTOR_FUNCTIONS[:4], 1)]


def _instances(log: Log, name: str) -> np.ndarray | None:
    message = log.messages.get(name, {})
    return next((message[key] for key in _INSTANCES if key in message and message[key].dtype != object), None)


def _stream(log: Log, name: str, fields: Sequence[str], instance: float | None = None) -> Stream | None:
    """[N, fields] of one instance of a message, by default the lowest."""
    message = {key: values for key, values in log.messages.get(name, {}).items() if values.dtype != object}
    clock = next((key for key in _CLOCKS if key in message), None)
    if clock is None or not message.keys() >= set(fields):
        return None
    numbers = _instances(log, name)
    rows = slice(None) if numbers is None else numbers == (numbers.min() if instance is None else instance)
    time = message[clock][rows] / _CLOCKS[clock]
    values = np.stack([message[field][rows] for field in fields], axis=1, dtype=float)
    return Stream(time, values) if len(time) > 1 else None


def _fullest(*streams: Stream | None) -> Stream | None:
    """The first, unless another has clearly more samples."""
    known = [stream for stream in streams if stream]
    most = max((len(stream.time) for stream in known), default=0)
    return next((stream for stream in known if len(stream.time) > 0.8 * most), None)


def _sensors(log: Log) -> dict[str, Stream]:
    streams = {}
    for signal, raw, fields in (("gyro", "GYR", _GYRO), ("acc", "ACC", _ACC)):
        stream = _stream(log, "IMU", fields)
        if not stream or sample_rate(stream.time) < _AMPLE_IMU_HZ:
            stream = _fullest(stream, _stream(log, raw, fields), _stream(log, f"{raw}1", fields))
        if stream:
            streams[signal] = stream.scaled(FRD_TO_FLU)
    for name in ("CURR", "BAT"):
        if volts := _stream(log, name, ["Volt"]):
            in_centivolts = log.codes[name]["Volt"] in "hH"
            streams["voltage"] = Stream(volts.time, volts.values[:, 0] / (100 if in_centivolts else 1))
    return streams


def _state(log: Log) -> dict[str, Stream]:
    angles = _fullest(*(_stream(log, name, _ANGLES) for name in ("ATT", *_FILTERS)))
    quaternion = _stream(log, "XKQ", _QUATERNION) or _stream(log, "NKQ", _QUATERNION)
    streams = {}
    if attitude := _fullest(quaternion, angles):
        is_euler = attitude is angles
        degrees = FRD_TO_FLU * pi / 180
        streams["quaternion"] = (
            attitude_from_euler(attitude.scaled(degrees)) if is_euler else attitude_from_frd(attitude)
        )
    for signal, fields in (("position", _POSITION), ("velocity", _VELOCITY)):
        if stream := _fullest(*(_stream(log, name, fields) for name in _FILTERS)):
            streams[signal] = stream.scaled(FRD_TO_FLU)
    return streams


def _pwm(log: Log, parameters: Parameters, channels: list[int]) -> Stream | None:
    pulses = []
    for channel in channels:
        found = (_stream(log, name, [field.format(channel)]) for name in _OUTPUTS for field in _CHANNEL_NAMES)
        if not (stream := next(filter(None, found), None)):
            log.warnings.append(
                f"The log has no RCOU for output {channel}. Set bit 10 (1024) of LOG_BITMASK."
            )
            return None
        pulses.append(Stream(stream.time, stream.values[:, 0]))
    ranges = [
        (parameters.get(f"{key}_MIN", 0), parameters.get(f"{key}_MAX", 0)) for key in ("MOT_PWM", "RC3")
    ]
    ranges = [(1000, 2000)] if parameters.get("MOT_PWM_TYPE") in _DSHOT_TYPES else ranges
    stated = [(low, high) for low, high in ranges if 0 < low < high]
    if not stated:
        log.warnings.append(
            "The log does not state the outputs' range, so 1000 to 2000 µs was taken as PWM 0 to 1."
        )
    return side_by_side(pulses).fraction(*(stated or [(1000, 2000)])[0])


def _rotor_speed(log: Log, parameters: Parameters, channels: list[int]) -> Stream | None:
    """ArduPilot has already divided by the pole pairs. RPM is smoothed, so RawRPM comes first."""
    numbers = _instances(log, "ESC")
    present = [] if numbers is None else np.unique(numbers).tolist()
    instances = [channel - 1 for channel in channels]
    if not set(present) >= set(instances):  # counted from the first auxiliary output, or apart as on CAN
        auxiliary = [instance - _MAIN_OUTPUTS for instance in instances]
        in_order = (
            [present[sorted(channels).index(one)] for one in channels] if len(present) == 4 else auxiliary
        )
        instances = auxiliary if set(present) >= set(auxiliary) else in_order
    for field in ("RawRPM", "RPM"):
        found = [_stream(log, "ESC", [field], instance) for instance in instances] if present else []
        if not present and "SERVO_BLH_POLES" in parameters:
            found = [_stream(log, f"ESC{channel}", [field]) for channel in channels]
        parts = [Stream(rpm.time, abs(rpm.values[:, 0])) for rpm in found if rpm]
        if len(parts) == 4 and any(part.values.any() for part in parts):
            return side_by_side(parts).scaled(pi / 30)
    if present or "ESC1" in log.messages:
        log.warnings.append(
            "The ESC messages were left out: they lack the rpm of a motor, or the pole count."
        )
    return None
