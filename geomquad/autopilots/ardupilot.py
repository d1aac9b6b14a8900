"""ArduCopter's attitude controller, its motor mixer, and Mission Planner's parameter file."""

from collections.abc import Iterator
from math import inf

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.filters import AxisFilters, first_order, notches, second_order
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

_AXES = ("RLL", "PIT", "YAW")
_TURNING = {
    "ATC_RAT_{}_P": (0.135, 0.135, 0.18),
    "ATC_RAT_{}_I": (0.135, 0.135, 0.018),
    "ATC_RAT_{}_D": (0.0036, 0.0036, 0),
    "ATC_RAT_{}_FF": (0, 0, 0),
    "ATC_RAT_{}_D_FF": (0, 0, 0),
    "ATC_RAT_{}_IMAX": (0.5, 0.5, 0.5),
    "ATC_RAT_{}_FLTT": (20, 20, 20),
    "ATC_RAT_{}_FLTE": (0, 0, 2.5),
    "ATC_RAT_{}_FLTD": (20, 20, 20),
    "ATC_ANG_{}_P": (4.5, 4.5, 4.5),
}
DEFAULTS = {
    **for_axes(_AXES, _TURNING),
    **for_axes("RPY", {"ATC_ACC_{}_MAX": (1100, 1100, 270)}),
    **{"SCHED_LOOP_RATE": 400, "INS_GYRO_FILTER": 20, "ATC_ANGLE_MAX": 30},
    **{"MOT_THST_EXPO": 0.65, "MOT_THST_HOVER": 0.35},
}
# The position loop's gains: the name until 4.6, the name from 4.7, and the default.
_MOVING = (
    ("PSC_POSXY_P", "PSC_NE_POS_P", 1.0),
    ("PSC_VELXY_P", "PSC_NE_VEL_P", 2.0),
    ("PSC_VELXY_I", "PSC_NE_VEL_I", 1.0),
    ("PSC_VELXY_D", "PSC_NE_VEL_D", 0.25),
    ("PSC_POSZ_P", "PSC_D_POS_P", 1.0),
    ("PSC_VELZ_P", "PSC_D_VEL_P", 5.0),
)
_ONE_FILTER = {f"ATC_RAT_{a}_FILT": f"ATC_RAT_{a}_FLT{part}" for a, part in zip(_AXES, "DDE", strict=True)}
_CENTIDEGREES = {"ANGLE_MAX": "ATC_ANGLE_MAX"} | {f"ATC_ACCEL_{a}_MAX": f"ATC_ACC_{a}_MAX" for a in "RPY"}


def _moving(version: str, p: Parameters) -> dict[str, float]:
    is_new = "PSC_POSXY_P" not in p and since(version, 4, 7)
    return {new if is_new else old: default for old, new, default in _MOVING}


def complete(version: str, parameters: Parameters) -> dict[str, float]:
    p = DEFAULTS | _moving(version, parameters)
    if not since(version, 4, 0):  # there was one filter, and none on the setpoint
        p |= for_axes(_AXES, {"ATC_RAT_{}_FLTT": (0, 0, 0)})
    p |= {new: parameters[old] / 100 for old, new in _CENTIDEGREES.items() if old in parameters}
    return p | renamed(parameters, _ONE_FILTER)


def law(version: str, p: Parameters, thrust: float) -> Law:
    def filters(part: str) -> AxisFilters:
        roll, pitch, yaw = map(first_order, each(p, f"ATC_RAT_{{}}_FLT{part}", _AXES))
        return roll, pitch, yaw

    period = 1 / p["SCHED_LOOP_RATE"]
    rate = RatePID(
        period=period,
        p=each(p, "ATC_RAT_{}_P", _AXES),
        i=each(p, "ATC_RAT_{}_I", _AXES),
        d=each(p, "ATC_RAT_{}_D", _AXES),
        feed=each(p, "ATC_RAT_{}_FF", _AXES),
        feed_slope=each(p, "ATC_RAT_{}_D_FF", _AXES),
        d_on_error=True,
        max_integral=each(p, "ATC_RAT_{}_IMAX", _AXES),
        gyro=notches(_bands(p)) * second_order(p["INS_GYRO_FILTER"], 1e-3),  # it runs at the sensor's rate
        setpoint=filters("T"),
        error=filters("E"),
        slope=filters("D"),
        hears_rotors=not any(_bands(p)),
    )
    limit = each(p, "ATC_ACC_{}_MAX", "RPY")
    braking = np.where(limit > 0, np.radians(np.clip(limit / 2, (40, 40, 10), (720, 720, 120))), inf)
    attitude = AttitudePID(p=each(p, "ATC_ANG_{}_P", _AXES), braking=braking, feeds_rates=True)
    across, P, integral, D, up, climb = (p[name] for name in _moving(version, p))
    position = PositionPID(
        p=np.array([across, across, up]),
        velocity_p=np.array([P, P, climb]),
        velocity_i=np.array([integral, integral, 0]),
        velocity_d=np.array([D, D, 0]),
        max_tilt=np.radians(p["ATC_ANGLE_MAX"]),
    )
    return Law(rate, attitude, position)


def _bands(p: Parameters) -> Iterator[tuple[float, float]]:
    """The harmonic notches at their lowest frequency, where they lag most."""
    for name in ("INS_HNTCH", "INS_HNTC2"):
        if p.get(f"{name}_ENABLE", 0):
            count = 4 if int(p.get(f"{name}_OPTS", 0)) & 2 else 1  # one for each motor
            centre, width = p.get(f"{name}_FREQ", 80), p.get(f"{name}_BW", 40)
            harmonics = (n + 1 for n in range(16) if int(p.get(f"{name}_HMNCS", 3)) >> n & 1)
            yield from ((n * centre, n * width * count) for n in harmonics)


def gains(version: str, p: Parameters) -> list[Gain]:
    found = []
    ranges = ((0.01, 0.5, 2.0), (0.01, 0.5, 2.0), (0.1, 2.5, 1.0))
    for axis, loop, (least_p, most_p, most_i) in zip(_AXES, AXES, ranges, strict=True):
        found += [
            Gain(f"ATC_RAT_{axis}_P", loop, least_p, most_p),
            Gain(f"ATC_RAT_{axis}_I", loop, 0.01, most_i),
            Gain(f"ATC_RAT_{axis}_D", loop, high=0.02 if loop == "yaw" else 0.05, if_off=0.003),
            Gain(f"ATC_ANG_{axis}_P", loop, 3, 12, is_angle=True),
        ]
    across, P, integral, *_ = _moving(version, p)
    moving = (
        Gain(across, "outer", 0.5, 2),
        Gain(P, "outer", 0.1, 6),
        Gain(integral, "outer", 0.02, 1),
    )
    return [*found, *moving] if since(version, 3, 6) else found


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


def file(p: Parameters, values: Parameters, comments: list[str]) -> str:
    rows = (f"{name},{np.format_float_positional(value, 7, trim='-')}\n" for name, value in values.items())
    return commented(comments) + "".join(rows)


FIRMWARE = Firmware(
    title="ArduCopter",
    complete=complete,
    law=law,
    mixer=mixer,
    gains=gains,
    file_name="{}.param",
    file=file,
    loading="In Mission Planner, open the Full Parameter List, then Load from file, then Write Params.",
    oldest=(3, 4),
    curve=ThrustCurve("MOT_THST_EXPO", "MOT_THST_HOVER"),
)
