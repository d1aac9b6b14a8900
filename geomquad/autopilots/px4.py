"""PX4's multicopter controller, its control allocation, and QGroundControl's parameter file."""

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.filters import OPEN, first_order, notches, second_order
from geomquad.autopilots.law import (
    AXES,
    AttitudePID,
    Firmware,
    Gain,
    Law,
    PositionPID,
    RatePID,
    ThrustCurve,
    commented,
    each,
    for_axes,
    renamed,
)
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors, inverse_parabola
from geomquad.autopilots.versions import since

_AXES, _WORLD = ("ROLL", "PITCH", "YAW"), ("XY", "XY", "Z")
_TURNING = {
    "MC_{}RATE_K": (1, 1, 1),
    "MC_{}RATE_P": (0.15, 0.15, 0.2),
    "MC_{}RATE_I": (0.2, 0.2, 0.1),
    "MC_{}RATE_D": (0.003, 0.003, 0),
    "MC_{}RATE_FF": (0, 0, 0),
    "MC_{}RATE_MAX": (220, 220, 200),
    "MC_{}_P": (6.5, 6.5, 2.8),
}
_MOVING = {
    "MPC_{}_P": (0.95, 1),
    "MPC_{}_VEL_P_ACC": (1.8, 4),
    "MPC_{}_VEL_I_ACC": (0.4, 2),
    "MPC_{}_VEL_D_ACC": (0.2, 0),
}
DEFAULTS = {
    **for_axes(_AXES, _TURNING),
    **for_axes(("XY", "Z"), _MOVING),
    **for_axes("RPY", {"MC_{}R_INT_LIM": (0.3,) * 3}),
    **for_axes("01", {"IMU_GYRO_NF{}_FRQ": (0, 0), "IMU_GYRO_NF{}_BW": (20, 20)}),
    **{"IMU_GYRO_RATEMAX": 400, "IMU_GYRO_CUTOFF": 40, "IMU_DGYRO_CUTOFF": 30},
    **{"MPC_TILTMAX_AIR": 45, "MPC_THR_HOVER": 0.5, "THR_MDL_FAC": 0, "MAV_SYS_ID": 1},
}
_RENAMED = {
    "MC_DTERM_CUTOFF": "IMU_DGYRO_CUTOFF",
    "IMU_GYRO_NF_FREQ": "IMU_GYRO_NF0_FRQ",
    "IMU_GYRO_NF_BW": "IMU_GYRO_NF0_BW",
}
_UNLIMITED_HZ = 800  # what a loop runs at that keeps pace with its gyro
_REAL32 = 9  # MAVLink's type


def complete(version: str, parameters: Parameters) -> dict[str, float]:
    yaw_filter = {"MC_YAW_TQ_CUTOFF": 2.0 if since(version, 1, 16) else 0.0}
    return DEFAULTS | yaw_filter | renamed(parameters, _RENAMED)


def law(version: str, p: Parameters, thrust: float) -> Law:
    period = 1 / (p["IMU_GYRO_RATEMAX"] or _UNLIMITED_HZ)
    K, cutoff = each(p, "MC_{}RATE_K", _AXES), p["IMU_DGYRO_CUTOFF"]
    slope = first_order(cutoff) if since(version, 1, 12) else second_order(cutoff, period)
    bands = ((p[f"IMU_GYRO_NF{i}_FRQ"], p[f"IMU_GYRO_NF{i}_BW"]) for i in "01")
    rate = RatePID(
        period=period,
        p=K * each(p, "MC_{}RATE_P", _AXES),
        i=K * each(p, "MC_{}RATE_I", _AXES),
        d=K * each(p, "MC_{}RATE_D", _AXES),
        feed=each(p, "MC_{}RATE_FF", _AXES),
        max_integral=each(p, "MC_{}R_INT_LIM", "RPY"),
        gyro=notches(bands) * second_order(p["IMU_GYRO_CUTOFF"], period),
        slope=(slope,) * 3,
        output=(OPEN, OPEN, first_order(p["MC_YAW_TQ_CUTOFF"])),
        hears_rotors=not p.get("IMU_GYRO_DNF_EN", 0),
        windup_error=np.radians(400),
    )
    attitude = AttitudePID(p=each(p, "MC_{}_P", _AXES), max_rate=np.radians(each(p, "MC_{}RATE_MAX", _AXES)))
    return Law(rate, attitude, position(p))


def position(p: Parameters) -> PositionPID:
    return PositionPID(
        p=each(p, "MPC_{}_P", _WORLD),
        velocity_p=each(p, "MPC_{}_VEL_P_ACC", _WORLD),
        velocity_i=each(p, "MPC_{}_VEL_I_ACC", _WORLD),
        velocity_d=each(p, "MPC_{}_VEL_D_ACC", _WORLD),
        max_tilt=np.radians(p["MPC_TILTMAX_AIR"]),
    )


def gains(version: str, p: Parameters) -> list[Gain]:
    found = []
    for axis, loop, most_p, most_angle in zip(_AXES, AXES, (0.5, 0.6, 0.6), (12, 12, 5), strict=True):
        found += [
            Gain(f"MC_{axis}RATE_P", loop, 0.0 if loop == "yaw" else 0.01, most_p),
            Gain(f"MC_{axis}RATE_I", loop),
            Gain(f"MC_{axis}RATE_D", loop, high=0.01, if_off=0.001),
            Gain(f"MC_{axis}_P", loop, high=most_angle, is_angle=True),
        ]
    if since(version, 1, 11) and "MPC_XY_VEL_P" not in p:  # the older gains had other units
        found += [Gain("MPC_XY_P", "outer", high=2), Gain("MPC_XY_VEL_P_ACC", "outer", 1.2, 5)]
    return found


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


def file(p: Parameters, values: Parameters, comments: list[str]) -> str:
    rows = (f"{p['MAV_SYS_ID']:.0f}\t1\t{name}\t{value:.7g}\t{_REAL32}\n" for name, value in values.items())
    return commented([*comments, "Vehicle-Id Component-Id Name Value Type"]) + "".join(rows)


FIRMWARE = Firmware(
    title="PX4",
    complete=complete,
    law=law,
    mixer=mixer,
    gains=gains,
    file_name="{}.params",
    file=file,
    loading="In QGroundControl, open Parameters, then Tools, then Load from file.",
    oldest=(1, 8),
    curve=ThrustCurve("THR_MDL_FAC", "MPC_THR_HOVER"),
)
