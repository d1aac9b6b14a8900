"""The numbers that tuning moves, and the stages in which it moves them: tilt with position, yaw, height."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geomquad.arrays import Array
from geomquad.control.default_gains import HIDDEN_DELAY, cascade, default_corners
from geomquad.control.hover_law import Channel, HoverLaw, stacked
from geomquad.tuning.search import IN_FLIGHT, Limits, search, slack
from geomquad.tuning.trials import Trials
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.mixer import authority

# Corner frequencies [1/s], as `cascade` and the filters of Gains take them, and three factors.
Knobs = dict[str, float]

# Gains so soft that a gust carries the vehicle off are no safer for their margins. Where it would drift
# further than this [m], tilt may use up its margins down to just above the least that may be flown.
DRIFT = 0.2
BOLD = Limits(np.radians(31), 0.43, IN_FLIGHT.motor_noise)
_YAW_LIMITS = Limits(np.radians(45), 0.6, IN_FLIGHT.motor_noise)  # yaw is the first to lose its torque
# The estimates cancel what is steady. The integral of position is left to mend the sensors' biases.
_INTEGRAL = 0.12  # of the position's corner
# The search starts out as if each knob mattered alike, so it is told to move these further than the rest.
_MILD = (
    "tilt gyro",
    "yaw gyro",
    "force lead",
    "foresight",
    "level motion",
    "upright motion",
    "force estimate",
)
_STRIDE, _MILD_STRIDE = 0.3, 1.2  # in a knob's logarithm


@dataclass(frozen=True)
class Stage:
    names: Sequence[str]
    channels: Callable[[HoverLaw, Gains], list[Channel]]
    noise: float  # its share of the cap on the motors' jitter; the squares of the three add up to 1
    evaluations: int  # a count, not a time, so that every machine finds the same gains


_TILT = Stage(
    (
        *("tilt rate", "tilt", "tilt estimate", "tilt gyro", "lead"),
        *("velocity", "position", "force estimate", "force lead", "foresight", "level motion"),
    ),
    lambda law, gains: [law.tilting(gains, 0), law.tilting(gains, 1)],
    0.86,
    150,
)
_YAW = Stage(("yaw rate", "yaw", "yaw estimate", "yaw gyro"), lambda law, g: [law.turning(g, 2)], 0.35, 40)
_HEIGHT = Stage(
    ("climb rate", "height", "lift estimate", "upright motion"), lambda law, g: [law.climbing(g)], 0.37, 50
)
# Without an accelerometer.
_DRIFTING = Stage(("drift estimate",), _TILT.channels, 1.0, 7)
_SINKING = Stage(("sink estimate",), _HEIGHT.channels, 0.5, 7)


def cautious_knobs(vehicle: Vehicle) -> Knobs:
    """The default gains, with slow estimates in place of their integrals."""
    turning, moving, lead = default_corners(vehicle)
    (rate, tilt, _), (yaw_rate, yaw, _) = turning[:, :2].min(axis=1), turning[:, 2]
    (velocity, position, _), (climb_rate, height, _) = moving[:, 0], moving[:, 2]
    values = (
        *(rate, tilt, rate / 8, 8 * rate, lead),
        *(velocity, position, velocity, 0.3, 0.3, 100.0),
        *(yaw_rate, yaw, yaw_rate / 8, 8 * yaw_rate),
        *(climb_rate, height, climb_rate / 2, 40.0),
    )
    knobs = dict(zip((*_TILT.names, *_YAW.names, *_HEIGHT.names), values, strict=True))
    return knobs | {"drift estimate": position / 10, "sink estimate": height / 10}


def gains_of(vehicle: Vehicle, knobs: Knobs) -> Gains:
    """Knobs that have no slower estimates for a flight without the accelerometer never read it."""

    def axes(level: str, upright: str) -> Array:
        return np.array([knobs[level], knobs[level], knobs[upright]])

    position = axes("position", "height")
    turning = np.array([axes("tilt rate", "yaw rate"), axes("tilt", "yaw"), np.zeros(3)])
    moving = np.array([axes("velocity", "climb rate"), position, _INTEGRAL * position])
    force, blind = axes("force estimate", "lift estimate"), "drift estimate" not in knobs
    return cascade(
        vehicle,
        turning,
        moving,
        max(knobs["lead"], 1.0),
        torque_filter=axes("tilt estimate", "yaw estimate"),
        gyro_filter=axes("tilt gyro", "yaw gyro"),
        force_filter=0.0 if blind else force,
        velocity_filter=force if blind else axes("drift estimate", "sink estimate"),
        motion_filter=axes("level motion", "upright motion"),
        force_lead=knobs["force lead"],
        force_height=0.0 if blind else knobs["foresight"] * _drag_height(vehicle),
    )


def best_knobs(
    vehicle: Vehicle, trials: Trials, daring: float, accelerometer: bool, report: Callable[[str], None]
) -> Knobs:
    """Those with the least error in rough air that keep the margins and the cap on noise.

    The search knows no saturation. With `daring` below 1 it keeps further from gains that bring it on.
    """
    bounds, laws = _bounds(vehicle, daring), trials.law.with_each_sensor

    def tuned(stage: Stage, laws: Sequence[HoverLaw], starts: list[Knobs], limits: Limits) -> Knobs:
        """The error and the noise are those of the first law. All must keep their margins."""

        strides = np.where(np.isin(stage.names, _MILD), _MILD_STRIDE, _STRIDE)

        def moved(place: Array) -> Knobs:
            return starts[0] | dict(zip(stage.names, np.exp(strides * place).tolist(), strict=True))

        def judge(place: Array) -> tuple[float, Array]:
            gains = gains_of(vehicle, moved(place))
            found = [stage.channels(law, gains) for law in laws]
            error, jitter = trials.forecast.variances(found[0])
            loops = stacked(channel for channels in found for channel in channels)
            return np.log(error) / 2, slack(loops, jitter**0.5 / stage.noise, limits)

        within = np.log([bounds[name] for name in stage.names]) / strides[:, None]
        first = [
            (np.log([start[name] for name in stage.names]) / strides).clip(*within.T) for start in starts
        ]
        return moved(search(judge, first, within, stage.evaluations))

    report("Tuning tilt and position")
    starts = [
        _lively(vehicle, trials.law.dt, bounds["lead"][1] ** share, pace)
        for share in (1.0, 0.7, 0.4)
        for pace in (0.6, 0.8, 1.0)
    ]
    starts = [start if accelerometer else _blind(start) for start in (cautious_knobs(vehicle), *starts)]
    limits, knobs = IN_FLIGHT, tuned(_TILT, laws[:1], starts, IN_FLIGHT)
    if trials.gust_drift(gains_of(vehicle, knobs)) > DRIFT:
        limits, knobs = BOLD, tuned(_TILT, laws[:1], [knobs], BOLD)
    # Other sensors change the margins little, so they are heeded only if they must be.
    gains = gains_of(vehicle, knobs)
    others = stacked(channel for law in laws[1:] for channel in _TILT.channels(law, gains))
    if slack(others, 0.0, limits).min() < 0:
        knobs = tuned(replace(_TILT, evaluations=40), laws, [knobs], limits)
    report("Tuning yaw and height")
    rates = knobs["tilt rate"] * np.array([0.25, 0.5, 1.0])
    starts = [
        knobs | dict(zip(_YAW.names, rate * np.array([1, 0.17, 0.7, 10]), strict=True)) for rate in rates
    ]
    knobs = tuned(_YAW, laws[::2], [knobs, *starts], _YAW_LIMITS)
    rate = knobs["tilt rate"]
    brisk = {"climb rate": rate, "height": rate / 2, "lift estimate": 1.5 * knobs["tilt estimate"]}
    knobs = tuned(_HEIGHT, laws, [knobs, knobs | brisk], IN_FLIGHT)
    if not accelerometer:
        return knobs
    for stage, kept in ((_DRIFTING, limits), (_SINKING, IN_FLIGHT)):
        (name,) = stage.names
        starts = [knobs | {name: knobs[name] * 1.8**step} for step in range(stage.evaluations)]
        knobs = tuned(stage, laws[1:2], starts, kept)
    return knobs


def _lively(vehicle: Vehicle, dt: float, lead: float, pace: float) -> Knobs:
    """Tilt and position in proportions that suit most vehicles, as quick as the loop's lateness allows."""
    late = vehicle.motor_time_constant / lead + np.nan_to_num(vehicle.loop_delay) + HIDDEN_DELAY + dt
    corners = {"tilt rate": 0.19, "tilt": 0.17, "tilt estimate": 0.4, "tilt gyro": 12.0}
    corners |= {"velocity": 0.06, "position": 0.025, "force estimate": 0.2}
    quick = {name: share * pace / late for name, share in corners.items()}
    return (
        cautious_knobs(vehicle)
        | quick
        | {"lead": lead, "force lead": 0.8, "foresight": 0.9, "level motion": 200.0}
    )


def _blind(knobs: Knobs) -> Knobs:
    kept = {name: value for name, value in knobs.items() if name not in (*_DRIFTING.names, *_SINKING.names)}
    return kept | {"force estimate": knobs["velocity"] / 3, "lift estimate": knobs["climb rate"] / 4}


def _drag_height(vehicle: Vehicle) -> float:
    """Where the rotors' drag would have to act to give the torque of their flapping [m]; 0 if unknown."""
    flapping, drag = vehicle.flapping.sum(), vehicle.rotor_drag[:2].sum()
    return float(flapping / drag) if abs(flapping) < 2 * drag * np.hypot(*vehicle.positions[0]) else 0.0


def _bounds(vehicle: Vehicle, daring: float) -> dict[str, tuple[float, float]]:
    """Lag bounds the gains through the margins. These keep saturation from doing harm."""
    cautious = cautious_knobs(vehicle)
    bounds = {
        name: (value / 5, value * (30 if "estimate" in name else 6)) for name, value in cautious.items()
    }
    _, roll, pitch, yaw = np.sqrt(authority(vehicle))
    bounds["tilt"] = cautious["tilt"] / 5, (0.7 + 0.8 * daring) * min(roll, pitch)
    bounds["yaw"] = min(cautious["yaw"], 4.0, 0.9 * yaw), yaw  # the forecast has no steps in the heading
    for name in ("position", "height"):  # the way back from afar takes this long
        bounds[name] = min(cautious[name], 1.0), bounds[name][1]
    bounds["lead"] = 1, float(np.clip(vehicle.motor_time_constant / 0.002, 1.001, 30)) ** (0.4 + 0.6 * daring)
    if daring < 1:
        bounds["tilt estimate"] = bounds["tilt estimate"][0], (2 + 10 * daring) * cautious["tilt estimate"]
    bounds["force lead"], bounds["foresight"] = (0.05, 2.9), (0.05, 1.0)
    return bounds
