"""Writes a flight as the Crazyflie's firmware and client would, sharing no code with the readers."""

import struct
import zlib

import numpy as np


def variables_of(flight):
    """{name: (struct code, values)} of a recent firmware."""
    groups = {
        "gyro": ("gyro.{}", "xyz", "f", 180 / np.pi),
        "acc": ("acc.{}", "xyz", "f", 1 / 9.81),
        "pwm": ("motor.m{}", "1234", "H", 65535),
        "rotor_speed": ("rpm.m{}", "1234", "H", 30 / np.pi),
        "position": ("stateEstimate.{}", "xyz", "f", 1),
        "velocity": ("stateEstimate.v{}", "xyz", "f", 1),
        "quaternion": ("stateEstimate.q{}", "xyzw", "f", 1),
        "voltage": ("pm.vbat{}", ["MV"], "H", 1000),
    }
    variables = {}
    for signal in groups.keys() & flight.data_vars.keys():
        pattern, parts, code, factor = groups[signal]
        for part, values in zip(parts, np.atleast_2d(flight[signal].values.T), strict=True):
            variables[pattern.format(part)] = (
                code,
                values * factor if code == "f" else np.rint(values * factor),
            )
    return dict(sorted(variables.items()))


def usd(time, variables, version=2, event_every=None):
    """With `event_every`, a second kind of record follows every so many rows."""
    header = struct.pack("<BHH", 0xBC, version, 2)
    header += struct.pack("<H", 0xFFFF) + b"fixedFrequency\0" + struct.pack("<H", len(variables))
    header += b"".join(f"{name}({code})\0".encode() for name, (code, _) in variables.items())
    header += struct.pack("<H", 3) + b"estTOF\0" + struct.pack("<H", 1) + b"range.zrange(H)\0"
    clock, ticks = ("I", np.rint(time * 1e3) % 2**32) if version == 1 else ("Q", np.rint(time * 1e6))
    kinds = [
        ("id", "<H"),
        ("time", f"<{clock}"),
        *((name, f"<{code}") for name, (code, _) in variables.items()),
    ]
    records = np.zeros(len(time), kinds)
    records["id"], records["time"] = 0xFFFF, ticks
    for name, (_, values) in variables.items():
        records[name] = values
    parts = [header, records.tobytes()]
    if event_every:
        runs = (records[start : start + event_every] for start in range(0, len(time), event_every))
        parts[1:] = [run.tobytes() + struct.pack(f"<H{clock}H", 3, run["time"][-1], 500) for run in runs]
    body = b"".join(parts)
    return body + struct.pack("<I", zlib.crc32(body))


def client_blocks(time, variables, opened="20250301T10-00-00"):
    """{file name: text}, six variables to a block."""
    names, files = list(variables), {}
    for number, start in enumerate(range(0, len(names), 6)):
        block = names[start : start + 6]
        rows = zip(
            np.rint(time * 1e3).astype(int) % 2**24, *(variables[name][1] for name in block), strict=True
        )
        lines = [
            ",".join(["Timestamp", *block]),
            *(",".join(f"{value:.10g}" for value in row) for row in rows),
        ]
        files[f"block{number}-{opened}.csv"] = "\n".join(lines) + "\n"
    return files
