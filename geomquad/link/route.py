"""The whole way: up from the ground, to the trajectory's start, along it, and back above the take-off."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from math import pi

import numpy as np

from geomquad._fast.control import Reference
from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from geomquad.trajectory.piecewise import Trajectory, hermite, spread

CLEARANCE = 0.5  # m above the ground at which it turns towards the start, and at which it is left to land
SPEED, YAW_RATE = 0.6, 0.6  # m/s and rad/s, on average over a leg
PAUSE = 1.0  # s at the start of the trajectory
TRAJECTORY = "trajectory"


@dataclass(frozen=True)
class Route:
    legs: dict[str, Trajectory]  # by what it is doing

    @classmethod
    def around(cls, trajectory: Trajectory, ground: Array, yaw: float) -> "Route":
        """For a vehicle that stands at `ground` [m] with this heading [rad]."""
        start, end = trajectory.derivatives([0.0, trajectory.duration])[:, 0]
        yaw += 2 * pi * round((start[3] - yaw) / (2 * pi))
        home = np.append(ground, yaw)
        above = home + np.array([0, 0, CLEARANCE, 0])
        legs = {"taking off": _leg(home, above), "going to the start": _leg(above, start, PAUSE)}
        back = _leg(end, np.append(above[:3], end[3]), PAUSE / 2)
        return cls({**legs, TRAJECTORY: trajectory, "returning": back})

    @cached_property
    def starts(self) -> list[float]:
        """Of each leg, and then the end of the last [s]."""
        return np.cumsum([0.0, *(leg.duration for leg in self.legs.values())]).tolist()

    @property
    def duration(self) -> float:
        return self.starts[-1]

    def at(self, t: float) -> tuple[str, Reference]:
        """The leg and the reference, t seconds after lift-off."""
        index = min(max(bisect_right(self.starts, t) - 1, 0), len(self.legs) - 1)
        name, leg = list(self.legs.items())[index]
        return name, leg(t - self.starts[index])


def demands(trajectory: Trajectory) -> Array:
    """[3] the most angular acceleration in tilt and in yaw [rad/s²], and thrust beyond a hover [m/s²]."""
    flat = trajectory.derivatives(spread(trajectory, 12))
    thrust = np.linalg.norm(np.add(flat[:, 2, :3], [0, 0, GRAVITY]), axis=1)
    return np.max([np.hypot(*flat[:, 4, :2].T) / GRAVITY, abs(flat[:, 2, 3]), thrust - GRAVITY], axis=1)


def narrowed(trajectory: Trajectory, limits: Array) -> Trajectory:
    """With its swings shrunk about its start, until its `demands` are about within these limits.

    Slowing it down would lose the frequencies that an identification flight is flown for.
    """
    tilt, yaw, climb = np.clip(limits / np.maximum(demands(trajectory), 1e-9), 0.0, 1.0)
    start, coefficients = trajectory.coefficients[0, :, 0], trajectory.coefficients.copy()
    coefficients[:, :, 0] -= start
    coefficients *= np.array([min(tilt, climb**0.5)] * 2 + [climb, yaw])[:, None]
    coefficients[:, :, 0] += start
    return Trajectory(trajectory.breaks, coefficients)


def _leg(start: Array, end: Array, pause: float = 0.0) -> Trajectory:
    """From rest to rest between two of [x, y, z, yaw], and then a hover."""
    way = end - start
    duration = max(float(np.linalg.norm(way[:3])) / SPEED, abs(way[3]) / YAW_RATE)
    duration = max(duration, 2.4 * float(np.linalg.norm(way[:3])) ** 0.5, 0.1)  # at most 1.3 m/s²
    times = np.array([0.0, duration, duration + pause][: 3 if pause else 2])
    knots = np.zeros((len(times), 4, 4))
    knots[0, 0], knots[1:, 0] = start, end
    return Trajectory(times, hermite(times, knots))
