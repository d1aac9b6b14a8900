"""How far a stock autopilot's settings may move from those that have flown."""

from dataclasses import dataclass
from math import inf

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.autopilots.linear import Plants, loops
from geomquad.autopilots.settings import Settings
from geomquad.control.stability import Margins
from geomquad.errors import SolverError
from geomquad.tuning.search import LEAST_GAIN_MARGIN, LEAST_PHASE_MARGIN
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm
from geomquad.vehicle.mixer import hover_slope, hover_speed, spin_up_time

FULL, CAUTIOUS = 3.0, 1.5  # the factor by which a gain may change in one round
AGAIN = "Fly these gains, log the flight, and run geomquad again for the next step."
_LOOSE_TORQUE, _LOOSE_LAG = 0.12, 0.25  # relative standard deviations
_DRAWS = 32
_YAW_CROSSOVER = 20.0  # rad/s, near which a yaw loop has unit gain
_BEND_STEP = 0.3
_LOADS = 0.6, 1.6  # times the weight: the range of ordinary flight
_HOVER_RANGE = 0.25, 0.6  # lower, and the autopilot's least thrust leaves too little room to descend
_WORTHWHILE = 0.05  # by which a new curve must narrow the loop gain's range


@dataclass(frozen=True)
class Step:
    reach: float  # the factor by which each gain may change; infinite if the present ones deserve no trust
    has_flown: bool  # the present gains are known to have flown this vehicle
    caveats: tuple[str, ...]
    yaw_reach: float = inf  # a further limit, where only yaw is loosely known


def allowed_step(settings: Settings) -> Step:
    """It raises where the model is in doubt."""
    vehicle, title = settings.vehicle, settings.firmware.title
    replay = vehicle.autopilot.replay if vehicle.autopilot else ""
    if replay == "failed":
        raise SolverError(
            f"{vehicle.source}: this model failed the replay of its own flight, so no gains are recommended. "
            "The report of `geomquad identify` says why, and what to do."
        )
    found = loops(settings.law(), Plants.of(settings, [vehicle], 0.0))
    margins = {name: Margins.worst(loop) for name, loop in found.items()}
    unstable = [name for name in margins if not margins[name].stable]
    is_confirmed = settings.has_logged and replay == "passed"
    assumed = (
        f"The vehicle file holds no {title} gains, so the firmware's default gains and filters were assumed, "
        "and the restoring file holds those. If yours differ, type them under [autopilot.parameters].",
    ) * (not settings.is_flown)
    if not (settings.is_flown or is_confirmed):
        caveats = *assumed, "No flight has checked these gains against the autopilot. Fly low at first."
        if unstable or not settings.has_logged:
            return Step(inf, False, caveats)
        if any(m.phase < LEAST_PHASE_MARGIN or m.gain < LEAST_GAIN_MARGIN for m in margins.values()):
            return Step(FULL, False, caveats)
    elif unstable and not is_confirmed:
        raise SolverError(
            f"{vehicle.source}: by this model, the {title} gains that flew are unstable in {unstable[0]}. So "
            "the model is in doubt, and no gains are recommended. Identify it again from a livelier flight."
        )
    if is_confirmed and not (loose := _loose_axes(vehicle))[:2].any():
        if loose[2]:
            caveat = f"The fit of yaw is loose, so no yaw gain changes by more than a factor of {CAUTIOUS:g}."
            return Step(FULL, True, (*assumed, caveat), CAUTIOUS)
        return Step(FULL, True, assumed)
    cause = "The fit is loose" if is_confirmed else "No replay of a flight has confirmed the model"
    caveat = f"{cause}, so no gain changes by more than a factor of {CAUTIOUS:g}. {AGAIN}"
    return Step(CAUTIOUS, settings.is_flown or is_confirmed, (*assumed, caveat))


def _loose_axes(vehicle: Vehicle) -> Mask:
    """[3] where the fit leaves the angular acceleration for a unit of PWM, or the motors' lag, in doubt."""

    def sizes(v: Vehicle) -> Array:
        twist = v.torque_coefficient * np.hypot(1, _YAW_CROSSOVER * np.nan_to_num(spin_up_time(v)))
        torque = (
            np.array([v.thrust_coefficient, v.thrust_coefficient, twist]) * hover_speed(v) * hover_slope(v)
        )
        return np.log(
            [*torque / np.diag(v.inertia), v.motor_time_constant + np.nan_to_num(v.command_delay) + 1e-3]
        )

    rng = np.random.default_rng(0)
    spread = np.std([sizes(vehicle.draw(rng)) for _ in range(_DRAWS)], axis=0)
    return np.asarray((spread[:3] > _LOOSE_TORQUE) | (spread[3] > _LOOSE_LAG))


def straighter_curve(settings: Settings) -> dict[str, float]:
    """A thrust curve under which the loops' gain varies less with the thrust, and the hover thrust on it.

    It is empty if the autopilot has no such setting, or if little would be gained.
    """
    curve, vehicle = settings.firmware.curve, settings.vehicle
    if curve is None or 4 * vehicle.thrust(known_pwm(vehicle)) < _LOADS[1] * vehicle.weight:
        return {}

    def unevenness(trial: Settings) -> float:
        low, high = (Plants.of(trial, [vehicle], 0.0, load).torque[0, 0, 0].real for load in _LOADS)
        return abs(np.log(high / low))

    old = settings.parameters[curve.bend]
    bends = np.clip(old + np.linspace(-_BEND_STEP, _BEND_STEP, 7), 0, 0.8).round(2)
    trials = [
        settings.changed({curve.bend: bend})
        for bend in bends.tolist()
        if abs(bend - old) <= _BEND_STEP + 0.01
    ]
    best = min(
        (t for t in trials if _HOVER_RANGE[0] <= t.hover <= _HOVER_RANGE[1]), key=unevenness, default=settings
    )
    if unevenness(best) > unevenness(settings) - _WORTHWHILE:
        return {}
    return {curve.bend: best.parameters[curve.bend], curve.hover: round(best.hover, 3)}
