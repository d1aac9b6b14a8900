"""Gains for a stock autopilot: each axis in turn, in the frequency domain, on vehicles that it could be."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.law import Gain, Part
from geomquad.autopilots.linear import Axis, Plants, loops, step_response
from geomquad.autopilots.mixing import Parameters
from geomquad.autopilots.settings import Settings
from geomquad.control.default_gains import HIDDEN_DELAY
from geomquad.control.linear import FREQUENCY
from geomquad.control.stability import Margins
from geomquad.errors import SolverError
from geomquad.simulation.closed_loop import Noise
from geomquad.tuning.search import IN_FLIGHT, LEAST_GAIN_MARGIN, LEAST_PHASE_MARGIN, search, slack
from geomquad.tuning.stock_step import FULL, anchor, straighter_curve
from geomquad.tuning.trials import possible_vehicles
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm
from geomquad.vehicle.mixer import authority, hover_slope, hover_speed

_PARTS: dict[Part, tuple[int, ...]] = {
    "roll": (0,),
    "pitch": (1,),
    "tilt": (0, 1),
    "yaw": (2,),
    "position": (0, 1),
}
_EVALUATIONS = 70  # of each part
_RESONANCE = 1.25  # the most by which a loop may amplify its setpoint, which keeps the overshoot near 20%
_PUNCH, _PUNCH_CLEARANCE = 3.0, 0.25  # times the weight; the rate loop's clearance from -1 there
_NOISE_SHARES = np.sqrt([0.4, 0.4, 0.2])  # of the limit, for each axis
_NOISE_BAND = 250.0  # Hz, over which the gyro's noise is spread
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
    reach, caveats = anchor(settings)
    vehicles = [vehicle, *possible_vehicles(vehicle, np.random.default_rng(0))]
    before = _Bench(settings, vehicles)
    curve = straighter_curve(settings) if reach == FULL else {}
    after = _Bench(settings.changed(curve), vehicles) if curve else before
    # Gains that have flown have shown that their noise is bearable.
    noise = np.maximum(IN_FLIGHT.motor_noise * _NOISE_SHARES, before.noise({}) * (reach < inf))
    values: dict[str, float] = {}
    for part in _PARTS:
        values |= after.tuned(part, values, reach, noise)
    time, flown = before.outcome({key: settings.parameters[key] for key in values | curve})
    tuned = after.outcome(values | curve)[1]
    warnings = (*caveats, *_shortcomings(settings, tuned, reach))
    return StockTuning(settings, flown, tuned, "rate" if before.by_rates else "attitude", time, warnings)


class _Bench:
    """The plants on which gains are judged."""

    def __init__(self, settings: Settings, vehicles: list[Vehicle]) -> None:
        vehicle = settings.vehicle
        self.settings, self.hover = settings, settings.hover
        self.plants = Plants.of(settings, vehicles, HIDDEN_DELAY)
        load = np.clip(4 * vehicle.thrust(known_pwm(vehicle)) / vehicle.weight * 0.9, 1, _PUNCH)
        self.punching = Plants.of(settings, [vehicle], HIDDEN_DELAY, float(load))
        self.by_rates = settings.law().position is None
        self.stiffest = np.sqrt(authority(vehicle)[1:])  # beyond it, a large turn saturates and overshoots
        to_speed = settings.pwm_slope(self.hover) * hover_slope(vehicle) / hover_speed(vehicle)
        self._shaking = to_speed * np.sqrt(np.mean(settings.mixer.factors**2, axis=0))
        self._density = Noise.typical().gyro ** 2 / _NOISE_BAND

    def noise(self, values: Parameters) -> Array:
        """[3] the jitter of the commanded rotor speeds that each axis causes, relative to their mean."""
        law = self.settings.law(self.hover, values)
        return self._shaking * [Axis.of(law, self.plants, i).noise(self._density) for i in range(3)]

    def tuned(self, part: Part, done: Parameters, reach: float, noise: Array) -> dict[str, float]:
        """The gains of one part. A gain that is off stays off, and the position loop is only softened."""
        firmware, old = self.settings.firmware, self.settings.parameters
        gains = [g for g in firmware.gains(self.settings.version, old) if g.loop == part and old[g.name] > 0]
        free = [gain for gain in gains if not gain.follows]
        if not free:
            return {}
        start, ranges = np.log([old[g.name] for g in free]), np.array([(g.low, g.high) for g in free])
        step = np.log(min(reach, 30))
        wanted = start[:, None] + [-step, 0 if part == "position" else step]
        bounds = np.log(np.clip(np.exp(wanted), ranges[:, :1], ranges[:, 1:]))

        def judge(knobs: Array) -> tuple[float, Array]:
            cost, room = self._judged(part, {**done, **_values(gains, old, knobs)}, noise)
            return float(np.sum((knobs - start) ** 2)) if part == "position" else cost, room - _ROUNDING

        # From unstable gains no slope leads back, so softer ones are tried as starts too.
        starts = [np.clip(start - np.log(softer), *bounds.T) for softer in (1, 2.5, 6, 15)]
        best = starts[0]
        if part != "position" or judge(best)[1].min() < 0:
            best = search(judge, starts, bounds, _EVALUATIONS)
        found = _values(gains, old, best)
        return {
            g.name: old[g.name]
            if np.isclose(found[g.name], old[g.name])
            else _rounded(found[g.name], firmware.whole_numbers)
            for g in gains
        }

    def _judged(self, part: Part, values: Parameters, noise: Array) -> tuple[float, Array]:
        law = self.settings.law(self.hover, values)
        found = loops(law, self.plants, _PARTS[part])
        if part == "position":
            return 0.0, slack(found, 0.0, IN_FLIGHT)
        cost, room, shaking = 0.0, [], 0.0
        punch = self.settings.law(float(self.punching.thrust[0, 0]), values)
        for i in _PARTS[part]:
            axis = Axis.of(law, self.plants, i)
            following, yielding = axis.following(self.by_rates)
            cost += sum(np.log((abs(error) ** 2 @ _WEIGHT).mean()) / 4 for error in (1 - following, yielding))
            shaking = max(shaking, self._shaking[i] * axis.noise(self._density) / noise[i])
            room += [1 - abs(following).max() / _RESONANCE]
            room += [1 - law.attitude.p[i] / self.stiffest[i]] * (not self.by_rates)
            if law.has_rate_mode:
                rates = Axis.of(punch, self.punching, i, peak=True).rate_loop()
                room += [rates.clearance.min() / _PUNCH_CLEARANCE - 1]
        turning = {name: loop for name, loop in found.items() if name not in "xy"}
        return cost, np.append(slack(turning, shaking * IN_FLIGHT.motor_noise, IN_FLIGHT), room)

    def outcome(self, values: dict[str, float]) -> tuple[Array, StockOutcome]:
        """With the times of its steps."""
        law, steps = self.settings.law(self.hover, values), []
        for i in range(3):
            axis = Axis.of(law, self.plants, i)
            time, response = step_response(axis.following(self.by_rates)[0], 0.3 if self.by_rates else 1.5)
            stable = (axis.rate_loop() if self.by_rates else axis.attitude_loop()).stable
            steps.append(np.where(stable[:, None], response, np.nan))
        margins = {name: Margins.worst(loop) for name, loop in loops(law, self.plants).items()}
        return time, StockOutcome(values, margins, float(np.linalg.norm(self.noise(values))), np.array(steps))


def _values(gains: list[Gain], old: Parameters, knobs: Array) -> dict[str, float]:
    values = dict(zip((g.name for g in gains if not g.follows), np.exp(knobs).tolist(), strict=True))
    for gain in gains:
        if gain.follows:
            ratio = values[gain.follows] / old[gain.follows] if gain.follows in values else 1.0
            values[gain.name] = min(max(ratio * old[gain.name], gain.low), gain.high)
    return values


def _rounded(value: float, whole: bool) -> float:
    return float(round(value)) if whole else float(f"{value:.3g}")


def _shortcomings(settings: Settings, tuned: StockOutcome, reach: float) -> Iterator[str]:
    name, worst = min(tuned.margins.items(), key=lambda item: item[1].phase)
    gain = min(margins.gain for margins in tuned.margins.values())
    figures = f"a phase margin of {np.degrees(worst.phase):.0f}° ({name}) and a gain margin of {gain:.1f}"
    within = "within their ranges" if reach == inf else f"within a factor of {reach:g} of the flown ones"
    cure = "Narrow the fit with a livelier flight, and check that the autopilot's filters suit the vehicle."
    if worst.phase < LEAST_PHASE_MARGIN or gain < LEAST_GAIN_MARGIN:
        raise SolverError(
            f"{settings.vehicle.source}: no {settings.firmware.title} gains {within} are safe on every "
            f"vehicle that it could be. The best have {figures}. {cure}"
        )
    if worst.phase < IN_FLIGHT.phase_margin or gain < 1 / (1 - IN_FLIGHT.clearance):
        yield f"On some vehicles that it could be, the best gains {within} have only {figures}. {cure}"
    if tuned.motor_noise > 1.1 * IN_FLIGHT.motor_noise:
        yield f"Gyro noise may shake the motors by {tuned.motor_noise:.1%} of their speed, and heat them."
    if settings.vehicle.motor_time_constant == 0:
        yield "motor_time_constant is 0, which no real motor has. Identify it before you fly these gains."
