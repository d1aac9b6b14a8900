"""The Crazyflie's Mellinger controller: a geometric law whose torque is in the motors' own units."""

import numpy as np

from geomquad.autopilots import crazyflie
from geomquad.autopilots.crazyflie import FULL
from geomquad.autopilots.law import AttitudePID, Firmware, Gain, Law, PositionPID, RatePID, each, for_axes
from geomquad.autopilots.mixing import Parameters
from geomquad.text.units import GRAVITY

_AXES = ("xy", "xy", "z")
_GAINS = {
    "ctrlMel.kp_{}": (0.4, 1.25),
    "ctrlMel.kd_{}": (0.2, 0.4),
    "ctrlMel.ki_{}": (0.05, 0.05),
    "ctrlMel.kR_{}": (70000, 60000),
    "ctrlMel.kw_{}": (20000, 12000),
    "ctrlMel.ki_m_{}": (0, 500),
    "ctrlMel.i_range_m_{}": (1, 1500),
}
DEFAULTS = {**for_axes(("xy", "z"), _GAINS), "ctrlMel.kd_omega_rp": 200, "ctrlMel.massThrust": 132000}


def complete(version: str, parameters: Parameters) -> dict[str, float]:
    return {**DEFAULTS, "ctrlMel.mass": crazyflie.platform(parameters).mass, **parameters}


def law(version: str, p: Parameters, thrust: float) -> Law:
    kp, kd, ki, kR, kw, ki_m, reach = (each(p, pattern, _AXES) for pattern in _GAINS)
    mass = p["ctrlMel.mass"]
    rate = RatePID(
        period=crazyflie.PERIOD,
        p=kw / FULL,
        i=np.zeros(3),
        d=p["ctrlMel.kd_omega_rp"] / FULL * np.array([1, 1, 0]),
        max_output=crazyflie.LARGEST_TORQUE,
        gyro=crazyflie.GYRO,
    )
    # Its attitude error is twice the paper's.
    attitude = AttitudePID(
        p=2 * kR / kw, i=2 * ki_m / kw, max_integral=reach / 2, geometric=True, feeds_rates=True
    )
    hover = p["ctrlMel.massThrust"] * mass * GRAVITY / FULL
    position = PositionPID(p=kp / kd, i=ki / kd, velocity_p=kd / mass, hover=hover)
    return Law(rate, attitude, position, has_rate_mode=False)


def gains(version: str, p: Parameters) -> list[Gain]:
    return [
        *(Gain(f"ctrlMel.{name}", "tilt") for name in ("kR_xy", "kw_xy", "ki_m_xy", "kd_omega_rp")),
        *(Gain(f"ctrlMel.{name}", "yaw") for name in ("kR_z", "kw_z", "ki_m_z")),
        *(Gain(f"ctrlMel.{name}", "outer") for name in ("kp_xy", "kd_xy")),
    ]


FIRMWARE = Firmware(
    title="Crazyflie Mellinger",
    complete=complete,
    law=law,
    mixer=crazyflie.mixer,
    gains=gains,
    file_name="{}.yaml",
    file=crazyflie.stored_file,
    loading=crazyflie.STORING,
)
