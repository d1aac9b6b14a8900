"""What the messages of ArduPilot's DataFlash logs mean, from Copter 3.2 on."""

import re
from math import isfinite, pi
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.text.decoding import decode_head, read_head
from geomquad.vehicle.autopilot import Autopilot
from identification.logs import ardupilot_motors, dataflash, mixing, settings
from identification.logs.advice import AMPLE_HZ, advise
from identification.logs.airframes import Frame, arms_at, refuse, stated_frame, stock_frame
from identification.logs.ardupilot_messages import CLOCKS, INSTANCES, Parameters, fullest, stream_of
from identification.logs.ardupilot_motors import CHANNEL_NAMES, OUTPUTS
from identification.logs.dataflash import Log
from identification.logs.streams import (
    FRD_TO_FLU,
    Stream,
    assemble,
    attitude_from_euler,
    attitude_from_frd,
)

_GYRO, _ACC = ("GyrX", "GyrY", "GyrZ"), ("AccX", "AccY", "AccZ")
_ANGLES, _QUATERNION = ("Roll", "Pitch", "Yaw"), ("Q1", "Q2", "Q3", "Q4")
_POSITION, _VELOCITY = ("PN", "PE", "PD"), ("VN", "VE", "VD")
_FILTERS, _ATTITUDES = ("XKF1", "NKF1", "EKF1"), ("ATT", "ANG")
_DESIRED_ANGLES = ("DesRoll", "DesPitch", "DesYaw")
_RATES, _DESIRED_RATES, _MIXER_INPUTS = ("R", "P", "Y"), ("RDes", "PDes", "YDes"), ("ROut", "POut", "YOut")
_DEGREES = FRD_TO_FLU * pi / 180
_FIELDS = {
    "IMU": (*_GYRO, *_ACC),
    **dict.fromkeys(("GYR", "GYR1"), _GYRO),
    **dict.fromkeys(("ACC", "ACC1"), _ACC),
    **dict.fromkeys(_ATTITUDES, (*_ANGLES, *_DESIRED_ANGLES)),
    "RATE": (*_RATES, *_DESIRED_RATES, *_MIXER_INPUTS, "AOut"),
    **dict.fromkeys(("XKQ", "NKQ"), _QUATERNION),
    **dict.fromkeys(_FILTERS, (*_ANGLES, *_POSITION, *_VELOCITY)),
    **dict.fromkeys(OUTPUTS, tuple(name.format(n) for name in CHANNEL_NAMES for n in range(1, 33))),
    **dict.fromkeys(("ESC", *(f"ESC{n}" for n in range(1, 9))), ("RPM", "RawRPM")),
    **dict.fromkeys(("BAT", "CURR"), ("Volt", "VoltR")),
    "PARM": ("Name", "Value"),
    "MSG": ("Message",),
}
_WANTED = {name: {*fields, *CLOCKS, *INSTANCES} for name, fields in _FIELDS.items()}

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
_CLASSES |= {16: "a vehicle with tilted rotors"}
_ODD_TYPES = {4: "a V-tail", 5: "an A-tail", 19: "a Y4"} | dict.fromkeys(
    (16, 17), "a frame without yaw torque"
)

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

_FAST_RATE, _FAST_IMU, _RCOU = 1, 1 << 18, 1 << 10  # bits of LOG_BITMASK
_LOG_SPEEDS = "Turn on ESC telemetry or bidirectional DShot (SERVO_BLH_BDMASK), to log rotor speeds."
_UPDATE = "Update ArduCopter: this version cannot log the rate loop at full rate."
_RAW_VOLTAGE = 1  # a bit of MOT_OPTIONS
_FILTERED_RAW_GYRO = 4  # a bit of INS_RAW_LOG_OPT


def recognises(head: bytes) -> bool:
    return _is_binary(head) or bool(
        re.search(r"^FMT, ?\d+, ?\d+, ?\w+,", decode_head(head)[:4096], re.MULTILINE)
    )


def read(path: Path) -> list[xr.Dataset]:
    is_binary = _is_binary(read_head(path))
    log = (dataflash.read_binary if is_binary else dataflash.read_text)(path, _WANTED)
    logged = _parameters(log)
    parameters, messages = (
        dict(reversed(logged)),
        list(map(str, log.messages.get("MSG", {}).get("Message", ()))),
    )
    _check_vehicle(path, messages, parameters)
    frame, autopilot = _frame(path, parameters), settings.ardupilot(_version(messages), dict(logged))
    motors = ardupilot_motors.read(path, log, parameters)
    streams = {name: stream.columns(frame.order) for name, stream in motors.items()}
    loops = _loops(log, parameters)
    imu, delays = _imu(log, loops.get("loop_gyro"), autopilot, parameters)
    streams |= imu | _state(log) | loops
    resting = _mixer_voltage(log, streams.get("voltage"), parameters)
    log.messages.clear()
    del motors, loops, imu
    warnings = log.warnings + frame.warnings + settings.changes(autopilot, parameters)
    warnings += mixing.rebuild_motors(streams, mixing.mixer_for(autopilot, frame.attrs), resting)
    attrs = frame.attrs | _limits(parameters) | ({"simulated": 1} if "SIM_RATE_HZ" in parameters else {})
    log_format = "ArduPilot DataFlash" + ("" if is_binary else " text")
    flight = assemble(path.name, streams, warnings, log_format=log_format, **attrs)
    return [advise(settings.attach(flight, autopilot, delays), _cures(flight, parameters))]


def _is_binary(head: bytes) -> bool:
    """Two format records in a row, near the start."""
    return bool(re.search(rb"\A\xa3\x95\x80|\xa3\x95\x80.{86}\xa3\x95\x80", head[:8192], re.DOTALL))


def _parameters(log: Log) -> list[tuple[str, float]]:
    """Each name and value, in the order in which they were logged."""
    table = log.messages.get("PARM", {})
    pairs = zip(table.get("Name", ()), table.get("Value", ()), strict=False)
    return [
        (str(name), float(value)) for name, value in pairs if not isinstance(value, str) and isfinite(value)
    ]


def _version(messages: list[str]) -> str:
    found = (
        re.match(r".{1,40} V(\d{1,3}\.\d{1,3}(\.\d{1,3})?)\b", message, re.ASCII) for message in messages
    )
    return next((match[1] for match in found if match), "")


def _check_vehicle(path: Path, messages: list[str], parameters: Parameters) -> None:
    """What the firmware calls itself comes first: Copter up to 3.3 shares parameters with Plane."""
    for message in messages:
        if match := re.match(rf"(?:Ardu|APM:)({'|'.join(_FIRMWARES)})", message):
            refuse(path, _FIRMWARES[match[1]], f"its firmware is {match[0]}")
        if match := re.match(rf"Frame: ({'|'.join(_FRAME_NAMES)})", message):
            refuse(path, _FRAME_NAMES[match[1]], f"its frame is {match[1]}")
    is_copter = any(re.match("(Ardu|APM:)Copter", message) for message in messages)
    if "TRIM_THROTTLE" in parameters and not (is_copter or parameters.keys() & {"FRAME", "FRAME_CLASS"}):
        refuse(path, "a plane", "it has the parameters of ArduPlane")
    if (kind := int(parameters.get("FRAME_CLASS", 0))) in _CLASSES:
        refuse(path, _CLASSES[kind], f"FRAME_CLASS is {kind}")


def _frame(path: Path, parameters: Parameters) -> Frame:
    kind = int(parameters.get("FRAME_TYPE", parameters.get("FRAME", -1)))
    if kind in _ODD_TYPES:
        refuse(path, f"{_ODD_TYPES[kind]}, whose rotors are tilted or stacked", f"FRAME_TYPE is {kind}")
    if kind not in _FRAME_TYPES or parameters.get("FRAME_CLASS", 1) != 1:  # a script may place the motors
        return stock_frame("ardupilot")
    bearings, clockwise = _FRAME_TYPES[kind]
    spins = [motor in clockwise for motor in (1, 2, 3, 4)]
    return stated_frame(path, "ardupilot", arms_at(bearings), spins, "FRAME_TYPE")


def _limits(parameters: Parameters) -> dict[str, float]:
    low, high = (round(parameters.get(f"MOT_SPIN_{end}", 0), 6) for end in ("MIN", "MAX"))
    return {"min_pwm": low, "max_pwm": high} if 0 <= low < high <= 1 else {}


def _cures(flight: xr.Dataset, parameters: Parameters) -> dict[str, str]:
    """No setting logs RCOU fast, so fast motor commands come from RATE."""
    mask = int(parameters.get("LOG_BITMASK", 0))

    def add(bit: int, purpose: str) -> str:
        return "" if mask & bit else f"Add {bit} to LOG_BITMASK, to log {purpose}."

    if "pwm" not in flight:
        motors = add(_RCOU, "RCOU")
    elif "torque_setpoint" in flight and flight.torque_setpoint.attrs["rate"] >= AMPLE_HZ:
        motors = "" if "rotor_speed" in flight else _LOG_SPEEDS  # RATE did not bear out RCOU
    else:
        motors = add(_FAST_RATE, "the rate loop (RATE) at full rate, which gives the motor commands")
        if not motors or "MOT_SPIN_MIN" not in parameters:
            motors = f"{_UPDATE} {motors}".strip()
    fast_imu = add(_FAST_IMU, "the IMU at full rate")
    return {"pwm": motors, "gyro": fast_imu, "acc": fast_imu}


def _imu(
    log: Log, loop_gyro: Stream | None, autopilot: Autopilot, parameters: Parameters
) -> tuple[dict[str, Stream], dict[str, float]]:
    """The gyro and the accelerometer, and how late each is [s]. IMU and RATE come behind the filters."""
    streams, delays = {}, {"gyro": autopilot.gyro_delay, "acc": autopilot.acc_delay}
    for signal, raw, fields in (("gyro", "GYR", _GYRO), ("acc", "ACC", _ACC)):
        filtered = stream = stream_of(log, "IMU", fields, FRD_TO_FLU)
        if not stream or stream.row_rate < AMPLE_HZ:
            others = (stream_of(log, name, fields, FRD_TO_FLU) for name in (raw, f"{raw}1"))
            stream = fullest(stream, *others, loop_gyro if signal == "gyro" else None)
        if stream:
            streams[signal] = stream
        raw_is_late = signal == "gyro" and int(parameters.get("INS_RAW_LOG_OPT", 0)) & _FILTERED_RAW_GYRO
        if stream is not filtered and stream is not loop_gyro and not raw_is_late:
            del delays[signal]
    return streams, delays


def _loops(log: Log, parameters: Parameters) -> dict[str, Stream]:
    streams = {}
    if angles := fullest(*(stream_of(log, name, _DESIRED_ANGLES) for name in _ATTITUDES)):
        streams["attitude_setpoint"] = attitude_from_euler(angles.scaled(_DEGREES))
    if "MOT_SPIN_MIN" not in parameters:  # before Copter 3.4, RATE has other units and the mixer another law
        return streams
    for name, fields, factor in (
        ("rate_setpoint", _DESIRED_RATES, _DEGREES),
        ("loop_gyro", _RATES, _DEGREES),
        ("torque_setpoint", _MIXER_INPUTS, FRD_TO_FLU),
    ):
        if stream := stream_of(log, "RATE", fields, factor):
            streams[name] = stream
    if thrust := stream_of(log, "RATE", ["AOut"]):
        streams["thrust_setpoint"] = Stream(thrust.time, thrust.values[:, 0])
    return streams


def _voltage(log: Log, field: str) -> Stream | None:
    for name in ("BAT", "CURR"):
        if volts := stream_of(log, name, [field]):
            in_centivolts = log.codes[name][field] in "hH"
            return Stream(volts.time, volts.values[:, 0] / (100 if in_centivolts else 1))
    return None


def _mixer_voltage(log: Log, measured: Stream | None, parameters: Parameters) -> Stream | None:
    """The mixer allows for the battery's resting voltage, but never takes that as below the measured one."""
    resting = None if int(parameters.get("MOT_OPTIONS", 0)) & _RAW_VOLTAGE else _voltage(log, "VoltR")
    if not (measured and resting):
        return measured
    return Stream(measured.time, np.fmax(measured.values, resting.at(measured.time)))


def _state(log: Log) -> dict[str, Stream]:
    angles = fullest(*(stream_of(log, name, _ANGLES) for name in (*_ATTITUDES, *_FILTERS)))
    quaternion = stream_of(log, "XKQ", _QUATERNION) or stream_of(log, "NKQ", _QUATERNION)
    streams = {"voltage": volts} if (volts := _voltage(log, "Volt")) else {}
    if attitude := fullest(quaternion, angles):
        is_euler = attitude is angles
        streams["quaternion"] = (
            attitude_from_euler(attitude.scaled(_DEGREES)) if is_euler else attitude_from_frd(attitude)
        )
    for signal, fields in (("position", _POSITION), ("velocity", _VELOCITY)):
        if stream := fullest(*(stream_of(log, name, fields, FRD_TO_FLU) for name in _FILTERS)):
            streams[signal] = stream
    return streams
