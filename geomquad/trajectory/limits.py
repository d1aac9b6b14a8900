"""Checks a trajectory against what the vehicle and the room allow, and paces it to those limits."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from math import degrees, inf, pi

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError, SolverError
from geomquad.trajectory.flatness import CHUNK, Flatness, has_pwm, plannable
from geomquad.trajectory.inversion import Inverse
from geomquad.trajectory.piecewise import Trajectory, round_up, spread
from geomquad.trajectory.unflyable import attitude_defects, seams, wrong_vehicle
from geomquad.trajectory.violation import Violation
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import capped_pwm, known_pwm, unknown_thrust

DEFAULT_MARGIN = 0.1
_ROUNDING = 1e-6  # an excess this small is none
_SAMPLES_PER_PIECE = 12
_PEAKS = 8  # of each quantity, that are searched between the samples
_CRITICAL_SHARE = 16  # the search for a pace looks at one sample in this many, and as many of the worst


@dataclass(frozen=True, eq=False)
class Limits:
    """What a flight must keep to, beside the thrust and `max_body_rate` of the vehicle."""

    _: KW_ONLY
    max_tilt: float | None = None  # rad
    max_body_rate: ArrayLike | None = None  # rad/s, one or three; the lower of this and the vehicle's holds
    room: ArrayLike | None = None  # length, width and height [m], around the z axis and up from z = 0

    def __post_init__(self) -> None:
        if self.max_tilt is not None and not 0 < finite_array("max_tilt", self.max_tilt, ()) <= pi:
            raise InputError(
                f"max_tilt is {degrees(self.max_tilt):g}°, but must be above 0 and at most 180°."
            )
        for name, shapes in (("max_body_rate", [(), (3,)]), ("room", [(3,)])):
            if (value := getattr(self, name)) is not None and (finite_array(name, value, *shapes) <= 0).any():
                raise InputError(f"{name} is {value}, but must be above zero.")

    def body_rates(self, vehicle: Vehicle) -> Array:
        """[3] rad/s, infinite where there is no limit."""
        return np.minimum(vehicle.max_body_rate, inf if self.max_body_rate is None else self.max_body_rate)

    def corners(self) -> Array:
        """[2, 3] the room's lowest and highest x, y and z [m]."""
        size = np.full(3, inf) if self.room is None else np.asarray(self.room, dtype=float)
        floor = -inf if self.room is None else 0.0
        return np.array([[-size[0] / 2, -size[1] / 2, floor], [size[0] / 2, size[1] / 2, size[2]]])


@dataclass(frozen=True)
class _Gauge:
    """One quantity and its allowed range."""

    limit: str
    part: str
    unit: str
    low: float
    high: float
    scale: float  # what counts as large, so that excesses compare


def check_limits(vehicle: Vehicle, trajectory: Trajectory, limits: Limits | None = None) -> list[Violation]:
    """The worst breach of each limit, between samples too. Empty if the vehicle can fly the trajectory.

    A vehicle without PWM parameters has no known top thrust, which is then not checked.
    """
    flatness = Flatness(vehicle, trajectory)
    gauges = _gauges(flatness, limits or Limits(), 0.0)
    times = spread(trajectory, _SAMPLES_PER_PIECE)
    readings, defects = [], list[Violation]()
    for start in range(0, len(times), CHUNK):
        chunk = times[start : start + CHUNK]
        signals = flatness.signals(chunk)
        readings.append(_excess(gauges, _read(flatness, signals)).astype(np.float32))
        defects += attitude_defects(chunk, signals) + wrong_vehicle(flatness, chunk, signals)
    worst: dict[str, Violation] = {}
    for _, violation in sorted(_peaks(flatness, gauges, times, np.vstack(readings)), key=lambda p: -p[0]):
        worst.setdefault(violation.limit, violation)
    for violation in (*seams(trajectory), *defects):
        worst.setdefault(violation.limit, violation)
    if "total thrust" in worst or "rotor thrust" in worst:
        worst.pop("PWM", None)  # the same breach in other words
    return sorted(worst.values(), key=lambda violation: violation.time)


def fastest(
    vehicle: Vehicle, trajectory: Trajectory, limits: Limits | None = None, *, margin: float = DEFAULT_MARGIN
) -> Trajectory:
    """The same path, scaled in time until it is within `margin` (a fraction) of its tightest limit."""
    vehicle.require("speed_offset", "speed_gain", purpose="the top thrust, and so the fastest pace,")
    return _paced(vehicle, trajectory, limits or Limits(), fraction("margin", margin), 1e-3)


def flyable(vehicle: Vehicle, trajectory: Trajectory, limits: Limits | None = None) -> Trajectory:
    """Slowed down as far as needed, with the default margin or half of the thrust that hover leaves."""
    vehicle = plannable(vehicle)
    hover = vehicle.thrust_coefficient * Inverse(vehicle).hover_speeds.max() ** 2
    spare = 1 - hover / vehicle.thrust(known_pwm(vehicle)) if has_pwm(vehicle) else 1.0
    return _paced(vehicle, trajectory, limits or Limits(), float(np.clip(spare / 2, 0, DEFAULT_MARGIN)), 1.0)


def thrust_range(vehicle: Vehicle) -> Array:
    """[2, 4] each rotor's lowest and highest steady thrust [N] that a plan may count on."""
    vehicle = plannable(vehicle)
    ends = vehicle.thrust(pwm_range(vehicle)) if has_pwm(vehicle) else [0.0, inf]
    return np.outer(ends, vehicle.rotor_gains)


def pwm_range(vehicle: Vehicle) -> list[float]:
    """The lowest and the highest PWM that a plan may count on."""
    return [vehicle.min_pwm, known_pwm(plannable(vehicle))]


def thrust_caveat(vehicle: Vehicle) -> str:
    """Why plans get less than the thrust at `max_pwm`, and how to get more. It is empty if they do not."""
    vehicle = plannable(vehicle)
    if not has_pwm(vehicle) or known_pwm(vehicle) >= vehicle.max_pwm:
        return ""
    most = f"{vehicle.thrust(known_pwm(vehicle)):.3g} N a rotor"
    if known_pwm(vehicle) >= capped_pwm(vehicle):
        return f"The firmware passes on no more than {most}, as max_thrust says."
    return unknown_thrust(vehicle) or f"Full throttle gave no more than {most}, so no more is counted on."


def tilt(quaternion: Array) -> Array:
    """[T] angle between the thrust and the vertical [rad]."""
    return 2 * np.arctan2(np.hypot(*quaternion[:, :2].T), np.hypot(*quaternion[:, 2:].T))


def fraction(name: str, value: float) -> float:
    if not 0 <= finite_array(name, value, ()) < 1:
        raise InputError(f"{name} is {value:g}, but must be a fraction from 0 to below 1, such as 0.05.")
    return float(value)


def _gauges(flatness: Flatness, limits: Limits, margin: float) -> list[_Gauge]:
    """In the order of `_read`. The margin takes its part of the top thrust, the rates and the tilt."""
    vehicle, kept = flatness.vehicle, 1 - margin
    hover = vehicle.weight / 4
    low, high = thrust_range(vehicle)
    low, high = low + margin * (hover - low).clip(0), kept * high
    gauges = [_Gauge("total thrust", "", "m/s²", -inf, high.sum() / vehicle.mass, 4 * hover / vehicle.mass)]
    gauges += [_Gauge("rotor thrust", f"rotor {i + 1}", "N", low[i], high[i], hover) for i in range(4)]
    for axis, rate in zip("xyz", kept * limits.body_rates(vehicle), strict=True):
        gauges.append(_Gauge("body rate", f"about {axis}", "rad/s", -rate, rate, min(rate, 10.0)))
    gauges.append(_Gauge("tilt", "", "°", -inf, kept * degrees(limits.max_tilt or inf), 45.0))
    for axis, (near, far) in zip("xyz", limits.corners().T, strict=True):
        gauges.append(_Gauge("room", axis, "m", near, far, 1.0))
    if has_pwm(vehicle):
        # Below the PWM at which the rotor stops, a lower one slows it no faster.
        floor = max(vehicle.min_pwm, float(vehicle.pwm_for(0.0)))
        gauges += [_Gauge("PWM", f"rotor {i + 1}", "", floor, known_pwm(vehicle), 0.5) for i in range(4)]
    return gauges


def _read(flatness: Flatness, signals: dict[str, Array]) -> Array:
    """[T, gauges]"""
    thrust = signals["rotor_thrust"]
    columns = [thrust.sum(axis=1) / flatness.vehicle.mass, thrust, signals["gyro"]]
    columns += [np.degrees(tilt(signals["quaternion"])), signals["position"]]
    return np.column_stack([*columns, signals["pwm"]] if "pwm" in signals else columns)


def _excess(gauges: list[_Gauge], readings: Array) -> Array:
    """Above zero outside the range. A reading that is not defined is no breach: `defects` reports it."""
    low, high, scale = np.array([(gauge.low, gauge.high, gauge.scale) for gauge in gauges]).T
    with np.errstate(invalid="ignore"):
        return np.fmax(np.maximum(readings - high, low - readings) / scale, -1e9).clip(max=1e9)


def _peaks(
    flatness: Flatness, gauges: list[_Gauge], times: Array, excess: Array
) -> list[tuple[float, Violation]]:
    """Each gauge's excess at its true peak, found by closing in on its highest sampled ones."""
    padded = np.pad(excess, ((1, 1), (0, 0)), constant_values=-inf)
    local = np.where((excess >= padded[:-2]) & (excess >= padded[2:]), excess, -inf)
    at = np.argsort(-local, axis=0)[:_PEAKS].T  # [gauges, peaks]
    at[[(gauge.low, gauge.high) == (-inf, inf) for gauge in gauges]] = 0
    before, after = times[(at - 1).clip(0)], times[(at + 1).clip(max=len(times) - 1)]
    each, best = np.arange(len(gauges)), times[at]
    for _ in range(3):
        grid = np.concatenate([np.linspace(before, best, 5)[:-1], np.linspace(best, after, 5)])
        distinct, places = np.unique(grid, return_inverse=True)  # many gauges peak together
        readings = _read(flatness, flatness.signals(distinct))[places.reshape(grid.shape)]
        own = _excess(gauges, readings)[:, each, :, each].transpose(1, 0, 2)
        top = own.argmax(axis=0)[None]
        before, best, after = (np.take_along_axis(grid, (top + i).clip(0, 8), 0)[0] for i in (-1, 0, 1))
    found = []
    for i, gauge in enumerate(gauges):
        step, peak = np.unravel_index(own[:, i].argmax(), own[:, i].shape)
        if own[step, i, peak] > _ROUNDING:
            needed, time = float(readings[step, i, peak, i]), float(grid[step, i, peak])
            available = float(gauge.high if needed > gauge.high else gauge.low)
            violation = Violation(gauge.limit, gauge.part, time, needed, available, gauge.unit)
            found.append((float(own[step, i, peak]), violation))
    return found


def _paced(
    vehicle: Vehicle, trajectory: Trajectory, limits: Limits, margin: float, least: float
) -> Trajectory:
    """Scaled by the smallest factor from `least` up that keeps the limits. No pace helps with the room."""
    vehicle, limits = plannable(vehicle), replace(limits, room=None)
    inverse = Inverse(vehicle)
    gauges = _gauges(Flatness(vehicle, trajectory, inverse), limits, margin)
    everywhere = spread(trajectory, _SAMPLES_PER_PIECE)

    def excess(factor: float, times: Array) -> Array:
        flatness = Flatness(vehicle, trajectory.scaled(factor), inverse)
        parts = []
        for start in range(0, len(times), CHUNK):
            signals = flatness.signals(factor * times[start : start + CHUNK])
            # Thrust that turns downwards has passed through free fall, or close by.
            overturned = tilt(signals["quaternion"]) - 3.0
            parts.append(np.maximum(_excess(gauges, _read(flatness, signals)).max(axis=1), overturned))
        return np.nan_to_num(np.concatenate(parts), nan=1.0)

    def worst(times: Array, log_factor: float) -> float:
        return float(excess(np.exp(log_factor), times).max())

    stride = max(_CRITICAL_SHARE, len(everywhere) // 2000)
    factor, critical = 1.0, everywhere[::stride]
    for attempt in range(20):
        everything = excess(factor, everywhere)
        if everything.max() <= 0 and (attempt or least == 1):
            return trajectory.scaled(factor)
        critical = np.union1d(critical, everywhere[np.argsort(-everything)[: len(everywhere) // stride]])
        root = _root(partial(worst, critical), np.log(factor), np.log(least))
        if root is None:
            break
        factor = round_up(1.002 * np.exp(root) * trajectory.duration) / trajectory.duration
    raise SolverError(
        f"{vehicle.source} cannot fly this at any pace while keeping {margin:.0%} of its limits to spare. "
        f"Check that it can hover{', or lower the margin' if least < 1 else ''}. "
        f"{thrust_caveat(vehicle)}".strip()
    )


def _root(excess: Callable[[float], float], start: float, lowest: float) -> float | None:
    """Where the excess, a function of the logarithm of the time factor, falls to zero."""
    too_fast = excess(start) > 0
    step = 0.7 if too_fast else -0.7
    for near in np.arange(start, start + 14 if too_fast else lowest, step):
        if (excess(near + step) > 0) != too_fast:
            return float(brentq(excess, near, near + step, xtol=5e-4))
    if not too_fast:
        raise InputError("No limit binds however fast this is flown, so it has no fastest pace.")
    return None
