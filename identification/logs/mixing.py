"""Ties the rate loop's output to the logged motors, through the autopilot's mixer.

PX4 and ArduPilot log the mixer's inputs faster than its outputs, so the motor commands can be rebuilt. Where
the motors are fast already, the two together show how the mixer was set up.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.autopilots import mixer_of
from geomquad.autopilots.mixing import Mixer
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.layouts import rotor_positions, yaw_signs
from identification.logs.streams import Stream

_FASTER = 1.5  # times the motors' rate, from which on rebuilding them is worth it
_FEWEST = 20  # logged motor samples in flight, to check against
_MOST = 5000  # samples that a check looks at
_MARGIN = 0.02  # of throttle: a motor this near either end may have been limited
_SAME_CYCLE = 5e-4  # s
_STILL = 1e-3  # RMS of a torque that is lost in the rounding of the outputs
_SLOPE = 0.05  # by which the logged motors may swing more or less than the rebuilt ones
_EXPLAINED = 0.5  # of the logged motors' swings. Noise between the fast samples takes the rest
_GAIN_SECONDS = 4.0  # over which the correction for air density and battery is averaged
_STRAY = 0.1  # of PWM: a logged motor this far from the rebuilt one was not driven by the mixer


@dataclass(frozen=True)
class Comparison:
    slope: float
    explained: float  # R²
    doubt: float  # the slope's standard deviation

    @property
    def is_one(self) -> bool:
        """Noise lowers the slope, and raises that of the reverse regression. The true one lies between."""
        room = _SLOPE + 3 * self.doubt
        return self.slope - room < 1 < self.slope / max(self.explained, _EXPLAINED) + room


def compare(logged: Array, rebuilt: Array) -> Comparison:
    """Regress the one on the other, leaving out each column's mean."""
    y, x = ((values - values.mean(axis=0)).ravel() for values in (logged, rebuilt))
    xx, yy = x @ x + 1e-30, y @ y + 1e-30
    if max(xx, yy) < _STILL**2 * len(x):
        return Comparison(1.0, 0.0, 1.0)
    slope = x @ y / xx
    return Comparison(
        float(slope), float(slope**2 * xx / yy), float(np.linalg.norm(x * (y - slope * x)) / xx)
    )


def mixer_for(autopilot: Autopilot, attrs: Mapping[str, Any]) -> Mixer:
    """For the rotors of a flight with these attributes."""
    arms = attrs.get("rotor_positions", attrs.get("rotor_directions", rotor_positions(attrs["layout"], 1.0)))
    signs = yaw_signs(attrs["layout"], bool(attrs.get("spin_reversed")))
    return mixer_of(autopilot.kind, autopilot.version, autopilot.parameters, np.reshape(arms, (4, 2)), signs)


def rebuild_motors(streams: dict[str, Stream], mixer: Mixer, voltage: Stream | None = None) -> list[str]:
    """Replace a slow `pwm` with the mixer's commands, if it bears them out. Returns any warnings."""
    if not streams.keys() >= {"pwm", "torque_setpoint", "thrust_setpoint"}:
        return []
    logged, torque, thrust = (streams[name].tidy() for name in ("pwm", "torque_setpoint", "thrust_setpoint"))
    slow, fast = logged.row_rate, torque.row_rate
    if not fast > _FASTER * slow > 0:
        return []
    volts = voltage.at(logged.time) if voltage else None
    throttle = mixer.to_throttle(logged.values, None if volts is None else volts[:, None])
    inputs = thrust.at(logged.time), torque.at(logged.time)
    mixed, cut = mixer.throttles(*inputs)
    free = ~cut & _within_limits(throttle) & _within_limits(mixed)
    if free.sum() < _FEWEST:
        return []
    # ArduPilot scales all of the mixer's inputs for air density and battery, which it does not log.
    gain = _moving_ratio(logged.time[free], throttle[free].sum(axis=1), mixed[free].sum(axis=1))
    found, wanted = mixer.outputs(logged.values, volts)[1][free], inputs[1][free] * gain[:, None]
    # Samples of one control cycle must agree exactly. Between others lies the noise of the rate loop.
    paired = _time_to_nearest(logged.time[free], torque.time) < _SAME_CYCLE
    rows = paired if paired.sum() >= _FEWEST else slice(None)
    tilt, yaw = (compare(found[rows, axes], wanted[rows, axes]) for axes in (slice(2), 2))
    if not (tilt.is_one and tilt.explained > _EXPLAINED and yaw.is_one):
        worst = yaw if tilt.is_one and tilt.explained > _EXPLAINED else tilt
        return [
            f"The rate loop's output was logged at {fast:.0f} Hz, but the autopilot's mixer does not turn it "
            f"into the logged motor commands (R² {worst.explained:.2f}, slope {worst.slope:.2f}). "
            f"So only those were used, at {slow:.0f} Hz."
        ]
    time = torque.time
    gain = np.interp(time, logged.time[free], gain)
    pwm = mixer.pwm(
        gain * thrust.at(time), gain[:, None] * torque.values, voltage.at(time) if voltage else None
    )
    streams["pwm"] = Stream(time, _where_mixed(Stream(time, pwm), logged, mixer.low))
    return []


def mixer_evidence(streams: Mapping[str, Stream], layout: str) -> dict[str, Any]:
    """A flight's attributes for the spin, if the motors answer the rate loop's output as this layout's do."""
    if not streams.keys() >= {"pwm", "torque_setpoint"}:
        return {}
    motors = streams["pwm"]
    rows = slice(None, None, len(motors.time) // _MOST + 1)
    torque = streams["torque_setpoint"]
    inputs = torque.values[rows] if torque.time is motors.time else torque.at(motors.time[rows])
    free = _within_limits(motors.values[rows]) & np.isfinite(inputs).all(axis=1)
    if free.sum() < _FEWEST:
        return {}
    x, y = np.sign(rotor_positions(layout, 1.0)).T
    turning = motors.values[rows][free] @ np.column_stack([y, -x, yaw_signs(layout, False)])
    a, b = (values - values.mean(axis=0) for values in (turning, inputs[free]))
    roll, pitch, yaw = (a * b).sum(axis=0) / (np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0) + 1e-30)
    if not min(roll, pitch, abs(yaw)) > np.sqrt(_EXPLAINED):
        return {}
    return {"spin_reversed": int(yaw < 0), "layout_evidence": "the mixer's logged inputs and outputs"}


def _within_limits(throttles: Array) -> Mask:
    return np.asarray(((throttles > _MARGIN) & (throttles < 1 - _MARGIN)).all(axis=1))


def _moving_ratio(time: Array, above: Array, below: Array) -> Array:
    first, last = (np.searchsorted(time, time + side * _GAIN_SECONDS / 2) for side in (-1, 1))
    sums = np.cumsum([np.r_[0, above], np.r_[0, below]], axis=1)
    return np.asarray(np.divide(*(sums[:, last] - sums[:, first])))


def _time_to_nearest(time: Array, others: Array) -> Array:
    after = np.searchsorted(others, time).clip(1, len(others) - 1)
    return np.minimum(abs(others[after] - time), abs(others[after - 1] - time))


def _where_mixed(rebuilt: Stream, logged: Stream, idle: float) -> Array:
    """The rebuilt commands, but the logged ones while motors idle or stand, and none where the two part."""
    resting = (logged.values < idle - _MARGIN).any(axis=1) | (logged.values < idle + _MARGIN).all(axis=1)
    stray = (abs(rebuilt.at(logged.time) - logged.values) > _STRAY).any(axis=1) & ~resting
    stray &= np.roll(stray, 1) | np.roll(stray, -1)  # one alone is a sharp step between fast samples
    near_rest, near_stray = (np.interp(rebuilt.time, logged.time, mask) > 0 for mask in (resting, stray))
    pwm = rebuilt.values
    pwm[near_stray] = np.nan
    pwm[near_rest] = logged.at(rebuilt.time[near_rest])
    return pwm
