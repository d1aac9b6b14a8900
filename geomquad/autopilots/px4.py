"""PX4's multicopter controller and its control allocation."""

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors, inverse_parabola


def mixer(version: str, parameters: Parameters, arms: Array, yaw_signs: Array) -> Mixer:
    """The allocation is normalised, so only the shape of the stated frame counts, and not its size."""
    x, y, ct, km = (
        np.array([parameters.get(f"CA_ROTOR{i}_{key}", default) for i in range(4)])
        for key, default in (("PX", 0.0), ("PY", 0.0), ("CT", 6.5), ("KM", 0.05))
    )
    order = np.argmax(arms @ np.array([x, -y]) / np.maximum(np.hypot(x, y), 1e-9), axis=1)
    wrench = ct[order] * np.array([np.ones(4), -y[order], -x[order], abs(km[order]) * yaw_signs])
    if np.linalg.matrix_rank(wrench) < 4 or parameters.get("SYS_CTRL_ALLOC", 1) == 0:
        wrench = np.vstack([np.ones(4), corner_factors(arms, yaw_signs).T])
    shares, roll, pitch, yaw = np.linalg.inv(wrench).T
    tilt = max(np.linalg.norm(axis) / np.sqrt(np.sum(abs(axis) > 1e-6) / 2) for axis in (roll, pitch))
    return Mixer(
        np.column_stack([roll / tilt, pitch / tilt, yaw / abs(yaw).max()]),
        inverse_parabola(float(np.clip(parameters.get("THR_MDL_FAC", 0), 0, 1))),
        airmode=parameters.get("MC_AIRMODE", 0) > 0,
        shares=shares / abs(shares).mean(),
    )
