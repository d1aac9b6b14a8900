"""What the Crazyflie's log variables mean, whether they came from the SD card or over the radio."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi

import numpy as np
import xarray as xr

from geomquad.text.units import GRAVITY
from identification.logs import mixing, settings
from identification.logs.advice import advise
from identification.logs.streams import (
    FRD_TO_FLU,
    Stream,
    assemble,
    attitude_from_euler,
    side_by_side,
    tidy_attitudes,
)

_CURES = {
    signal: f"Log {names} on the micro-SD deck at 500 Hz."
    for signal, names in (("gyro", "gyro.x/y/z"), ("acc", "acc.x/y/z"), ("pwm", "motor.m1..m4"))
}
_FULL_PWM = 65535
_INVALID_RPM = 65535
_DEGREE = pi / 180


@dataclass(frozen=True)
class _Family:
    signal: str
    names: tuple[str, ...]  # in lower case
    convert: Callable[[Stream], Stream]


def _names(pattern: str, parts: str) -> tuple[str, ...]:
    return tuple(pattern.format(part) for part in parts.split())


def _times(*factors: float) -> Callable[[Stream], Stream]:
    return lambda stream: stream.scaled(factors)


def _single(factor: float) -> Callable[[Stream], Stream]:
    return lambda stream: Stream(stream.time, stream.values[:, 0] * factor)


def _rotor_speed(rpm: Stream) -> Stream:
    rpm.values[rpm.values == _INVALID_RPM] = np.nan
    return rpm.scaled(pi / 30)


def _capped(requested: Stream) -> Stream:
    """The firmware lowers all four requests alike until the highest fits."""
    excess = np.maximum(requested.values.max(axis=1, keepdims=True) - _FULL_PWM, 0)
    return Stream(requested.time, np.maximum(requested.values - excess, 0) / _FULL_PWM)


def _from_angles(degrees: Stream) -> Stream:
    return attitude_from_euler(degrees.scaled([_DEGREE, -_DEGREE, _DEGREE]))  # its pitch is nose up


def _decompressed(packed: Stream) -> Stream:
    """Two bits name the largest component, and each of the others has a sign and nine bits."""
    known = abs(packed.values[:, 0]) <= 0xFFFFFFFF
    bits = np.where(known, packed.values[:, 0], 0).astype(np.int64) & 0xFFFFFFFF
    largest, quaternion = bits >> 30, np.zeros((len(bits), 4))
    for index in (3, 2, 1, 0):
        stored = largest != index
        quaternion[:, index] = stored * (1 - 2 * (bits >> 9 & 1)) * (bits & 511) / (511 * np.sqrt(2))
        bits = np.where(stored, bits >> 10, bits)
    quaternion[np.arange(len(bits)), largest] = np.sqrt((1 - (quaternion**2).sum(axis=1)).clip(0))
    quaternion[~known] = np.nan
    return Stream(packed.time, quaternion)


_XYZ, _MOTORS, _ANGLES = "x y z", "1 2 3 4", "roll pitch yaw"
_OLD_PWM, _PWM, _REQUESTED = (_names(name, _MOTORS) for name in ("pwm.m{}_pwm", "motor.m{}", "motor.m{}req"))

# For each signal, the first family that the log has whole is taken.
_FAMILIES = (
    _Family("gyro", _names("gyro.{}", _XYZ), _times(_DEGREE)),
    _Family("gyro", _names("stateestimatez.rate{}", _ANGLES), _times(1e-3, -1e-3, 1e-3)),
    _Family("acc", _names("acc.{}", _XYZ), _times(GRAVITY)),
    _Family("world_acc", _names("stateestimate.a{}", _XYZ), lambda g: g.scaled(GRAVITY, [0, 0, -1])),
    _Family("world_acc", _names("stateestimatez.a{}", _XYZ), _times(1e-3)),
    _Family("pwm", _OLD_PWM, _times(1 / _FULL_PWM)),
    _Family("pwm", _PWM, _times(1 / _FULL_PWM)),
    _Family("pwm", _REQUESTED, _capped),
    _Family("rotor_speed", _names("rpm.m{}", _MOTORS), _rotor_speed),
    _Family("rotor_speed", _names("motor.m{}_rpm", _MOTORS), _rotor_speed),
    _Family("position", _names("stateestimate.{}", _XYZ), _times(1)),
    _Family("position", _names("stateestimatez.{}", _XYZ), _times(1e-3)),
    _Family("position", _names("kalman.state{}", _XYZ), _times(1)),
    _Family("position", _names("locsrv.{}", _XYZ), _times(1)),
    _Family("velocity", _names("stateestimate.v{}", _XYZ), _times(1)),
    _Family("velocity", _names("stateestimatez.v{}", _XYZ), _times(1e-3)),
    _Family("quaternion", _names("stateestimate.q{}", "x y z w"), _times(1)),
    _Family("quaternion", _names("kalman.q{}", "1 2 3 0"), _times(1)),
    _Family("quaternion", _names("stateestimate.{}", _ANGLES), _from_angles),
    _Family("quaternion", _names("stabilizer.{}", _ANGLES), _from_angles),
    _Family("quaternion", ("stateestimatez.quat",), _decompressed),
    _Family("quaternion", _names("locsrv.q{}", "x y z w"), _times(1)),
    _Family("voltage", ("pm.vbat",), _single(1)),
    _Family("voltage", ("pm.vbatmv",), _single(1e-3)),
    # The PID controller's own variables. Its pitch is nose up, and its yaw output is turned round.
    _Family("attitude_setpoint", _names("controller.{}", _ANGLES), _from_angles),
    _Family("rate_setpoint", _names("controller.{}rate", _ANGLES), _times(_DEGREE, -_DEGREE, _DEGREE)),
    _Family("torque_setpoint", _names("controller.cmd_{}", _ANGLES), _times(*FRD_TO_FLU / _FULL_PWM)),
    _Family("thrust_setpoint", ("controller.cmd_thrust",), _single(1 / _FULL_PWM)),
)
VARIABLES = frozenset(name for family in _FAMILIES for name in family.names)


def flight(source: str, variables: dict[str, Stream], warnings: list[str], log_format: str) -> xr.Dataset:
    """A flight from log variables, named in lower case. It empties `variables`, to need little memory."""
    uncompensated, doubts = _compensation(variables)
    streams = _streams(variables)
    world_acc = streams.pop("world_acc", None)
    if world_acc and "acc" not in streams and "quaternion" in streams:
        streams["acc"] = _in_body_frame(world_acc, streams["quaternion"])
    doubts = doubts * ("voltage" in streams) + [
        f"No {signal.replace('_', ' ')} was read, because {', '.join(absent)} was not logged."
        for signal, absent in _incomplete(variables).items()
        if signal not in streams
    ]
    variables.clear()
    attrs = {"layout": "crazyflie", **mixing.mixer_evidence(streams, "crazyflie")}
    result = assemble(source, streams, warnings + doubts, log_format=log_format, **attrs)
    if uncompensated and "pwm" in result:
        result["pwm"].attrs["before_compensation"] = 1
    autopilot = settings.crazyflie()
    delays = {"gyro": autopilot.gyro_delay, "acc": autopilot.acc_delay}
    return advise(settings.attach(result, autopilot, delays), _CURES)


def _streams(variables: dict[str, Stream]) -> dict[str, Stream]:
    streams: dict[str, Stream] = {}
    for family in _FAMILIES:
        if all(name in variables for name in family.names):
            parts = side_by_side([variables.pop(name) for name in family.names])
            # A deck that is not fitted, or an estimator that is not running, logs zeros.
            has_signal = family.signal in ("gyro", "pwm") or np.nan_to_num(parts.values[::7]).any()
            if family.signal not in streams and (has_signal or family.signal == "quaternion"):
                streams[family.signal] = family.convert(parts)
    return streams


def _incomplete(unused: dict[str, Stream]) -> dict[str, list[str]]:
    """What is missing from the families that the fit would have wanted."""
    return {
        family.signal: [name for name in family.names if name not in unused]
        for family in _FAMILIES
        if family.signal in ("gyro", "acc", "pwm", "rotor_speed") and unused.keys() & family.names
    }


def _compensation(variables: dict[str, Stream]) -> tuple[bool, list[str]]:
    """Whether the motor commands come before battery compensation, and a warning if the log cannot tell.

    Firmware before 2022.12 has `pwm.*` and logs `motor.m*` before compensation, as 32 bits.
    """
    if variables.keys() >= set(_OLD_PWM) or not variables.keys() >= set(_PWM):
        return False, []
    if variables.keys() & _OLD_PWM:
        return True, []
    if variables.keys() & _REQUESTED or variables[_PWM[0]].values.dtype == np.uint16:
        return False, []
    return False, [
        "motor.m1..m4 were taken as the applied PWM, as firmware logs them from 2022.12 on. "
        "With older firmware they come before battery compensation: log pwm.m1_pwm..m4_pwm there."
    ]


def _in_body_frame(vectors: Stream, attitude: Stream) -> Stream:
    tidy_attitudes(attitude.values)
    quaternion = attitude.at(vectors.time)
    u, w, v = -quaternion[:, :3], quaternion[:, 3:], vectors.values
    return Stream(vectors.time, v + 2 * np.cross(u, np.cross(u, v) + w * v))
