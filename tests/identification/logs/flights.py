"""A made-up flight in which no two channels are alike, and a check that a reader gave it back."""

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad.flight.schema import make_flight

# Where each autopilot's motors 1 to 4 sit, and so their columns in a flight of the Crazyflie's order.
CORNERS = {
    "crazyflie": "FR RR RL FL",
    "px4": "FR RL FL RR",
    "ardupilot": "FR RL FL RR",
    "betaflight": "RR FR RL FL",
}
ORDER = {
    name: [CORNERS["crazyflie"].split().index(c) for c in order.split()] for name, order in CORNERS.items()
}

# The coarsest step of any format.
TOLERANCE = {"gyro": 2e-3, "acc": 5e-3, "pwm": 1e-3, "rotor_speed": 1.0, "position": 1e-3, "velocity": 1e-3}
TOLERANCE |= {"quaternion": 3e-3, "voltage": 0.01}


def waves(rows=400, rate=500.0, start=20.0):
    time = start + np.arange(rows) / rate

    def wave(parts, slowest):
        return np.sin(np.outer(time - start, slowest + 1.3 * np.arange(parts)) + np.arange(parts))

    signals = {
        "gyro": 2 * wave(3, 11),
        "acc": wave(3, 7) + np.array([0, 0, 9.81]),
        "pwm": 0.5 + 0.2 * wave(4, 13),
        "rotor_speed": 1500 + 300 * wave(4, 17),
        "position": wave(3, 3) + np.array([1, -2, 3]),
        "velocity": 2 * wave(3, 5),
        "quaternion": Rotation.from_rotvec(wave(3, 2) * [0.4, 0.5, 1.5]).as_quat(),
        "voltage": 15 + wave(1, 9)[:, 0],
    }
    return make_flight(time, signals)


def assert_same(read, flown, signals=None, layout="crazyflie"):
    signals = signals or list(flown.data_vars)
    assert set(read.data_vars) == set(signals)
    np.testing.assert_allclose(read.time, flown.time, atol=2e-6, rtol=0)
    for name in signals:
        got, wanted = read[name].values, flown[name].values
        if name in ("pwm", "rotor_speed"):
            wanted = wanted[:, ORDER[layout]]
        if name == "quaternion":
            got = got * np.sign((got * wanted).sum(axis=1, keepdims=True))
        np.testing.assert_allclose(got, wanted, atol=TOLERANCE[name], rtol=0, err_msg=name)
