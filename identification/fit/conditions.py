"""The evidence that a source of a parameter needs. Each docstring is its wording in the manual's table."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan
from typing import Literal

import numpy as np

from identification.fit.equations import Values
from identification.fit.evidence import Evidence
from identification.fit.problem import Problem
from identification.fit.windows import FORWARD, PITCH, ROLL, SPEEDS, THRUST, YAW

Source = Literal["data", "user", "data sheet", "cad", "prior", "left out", "unseen"]

POSSIBLE_FLATNESS = (0.45, 1.25)  # Jzz / (Jxx + Jyy), with room for the errors of all three
LEAST_AIRSPEED = 0.2  # m/s: slower flight feels no air
HIGH_PWM, WIDE_PWM = 0.75, 0.35


@dataclass(frozen=True)
class Choices:
    """Forms of the fit that only a trial can decide between."""

    left_out: frozenset[str] = frozenset()  # parameters of terms that do not pay
    lag_by_thrust: bool = False  # without rotor speeds: from the thrust, not from roll and pitch
    gyroscopic: bool = False  # Jzz from its coupling into roll and pitch


@dataclass(frozen=True)
class Case:
    """All that a condition may ask about."""

    problem: Problem
    evidence: Evidence
    choices: Choices
    values: Values
    sources: Mapping[str, Source]  # while SOURCES is read, only of the rows above
    fitted_by: Mapping[str, str]  # likewise: the stage of each parameter that has one

    def knows(self, name: str) -> bool:
        return self.sources[name] != "unseen"

    def is_fast(self, equation: int) -> bool:
        return self.problem.windows is not None and bool(self.problem.windows.fast[equation].any())

    @property
    def by_speeds(self) -> bool:
        return self.problem.windows is not None and self.problem.windows.by_speeds

    def has_thrust(self, by_speed: bool) -> bool:
        return self.problem.flew(THRUST, by_speed) or bool(self.problem.bench("thrust", by_speed=by_speed))


def always(case: Case) -> bool:
    """nothing"""
    return True


# The motors and the forces.


def speeds_measured(case: Case) -> bool:
    """rotor speeds against PWM, or thrust against both"""
    problem = case.problem
    knows_c = problem.given("thrust_coefficient") or case.has_thrust(by_speed=True)
    return bool(
        speeds_logged(case) or problem.bench("speed") or (case.has_thrust(by_speed=False) and knows_c)
    )


def speeds_logged(case: Case) -> bool:
    """rotor speeds and PWM in one log"""
    return case.problem.flew(SPEEDS[0])


def kv_given(case: Case) -> bool:
    """`kv` and `max_voltage`"""
    return not isnan(case.problem.data_sheet_gain)


def pwm_used(case: Case) -> bool:
    """thrust or torque against PWM"""
    torques = case.problem.bench("torque", "yaw_torque", "yaw_acceleration", by_speed=False)
    return case.has_thrust(by_speed=False) or bool(torques)


def threshold_given(case: Case) -> bool:
    """`pwm_threshold`, and no measured speeds"""
    return gain_known(case) and not speeds_measured(case) and not isnan(case.problem.known.pwm_threshold)


def throttle_varies(case: Case) -> bool:
    """a throttle that varies"""
    problem, evidence = case.problem, case.evidence
    in_flight = evidence.speeds.shows or (problem.flew(THRUST, by_speed=False) and evidence.thrust.shows)
    curves = problem.bench("speed") + problem.bench("thrust", by_speed=False)
    return gain_known(case) and (in_flight or any(np.ptp(table.cause) > 0.03 for table in curves))


def gain_known(case: Case) -> bool:
    """`speed_gain`"""
    return case.knows("speed_gain")


def thrust_measured(case: Case) -> bool:
    """the accelerometer in free flight, or a table of thrust"""
    return case.problem.flew(THRUST) or bool(case.problem.bench("thrust"))


def battery_varies(case: Case) -> bool:
    """a battery voltage that varies by 2%"""
    problem = case.problem
    commanded = speeds_logged(case) or problem.flew(THRUST, by_speed=False)
    return problem.windows is not None and commanded and bool(np.ptp(problem.windows.drive[4]) > 0.02)


def reaches_high_pwm(case: Case) -> bool:
    """a throttle that reaches 0.75, and spans 0.35"""
    problem = case.problem
    pwm = [table.cause[:, 0] for table in problem.bench("speed") + problem.bench("thrust", by_speed=False)]
    if (windows := problem.windows) is not None and (
        case.evidence.speeds.shows or case.evidence.thrust.shows
    ):
        pwm.append(windows.throttle_range)
    levels = np.concatenate([[], *pwm])
    is_fitted = {case.sources["speed_gain"], case.sources["speed_offset"]} <= {"data", "data sheet", "prior"}
    return throttle_varies(case) and is_fitted and bool(levels.max() > HIGH_PWM and np.ptp(levels) > WIDE_PWM)


def moves(case: Case) -> bool:
    """velocity and attitude, in flight at some speed"""
    return case.problem.flew(FORWARD) and _has_airspeed(case)


def _has_airspeed(case: Case) -> bool:
    windows = case.problem.windows
    return windows is not None and bool(
        np.quantile(np.linalg.norm(windows.motion[:3], axis=0), 0.99) > LEAST_AIRSPEED
    )


# Timing.


def _heaves(case: Case) -> bool:
    return case.evidence.thrust.shows and case.is_fast(THRUST)


def _only_heaves(case: Case) -> bool:
    return _heaves(case) and not case.by_speeds and not tilting_axes(case)


def motors_respond(case: Case) -> bool:
    """rotor speeds that follow quick commands, or quick climbs alone"""
    return (case.evidence.speeds.shows and case.is_fast(SPEEDS[0])) or _only_heaves(case)


def climbs_time_better(case: Case) -> bool:
    """quick climbs that show it better than roll and pitch do"""
    return _heaves(case) and case.choices.lag_by_thrust


def climbs_timed_otherwise(case: Case) -> bool:
    """quick climbs, with the delay known from other signals"""
    return _heaves(case) and not _only_heaves(case)


def tilts_by_pwm(case: Case) -> bool:
    """roll or pitch that follows the PWM"""
    return bool(tilting_axes(case)) and not case.by_speeds


def tilts_by_speeds(case: Case) -> bool:
    """roll or pitch that follows the rotor speeds"""
    return bool(tilting_axes(case)) and case.by_speeds


def yaws_by_pwm(case: Case) -> bool:
    """quick yaw that follows the PWM"""
    return yaws_quickly(case) and not case.by_speeds


# Roll and pitch.


def knows_torques(case: Case) -> bool:
    """Whether each rotor's roll and pitch torque is known in newton metres."""
    if case.problem.windows is None or case.evidence.layout is None or not case.problem.has_size:
        return False
    in_scale = case.by_speeds or case.sources["speed_gain"] not in ("prior", "unseen")
    return (in_scale or case.has_thrust(by_speed=False)) and case.knows("thrust_coefficient")


def rolls(case: Case) -> bool:
    """sharp rolls that the rotors explain"""
    return case.evidence.roll.shows and knows_torques(case)


def pitches(case: Case) -> bool:
    """sharp pitching that the rotors explain"""
    return case.evidence.pitch.shows and knows_torques(case)


def tilting_axes(case: Case) -> list[int]:
    """The equations that show inertia."""
    return [ROLL] * rolls(case) + [PITCH] * pitches(case)


def rolls_and_pitches(case: Case) -> bool:
    """sharp rolls and sharp pitching"""
    return rolls(case) and pitches(case)


def balances(case: Case) -> bool:
    """the gyro in free flight, with a known layout"""
    return knows_torques(case) and case.problem.flew(ROLL)


def balances_moving(case: Case) -> bool:
    """the gyro, velocity and attitude, in flight at some speed"""
    return balances(case) and _has_airspeed(case)


def cad_possible(case: Case) -> bool:
    """an inertia that this vehicle can have"""
    problem, J = case.problem, case.problem.cad_inertia
    if J is None or problem.given("Jxx"):
        return False
    if flown := [case.values[name] for name, shown in (("Jxx", rolls), ("Jyy", pitches)) if shown(case)]:
        possible = POSSIBLE_FLATNESS[0] < J[2, 2] / (2 * np.mean(flown)) < POSSIBLE_FLATNESS[1]
    else:
        sized = problem.has_size and problem.given("mass")
        possible = not sized or 0.02 < J[0, 0] / (problem.mass * problem.arm**2) < 1.5
    return bool(possible and J[2, 2] >= 0.9 * max(J[0, 0], J[1, 1]) and np.linalg.eigvalsh(J)[0] > 0)


# Yaw. Flight shows b1 / Jzz, so whichever of the two is known from elsewhere gives the other.


def stand_flatness(case: Case) -> float:
    """The Jzz / (Jxx + Jyy) that a stand's b1 and the yaw in flight imply."""
    stand = case.problem.bench("torque")[0]
    speeds = stand.cause[:, 0] * (1.0 if stand.by_speed else case.values["speed_gain"])
    Jzz = stand.effect.sum() / np.sum(speeds**2) / max(case.evidence.yaw.gain, 1e-30)
    return float(Jzz / (case.values["Jxx"] + case.values["Jyy"]))


def stand_agrees(case: Case) -> bool:
    """a stand's torque that the yaw in flight does not contradict"""
    if not case.problem.bench("torque"):
        return False
    if not yaws(case) or not case.knows("Jxx"):
        return True
    return 0.8 * POSSIBLE_FLATNESS[0] < stand_flatness(case) < 1.2 * POSSIBLE_FLATNESS[1]


def yaws(case: Case) -> bool:
    """yaw that the rotors explain"""
    return case.evidence.yaw.shows


def yaws_quickly(case: Case) -> bool:
    """yaw that the rotors explain, with the motors logged fast"""
    return yaws(case) and case.is_fast(YAW)


def has_yaw_table(case: Case) -> bool:
    return bool(case.evidence.layout and case.problem.bench("yaw_torque", "yaw_acceleration"))


def yaw_measured(case: Case) -> bool:
    """yaw that the rotors explain, or a table of it"""
    return yaws(case) or has_yaw_table(case)


def yaw_hints(case: Case) -> bool:
    """yaw that at least bears out the spin"""
    return case.evidence.yaw.hints and bool(tilting_axes(case))


def coupling_pins_jzz(case: Case) -> bool:
    """turns about two axes at once that give it within 3%"""
    return case.choices.gyroscopic


def yaws_with_known_b1(case: Case) -> bool:
    """measured yaw, with b1 from you or a stand"""
    tabled = case.evidence.layout and case.problem.bench("yaw_acceleration")
    known = (
        case.sources["torque_coefficient"] == "user" or case.fitted_by.get("torque_coefficient") == "stand"
    )
    return bool(yaws(case) or tabled) and known


def tilt_inertia_known(case: Case) -> bool:
    """Jxx or Jyy"""
    return case.knows("Jxx") or case.knows("Jyy")


def yaws_slowly(case: Case) -> bool:
    """slow yaw that the rotors explain, or a table of yaw"""
    # A constant offset shows only in the slowest bins, so it waits for the trim unless the yaw uses those.
    in_flight = yaws(case) and (case.evidence.yaw.first_bin == 0 or case.values["torque_offset_signed"])
    return has_yaw_table(case) or bool(in_flight)


def balances_yaw(case: Case) -> bool:
    """the gyro in free flight, and b1"""
    return yaws(case) or (balances(case) and case.knows("torque_coefficient"))
