"""The stock autopilots: a file for each, with its law, its mixer and its parameter file."""

import numpy as np
from numpy.typing import ArrayLike

from geomquad.autopilots import ardupilot, betaflight, crazyflie, px4
from geomquad.autopilots.mixing import Mixer, Parameters

_MIXERS = {
    "px4": px4.mixer,
    "ardupilot": ardupilot.mixer,
    "betaflight": betaflight.mixer,
    "crazyflie": crazyflie.mixer,
}


def mixer_of(kind: str, version: str, parameters: Parameters, arms: ArrayLike, yaw_signs: ArrayLike) -> Mixer:
    """For rotors in the order of `arms` [4, 2], forward and left at any scale, and their `yaw_signs` [4]."""
    return _MIXERS[kind](version, parameters, np.asarray(arms, float), np.asarray(yaw_signs, float))
