"""The stock autopilots: a file for each, with its law, its mixer and its parameter file."""

import numpy as np
from numpy.typing import ArrayLike

from geomquad.autopilots import ardupilot, betaflight, crazyflie_lee, crazyflie_mellinger, crazyflie_pid, px4
from geomquad.autopilots.mixing import Mixer, Parameters

# A name without a hyphen is an autopilot's kind, and stands for its default controller.
FIRMWARES = {
    "px4": px4.FIRMWARE,
    "ardupilot": ardupilot.FIRMWARE,
    "betaflight": betaflight.FIRMWARE,
    "crazyflie": crazyflie_pid.FIRMWARE,
    "crazyflie-mellinger": crazyflie_mellinger.FIRMWARE,
    "crazyflie-lee": crazyflie_lee.FIRMWARE,
}


def mixer_of(kind: str, version: str, parameters: Parameters, arms: ArrayLike, yaw_signs: ArrayLike) -> Mixer:
    """For rotors in the order of `arms` [4, 2], forward and left at any scale, and their `yaw_signs` [4]."""
    return FIRMWARES[kind].mixer(version, parameters, np.asarray(arms, float), np.asarray(yaw_signs, float))
