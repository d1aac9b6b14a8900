"""What disturbs a simulated flight. The compiled loop draws it as it goes, in geomquad/_fast/air.h."""

from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.roughness import FAST_MEMORY, roughness_of

ONSET = 1.0  # s
TURBULENCE_MEMORY = 1.0  # s
LOAD_OFFSET = 0.2  # of the arm, ahead of the centre


def nonnegative(name: str, value: float) -> float:
    if (number := float(finite_array(name, value, ()))) < 0:
        raise InputError(f"{name} is {number:g}, but must not be negative.")
    return number


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The standard deviation of each sample, on each axis. The noise is white."""

    position: float = 0.0  # m
    velocity: float = 0.0  # m/s
    attitude: float = 0.0  # rad
    gyro: float = 0.0  # rad/s
    acc: float = 0.0  # m/s²
    rotor_speed: float = 0.0  # rad/s

    def __post_init__(self) -> None:
        for part in fields(self):
            nonnegative(f"noise on {part.name}", getattr(self, part.name))

    @classmethod
    def typical(cls) -> "Noise":
        """Motion capture fused with a MEMS inertial unit on a small vehicle."""
        return cls(position=0.001, velocity=0.01, attitude=0.002, gyro=0.02, acc=0.3, rotor_speed=2.0)

    def on_state(self, rng: np.random.Generator, rows: int) -> Array:
        """[rows, 12] errors of position, velocity, attitude and body rate."""
        return rng.standard_normal((rows, 12)) * _sizes(self)[:12]


def _sizes(noise: Noise) -> Array:
    """[19] in the order of the loop's readings."""
    return np.repeat([*astuple(noise)[:4], noise.rotor_speed, noise.acc], [3, 3, 3, 3, 4, 3])


def draw_noise(noise: Noise, rng: np.random.Generator, rows: int) -> Array:
    """[rows, 19] errors of the state, the rotor speeds and the accelerometer."""
    return np.hstack([noise.on_state(rng, rows), rng.standard_normal((rows, 7)) * _sizes(noise)[12:]])


def _zeros(*shape: int) -> Any:
    return field(default_factory=lambda: np.zeros(shape))


@dataclass(frozen=True, eq=False)
class Air:
    """Sizes are RMS. The rows of `size` and `memory` are five random processes on three axes each: the
    wind [m/s], slow stray force [m/s²] and torque [rad/s²], and their fast parts.
    """

    size: Array = _zeros(5, 3)
    memory: Array = field(default_factory=lambda: np.full((5, 3), TURBULENCE_MEMORY))  # s
    noise: Array = _zeros(19)  # white, on position, velocity, attitude, gyro, rotor speeds and acc
    vibration: Array = _zeros(2, 3)  # of the gyro and acc
    gust: Array = _zeros(3)  # m/s
    load: float = 0.0  # m/s², downwards
    load_turn: Array = _zeros(3, 3)  # its angular acceleration [rad/s²] is this times up, in the body frame
    onset: float = ONSET  # s, of the gust and the load
    seed: int = 0

    @classmethod
    def rough(cls, vehicle: Vehicle, noise: Noise | None = None) -> "Air":
        """As rough as the vehicle's logs. `noise` takes the place of its sensors' own."""
        own, fast = roughness_of(vehicle), np.full(3, FAST_MEMORY)
        white = _sizes(noise or Noise.typical())
        if noise is None:
            white[9:12], white[16:] = own["gyro_noise"], own["acc_noise"]
        return cls(
            np.array([np.zeros(3), own["force"], own["torque"], own["fast_force"], own["fast_torque"]]),
            np.array([np.full(3, TURBULENCE_MEMORY), own["force_memory"], own["torque_memory"], fast, fast]),
            white,
            np.array([own["gyro_vibration"], own["acc_vibration"]]),
        )

    def blowing(
        self,
        vehicle: Vehicle,
        *,
        turbulence: float = 0.0,
        gust: ArrayLike = (0, 0, 0),
        load: float = 0.0,
        onset: float = ONSET,
    ) -> "Air":
        """With these arguments of `simulate`."""
        share = float(finite_array("load", load, ()))
        lever = LOAD_OFFSET * np.hypot(*vehicle.positions.T).mean()
        torque = share * vehicle.weight * lever * np.array([[0, 0, 0], [0, 0, 1], [0, -1, 0]])
        return replace(
            self,
            size=np.vstack([np.full(3, nonnegative("turbulence", turbulence)), self.size[1:]]),
            gust=finite_array("gust", gust, (3,)),
            load=share * GRAVITY,
            load_turn=np.linalg.solve(vehicle.inertia, torque),
            onset=nonnegative("onset", onset),
        )

    @property
    def is_still(self) -> bool:
        return not any(np.any(part) for part in (self.size, self.noise, self.vibration, self.gust, self.load))

    def packed(self) -> Array:
        """As `air_settings` lays it out."""
        return np.concatenate([np.ravel(getattr(self, part.name)) for part in fields(self)[:-1]])
