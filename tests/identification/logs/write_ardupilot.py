"""Writes a flight as an ArduPilot DataFlash log, sharing no code with the readers."""

import struct

import numpy as np

from tests.identification.logs.flights import ORDER
from tests.identification.logs.write_px4 import attitude_frd, frd

TYPES = {"Q": "<u8", "B": "u1", "H": "<u2", "f": "<f4", "c": "<i2", "C": "<u2", "e": "<i4", "L": "<i4"}
TYPES |= {"N": "S16", "Z": "S64"}
STORED_TIMES = {"c": 100, "C": 100, "e": 100, "L": 1e7}
LATITUDE = 47.3977419


def messages(flight, layout="ardupilot", firmware="ArduCopter V4.5.7", **changes):
    """(name, codes, labels, columns). The motors are on outputs 5, 3, 6, 2, and a second IMU reads zero."""
    us, channels = np.rint(flight.time.values * 1e6), [5, 3, 6, 2]
    parameters = {"FRAME_CLASS": 1, "FRAME_TYPE": 1, "MOT_PWM_MIN": 900, "MOT_PWM_MAX": 2100}
    parameters |= {f"SERVO{channel}_FUNCTION": 33 + motor for motor, channel in enumerate(channels)} | changes
    outputs = np.full((len(us), 6), 1500.0)
    outputs[:, np.array(channels) - 1] = np.rint(900 + 1200 * flight.pwm.values[:, ORDER[layout]])
    imu = np.hstack([frd(flight.gyro), frd(flight.acc)])
    both = [np.repeat(us, 2), np.tile([0, 1], len(us)), *np.stack([imu, 0 * imu], axis=1).reshape(-1, 6).T]
    found = [
        (
            "PARM",
            "QNf",
            "TimeUS,Name,Value",
            [[0] * len(parameters), list(parameters), list(parameters.values())],
        ),
        ("MSG", "QZ", "TimeUS,Message", [[0, 0], [firmware, "RCOut: PWM:1-8, DS600:9-14"]]),
        ("GPS", "QLL", "TimeUS,Lat,Lng", [us[:2], [LATITUDE] * 2, [8.5455938] * 2]),
        ("IMU", "QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", both),
        ("RCOU", "QHHHHHH", "TimeUS,C1,C2,C3,C4,C5,C6", [us, *outputs.T]),
    ]
    if "position" in flight:
        yaw, pitch, roll = attitude_frd(flight).as_euler("ZYX", degrees=True).T
        state = [us, 0 * us, *frd(flight.velocity).T, *frd(flight.position).T]
        found.append(("ATT", "QccC", "TimeUS,Roll,Pitch,Yaw", [us, roll, pitch, yaw % 360]))
        found.append(("XKF1", "QBffffff", "TimeUS,C,VN,VE,VD,PN,PE,PD", state))
    if "rotor_speed" in flight:
        rpm = flight.rotor_speed.values[:, ORDER[layout]].ravel() * 30 / np.pi
        columns = [np.repeat(us, 4), np.tile(channels, len(us)) - 1, 0.9 * rpm, rpm]
        found.append(("ESC", "QBee", "TimeUS,Instance,RPM,RawRPM", columns))
    if "voltage" in flight:
        found.append(("BAT", "QBf", "TimeUS,Inst,Volt", [us, 0 * us, flight.voltage.values]))
    return found


def binary(found):
    def definition(number, size, *texts):
        return struct.pack("<3sBB4s16s64s", b"\xa3\x95\x80", number, size, *(text.encode() for text in texts))

    parts = [definition(0x80, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")]
    for number, (name, codes, labels, columns) in enumerate(found):
        records = np.zeros(len(columns[0]), ",".join(["(3,)u1", *(TYPES[code] for code in codes)]))
        records["f0"] = [0xA3, 0x95, number]
        for place, (code, values) in enumerate(zip(codes, columns, strict=True), 1):
            scaled = code in STORED_TIMES
            records[f"f{place}"] = np.rint(np.multiply(values, STORED_TIMES[code])) if scaled else values
        parts += [definition(number, records.itemsize, name, codes, labels), records.tobytes()]
    return b"".join(parts)


def text(found):
    lines = ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
    lines += [
        f"FMT, {number}, 0, {name}, {codes}, {labels}"
        for number, (name, codes, labels, _) in enumerate(found)
    ]
    for name, _, _, columns in found:
        for row in zip(*columns, strict=True):
            lines.append(
                ", ".join([name, *(cell if isinstance(cell, str) else f"{cell:.12g}" for cell in row)])
            )
    return "\r\n".join(lines) + "\r\n"
