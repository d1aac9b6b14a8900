"""Finds the four motors among ArduPilot's outputs, and their range."""

from math import pi
from pathlib import Path

import numpy as np

from identification.logs.airframes import multirotor_name, refuse, refuse_reversing
from identification.logs.ardupilot_messages import Parameters, instances_of, stream_of
from identification.logs.dataflash import Log
from identification.logs.streams import Stream, side_by_side

OUTPUTS, CHANNEL_NAMES = ("RCOU", "RCO2", "RCO3"), ("C{}", "Ch{}", "Chan{}")

_MOTOR_FUNCTIONS = (33, 34, 35, 36, 37, 38, 39, 40)
_MAIN_OUTPUTS = 8
_DSHOT_TYPES, _SERVO_RANGE, _SERVO_ANGLE = (4, 5, 6, 7), 8, 9  # values of MOT_PWM_TYPE
_USUAL_RANGE = (1000.0, 2000.0)


def read(path: Path, log: Log, parameters: Parameters) -> dict[str, Stream]:
    """`pwm` and `rotor_speed`, in the order of the motors' numbers."""
    channels = _channels(path, parameters)
    if any(int(parameters.get("SERVO_BLH_3DMASK", 0)) >> (channel - 1) & 1 for channel in channels):
        refuse_reversing(path, "SERVO_BLH_3DMASK makes motors reversible")
    motors = {"pwm": _pwm(log, parameters, channels), "rotor_speed": _rotor_speed(log, parameters, channels)}
    for name in OUTPUTS:  # their many channels would otherwise set the peak of memory
        log.messages.pop(name, None)
    return {name: stream for name, stream in motors.items() if stream}


def _channels(path: Path, parameters: Parameters) -> list[int]:
    """The output of each motor, from 1."""
    channel_of = {parameters.get(f"SERVO{channel}_FUNCTION"): channel for channel in range(32, 0, -1)}
    channels = [channel_of[function] for function in _MOTOR_FUNCTIONS if function in channel_of]
    if len(channels) > 4 and parameters.get("FRAME_CLASS") != 1:
        refuse(path, multirotor_name(len(channels)), f"{len(channels)} outputs drive motors")
    return [channel_of.get(function, motor) for motor, function in enumerate(_MOTOR_FUNCTIONS[:4], 1)]


def _pwm(log: Log, parameters: Parameters, channels: list[int]) -> Stream | None:
    pulses = []
    for channel in channels:
        found = (stream_of(log, name, [field.format(channel)]) for name in OUTPUTS for field in CHANNEL_NAMES)
        if not (stream := next(filter(None, found), None)):
            log.warnings.append(
                f"The log has no RCOU for output {channel}. Set bit 10 (1024) of LOG_BITMASK."
            )
            return None
        if not (span := _span(parameters, channel)):
            log.warnings.append(
                "The log does not state the outputs' range, so 1000 to 2000 µs was taken as PWM 0 to 1."
            )
        fraction = np.interp(stream.values[:, 0], span or _USUAL_RANGE, np.linspace(0, 1, len(span) or 2))
        pulses.append(Stream(stream.time, fraction))
    return side_by_side(pulses)


def _span(parameters: Parameters, channel: int) -> tuple[float, ...]:
    """The pulses [µs] at PWM 0 and 1, with that at 0.5 between them for an output that has a trim."""
    kind = parameters.get("MOT_PWM_TYPE")
    if kind in _DSHOT_TYPES:
        return _USUAL_RANGE
    owners = (f"SERVO{channel}",) if kind in (_SERVO_RANGE, _SERVO_ANGLE) else ("MOT_PWM", "RC3")
    ends = ("MIN", "TRIM", "MAX") if kind == _SERVO_ANGLE else ("MIN", "MAX")
    spans = (tuple(parameters.get(f"{owner}_{end}", 0.0) for end in ends) for owner in owners)
    return next((span for span in spans if (np.diff(span, prepend=0) > 0).all()), ())


def _rotor_speed(log: Log, parameters: Parameters, channels: list[int]) -> Stream | None:
    """ArduPilot has already divided by the pole pairs. RPM is smoothed, so RawRPM comes first."""
    numbers = instances_of(log, "ESC")
    present = [] if numbers is None else np.unique(numbers).tolist()
    instances = [channel - 1 for channel in channels]
    if not set(present) >= set(instances):  # counted from the first auxiliary output, or apart as on CAN
        auxiliary = [instance - _MAIN_OUTPUTS for instance in instances]
        in_order = (
            [present[sorted(channels).index(one)] for one in channels] if len(present) == 4 else auxiliary
        )
        instances = auxiliary if set(present) >= set(auxiliary) else in_order
    for field in ("RawRPM", "RPM"):
        found = [stream_of(log, "ESC", [field], 1, instance) for instance in instances] if present else []
        if not present and "SERVO_BLH_POLES" in parameters:
            found = [stream_of(log, f"ESC{channel}", [field]) for channel in channels]
        parts = [Stream(rpm.time, abs(rpm.values[:, 0])) for rpm in found if rpm]
        if len(parts) == 4 and any(part.values.any() for part in parts):
            return side_by_side(parts).scaled(pi / 30)
    if present or "ESC1" in log.messages:
        log.warnings.append(
            "The ESC messages were left out: they lack the rpm of a motor, or the pole count."
        )
    return None
