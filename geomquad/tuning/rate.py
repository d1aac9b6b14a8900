"""Gains for flying through an autopilot's rate loop, found near hover in the frequency domain.

Only the loop's lag is known, and not its shape. So the gains must suit a loop that creeps up to its setpoint,
one that overshoots and one that mostly waits, each at the longest and the shortest lag that the fit allows.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from geomquad.arrays import Array
from geomquad.control import rate
from geomquad.control.linear import FREQUENCY, Loop, Response, closed, s
from geomquad.control.stability import Margins
from geomquad.errors import MissingValueError
from geomquad.text.units import GRAVITY
from geomquad.tuning.search import IN_FLIGHT, LEAST_GAIN_MARGIN, LEAST_PHASE_MARGIN, search, slack
from geomquad.vehicle import Vehicle
from geomquad.vehicle.rate_loop import RateLoop

# The share of the lag that is pure delay, and the s² term of the rest: 1 overshoots by 16%.
SHAPES = ((0.0, 0.0), (0.0, 1.0), (0.6, 0.0))
LAG_DOUBT, THRUST_DOUBT = 0.1, 0.2  # the least relative error allowed for
# What the gains are to resist: a wandering force [m/s²], and the rates that gusts force on the loop [rad/s].
PUSH, TWIST, MEMORY = 0.5, 0.05, 1.0  # RMS, and the seconds in which they forget their past
ACC_NOISE, VELOCITY_NOISE, GYRO_NOISE = 1.0, 0.02, 0.05  # RMS in each sample, with vibration; SI units
RATE_NOISE = 0.35  # rad/s RMS that this noise may put on the rate setpoints
_DRAIN = 3.0  # the force filter's second corner over its first, as in gq_control.c
_EVALUATIONS = 120


@dataclass(frozen=True)
class RateOutcome:
    """How one set of gains does on the worst of the rate loops."""

    loop: RateLoop
    margins: dict[str, Margins]
    drift: float  # m RMS, under `PUSH` and `TWIST`
    rate_noise: float  # rad/s RMS on the rate setpoints


@dataclass(frozen=True)
class RateTuning:
    vehicle: Vehicle  # with the tuned gains in its `rate_loop`
    before: RateOutcome  # with the file's gains, or the defaults
    after: RateOutcome
    doubts: tuple[str, ...]  # what should keep the vehicle on the ground


def tune_rate_loop(vehicle: Vehicle) -> RateTuning:
    """The gains of `RateController` that best resist a push, within stability margins and a cap on noise."""
    vehicle.require("mass", purpose="tuning for live flight")
    if vehicle.rate_loop is None:
        raise MissingValueError(
            f"{vehicle.source}: tuning for live flight needs the lag in [rate_loop]. Identify from a log "
            "that holds the rate setpoints, such as the one that `geomquad fly excite` saves."
        )
    present = rate.chosen_loop(vehicle)
    plants = _Plants.of(vehicle, present)

    def judge(knobs: Array) -> tuple[float, Array]:
        loops, drift, noise = plants.under(np.exp(knobs))
        return np.log(drift), slack(loops, noise, replace(IN_FLIGHT, motor_noise=RATE_NOISE))

    start = np.log(rate.default_corners(present))
    knobs = search(judge, [start], start[:, None] + np.log([0.3, 2.5]), _EVALUATIONS)
    tuned = rate.with_corners(present, np.exp(knobs))
    after = plants.outcome(tuned)
    return RateTuning(replace(vehicle, rate_loop=tuned), plants.outcome(present), after, _doubts(after))


@dataclass(frozen=True)
class _Plants:
    """Responses to a command made from a measurement. Each is [plants, frequencies]."""

    rates: Response
    thrust: Response
    expected_thrust: Response  # as the force estimate has it
    height: tuple[float, float]  # 1/s: the corners of the climb rate and the height, which are not searched

    @classmethod
    def of(cls, vehicle: Vehicle, loop: RateLoop) -> "_Plants":
        doubt = max(2 * (loop.lag_std or 0.0), LAG_DOUBT * loop.lag)
        link = np.exp(-s * ((loop.delay or 0.0) + rate.PERIOD / 2))
        motors, rates, thrust = rate.thrust_lag(vehicle), [], []
        for (waiting, overshoot), sign in product(SHAPES, (-1, 1)):
            lag = max(loop.lag + sign * doubt, 0.002)
            rest = (1 - waiting) * lag * s
            rates.append(link * np.exp(-s * waiting * lag) / (1 + rest + overshoot * rest**2))
            slower = 1 + (overshoot - waiting) / 2
            thrust.append(link * (1 + sign * THRUST_DOUBT) / (1 + s * motors * slower))
        expected = np.asarray(link / (1 + s * motors), complex)
        return cls(np.array(rates), np.array(thrust), expected, rate.height_corners(vehicle, loop))

    def under(self, corners: Array) -> tuple[dict[str, Loop], float, float]:
        """The loops, the drift [m] and the noise on the rate setpoints [rad/s]."""
        ka, kv, position, force = corners
        estimate = _DRAIN * force**2 / (s**2 + _DRAIN * force * (s + force))
        pull = _pull(kv, position)
        holding, steering = self.rates * (ka + rate.RATE_GAIN * s) * s**2, self.rates * ka * pull
        tilt = closed(holding + steering, s**3, 3, 1)
        # The estimate sees only the thrust that its model did not expect.
        climbing = s**2 * (1 + estimate * (self.thrust - self.expected_thrust))
        loops = {
            "tilt": tilt,
            "x": Loop(steering / (s**3 + holding), tilt.stable),
            "z": closed(self.thrust * _pull(*self.height), climbing, 2, 1),
        }
        characteristic = s**3 + holding + steering
        cancelling = estimate * (ka + (1 + rate.RATE_GAIN) * rate.FORCE_LEAD * s)
        moved = (s + holding / s**2 - self.rates * cancelling) / characteristic
        drift = np.hypot(PUSH * abs(moved), TWIST * GRAVITY / abs(characteristic))
        wandering = 2 * MEMORY / (1 + (FREQUENCY * MEMORY) ** 2)
        sensed = (
            abs(cancelling * ACC_NOISE / GRAVITY) ** 2
            + (ka * kv * VELOCITY_NOISE / GRAVITY) ** 2
            + (rate.RATE_GAIN * GYRO_NOISE) ** 2
        )
        white = sensed * rate.PERIOD * (np.pi / rate.PERIOD > FREQUENCY)
        return loops, _rms(drift, wandering), _rms(s**3 / characteristic, white)

    def outcome(self, loop: RateLoop) -> RateOutcome:
        loops, drift, noise = self.under(rate.corners(loop))
        return RateOutcome(loop, {name: Margins.worst(one) for name, one in loops.items()}, drift, noise)


def _pull(velocity: float, position: float) -> Response:
    """The acceleration that is asked for each metre of error."""
    return np.asarray(velocity * (s + position + rate.INTEGRAL_SHARE * position**2 / s), complex)


def _rms(response: Response | Array, spectrum: Array) -> float:
    """Of the worst plant's output, for an input with this two-sided spectral density."""
    return float(np.sqrt(np.trapezoid(abs(response) ** 2 * spectrum, FREQUENCY).max() / np.pi))


def _doubts(tuned: RateOutcome) -> tuple[str, ...]:
    phase, gain = np.min([(m.phase, m.gain) for m in tuned.margins.values()], axis=0)
    if phase >= LEAST_PHASE_MARGIN and gain >= LEAST_GAIN_MARGIN:
        return ()
    return (
        f"The gains for live flight leave a phase margin of only {np.degrees(phase):.0f}° and a gain margin "
        f"of {gain:.1f}. Check the lag in [rate_loop] and tune the autopilot's rate loop.",
    )
