"""Finds the vehicles that differ from the rest by more than the fleet's spread and their own doubt."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from geomquad.arrays import Array
from geomquad.vehicle.parameters import NUMBERS
from identification.fleet.members import Member, Oddity

ROTOR_GAINS = NUMBERS["rotor_gains"].names
COMPARED = ("hover_pwm", "thrust_coefficient", "speed_gain", "Jxx", "Jyy", "yaw_gain", "motor_time_constant")
FEWEST = 4  # vehicles that give a fleet a typical value
SMALLEST_DIFFERENCE = 0.05  # however sure, less is not worth a screwdriver
_FALSE_ALARMS = 0.02  # the chance that a sound fleet shows an odd value
_ROTOR_SIGMAS = 3.5
_USUAL_ROTOR_SPREAD = 0.015  # for a fleet too small to show its own
_MAD_TO_STD = 1.4826
_UNEVEN_MOTOR = re.compile(r"^Motor (\d) turns (\d+)% (slower|faster)", re.MULTILINE)


def with_oddities(members: Sequence[Member]) -> tuple[Member, ...]:
    rotors = dict(_odd_rotors(members))
    found = [*rotors.items(), *(pair for pair in _odd_balance(members) if pair[0] not in rotors)]
    found += [(at, oddity) for at, member in enumerate(members) for oddity in _odd_motors(member)]
    found += [pair for name in COMPARED for pair in _odd_values(members, name)]
    return tuple(
        replace(member, oddities=tuple(oddity for at, oddity in found if at == index))
        for index, member in enumerate(members)
    )


def _odd_rotors(members: Sequence[Member]) -> Iterator[tuple[int, Oddity]]:
    """Each rotor is held against the other three of its vehicle, so a heavy vehicle is not a weak one."""
    gains = {at: [member.fitted(name) for name in ROTOR_GAINS] for at, member in enumerate(members)}
    gains = {at: four for at, four in gains.items() if all(four)}
    if not gains:
        return
    values, stds = np.array(list(gains.values())).transpose(2, 0, 1)
    others = (values.sum(axis=1, keepdims=True) - values) / 3
    ratios, doubts = values / others - 1, stds * 4 / 3 / others
    # A fit leaves the gains out where they are too alike to pay, and those vehicles belong to the norm too.
    alike = sum(not member.error for member in members) - len(gains)
    spread = _USUAL_ROTOR_SPREAD
    if len(gains) >= max(FEWEST, alike):
        ratios = ratios - np.median(ratios, axis=0)  # what all share is the design, not a fault
        spread = _between(_MAD_TO_STD * np.median(abs(ratios)), doubts)
    for at, ratio, doubt in zip(gains, ratios, doubts, strict=True):
        rotor = int(abs(ratio).argmax())
        difference = float(ratio[rotor])
        if abs(difference) > max(SMALLEST_DIFFERENCE, _ROTOR_SIGMAS * np.hypot(spread, doubt[rotor])):
            state, than = ("weak", "less") if difference < 0 else ("strong", "more")
            text = f"rotor {rotor + 1} is {state}: {abs(difference):.0%} {than} thrust than the others"
            yield at, Oddity(ROTOR_GAINS[rotor], difference, text)


def _odd_motors(member: Member) -> Iterator[Oddity]:
    """With rotor speeds logged, a weak motor shows in its speed, not its gain, and the fit warns of it."""
    for motor, percent, side in _UNEVEN_MOTOR.findall("\n".join(member.warnings)):
        difference = int(percent) / (100 if side == "faster" else -100)
        text = f"the motor of rotor {motor} turns {percent}% {side} than the mean at the same PWM"
        yield Oddity(f"motor_speed_{motor}", difference, text)


def _odd_balance(members: Sequence[Member]) -> Iterator[tuple[int, Oddity]]:
    """A shifted centre of mass, which is also what a fit may make of a weak rotor."""
    for name in NUMBERS["center_of_mass"].names:
        # In arm lengths, times four: the loss of one rotor's thrust that would unbalance it as much.
        shifts = {
            at: 4 * np.array(member.fitted(name) or (0.0, 0.0)) / arm.value
            for at, member in enumerate(members)
            if member.fitted("Jxx") and (arm := member.estimates.get("arm_length")) and arm.value
        }
        for at, shift in _outliers(shifts):
            text = f"{name} is {shift / 4:+.1%} of the arm from the fleet's median"
            yield at, Oddity(name, shift / 4, f"{text}, through a shifted load or a weak rotor")


def _odd_values(members: Sequence[Member], name: str) -> Iterator[tuple[int, Oddity]]:
    logarithms = {
        at: np.array([np.log(pair[0]), pair[1] / pair[0]])
        for at, member in enumerate(members)
        if (pair := member.fitted(name)) and pair[0] > 0
    }
    for at, logarithm in _outliers(logarithms):
        difference = float(np.expm1(logarithm))
        side = "above" if difference > 0 else "below"
        yield at, Oddity(name, difference, f"{name} is {abs(difference):.0%} {side} the fleet's median")


def _outliers(estimates: Mapping[int, Array]) -> Iterator[tuple[int, float]]:
    """Of these pairs of a value and its deviation, the odd ones, each with its distance from the median.

    Each is held against the others, less any that are far out themselves.
    """
    if len(estimates) < FEWEST:
        return
    values, doubts = np.array(list(estimates.values())).T
    x = values - np.median(values)
    ordinary = abs(x) <= max(5 * _MAD_TO_STD * np.median(abs(x)), SMALLEST_DIFFERENCE)
    chance = _FALSE_ALARMS / (2 * len(x) * len(COMPARED))  # shared among all the tests made
    for index, at in enumerate(estimates):
        peers = ordinary & (np.arange(len(x)) != index)
        if abs(x[index]) < SMALLEST_DIFFERENCE or (count := peers.sum()) < 2:
            continue
        scatter = x[peers].std(ddof=1)
        own = np.hypot(_between(scatter, doubts[peers]), doubts[index])
        # Student's t, since a few peers tell their scatter poorly.
        if abs(x[index]) > max(-stdtrit(count - 1, chance) * scatter * np.sqrt(1 + 1 / count), 4 * own):
            yield at, float(x[index])


def _between(scatter: float, doubts: Array) -> float:
    """The part of a scatter that the estimates' own doubt does not explain."""
    return float(np.sqrt(max(scatter**2 - np.median(doubts) ** 2, 0.0)))
