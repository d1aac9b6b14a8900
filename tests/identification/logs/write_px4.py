"""Writes a flight as a PX4 ULog, sharing no code with the readers."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation

from tests.identification.logs.flights import ORDER

ROLLED_OVER = Rotation.from_euler("x", np.pi)  # turns forward-left-up into forward-right-down
QUAD_X = {"CA_ROTOR_COUNT": 4, "MAV_TYPE": 2}
for rotor, (x, y, km) in enumerate([(1, 1, 0.05), (-1, -1, 0.05), (1, -1, -0.05), (-1, 1, -0.05)]):
    QUAD_X |= {f"CA_ROTOR{rotor}_PX": 0.1 * x, f"CA_ROTOR{rotor}_PY": 0.12 * y, f"CA_ROTOR{rotor}_KM": km}


def frd(vectors):
    return ROLLED_OVER.apply(np.array(vectors))


def attitude_frd(flight):
    return ROLLED_OVER * Rotation.from_quat(flight.quaternion.values) * ROLLED_OVER


def message(kind, body):
    return struct.pack("<HB", len(body), ord(kind)) + body


def keyed(kind, key, value):
    return message(kind, bytes([len(key)]) + key.encode() + value)


def ulog(topics, parameters):
    """`topics` are (name, instance, time, {field: values [N] or [N, parts]}); "esc" is a nested array."""
    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        message("B", bytes(40)),
        keyed("I", "char[3] sys_name", b"PX4"),
    ]
    parts.append(message("F", b"esc_report:float esc_rpm;float actuator_function;"))
    for name, fields in {name: fields for name, _, _, fields in topics}.items():
        sizes = {key: f"[{values.shape[1]}]" if values.ndim > 1 else "" for key, values in fields.items()}
        types = [f"{'esc_report' if key == 'esc' else 'float'}{size} {key};" for key, size in sizes.items()]
        parts.append(message("F", f"{name}:uint64_t timestamp;{''.join(types)}".encode()))
    for name, value in parameters.items():
        kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        parts.append(keyed("P", f"{kind} {name}", struct.pack(code, value)))
    for number, (name, instance, time, fields) in enumerate(topics):
        parts.append(message("A", struct.pack("<BH", instance, number) + name.encode()))
        values = np.hstack([np.reshape(values, (len(time), -1)) for values in fields.values()])
        records = np.zeros(len(time), f"<u2,u1,<u2,<u8,({values.shape[1]},)<f4")
        records["f0"], records["f1"], records["f2"] = records.itemsize - 3, ord("D"), number
        records["f3"], records["f4"] = np.rint(time * 1e6), values
        parts.append(records.tobytes())
    return b"".join(parts)


def sensor_topics(flight):
    time = flight.time.values
    imu = {"gyro_rad": frd(flight.gyro), "accelerometer_m_s2": frd(flight.acc)}
    topics = [("sensor_combined", 0, time, imu)]
    if "position" in flight:
        state = np.hstack([frd(flight.position), frd(flight.velocity)])
        topics.append(
            (
                "vehicle_local_position",
                0,
                time,
                dict(zip(["x", "y", "z", "vx", "vy", "vz"], state.T, strict=True)),
            )
        )
        topics.append(("vehicle_attitude", 0, time, {"q": attitude_frd(flight).as_quat(scalar_first=True)}))
    if "voltage" in flight:
        topics.append(("battery_status", 0, time, {"voltage_v": flight.voltage.values}))
    return topics


def recent(flight, outputs_every=50, **changes):
    """Commands as thrust at full rate, slow outputs on crossed pins, and a servo rail as instance 0."""
    time, pins = flight.time.values, [1, 3, 0, 2]  # the motor on each pin
    pwm, f = flight.pwm.values[:, ORDER["px4"]], 0.3
    parameters = QUAD_X | {"THR_MDL_FAC": f}
    for pin, motor in enumerate(pins, 1):
        parameters |= {
            f"PWM_AUX_FUNC{pin}": 101 + motor,
            f"PWM_AUX_MIN{pin}": 1100,
            f"PWM_AUX_MAX{pin}": 1900,
        }
    slow = slice(None, None, outputs_every)
    topics = [
        *sensor_topics(flight),
        ("actuator_motors", 0, time, {"control": f * pwm**2 + (1 - f) * pwm}),
        ("actuator_outputs", 0, time[slow], {"output": 2000 - 700 * pwm[slow]}),
        ("actuator_outputs", 1, time[slow], {"output": 1100 + 800 * pwm[slow][:, pins]}),
    ]
    if "rotor_speed" in flight:
        rpm = flight.rotor_speed.values[:, ORDER["px4"]][:, pins] * 30 / np.pi
        topics.append(("esc_status", 0, time, {"esc": np.stack([rpm, 0 * rpm + pins + 101], axis=2)}))
    return ulog(topics, parameters | changes)


def old(flight, **changes):
    """As v1.11: outputs only, in the order of the motors."""
    time, pwm = flight.time.values, flight.pwm.values[:, ORDER["px4"]]
    topics = [
        *sensor_topics(flight),
        ("actuator_outputs", 0, time, {"output": 1075 + 875 * pwm}),
        ("actuator_outputs", 1, time, {"output": 0 * pwm + 1500}),
    ]
    return ulog(topics, {"MAV_TYPE": 2, "PWM_MIN": 1075, "PWM_MAX": 1950, "PWM_MAIN_MIN1": -1} | changes)
