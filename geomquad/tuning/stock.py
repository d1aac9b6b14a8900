"""Gains for a stock autopilot: each axis in turn, in the frequency domain, on vehicles that it could be."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.law import Gain, Law, Part
from geomquad.autopilots.linear import Axis, Plants, loops
from geomquad.autopilots.mixing import Parameters
from geomquad.autopilots.settings import Settings
from geomquad.autopilots.steps import step_responses
from geomquad.control.default_gains import HIDDEN_DELAY
from geomquad.control.linear import FREQUENCY
from geomquad.control.stability import Margins
from geomquad.errors import SolverError
from geomquad.tuning.search import IN_FLIGHT, LEAST_GAIN_MARGIN, LEAST_PHASE_MARGIN, search, slack
from geomquad.tuning.stock_step import AGAIN, FULL, Step, allowed_step, straighter_curve
from geomquad.tuning.trials import possible_vehicles
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm
from geomquad.vehicle.mixer import authority, hover_slope, hover_speed
from geomquad.vehicle.roughness import NOISE_RATE, roughness_of

_PARTS: dict[Part, tuple[int, ...]] = {
    "roll": (0,),
    "pitch": (1,),
    "tilt": (0, 1),
    "yaw": (2,),
    "outer": (0, 1),
}
_EVALUATIONS = 70  # of each part
_SOFTER = 1, 2.5, 6, 15, 40  # factors by which the gains of a part are lowered, to start from
_SCATTERED = 60  # starts, for a part whose first search misses a limit
_WIDEST = 100.0  # the factor within which gains are sought, where none have flown
_COARSE = 15  # below this, a whole number is a coarse step
_RESONANCE = 1.25  # the most by which a loop may amplify its setpoint, which keeps the overshoot near 20%
_COMFORT = 0.25  # the weight of that limit: where not all can be met, it gives way before margins and noise
_NEARLY = 0.15  # of a limit that the outer loop cannot meet: how far it stays from its best
_CREEP = 1.05  # the most by which I over P may rise
_PUNCH, _PUNCH_CLEARANCE = 3.0, 0.25  # times the weight; the rate loop's clearance from -1 there
_NOISE_SHARES = np.sqrt([0.4, 0.4, 0.2])  # of the limit, for each axis
_LOGGED_DELAY = 0.001  # s that may still hide where the filters are known, and the fit saw the rest
_ROUNDING = 0.02  # of each limit, kept in hand for rounding the gains
_WEIGHT = np.gradient(FREQUENCY) / (FREQUENCY**2 + 1)  # Parseval's, for a step that fades in a second


@dataclass(frozen=True)
class StockOutcome:
    """How one set of gains does on the vehicles drawn."""

    values: dict[str, float]  # of the parameters that tuning may change
    margins: dict[str, Margins]  # the worst of any vehicle
    motor_noise: float  # relative to the rotors' speed
    steps: Array  # [3, vehicles, T] the response of each axis to a unit step; NaN where it is unstable


@dataclass(frozen=True)
class StockTuning:
    settings: Settings  # as they were
    before: StockOutcome
    after: StockOutcome
    stepped: str  # "rate" or "attitude": whose setpoint steps
    step_time: Array  # [T] s
    warnings: tuple[str, ...]


def tune_stock(vehicle: Vehicle, name: str | None = None) -> StockTuning:
    """For a key of FIRMWARES, or else the autopilot that flew. It raises where no gains can be advised."""
    settings = Settings.of(vehicle, name)
    step = allowed_step(settings)
    vehicles = [vehicle, *possible_vehicles(vehicle, np.random.default_rng(0))]
    before = _Bench(settings, vehicles)
    curve = straighter_curve(settings) if step.has_flown and step.reach == FULL else {}
    after = _Bench(settings.changed(curve), vehicles) if curve else before
    # Gains that have flown have shown that their noise is bearable.
    noise = np.maximum(IN_FLIGHT.motor_noise * _NOISE_SHARES, before.noise({}) * step.has_flown)
    values: dict[str, float] = {}
    for part in _PARTS:
        reach = min(step.reach, step.yaw_reach) if part == "yaw" else step.reach
        values |= after.tuned(part, values, reach, noise)
    time, flown = before.outcome({key: settings.parameters[key] for key in values | curve})
    tuned = after.outcome(values | curve)[1]
    warnings = (*step.caveats, *_shortcomings(settings, flown, tuned, step))
    return StockTuning(settings, flown, tuned, "rate" if before.by_rates else "attitude", time, warnings)


class _Bench:
    """The plants on which gains are judged."""

    def __init__(self, settings: Settings, vehicles: list[Vehicle]) -> None:
        vehicle = settings.vehicle
        self.settings, self.hover = settings, settings.hover
        delay = _LOGGED_DELAY if settings.has_logged else HIDDEN_DELAY
        self.plants = Plants.of(settings, vehicles, delay)
        load = np.clip(4 * vehicle.thrust(known_pwm(vehicle)) / vehicle.weight * 0.9, 1, _PUNCH)
        self.punching = Plants.of(settings, [vehicle], delay, float(load))
        self.by_rates = settings.law().position is None
        self.hastiest = _integral_corners(settings.law()) * _CREEP + 1e-9
        self.stiffest = np.sqrt(authority(vehicle)[1:])  # beyond it, a large turn saturates and overshoots
        to_speed = settings.pwm_slope(self.hover) * hover_slope(vehicle) / hover_speed(vehicle)
        self._shaking = to_speed * np.sqrt(np.mean(settings.mixer.factors**2, axis=0))
        rough = roughness_of(vehicle)
        density = rough["gyro_noise"] ** 2 / (NOISE_RATE / 2)
        self._gyro = [(density[i], rough["gyro_vibration"][i], hover_speed(vehicle)) for i in range(3)]

    def noise(self, values: Parameters) -> Array:
        """[3] the jitter of the commanded rotor speeds that each axis causes, relative to their mean."""
        law = self.settings.law(self.hover, values)
        return self._shaking * [Axis.of(law, self.plants, i).noise(*self._gyro[i]) for i in range(3)]

    def tuned(self, part: Part, done: Parameters, reach: float, noise: Array) -> dict[str, float]:
        """The gains of one part. One that is off stays off, unless the margins cannot do without it."""
        old = self.settings.parameters
        gains = [
            gain for gain in self.settings.firmware.gains(self.settings.version, old) if gain.loop == part
        ]
        present = {gain.name: old[gain.name] for gain in gains if old[gain.name] > 0}
        if not present:
            return {}
        widest, excused = min(reach, _WIDEST), np.zeros(())
        if part == "outer":  # it cannot make up for what the inner loops lack
            softer = (
                {g.name: max(present[g.name] / min(by, widest), g.low) for g in gains if g.name in present}
                for by in _SOFTER
            )
            best_room = np.max(
                [self._judged(part, {**done, **values}, noise)[1] for values in softer], axis=0
            )
            excused = np.where(best_room < 0, _NEARLY - best_room, 0)

        def judge(values: Parameters) -> tuple[float, Array]:
            cost, room = self._judged(part, {**done, **values}, noise)
            if part == "outer":  # it is only softened, and by as little as will do
                cost = sum(np.log(value / old[name]) ** 2 for name, value in values.items())
            return cost, room + excused

        def shortfall(values: Parameters) -> float:
            return -np.minimum(judge(values)[1], 0).sum()

        if part == "outer" and not shortfall(present):
            return present
        span = np.log(widest) * np.array([-1, part != "outer"])
        spare = {gain.name: gain.if_off for gain in gains if gain.if_off and gain.name not in present}
        further = [(present, _SCATTERED), *[(present | spare, _SCATTERED)] * bool(spare)]
        tries = [(present, 0), *further * (reach >= FULL)]
        found = []
        for start, scattered in tries:
            best = _searched(judge, [gain for gain in gains if gain.name in start], start, span, scattered)
            found.append(min(_roundings(best, start, self.settings.firmware.whole_numbers), key=shortfall))
            if shortfall(found[-1]) < _ROUNDING:
                break
        return min(found, key=shortfall)

    def _judged(self, part: Part, values: Parameters, noise: Array) -> tuple[float, Array]:
        law = self.settings.law(self.hover, values)
        found = loops(law, self.plants, _PARTS[part])
        if part == "outer":
            return 0.0, slack(found, 0.0, IN_FLIGHT)
        cost, room, shaking = 0.0, [], 0.0
        punch = self.settings.law(float(self.punching.thrust[0, 0]), values)
        for i in _PARTS[part]:
            axis = Axis.of(law, self.plants, i)
            following, yielding = axis.following(self.by_rates)
            cost += sum(np.log((abs(error) ** 2 @ _WEIGHT).mean()) / 4 for error in (1 - following, yielding))
            shaking = max(shaking, self._shaking[i] * axis.noise(*self._gyro[i]) / noise[i])
            room += [_COMFORT * (1 - abs(following).max() / _RESONANCE)]
            room += [1 - law.attitude.p[i] / self.stiffest[i]] * (not self.by_rates)
            room += list(1 - _integral_corners(law)[:, i] / self.hastiest[:, i])
            if law.has_rate_mode:
                rates = Axis.of(punch, self.punching, i, peak=True).rate_loop()
                room += [rates.clearance.min() / _PUNCH_CLEARANCE - 1]
        outer = ("roll", "pitch") if self.by_rates else ("x", "y")
        turning = {name: loop for name, loop in found.items() if name not in outer}
        return cost, np.append(slack(turning, shaking * IN_FLIGHT.motor_noise, IN_FLIGHT), room)

    def outcome(self, values: dict[str, float]) -> tuple[Array, StockOutcome]:
        """With the times of its steps."""
        law = self.settings.law(self.hover, values)
        time, steps = step_responses(law, self.plants, self.by_rates)
        margins = {name: Margins.worst(loop) for name, loop in loops(law, self.plants).items()}
        return time, StockOutcome(values, margins, float(np.linalg.norm(self.noise(values))), steps)


def _integral_corners(law: Law) -> Array:
    """[2, 3] I over P, in the rate loop and the attitude loop [1/s].

    Raising it would pay in these small signals, but makes a vehicle swing once its motors saturate.
    """
    return np.array([loop.i / np.maximum(loop.p, 1e-12) for loop in (law.rate, law.attitude)])


def _searched(
    judge: Callable[[Parameters], tuple[float, Array]],
    gains: list[Gain],
    old: Parameters,
    span: Array,
    scattered: int,
) -> dict[str, float]:
    """The best values whose logarithms are within `span` of the old ones, from so many further starts."""
    free = [gain for gain in gains if not gain.follows]
    start, ranges = (
        np.log([old[g.name] for g in free]),
        np.array([(g.low, g.high) for g in free]).reshape(-1, 2),
    )
    low, high = np.log(np.clip(np.exp(start[:, None] + span), ranges[:, :1], ranges[:, 1:])).T

    def values(knobs: Array) -> dict[str, float]:
        found = dict(zip((gain.name for gain in free), np.exp(knobs).tolist(), strict=True))
        for gain in (gain for gain in gains if gain.follows):
            ratio = found[gain.follows] / old[gain.follows] if gain.follows in found else 1.0
            found[gain.name] = min(max(ratio * old[gain.name], gain.low), gain.high)
        return found

    def judged(knobs: Array) -> tuple[float, Array]:
        cost, room = judge(values(knobs))
        return cost, room - _ROUNDING

    # From unstable gains no slope leads back, so softer ones are tried as starts too.
    shares = np.array([0.0 if gain.is_angle else 1.0 for gain in free])
    starts = [np.clip(start - shares * np.log(softer), low, high) for softer in _SOFTER]
    starts += list(np.random.default_rng(0).uniform(low, high, (scattered, len(free))))
    return values(search(judged, starts, np.column_stack([low, high]), _EVALUATIONS + 2 * scattered))


def _roundings(values: Parameters, old: Parameters, whole: bool) -> list[dict[str, float]]:
    """The nearest comes first. A small whole number may have to go the other way to keep a margin."""
    choices = []
    for name, value in values.items():
        if np.isclose(value, old[name]):
            choices.append([old[name]])
        elif whole:
            near = float(round(value))
            choices.append([near, near + np.sign(value - near)] if 1.01 < value < _COARSE else [near])
        else:
            choices.append([float(f"{value:.3g}")])
    return [dict(zip(values, map(float, choice), strict=True)) for choice in product(*choices)]


def _least(outcome: StockOutcome) -> Array:
    """The least phase margin and the least gain margin of any loop, each up to what it should be."""
    least = np.min([(margins.phase, margins.gain) for margins in outcome.margins.values()], axis=0)
    return np.minimum(least, [LEAST_PHASE_MARGIN, LEAST_GAIN_MARGIN])


def _shortcomings(settings: Settings, flown: StockOutcome, tuned: StockOutcome, step: Step) -> Iterator[str]:
    """Gains that miss the margins are still given if they are a step up from those that have flown."""
    name, worst = min(tuned.margins.items(), key=lambda item: item[1].phase)
    gain = min(margins.gain for margins in tuned.margins.values())
    figures = f"a phase margin of {np.degrees(worst.phase):.0f}° ({name}) and a gain margin of {gain:.1f}"
    origin = "the flown ones" if settings.is_flown else "the defaults"
    within = "within their ranges" if step.reach == inf else f"within a factor of {step.reach:g} of {origin}"
    cure = "Narrow the fit with a livelier flight, and check that the autopilot's filters suit the vehicle."
    is_better = step.has_flown and worst.phase > 0 and (_least(tuned) >= _least(flown)).all()
    if (worst.phase < LEAST_PHASE_MARGIN or gain < LEAST_GAIN_MARGIN) and not is_better:
        raise SolverError(
            f"{settings.vehicle.source}: no {settings.firmware.title} gains {within} are safe on every "
            f"vehicle that it could be. The best have {figures}. {cure}"
        )
    if worst.phase < IN_FLIGHT.phase_margin or gain < 1 / (1 - IN_FLIGHT.clearance):
        short = f"On some vehicles that it could be, the best gains {within} have only {figures}."
        yield f"{short} {AGAIN if is_better and step.reach == FULL else cure}"
    if tuned.motor_noise > 1.1 * max(IN_FLIGHT.motor_noise, flown.motor_noise * step.has_flown):
        yield f"Gyro noise may shake the motors by {tuned.motor_noise:.1%} of their speed, and heat them."
    if settings.vehicle.motor_time_constant == 0:
        yield "motor_time_constant is 0, which no real motor has. Identify it before you fly these gains."
