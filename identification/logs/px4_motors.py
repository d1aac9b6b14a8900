"""Finds the four motors among PX4's outputs, and their range."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import pi

import numpy as np
from numpy.typing import ArrayLike

from identification.logs.streams import Stream, stacked
from identification.logs.ulog import Parameters, Topic, Topics

_MOTOR_FUNCTIONS = (101, 102, 103, 104)
_FULL_DSHOT, _FULL_CAN = 1999, 8191
_SHORTEST_PULSE_US, _LONGEST_PULSE_US = 800, 2300
_CAN_MOTORS = 3  # the value of UAVCAN_ENABLE
_AGREEMENT = 0.03  # outputs further than this from the commands belong to another driver


@dataclass(frozen=True)
class _Outputs:
    pwm: Stream
    idle: float  # the PWM at a command of zero
    has_range: bool  # the log states it


def allocates(parameters: Parameters) -> bool:
    """Whether control allocation sets the geometry. Older releases use mixer files, which are not logged."""
    return parameters.get("SYS_CTRL_ALLOC", 1) != 0


def stream_of(topic: Topic, *fields: str, factor: ArrayLike = 1.0) -> Stream | None:
    """[N, fields], if the topic has them all."""
    if not topic.keys() >= {"timestamp", *fields}:
        return None
    return Stream(topic["timestamp"] / 1e6, stacked([topic[field] for field in fields], factor))


def read(topics: Topics, parameters: Parameters) -> tuple[dict[str, Stream], float, list[str]]:
    """`pwm` and `rotor_speed` in the order of the motors' numbers, the PWM at idle, and any warnings."""
    pwm, idle, warnings = _pwm(topics, parameters)
    streams = {"pwm": pwm, "rotor_speed": _rotor_speed(topics, parameters)}
    return {name: stream for name, stream in streams.items() if stream}, idle, warnings


def _pwm(topics: Topics, parameters: Parameters) -> tuple[Stream | None, float, list[str]]:
    """The outputs are what the motors got, but newer releases log only the commands at full rate."""
    candidates = list(_candidates(topics, parameters))
    commands = _commands(topics, parameters)
    if commands:
        outputs = next((outputs for outputs in candidates if _agrees(outputs, commands)), None)
        if outputs and len(outputs.pwm.time) > 0.8 * len(commands.time):
            return outputs.pwm, outputs.idle, []
        uses_dshot = not candidates and any(
            _has_dshot(parameters, driver) for driver, _ in _wirings(parameters)
        )
        idle = outputs.idle if outputs else parameters.get("DSHOT_MIN", 0.0) * uses_dshot
        return Stream(commands.time, np.nan_to_num(idle + (1 - idle) * commands.values)), idle, []
    if not candidates:
        return (
            None,
            0.0,
            ["The log has no actuator_motors, and no actuator_outputs that can be four motors'."],
        )
    outputs = max(candidates, key=_spread)
    doubt = "The log does not state the outputs' range, so 1000 to 2000 µs was taken as PWM 0 to 1."
    return outputs.pwm, outputs.idle, [] if outputs.has_range else [doubt]


def _spread(outputs: _Outputs) -> float:
    """Motors all move, where the servos of another instance mostly rest."""
    return round(float(np.nan_to_num(outputs.pwm.values).std(axis=0).min()), 6)


def _commands(topics: Topics, parameters: Parameters) -> Stream | None:
    """From 0 at idle to 1, NaN when stopped. The topic holds the thrust f u² + (1 - f) u."""
    thrust = stream_of(topics.get("actuator_motors", [{}])[0], *(f"control[{i}]" for i in range(4)))
    if not thrust or not np.isfinite(thrust.values).any():
        return None
    f, T = float(np.clip(parameters.get("THR_MDL_FAC", 0), 0, 1)), thrust.values.clip(0, 1)
    return Stream(thrust.time, (np.sqrt((1 - f) ** 2 + 4 * f * T) - (1 - f)) / (2 * f) if f > 1e-6 else T)


def _agrees(outputs: _Outputs, commands: Stream) -> bool:
    step = max(len(outputs.pwm.time) // 2000, 1)
    time, pwm = outputs.pwm.time[::step], outputs.pwm.values[::step]
    expected = commands.at(time)
    errors = abs(outputs.idle + (1 - outputs.idle) * expected - pwm)[expected > 0.05]
    return not errors.size or bool(np.median(errors) < _AGREEMENT)


def _wirings(parameters: Parameters) -> list[tuple[str, list[int]]]:
    """Each driver that has all four motors, with their pins from 1."""
    pins: dict[str, dict[float, int]] = {}
    for name, function in parameters.items() if allocates(parameters) else ():
        if "_FUNC" in name and (match := re.fullmatch(r"(\w+)_FUNC(\d\d?)", name, re.ASCII)):
            pins.setdefault(match[1], {}).setdefault(function, int(match[2]))
    wired = [
        (driver, [pin[function] for function in _MOTOR_FUNCTIONS])
        for driver, pin in pins.items()
        if pin.keys() >= set(_MOTOR_FUNCTIONS)
    ]
    return sorted(wired, key=lambda wiring: wiring[0] != "PWM_MAIN") or [("PWM_MAIN", [1, 2, 3, 4])]


def _has_dshot(parameters: Parameters, driver: str) -> bool:
    timers = (parameters.get(f"{driver}_TIM{timer}", 0) for timer in range(8))
    return parameters.get("DSHOT_CONFIG", 0) > 0 or min(timers) < -1


def _candidates(topics: Topics, parameters: Parameters) -> Iterator[_Outputs]:
    """The log does not say which instance of the topic is which driver's."""
    for driver, pins in _wirings(parameters):
        for topic in topics.get("actuator_outputs", []):
            raw = stream_of(topic, *(f"output[{pin - 1}]" for pin in pins))
            if not raw or len(raw.time) < 2 or not (raw.values > 0).any(axis=0).all():
                continue
            # Pins of one driver may differ in protocol, but only DShot idles below the shortest pulse.
            running = np.count_nonzero(raw.values > 0)
            below_pulses = np.count_nonzero(raw.values >= _SHORTEST_PULSE_US) < 0.999 * running
            low, high = (
                np.array([_limit(parameters, driver, end, pin) for pin in pins]) for end in ("MIN", "MAX")
            )
            above_pulses = np.count_nonzero(raw.values > _LONGEST_PULSE_US) > 0.1 * running
            are_pulses = not below_pulses and not above_pulses
            if above_pulses and driver == "PWM_MAIN" and parameters.get("UAVCAN_ENABLE") == _CAN_MOTORS:
                yield _Outputs(raw.fraction(0, _FULL_CAN), 0.0, True)
            elif below_pulses and not above_pulses and _has_dshot(parameters, driver):
                yield _Outputs(raw.fraction(0, _FULL_DSHOT), parameters.get("DSHOT_MIN", 0.0), True)
            elif (low < high).all() and (are_pulses or low.min() < _SHORTEST_PULSE_US):
                yield _Outputs(raw.fraction(low, high), 0.0, True)
            elif are_pulses:
                yield _Outputs(raw.fraction(1000, 2000), 0.0, False)


def _limit(parameters: Parameters, driver: str, end: str, pin: int) -> float:
    """A pin's own limit, where -1 passes on to the driver's, and then to that of older releases."""
    names = (f"{driver}_{end}{pin}", f"{driver}_{end}", f"PWM_{end}")
    return next((parameters[name] for name in names if parameters.get(name, -1) >= 0), np.nan)


def _rotor_speed(topics: Topics, parameters: Parameters) -> Stream | None:
    """PX4 has already divided by the pole pairs."""
    for topic in topics.get("esc_status", []):
        logged = (topic.get(f"esc[{slot}].actuator_function", np.zeros(1)) for slot in range(16))
        functions = [np.sort(values)[len(values) // 2] for values in logged]
        if set(functions) >= set(_MOTOR_FUNCTIONS):
            slots = [functions.index(function) for function in _MOTOR_FUNCTIONS]
        else:  # packed in the order of the pins
            pins = _wirings(parameters)[0][1]
            slots = [sorted(pins).index(pin) for pin in pins]
        rpm = stream_of(topic, *(f"esc[{slot}].esc_rpm" for slot in slots))
        if rpm and rpm.values.any():
            return Stream(rpm.time, abs(rpm.values) * pi / 30)
    return None
