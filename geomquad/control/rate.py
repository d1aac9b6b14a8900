"""The geometric law down to thrust and body rates, for flying through an autopilot's own rate loop."""

from dataclasses import replace
from math import pi, tan
from typing import Any

import numpy as np

from geomquad._fast.control import RateKernel
from geomquad.arrays import Array
from geomquad.control.kernel import Options
from geomquad.errors import InputError
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import capped_pwm
from geomquad.vehicle.rate_loop import RateLoop, typical_lag

# Where the vehicle file does not say. Gains for a slower loop than the real one are soft, but safe.
CAUTION = 1.6  # times the typical lag
ASSUMED_DELAY, ASSUMED_THRUST_LAG = 0.02, 0.05  # s
PERIOD = 0.01  # s between commands, which the gains allow for
SHORTEST_RESPONSE = 0.05  # s: no gains count on a quicker link and rate loop than this

RATE_GAIN = 0.25  # rad/s for each rad/s of rate error: more would excite a rate loop that overshoots
YAW_SHARE = 0.4  # of the attitude gain, since yaw answers slowly and its lag is not fitted
FORCE_LEAD = 0.5  # of the force estimate's rate of change, fed forward as a body rate
VELOCITY_SHARE = 0.3  # of the force cut-off, where there is no accelerometer to go by
INTEGRAL_SHARE = 0.15  # of the position loop's corner: it takes up an accelerometer's bias
LEAST_THRUST = 0.15  # of the weight: with less, the autopilot has nothing left to steer with


class RateController(RateKernel):
    """`step(state, reference, dt, acc=None)` gives `.thrust` [N] and `.body_rate` [rad/s] for an autopilot.

    `rate_lag` is how late the autopilot's rates follow their setpoint, and `delay` is the link's round trip,
    both in seconds. By default they are the vehicle file's, or else cautious guesses. Of the vehicle, only
    the mass must be known. `reset()` starts afresh.
    """

    def __init__(self, vehicle: Vehicle, rate_lag: float | None = None, delay: float | None = None) -> None:
        vehicle.require("mass", purpose="the rate controller")
        self._rate_loop = chosen_loop(vehicle, rate_lag, delay)
        super().__init__(_law(vehicle, self._rate_loop), _autopilot(vehicle, self._rate_loop))

    @property
    def rate_loop(self) -> RateLoop:
        """The lag, the delay and the gains in use."""
        return self._rate_loop


def chosen_loop(vehicle: Vehicle, lag: float | None = None, delay: float | None = None) -> RateLoop:
    """With every field but `lag_std` filled in. The file's gains are slowed to suit a longer lag or delay."""
    stored = vehicle.rate_loop or RateLoop(CAUTION * typical_lag(vehicle.mass))
    stored = replace(stored, delay=ASSUMED_DELAY) if stored.delay is None else stored
    try:
        loop = replace(
            stored, lag=stored.lag if lag is None else lag, delay=stored.delay if delay is None else delay
        )
    except InputError as error:
        text = str(error).replace("rate_loop.lag", "rate_lag").replace("rate_loop.", "")
        raise InputError(text) from None
    if stored.attitude_gain is None:
        return with_corners(loop, default_corners(loop))
    return with_corners(loop, corners(stored) * min(response_time(stored) / response_time(loop), 1))


def response_time(loop: RateLoop) -> float:
    """From a measurement until the rates have answered it [s]."""
    return max(loop.lag + (loop.delay or 0.0) + PERIOD / 2, SHORTEST_RESPONSE)


def default_corners(loop: RateLoop) -> Array:
    """Each loop of the cascade is a fixed step slower than the one inside it."""
    return np.array([0.55, 0.28, 0.085, 0.5]) / response_time(loop)


def corners(loop: RateLoop) -> Array:
    """The corner frequencies [1/s] of attitude, velocity, position and the force estimate."""
    gains = loop.attitude_gain, loop.velocity_gain, loop.position_gain, loop.force_cutoff
    attitude, velocity, position, cutoff = np.array(gains, dtype=float)
    return np.array([attitude, velocity, position / velocity, 2 * pi * cutoff])


def with_corners(loop: RateLoop, values: Array) -> RateLoop:
    """The inverse of `corners`, rounded as a vehicle file shows it."""
    attitude, velocity, position, force = values
    gains = {
        "attitude_gain": attitude,
        "velocity_gain": velocity,
        "position_gain": position * velocity,
        "force_cutoff": force / (2 * pi),
    }
    rounded: dict[str, Any] = {name: float(f"{gain:.4g}") for name, gain in gains.items()}
    return replace(loop, **rounded)


def thrust_lag(vehicle: Vehicle) -> float:
    """From a command's arrival until the thrust has answered it [s]."""
    motors = vehicle.motor_time_constant
    return float((motors if motors > 0 else ASSUMED_THRUST_LAG) + np.nan_to_num(vehicle.command_delay))


def height_corners(vehicle: Vehicle, loop: RateLoop) -> tuple[float, float]:
    """Of the climb rate and the height [1/s]. Thrust does not pass through the rate loop."""
    climb = 0.36 / max(thrust_lag(vehicle) + (loop.delay or 0.0) + PERIOD / 2, SHORTEST_RESPONSE)
    return climb, climb / 3


def _law(vehicle: Vehicle, loop: RateLoop) -> dict[str, Any]:
    """The fields of `gq_parameters` that the rate step reads. A term that is not known is left out."""
    _, velocity, position, force = corners(loop)
    velocity, position = np.transpose([(velocity, position)] * 2 + [height_corners(vehicle, loop)])
    kv, rates = vehicle.mass * velocity, vehicle.max_body_rate
    ki = kv * position**2 * INTEGRAL_SHARE
    axes = {"kv": kv, "kr": kv * position, "ki": ki}
    axes |= {"force_filter": force, "velocity_filter": VELOCITY_SHARE * force}
    fields = {
        **{name: np.full(3, value) for name, value in axes.items()},
        **{key: getattr(vehicle, key) for key in ("mass", "rotor_drag", "body_drag", "translational_lift")},
        "thrust_coefficient": vehicle.thrust_coefficient * vehicle.rotor_gains,
        "force_lead": FORCE_LEAD,
        "max_tilt_tangent": tan(Options.max_tilt),
        "max_speed": Options.max_speed,
        "max_body_rate": np.where(np.isfinite(rates), rates, 0.0),
    }
    return {name: np.nan_to_num(value).tolist() for name, value in fields.items()}


def _autopilot(vehicle: Vehicle, loop: RateLoop) -> dict[str, Any]:
    """The fields of `gq_rate_loop`."""
    least, most = LEAST_THRUST * vehicle.weight, 0.0
    if not {"thrust_coefficient", "speed_offset", "speed_gain", "speed_bend"} & set(vehicle.missing):
        idle, most = 4 * vehicle.thrust([vehicle.min_pwm, capped_pwm(vehicle)])
        least = max(least, idle)
    return {
        "attitude_gain": (corners(loop)[0] * np.array([1, 1, YAW_SHARE])).tolist(),
        "rate_gain": [RATE_GAIN, RATE_GAIN, 0.0],
        "rate_lag": [loop.lag] * 3,
        "thrust_lag": thrust_lag(vehicle),
        "delay": (loop.delay or 0.0) + PERIOD / 2,
        "min_thrust": least,
        "max_thrust": most,
    }
