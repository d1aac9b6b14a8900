"""One description for every stock control law. Each autopilot's file fills it in from its parameters.

It is a cascade: position gives an attitude, attitude gives body rates, and the rate loop gives the mixer's
torque. Gains are in SI units and in the mixer's, for x, y and z.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array
from geomquad.autopilots.filters import OPEN, AxisFilters, Filter
from geomquad.autopilots.mixing import Mixer, Parameters

# "tilt" is roll and pitch at once, and "outer" is the position loop, or angle mode where there is none.
Part = Literal["roll", "pitch", "tilt", "yaw", "outer"]
AXES: tuple[Part, ...] = ("roll", "pitch", "yaw")


def _each(value: float) -> Any:
    return field(default_factory=lambda: np.full(3, value))


@dataclass(frozen=True, kw_only=True, eq=False)
class RatePID:
    """torque = output(p e + i ∫e + d slope + feed r + feed_slope dr/dt), with e = error(r - gyro(ω)).

    r is the filtered setpoint. The slope is that of the filtered gyro, negated, or that of e.
    """

    period: float  # s
    p: Array
    i: Array
    d: Array
    feed: Array = _each(0.0)
    feed_slope: Array = _each(0.0)
    d_on_error: bool = False
    max_integral: Array = _each(inf)
    max_output: Array = _each(inf)
    gyro: Filter = OPEN
    setpoint: AxisFilters = (OPEN,) * 3
    error: AxisFilters = (OPEN,) * 3
    slope: AxisFilters = (OPEN,) * 3
    setpoint_slope: Filter = OPEN
    output: AxisFilters = (OPEN,) * 3
    hears_rotors: bool = True  # no notch follows their vibration
    # Further terms, which are not linear.
    windup_error: float = inf  # rad/s of error at which the integral stops
    relax: tuple[Filter, Array] | None = None  # it stops when the setpoint is this far from its low-pass
    peak_d: tuple[Array, float] | None = None  # d rises towards the first by the second for each rad/s²
    attenuation: Callable[[Array], tuple[Array | float, Array | float]] | None = None  # of p and d, by thrust


@dataclass(frozen=True, kw_only=True, eq=False)
class AttitudePID:
    """Rate setpoint = p e + i ∫e - d ω, where e is the rotation that is still to go."""

    p: Array
    i: Array = _each(0.0)
    d: Array = _each(0.0)
    max_integral: Array = _each(inf)  # rad s
    max_rate: Array = _each(inf)  # rad/s
    braking: Array = _each(inf)  # rad/s²: the rate is no more than this can stop within e
    geometric: bool = False  # e is the paper's error; otherwise tilt comes first, then yaw
    feeds_rates: bool = False  # the reference's own body rates are added
    inertia: Array = _each(0.0)  # in the mixer's units, for the torque ω × J ω


@dataclass(frozen=True, kw_only=True, eq=False)
class PositionPID:
    """Velocity setpoint = p e + i ∫e. Acceleration is a PID of the velocity's error."""

    p: Array
    i: Array = _each(0.0)
    velocity_p: Array
    velocity_i: Array = _each(0.0)
    velocity_d: Array = _each(0.0)
    feeds_motion: bool = True  # the reference's velocity and acceleration are added
    max_speed: float = inf  # m/s that the position's error may ask for
    max_tilt: float = inf  # rad
    hover: float | None = None  # the thrust that it takes for the weight; None if it learns that in flight


@dataclass(frozen=True, eq=False)
class Law:
    rate: RatePID
    attitude: AttitudePID
    position: PositionPID | None  # None if a pilot takes its place, and mostly commands rates
    has_rate_mode: bool = True  # the rate loop can fly alone
    angle_mode: RatePID | None = None  # under the attitude loop, if its feed_slope and relax differ there

    def rate_when(self, levelling: ArrayLike) -> RatePID:
        """The rate loop, for flights of any shape that are each in angle mode or not."""
        alone, under, where = self.rate, self.angle_mode, np.asarray(levelling)[..., None]
        if under is None:
            return alone
        relax = (
            alone.relax and under.relax and (alone.relax[0], np.where(where, under.relax[1], alone.relax[1]))
        )
        return replace(alone, feed_slope=np.where(where, under.feed_slope, alone.feed_slope), relax=relax)


@dataclass(frozen=True)
class Gain:
    """A parameter that tuning may change, and the range that the firmware allows."""

    name: str
    loop: Part
    low: float = 0.0
    high: float = inf
    follows: str = ""  # it keeps its ratio to this gain
    is_angle: bool = False  # it turns an angle into a rate, so its size does not depend on the torque
    if_off: float = 0.0  # where tuning starts, if this gain is zero and the margins cannot do without it


@dataclass(frozen=True)
class ThrustCurve:
    """The parameter that bends the thrust curve, and the one that holds the hover thrust."""

    bend: str
    hover: str


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """A stock controller. Each function takes the firmware's version and its parameters."""

    title: str
    complete: Callable[[str, Parameters], dict[str, float]]  # adds defaults, and today's names for old ones
    law: Callable[[str, Parameters, float], Law]  # near the given thrust
    mixer: Callable[[str, Parameters, Array, Array], Mixer]
    gains: Callable[[str, Parameters], list[Gain]]
    file_name: str
    file: Callable[[Parameters, Parameters, list[str]], str]  # from all, those to set, and comments
    loading: str  # how the user loads that file
    oldest: tuple[int, ...] = ()  # the first release that has this law
    whole_numbers: bool = False
    curve: ThrustCurve | None = None


def each(parameters: Parameters, pattern: str, axes: Any) -> Array:
    """[3] the parameters that `pattern` names, with each of `axes` in its braces."""
    return np.array([parameters[pattern.format(axis)] for axis in axes], dtype=float)


def for_axes(axes: Any, table: Mapping[str, tuple[float, ...]]) -> dict[str, float]:
    """Parameters from a table of patterns, each with a value for every axis."""
    return {key.format(axis): row[i] for key, row in table.items() for i, axis in enumerate(axes)}


def renamed(parameters: Parameters, names: Mapping[str, str]) -> dict[str, float]:
    """With each value that has an old name, a key of `names`, under its present name too."""
    return {new: parameters[old] for old, new in names.items() if old in parameters} | dict(parameters)


def commented(lines: list[str]) -> str:
    return "".join(f"# {line}\n" for line in lines)
