"""The Crazyflie's Lee controller: a geometric law in newtons and newton metres."""

import numpy as np

from geomquad.autopilots import crazyflie
from geomquad.autopilots.law import (
    AXES,
    AttitudePID,
    Firmware,
    Gain,
    Law,
    PositionPID,
    RatePID,
    each,
    for_axes,
)
from geomquad.autopilots.mixing import Parameters
from geomquad.text.units import GRAVITY

_GAINS = {
    "ctrlLee.Kpos_P{}": (7, 7, 7),
    "ctrlLee.Kpos_D{}": (4, 4, 4),
    "ctrlLee.Kpos_I{}": (0, 0, 0),
    "ctrlLee.KR_{}": (0.007, 0.007, 0.008),
    "ctrlLee.Kw_{}": (0.00115, 0.00115, 0.002),
    "ctrlLee.KI_{}": (0.03, 0.03, 0.03),
    "ctrlLee.J_{}": (16.6e-6, 16.7e-6, 29.3e-6),
}


def complete(version: str, parameters: Parameters) -> dict[str, float]:
    """The names in capitals are constants that are compiled into the firmware."""
    platform = crazyflie.platform(parameters)
    constants = {
        "THRUST_MAX": platform.max_thrust,
        "ARM_LENGTH": platform.arm,
        "THRUST2TORQUE": platform.torque_ratio,
    }
    return {**for_axes("xyz", _GAINS), "ctrlLee.mass": platform.mass, **constants, **parameters}


def law(version: str, p: Parameters, thrust: float) -> Law:
    kp, kd, ki, kR, kw, kI, J = (each(p, pattern, "xyz") for pattern in _GAINS)
    lever = p["ARM_LENGTH"] / np.sqrt(2)
    full_torque = p["THRUST_MAX"] * np.array([2 * lever, 2 * lever, 4 * p["THRUST2TORQUE"]])  # N m
    rate = RatePID(
        period=crazyflie.PERIOD, p=kw / full_torque, i=np.zeros(3), d=np.zeros(3), gyro=crazyflie.GYRO
    )
    attitude = AttitudePID(p=kR / kw, i=kI / kw, geometric=True, feeds_rates=True, inertia=J / full_torque)
    hover = p["ctrlLee.mass"] * GRAVITY / (4 * p["THRUST_MAX"])
    return Law(
        rate, attitude, PositionPID(p=kp / kd, i=ki / kd, velocity_p=kd, hover=hover), has_rate_mode=False
    )


def gains(version: str, p: Parameters) -> list[Gain]:
    found = [
        Gain(f"ctrlLee.{name}_{axis}", loop)
        for axis, loop in zip("xyz", AXES, strict=True)
        for name in ("KR", "Kw", "KI")
    ]
    for name in ("ctrlLee.Kpos_P", "ctrlLee.Kpos_D"):
        found += [Gain(f"{name}x", "outer"), Gain(f"{name}y", "outer", follows=f"{name}x")]
    return found


FIRMWARE = Firmware(
    title="Crazyflie Lee",
    complete=complete,
    law=law,
    mixer=crazyflie.mixer,
    gains=gains,
    file_name="{}.yaml",
    file=crazyflie.swarm_file,
    loading="The firmware cannot store these. Add them to your robot in Crazyswarm2's crazyflies.yaml.",
)
