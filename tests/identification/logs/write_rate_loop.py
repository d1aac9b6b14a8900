"""Writes a flight as PX4 and ArduPilot log it in practice: the mixer's inputs, and slow outputs.

The mixers here are worked backwards from the firmware's published laws, and share no code with the readers.
"""

import numpy as np
from scipy import signal

from tests.identification.logs import write_ardupilot, write_px4
from tests.identification.logs.flights import ORDER
from tests.identification.logs.write_px4 import frd

# Throttle for thrust, roll right, nose up and nose right, with the motors in the order of both autopilots.
SIGNS = np.array([[1, -1, 1, 1], [1, 1, -1, 1], [1, 1, 1, -1], [1, -1, -1, -1]])


def every(hertz, time, phase=0.0):
    """The rows that a logger at this rate takes."""
    return np.searchsorted(time, np.arange(time[0] + phase, time[-1], 1 / hertz) - 1e-7)


def unmixed(drive, bend, factors):
    return (bend * drive**2 + (1 - bend) * drive) @ SIGNS / 4 / factors


def ardupilot(flight, rate_hz=None, air=1.05, boost=1.0, filter_hz=20.0, **changes):
    """RATE and a filtered IMU at every row, and RCOU at 10 Hz. The mixer allows for air and battery."""
    time, pwm = flight.time.values, flight.pwm.values[:, ORDER["ardupilot"]]
    inputs = unmixed((pwm - 0.15) / 0.8 / boost, 0.65, [1, 0.5, 0.5, 0.5]) / air
    late = {name: filtered(flight[name], filter_hz) for name in ("gyro", "acc")}
    parameters = {"MOT_SPIN_MIN": 0.15, "MOT_SPIN_MAX": 0.95, "MOT_THST_EXPO": 0.65, "ATC_RAT_RLL_P": 0.135}
    parameters |= {"INS_GYRO_FILTER": filter_hz, "INS_ACCEL_FILTER": filter_hz, "LOG_BITMASK": 442367}
    found = write_ardupilot.messages(flight.assign(late), **parameters | changes)
    rates = np.degrees(frd(late["gyro"]))
    desired = np.degrees(frd(flight.get("rate_setpoint", 2 * late["gyro"])))
    labels = "TimeUS,R,P,Y,RDes,PDes,YDes,AOut,ROut,POut,YOut"
    found.append(("RATE", "Q" + "f" * 10, labels, [np.rint(time * 1e6), *rates.T, *desired.T, *inputs.T]))
    slow = dict.fromkeys(("RCOU", "ATT", "XKF1", "BAT"), 10) | ({"RATE": rate_hz} if rate_hz else {})
    return write_ardupilot.binary(
        [
            (name, codes, labels, [c[every(slow[name], time)] for c in columns] if name in slow else columns)
            for name, codes, labels, columns in found
        ]
    )


def filtered(sensor, hertz):
    lowpass, first = signal.butter(2, hertz, fs=sensor.attrs["rate"]), sensor.values[0]
    return sensor.copy(data=signal.lfilter(*lowpass, sensor.values - first, axis=0) + first)


def px4(flight, torque_hz=50, phase=0.0, bend=0.3, **changes):
    """At the rates of the default logging profile."""
    time, pwm = flight.time.values, flight.pwm.values[:, ORDER["px4"]]
    inputs = unmixed(pwm, bend, [1, 0.5**0.5, 0.5**0.5, 1])
    parameters = {name: 0.1 * np.sign(v) if "_P" in name else v for name, v in write_px4.QUAD_X.items()}
    parameters |= {"THR_MDL_FAC": bend, "PWM_MIN": 1000, "PWM_MAX": 2000, "MC_ROLLRATE_P": 0.15}
    topics = [
        *write_px4.sensor_topics(flight),
        ("vehicle_torque_setpoint", 0, time, {"xyz": inputs[:, 1:]}),
        ("vehicle_thrust_setpoint", 0, time, {"xyz": inputs[:, :1] * [0, 0, -1]}),
        ("actuator_outputs", 0, time, {"output": np.rint(1000 + 1000 * pwm)}),
    ]
    if "rate_setpoint" in flight:
        desired = dict(zip(("roll", "pitch", "yaw"), frd(flight.rate_setpoint).T, strict=True))
        topics.append(("vehicle_rates_setpoint", 0, time, desired))
    hertz = {"sensor_combined": 250, "vehicle_attitude": 20}
    hertz |= {f"vehicle_{name}_setpoint": torque_hz for name in ("torque", "thrust", "rates")}
    logged = []
    for name, instance, _, fields in topics:
        rows = every(hertz.get(name, 10), time, phase)
        logged.append((name, instance, time[rows], {key: values[rows] for key, values in fields.items()}))
    return write_px4.ulog(logged, parameters | changes)
