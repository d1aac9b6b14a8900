"""Tunes the geometric controller for rough air, and tries the result in simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from geomquad.arrays import Array, finite_array
from geomquad.control.default_gains import default_gains
from geomquad.control.kernel import chosen_gains
from geomquad.control.stability import Margins
from geomquad.errors import InputError, SolverError
from geomquad.simulation.closed_loop import Noise
from geomquad.trajectory.piecewise import Trajectory
from geomquad.trajectory.shapes import helix
from geomquad.tuning.knobs import best_knobs, gains_of
from geomquad.tuning.search import (
    IN_FLIGHT,
    LEAST_GAIN_MARGIN,
    LEAST_PHASE_MARGIN,
    TOLERANCE,
    slack,
)
from geomquad.tuning.trials import GUST, TUMBLES, Trials
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm, unknown_thrust
from geomquad.vehicle.gains import AXIS_GAINS, FILTERS, SINGLE_GAINS, Gains
from geomquad.vehicle.mixer import require_hover

_CLOSE = 0.1  # m RMS: an error on the trajectory that needs no second look


@dataclass(frozen=True)
class Outcome:
    """How one set of gains does on the vehicles drawn."""

    gains: Gains
    attitude_errors: Array  # [vehicles, T, 3] rad, on the ball joint
    position_errors: Array  # [vehicles, T, 3] m, on the trajectory
    margins: dict[str, Margins]  # the worst of any vehicle
    motor_noise: float  # relative to the rotors' speed
    gust_drift: float  # m, the furthest that a sudden wind blows any vehicle from a hover

    @property
    def attitude_error(self) -> float:
        """RMS [rad]"""
        return _rms(self.attitude_errors)

    @property
    def tracking_error(self) -> float:
        """RMS [m]"""
        return _rms(self.position_errors)


@dataclass(frozen=True)
class Tuning:
    vehicle: Vehicle  # with the tuned gains
    before: Outcome  # with the file's gains, or the defaults
    after: Outcome
    joint_time: Array  # s, of `attitude_errors`
    flight_time: Array  # s, of `position_errors`
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]  # those of the warnings that should keep the vehicle on the ground


def tune(
    vehicle: Vehicle,
    trajectory: Trajectory | None = None,
    *,
    dt: float = 0.002,
    noise: Noise | None = None,
    progress: Callable[[str], None] | None = None,
    accelerometer: bool = True,
) -> Tuning:
    """The gains that track `trajectory`, or the helix, most closely in rough air, within margins.

    They are judged on vehicles drawn from the fit's uncertainty, and must still recover from a tumble.
    The controller will run every `dt` seconds, on sensors with this `noise` (by default, the vehicle's
    own). Only thrust that has been measured is counted on. With `accelerometer=False` the gains are the
    best for a controller that is given no `acc`.
    """
    present = chosen_gains(vehicle)
    if not 1e-4 <= finite_array("dt", dt, ()) <= 0.05:
        raise InputError(f"dt is {dt:g} s, but the controller must run at 20 to 10,000 Hz.")
    counted = replace(vehicle, max_pwm=known_pwm(vehicle))
    require_hover(counted)
    report = progress or (lambda _: None)
    trials = Trials(counted, trajectory or helix(), dt, noise)
    gains, failures = _recoverable(counted, trials, accelerometer, report)
    after = _outcome(trials, gains)
    if unstable := [name for name, margins in after.margins.items() if not margins.stable]:
        raise SolverError(
            f"{vehicle.source}: no gains were found that keep {', '.join(unstable)} stable on every vehicle "
            "that it could be. Narrow its [uncertainty] with a livelier flight, and check its lag and delay."
        )
    times = trials.joint.course.time, trials.path.course.time
    found = dict(_warnings(vehicle, trials, after, failures))
    warnings, doubts = tuple(found), tuple(filter(found.get, found))
    return Tuning(replace(vehicle, gains=gains), _outcome(trials, present), after, *times, warnings, doubts)


def _recoverable(
    vehicle: Vehicle, trials: Trials, accelerometer: bool, report: Callable[[str], None]
) -> tuple[Gains, int]:
    """The most daring gains that lose no tumble or path which the defaults hold, and the tumbles lost."""

    def tried(gains: Gains) -> tuple[int, float]:
        return trials.failed_recoveries(gains), _rms(trials.position_errors(gains))

    defaults = default_gains(vehicle)
    allowed = cache(lambda: tried(defaults))
    for daring in (1.0, 0.5, 0.0):
        gains = _rounded(gains_of(vehicle, best_knobs(vehicle, trials, daring, accelerometer, report)))
        report("Checking recovery from a tumble")
        failures, error = tried(gains)
        if (failures == 0 or failures <= allowed()[0]) and (error < _CLOSE or error <= allowed()[1]):
            return gains, failures
    return defaults, allowed()[0]


def _rounded(gains: Gains) -> Gains:
    axes: dict[str, Any] = {
        name: [float(f"{value:.4g}") for value in gains.axes(name)] for name in (*AXIS_GAINS, *FILTERS)
    }
    single = {name: round(getattr(gains, name), 4) for name in SINGLE_GAINS}
    return Gains(**axes, **single)


def _rms(errors: Array) -> float:
    rms = np.sqrt(np.vdot(errors, errors) * errors.shape[-1] / errors.size)
    return np.inf if np.isnan(rms) else float(rms)


def _outcome(trials: Trials, gains: Gains) -> Outcome:
    margins = {name: Margins.worst(loop) for name, loop in trials.loops(gains).items()}
    errors = trials.attitude_errors(gains), trials.position_errors(gains)
    return Outcome(gains, *errors, margins, trials.motor_noise(gains), trials.gust_drift(gains))


def _warnings(vehicle: Vehicle, trials: Trials, tuned: Outcome, failures: int) -> Iterator[tuple[str, bool]]:
    """Each warning, and whether it should keep the vehicle on the ground."""
    *margins, quiet = slack(trials.loops(tuned.gains), tuned.motor_noise, IN_FLIGHT) + TOLERANCE
    if min(margins) < 0:
        phase, gain = np.min([(m.phase, m.gain) for m in tuned.margins.values()], axis=0)
        too_little = bool(phase < LEAST_PHASE_MARGIN or gain < LEAST_GAIN_MARGIN)
        text = (
            "These gains miss the stability margins that tuning aims at, on some vehicles that this one "
            f"could be. The worst has a phase margin of {np.degrees(phase):.0f}° and a gain margin of "
            f"{gain:.1f}"
        )
        if too_little:
            yield f"{text}. Narrow the fit's uncertainty with a livelier flight before trusting them.", True
        else:
            yield (
                f"{text}, which is enough to fly. A livelier flight would narrow the fit and widen them.",
                False,
            )
    if quiet < 0:
        yield f"Sensor noise shakes the motors by {tuned.motor_noise:.1%} of their speed.", False
    if tuned.gust_drift > 1:
        yield f"A sudden wind of {GUST:g} m/s blows it {tuned.gust_drift:.1f} m off.", False
    if failures:
        yield f"{failures} of {TUMBLES} tumbling starts were not back on target after 12 s.", False
    if (share := trials.saturation(tuned.gains)) > 0.05:
        text = f"A rotor is at its limit for {share:.0%} of the trajectory, where gains cannot help."
        yield f"{text} Slow the trajectory down. {unknown_thrust(vehicle)}".strip(), False
    if vehicle.motor_time_constant == 0:
        text = "motor_time_constant is 0, which no real motor has. The gains allow for a lag of up to 20 ms"
        yield f"{text}: identify the real one before flying them.", True
