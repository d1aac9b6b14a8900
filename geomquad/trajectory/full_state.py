"""A trajectory that fixes the attitude and the rotor thrusts too, as the time-optimal planner gives it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.trajectory.piecewise import Trajectory, as_ppoly


@dataclass(frozen=True, eq=False, repr=False)
class FullStateTrajectory(Trajectory):
    """Its attitude may pass through poses, such as thrust along the heading, that flatness cannot give."""

    # [N, 11, K] on the same breaks: quaternion, body rate [rad/s], and the root of each rotor's thrust [N]
    body: Array
    # What the plan was made for. A plan that was read from a file does not know it.
    gates: Array | None = None  # [waypoints, 3] m
    tolerance: float = 0.0  # m
    reserve: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "body", finite_array("body", self.body, (len(self.coefficients), 11, -1)))

    def body_states(self, times: Array) -> tuple[Array, Array, Array]:
        """Quaternion [T, 4], body rate [T, 3] and rotor thrust [T, 4]."""
        q, omega, roots = np.split(self._body(times.clip(0, self.duration)), [4, 7], axis=1)
        return q / np.linalg.norm(q, axis=1, keepdims=True), omega, roots**2

    def shifted(self, offset: ArrayLike = (0, 0, 0), *, yaw: float = 0.0) -> Self:
        moved = super().shifted(offset, yaw=yaw)
        return moved if self.gates is None else replace(moved, gates=self.gates + np.asarray(offset))

    def _require_flat(self, change: str) -> None:
        raise InputError(
            f"A time-optimal plan cannot be {change}. Plan again with other waypoints or limits."
        )

    @cached_property
    def _body(self) -> PPoly:
        return as_ppoly(self.breaks, self.body)


def heading(body: Array) -> Array:
    """[T] a plan's yaw [rad], from rows that begin with the quaternion: the turn that its tilt leaves over.

    The paper's yaw would swing by half a turn whenever the thrust passes through the horizontal.
    """
    return np.unwrap(2 * np.arctan2(body[:, 2], body[:, 3]))
