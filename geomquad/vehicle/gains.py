"""The gains of the geometric controller, as `[gains]` in vehicle.toml holds them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError

Gain = float | Sequence[float] | Array  # one for all axes, as in the paper, or x, y and z

AXIS_GAINS = ("kr", "kv", "ki", "kR", "kw", "kI")
FILTERS = ("torque_filter", "gyro_filter", "force_filter", "velocity_filter", "motion_filter")
SINGLE_GAINS = ("motor_lead", "force_lead", "force_height")
_LARGEST = 1e9


@dataclass(frozen=True)
class Gains:
    """The paper's four gains, and ours, which do nothing unless given.

    Position gains act along the world's axes, attitude gains about the body's.
    """

    kr: Gain  # N/m
    kv: Gain  # N s/m
    kR: Gain  # N m/rad
    kw: Gain  # N m s/rad
    _: KW_ONLY
    ki: Gain = 0.0  # N/(m s), on the integral of the position error
    kI: Gain = 0.0  # N m/(rad s), on the integral of the attitude error
    motor_lead: float = 1.0  # overdriving the motors divides their time constant by this
    torque_filter: Gain | None = None  # rad/s: how quickly the torque estimate follows the gyro
    gyro_filter: Gain | None = None  # rad/s: how quickly the rates that are fed back follow it
    force_filter: Gain | None = None  # rad/s: how quickly the force estimate follows the accelerometer
    velocity_filter: Gain | None = None  # rad/s: the same without one, from the velocity
    motion_filter: Gain | None = None  # rad/s: how quickly the position and velocity fed back follow theirs
    force_lead: float | None = None  # how many times the force estimate's rate of change is fed forward
    force_height: float | None = None  # m above the centre of mass at which a sideways force is taken to act

    def __post_init__(self) -> None:
        for name in (*AXIS_GAINS, *(name for name in FILTERS if getattr(self, name) is not None)):
            value = finite_array(f"gain {name}", getattr(self, name), (), (3,))
            if value.min() < 0 or value.max() > _LARGEST:
                raise InputError(f"gain {name} must not be negative, nor above {_LARGEST:g}.")
            object.__setattr__(self, name, tuple(value.tolist()) if value.ndim else float(value))
        lead = float(finite_array("gain motor_lead", self.motor_lead, ()))
        if not 1 <= lead <= 100:
            raise InputError(f"gain motor_lead is {lead:g}, but must be from 1, which is no lead, to 100.")
        object.__setattr__(self, "motor_lead", lead)
        if self.force_lead is not None:
            share = float(finite_array("gain force_lead", self.force_lead, ()))
            if not 0 <= share <= 3:
                raise InputError(f"gain force_lead is {share:g}, but must be from 0 to 3.")
            object.__setattr__(self, "force_lead", share)
        if self.force_height is not None:
            height = float(finite_array("gain force_height", self.force_height, ()))
            if abs(height) > 2 or (height and not self.axes("torque_filter")[:2].all()):
                raise InputError("gain force_height must be from -2 to 2 m, and needs a torque_filter.")
            object.__setattr__(self, "force_height", height)

    @property
    def rejects(self) -> bool:
        """Whether any estimate or filter is on."""
        return any(self.axes(name).any() for name in FILTERS)

    def axes(self, name: str) -> Array:
        """[3] one gain's value on each axis."""
        return np.full(3, getattr(self, name) or 0.0)
