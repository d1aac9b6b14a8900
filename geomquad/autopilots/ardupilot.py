"""ArduCopter's attitude controller and its motor mixer."""

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors, inverse_parabola


def mixer(version: str, parameters: Parameters, arms: Array, yaw_signs: Array) -> Mixer:
    full = parameters.get("MOT_BAT_VOLT_MAX", 0)
    empty = max(parameters.get("MOT_BAT_VOLT_MIN", 0), 0.6 * full)
    return Mixer(
        corner_factors(arms, yaw_signs) / 2,
        inverse_parabola(float(np.clip(parameters.get("MOT_THST_EXPO", 0.65), -1, 1))),
        low=parameters.get("MOT_SPIN_MIN", 0.15),
        high=parameters.get("MOT_SPIN_MAX", 0.95),
        airmode=True,
        volts=(empty, full) if empty < full else None,
    )
