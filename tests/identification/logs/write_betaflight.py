"""Writes a flight as a Betaflight blackbox log and as its decoded CSV, sharing no code with the readers."""

import numpy as np

from tests.identification.logs.flights import ORDER

HEADERS = {
    "Data version": 2,
    "Firmware revision": "Betaflight 4.5.1 (77d01ba3b) STM32F405",
    "I interval": 32,
    "P interval": 1,
    "gyro_scale": "0x3f800000",
    "motorOutput": "158,2047",
    "acc_1G": 2048,
    "vbatcellvoltage": "330,350,430",
    "motor_poles": 14,
    "blackbox_high_resolution": 1,
}


def fields_of(flight):
    """{name: integers}, for the HEADERS above."""
    groups = {
        "gyroADC": np.degrees(flight.gyro.values) * 10,
        "accSmooth": flight.acc.values / 9.81 * 2048,
        "motor": 48 + 1999 * flight.pwm.values[:, ORDER["betaflight"]],
    }
    if "rotor_speed" in flight:
        groups["eRPM"] = flight.rotor_speed.values[:, ORDER["betaflight"]] * 30 / np.pi * 7 / 100
    if "quaternion" in flight:
        q = flight.quaternion.values
        groups["imuQuaternion"] = q[:, :3] * np.where(q[:, 3:] < 0, -32767, 32767)
    rows = np.arange(flight.sizes["time"])
    fields = {
        "loopIteration": rows,
        "time": flight.time.values * 1e6 % 2**32,
        "rcCommand[3]": 0 * rows + 14000,
    }
    fields |= {"vbatLatest": flight.voltage.values * 100} if "voltage" in flight else {}
    fields |= {f"{name}[{i}]": part for name, values in groups.items() for i, part in enumerate(values.T)}
    return {name: np.rint(values).astype(np.int64) for name, values in fields.items()}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def zigzag(number):
    return varint(2 * number if number >= 0 else -2 * number - 1)


def blackbox(fields, **changes):
    """Key frames hold the values, and the frames between them the change from the one before."""
    others = len(fields) - 2
    headers = {
        "Product": "Blackbox flight data recorder by Nicholas Sherlock",
        "Field I name": ",".join(fields),
        "Field I signed": "0,0" + ",1" * others,
        "Field I predictor": "0,0" + ",0" * others,
        "Field I encoding": "1,1" + ",0" * others,
        "Field P predictor": "6,1" + ",1" * others,
        "Field P encoding": "9,0" + ",0" * others,
    }
    lines = (
        f"H {name}:{value}\n" for name, value in (headers | HEADERS | changes).items() if value is not None
    )
    parts, before = ["".join(lines).encode()], []
    for row in np.column_stack(list(fields.values())).tolist():
        if row[0] % 32 == 0:
            parts.append(b"I" + varint(row[0]) + varint(row[1]) + b"".join(map(zigzag, row[2:])))
        else:
            steps = [
                (now - then + 2**31) % 2**32 - 2**31 for now, then in zip(row[1:], before[1:], strict=True)
            ]
            parts.append(b"P" + b"".join(map(zigzag, steps)))
        before = row
    return b"".join(parts) + b"E\xffEnd of log\0"


def decoded(fields, volts_a_count=0.01):
    """As blackbox_decode prints it by default."""
    units = {"time": " (us)", "vbatLatest": " (V)"}
    lines = [", ".join([*(name + units.get(name, "") for name in fields), "flightModeFlags (flags)"])]
    for row in zip(*fields.values(), strict=True):
        cells = [
            f"{value * volts_a_count:.2f}" if name == "vbatLatest" else f"{value:3d}"
            for name, value in zip(fields, row, strict=True)
        ]
        lines.append(", ".join([*cells, "ANGLE_MODE|HORIZON_MODE"]))
    return "\n".join(lines) + "\n"


def saved_headers(**changes):
    return "fieldname, fieldvalue\n" + "".join(
        f'{name},"{value}"\n' for name, value in (HEADERS | changes).items()
    )
