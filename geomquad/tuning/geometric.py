"""The paper's two stages of tuning, in simulation: attitude on a ball joint, then position in flight."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from geomquad.arrays import Array, finite_array
from geomquad.control.default_gains import cascade, default_corners
from geomquad.control.kernel import chosen_gains
from geomquad.control.stability import Margins
from geomquad.errors import InputError, SolverError
from geomquad.simulation.closed_loop import Noise
from geomquad.trajectory.piecewise import Trajectory
from geomquad.trajectory.shapes import helix
from geomquad.tuning.search import (
    IN_FLIGHT,
    LEAST_GAIN_MARGIN,
    LEAST_PHASE_MARGIN,
    TOLERANCE,
    Limits,
    search,
    slack,
)
from geomquad.tuning.trials import GUST, TUMBLES, Trials
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import AXIS_GAINS, Gains
from geomquad.vehicle.mixer import authority, require_hover

ON_THE_JOINT = Limits(np.radians(45), 0.6, 0.02)  # stricter, to leave room for the position loop
_DRIFT = 0.6  # m in a gust, beyond which it outweighs the tracking error
_EVALUATIONS = 110  # of each stage: a count, not a time, so that every machine finds the same gains

# The search moves the logarithms of these. The first 12 are the corner frequencies of `cascade`.
KNOBS = (
    *("tilt rate", "tilt", "tilt integral", "yaw rate", "yaw", "yaw integral"),
    *("velocity", "position", "position integral", "climb rate", "height", "height integral", "lead"),
)
_ATTITUDE = ("tilt rate", "tilt", "yaw rate", "yaw", "lead")
_POSITION = (*KNOBS[:3], *KNOBS[6:])  # tilt again, because the position loop closes around it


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
) -> Tuning:
    """The gains that track `trajectory`, or the helix, most closely within margins and a cap on noise.

    They are judged on vehicles drawn from the fit's uncertainty, and must still recover from a tumble.
    The controller will run every `dt` seconds, on sensors with this `noise` (by default, typical).
    """
    present = chosen_gains(vehicle)
    if not 1e-4 <= finite_array("dt", dt, ()) <= 0.05:
        raise InputError(f"dt is {dt:g} s, but the controller must run at 20 to 10,000 Hz.")
    require_hover(vehicle)
    report = progress or (lambda _: None)
    trials = Trials(vehicle, trajectory or helix(), dt, noise or Noise.typical())
    cautious = _default_knobs(vehicle)
    report("Tuning attitude on a ball joint")
    knobs = _search(vehicle, trials, [cautious], pinned=True)
    report("Tuning position in flight")
    # A joint shows no flapping, so its tilt gains may be too soft to start from.
    knobs = _search(vehicle, trials, [knobs, np.append(cautious[:3], knobs[3:])], pinned=False)
    report("Checking recovery from a tumble")
    gains, failures = _recoverable(vehicle, trials, knobs, cautious)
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


def _default_knobs(vehicle: Vehicle) -> Array:
    turning, moving, lead = default_corners(vehicle)
    return np.log([*turning[:, :2].min(axis=1), *turning[:, 2], *moving[:, 0], *moving[:, 2], lead])


def _gains(vehicle: Vehicle, knobs: Array) -> Gains:
    tilt, yaw, across, up = np.exp(knobs[:12]).reshape(4, 3)
    turning, moving = np.column_stack([tilt, tilt, yaw]), np.column_stack([across, across, up])
    return cascade(vehicle, turning, moving, max(float(np.exp(knobs[12])), 1.0))


def _bounds(vehicle: Vehicle) -> Array:
    """[knobs, 2]. Lag bounds the gains through the margins; these keep saturation from doing harm."""
    cautious = np.exp(_default_knobs(vehicle))
    bounds = dict(zip(KNOBS, np.column_stack([cautious / 5, cautious * 5]), strict=True))
    _, roll, pitch, yaw = np.sqrt(authority(vehicle))
    bounds["tilt"][1], bounds["yaw"][1] = min(roll, pitch), yaw
    bounds["lead"][:] = 1, np.clip(vehicle.motor_time_constant / 0.01, 1.001, 8)
    for name in ("tilt integral", "position integral", "height integral"):
        bounds[name][0] *= 5  # what the trials cannot show is what integral action is for
    return np.log(list(bounds.values()))


def _joint_cost(trials: Trials, gains: Gains) -> float:
    """Tilt and yaw count alike, though one is much the slower."""
    errors = trials.attitude_errors(gains)
    return np.log(_rms(errors[..., :2]) * _rms(errors[..., 2:]))


def _flight_cost(trials: Trials, gains: Gains) -> float:
    """Gains so soft that a gust carries the vehicle off are no safer for their margins."""
    drift = trials.gust_drift(gains) / _DRIFT
    return np.log(_rms(trials.position_errors(gains))) + 1.5 * np.log1p(drift**6)


def _search(vehicle: Vehicle, trials: Trials, starts: list[Array], pinned: bool) -> Array:
    """The best knobs, from the best of `starts`, which differ only in this stage's knobs."""
    free = [KNOBS.index(name) for name in (_ATTITUDE if pinned else _POSITION)]
    limits, knobs = ON_THE_JOINT if pinned else IN_FLIGHT, starts[0].copy()

    def judge(values: Array) -> tuple[float, Array]:
        knobs[free] = values
        gains = _gains(vehicle, knobs)
        room = slack(trials.loops(gains, pinned), trials.motor_noise(gains, pinned), limits)
        return _joint_cost(trials, gains) if pinned else _flight_cost(trials, gains), room

    knobs[free] = search(judge, [start[free] for start in starts], _bounds(vehicle)[free], _EVALUATIONS)
    return knobs


def _recoverable(vehicle: Vehicle, trials: Trials, knobs: Array, cautious: Array) -> tuple[Gains, int]:
    """Back off towards the defaults until no tumble is lost that they would have saved."""
    allowed = cache(lambda: trials.failed_recoveries(_rounded(_gains(vehicle, cautious))))
    for share in (1.0, 0.85, 0.7, 0.5, 0.25, 0.0):
        gains = _rounded(_gains(vehicle, cautious + share * (knobs - cautious)))
        failures = trials.failed_recoveries(gains)
        if failures == 0 or failures <= allowed():
            break
    return gains, failures


def _rounded(gains: Gains) -> Gains:
    axes = {name: [float(f"{value:.4g}") for value in gains.axes(name)] for name in AXIS_GAINS}
    return Gains(**axes, motor_lead=round(gains.motor_lead, 2))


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
        text = (
            "These gains miss the stability margins on some vehicles that this one could be. The worst has "
            f"a phase margin of {np.degrees(phase):.0f}° and a gain margin of {gain:.1f}. Narrow the fit's "
            "uncertainty with a livelier flight before trusting them."
        )
        yield text, phase < LEAST_PHASE_MARGIN or gain < LEAST_GAIN_MARGIN
    if quiet < 0:
        yield f"Sensor noise shakes the motors by {tuned.motor_noise:.1%} of their speed.", False
    if tuned.gust_drift > 1:
        yield f"A sudden wind of {GUST:g} m/s blows it {tuned.gust_drift:.1f} m off.", False
    if failures:
        yield f"{failures} of {TUMBLES} tumbling starts were not back on target after 12 s.", False
    if (share := trials.saturation(tuned.gains)) > 0.05:
        text = f"A rotor is at its limit for {share:.0%} of the trajectory, where gains cannot help."
        yield f"{text} Slow the trajectory down.", False
    if vehicle.motor_time_constant == 0:
        text = "motor_time_constant is 0, which no real motor has. The gains allow for a lag of up to 20 ms"
        yield f"{text}: identify the real one before flying them.", True
