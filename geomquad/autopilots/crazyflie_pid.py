"""The Crazyflie's default controller: a cascade of PIDs, in degrees."""

from math import degrees, radians

import numpy as np

from geomquad.autopilots import crazyflie
from geomquad.autopilots.crazyflie import FULL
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

_MOVING = {
    "posCtlPid.{}Kp": (2, 2, 2),
    "posCtlPid.{}Ki": (0, 0, 0.5),
    "velCtlPid.v{}Kp": (25, 25, 25),
    "velCtlPid.v{}Ki": (1, 1, 15),
    "velCtlPid.v{}Kd": (0, 0, 0),
}


def complete(version: str, parameters: Parameters) -> dict[str, float]:
    platform = crazyflie.platform(parameters)
    P = platform.rate_p
    turning = {
        "pid_rate.{}_kp": (P, P, 120),
        "pid_rate.{}_ki": (2 * P, 2 * P, 16.7),
        "pid_rate.{}_kd": (2.5, 2.5, 0),
        "pid_rate.{}_kff": (0, 0, 0),
        "pid_attitude.{}_kp": (6, 6, 6),
        "pid_attitude.{}_ki": (3, 3, 1),
        "pid_attitude.{}_kd": (0, 0, 0.35),
    }
    base = {"posCtlPid.thrustBase": platform.thrust_base}
    return {**for_axes(AXES, turning), **for_axes("xyz", _MOVING), **base, **parameters}


def law(version: str, p: Parameters, thrust: float) -> Law:
    P, integral, D, feed = (
        degrees(1) / FULL * each(p, f"pid_rate.{{}}_k{term}", AXES) for term in ("p", "i", "d", "ff")
    )
    rate = RatePID(
        period=crazyflie.PERIOD,
        p=P,
        i=integral,
        d=D,
        feed=feed,
        max_integral=integral * np.radians([33.3, 33.3, 166.7]),
        max_output=crazyflie.LARGEST_TORQUE,
        gyro=crazyflie.GYRO,
    )
    P, integral, D = (each(p, f"pid_attitude.{{}}_k{term}", AXES) for term in "pid")
    attitude = AttitudePID(p=P, i=integral, d=D, max_integral=np.radians([20, 20, 360]))
    # The velocity loop gives degrees of tilt, and thousands of a motor's command.
    to_acceleration = GRAVITY * np.array([radians(1), radians(1), 1000 / p["posCtlPid.thrustBase"]])
    P, integral, D = (to_acceleration * each(p, f"velCtlPid.v{{}}K{term}", "xyz") for term in "pid")
    position = PositionPID(
        p=each(p, "posCtlPid.{}Kp", "xyz"),
        i=each(p, "posCtlPid.{}Ki", "xyz"),
        velocity_p=P,
        velocity_i=integral,
        velocity_d=D,
        feeds_motion=False,
        max_speed=1.1,
        max_tilt=radians(20),
        hover=p["posCtlPid.thrustBase"] / FULL,
    )
    return Law(rate, attitude, position)


def gains(version: str, p: Parameters) -> list[Gain]:
    found = []
    for axis in AXES:
        found += [Gain(f"pid_rate.{axis}_k{term}", axis) for term in "pid"]
        angle = f"pid_attitude.{axis}_kp"
        found += [Gain(angle, axis, is_angle=True), Gain(f"pid_attitude.{axis}_ki", axis, follows=angle)]
    for name in ("posCtlPid.{}Kp", "velCtlPid.v{}Kp"):
        found += [
            Gain(name.format("x"), "outer"),
            Gain(name.format("y"), "outer", follows=name.format("x")),
        ]
    return found + [Gain(f"velCtlPid.v{axis}Ki", "outer", follows="velCtlPid.vxKp") for axis in "xy"]


FIRMWARE = Firmware(
    title="Crazyflie PID",
    complete=complete,
    law=law,
    mixer=crazyflie.mixer,
    gains=gains,
    file_name="{}.yaml",
    file=crazyflie.stored_file,
    loading=crazyflie.STORING,
)
