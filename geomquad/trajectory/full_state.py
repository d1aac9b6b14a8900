"""A trajectory that fixes the attitude and the rotor thrusts too, as the time-optimal planner gives it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.trajectory.piecewise import Trajectory, as_ppoly


@dataclass(frozen=True, eq=False, repr=False)
class FullStateTrajectory(Trajectory):
    """Its attitude may pass through poses, such as thrust along the heading, that flatness cannot give."""

    # [N, 11, K] on the same breaks: quaternion, body rate [rad/s], and the root of each rotor's thrust [N]
    body: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "body", finite_array("body", self.body, (len(self.coefficients), 11, -1)))

    def body_states(self, times: Array) -> tuple[Array, Array, Array]:
        """Quaternion [T, 4], body rate [T, 3] and rotor thrust [T, 4]."""
        q, omega, roots = np.split(self._body(times.clip(0, self.duration)), [4, 7], axis=1)
        return q / np.linalg.norm(q, axis=1, keepdims=True), omega, roots**2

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
