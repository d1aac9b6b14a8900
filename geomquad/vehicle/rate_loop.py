"""The autopilot's rate loop as a ground station sees it, and the gains of the law that steers it."""

from dataclasses import KW_ONLY, dataclass, fields

from geomquad.arrays import finite_array
from geomquad.errors import InputError

LONGEST_TIME = 0.5  # s
GAINS = ("position_gain", "velocity_gain", "attitude_gain", "force_cutoff")


def typical_lag(mass: float) -> float:
    """Of a stock rate loop [s]: 25 ms on a vehicle of 30 g, and 50 ms on one of 1 kg."""
    return min(0.05 * mass**0.2, 0.1)


@dataclass(frozen=True)
class RateLoop:
    """`[rate_loop]` in vehicle.toml. `tune` fills in the four gains, and without them they are derived."""

    lag: float  # s by which the roll and pitch rates follow their setpoints
    _: KW_ONLY
    lag_std: float | None = None  # s, one standard deviation
    delay: float | None = None  # s: the link's round trip
    position_gain: float | None = None  # 1/s²: horizontal acceleration for each metre of error
    velocity_gain: float | None = None  # 1/s
    attitude_gain: float | None = None  # 1/s: body rate for each radian of error
    force_cutoff: float | None = None  # Hz, of the estimate of outside forces; 0 switches it off

    def __post_init__(self) -> None:
        for name in (part.name for part in fields(self)):
            if (typed := getattr(self, name)) is None and name != "lag":
                continue
            value = float(finite_array(f"rate_loop.{name}", typed, ()))
            if name not in GAINS and not 0 <= value <= LONGEST_TIME:
                raise InputError(f"rate_loop.{name} is {value:g}. Give seconds, from 0 to {LONGEST_TIME}.")
            if value < 0 or (value == 0 and name.endswith("gain")):
                raise InputError(f"rate_loop.{name} is {value:g}, but must be above zero.")
            object.__setattr__(self, name, value)
        if 0 < len(absent := [name for name in GAINS if getattr(self, name) is None]) < len(GAINS):
            raise InputError(f"[rate_loop] lacks {', '.join(absent)}. Give all four gains, or none.")
