"""What makes a trajectory unflyable however strong the motors are."""

from math import nan

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from geomquad.trajectory.flatness import Flatness
from geomquad.trajectory.full_state import FullStateTrajectory
from geomquad.trajectory.piecewise import ORDERS, SEAM_TOLERANCE, Trajectory, factorials, piece_ends
from geomquad.trajectory.violation import Violation

_UNITS = ("m", "m/s", "m/s²", "m/s³")


def seams(trajectory: Trajectory) -> list[Violation]:
    """The largest step between pieces, in the lowest derivative that has one.

    A step in acceleration would turn the body at once, and one in jerk or yaw rate would spin it up at once.
    """
    coefficients, breaks = trajectory.coefficients, trajectory.breaks
    if len(coefficients) < 2:
        return []
    starts = np.pad(coefficients[1:, :, :4], ((0, 0), (0, 0), (0, 4)))[:, :, :4] * factorials(4)
    steps = starts.transpose(0, 2, 1) - piece_ends(coefficients[:-1], np.diff(breaks)[:-1], 4)
    steps[:, 0, 3] = (steps[:, 0, 3] + np.pi) % (2 * np.pi) - np.pi
    if isinstance(trajectory, FullStateTrajectory):
        # Its thrust has corners, and its attitude does not follow from yaw.
        sizes = {order: np.linalg.norm(steps[:, order, :3], axis=1) for order in range(3)}
    else:
        steps[:, 2:, 3] = 0
        sizes = {order: np.linalg.norm(steps[:, order], axis=1) for order in range(4)}
    for order, size in sizes.items():
        if size.max() > SEAM_TOLERANCE[order]:
            at = size.argmax()
            in_yaw = abs(steps[at, order]).argmax() == 3
            name, unit = (
                (("yaw", "rad"), ("yaw rate", "rad/s"))[order] if in_yaw else (ORDERS[order], _UNITS[order])
            )
            return [_defect("smoothness", f"{name} jumps by {size[at]:.3g} {unit}", breaks[at + 1])]
    return []


def attitude_defects(times: Array, signals: dict[str, Array]) -> list[Violation]:
    """Where the attitude is not defined, or turns further between two samples than its rates explain."""
    q, rates = signals["quaternion"], np.linalg.norm(signals["gyro"], axis=1)
    turned = 2 * np.arccos(abs(np.einsum("ti,ti->t", q[1:], q[:-1])).clip(max=1))
    explained = np.maximum(rates[1:], rates[:-1]) * np.diff(times)
    wrong = np.append(turned > 1.0 + 2 * explained, False) | ~np.isfinite(signals["rotor_thrust"]).all(axis=1)
    if not wrong.any():
        return []
    cause = "it flips at once, as thrust passes through zero (free fall) or along the heading"
    return [_defect("attitude", cause, times[wrong.argmax()])]


def wrong_vehicle(flatness: Flatness, times: Array, signals: dict[str, Array]) -> list[Violation]:
    """Where a plan's own thrusts do not give this vehicle the planned acceleration."""
    if not isinstance(flatness.trajectory, FullStateTrajectory):
        return []
    attitude = Rotation.from_quat(signals["quaternion"])
    force = flatness.inverse.body_force(attitude.inv().apply(signals["velocity"]), signals["rotor_speed"])
    acceleration = attitude.apply(force) / flatness.vehicle.mass - [0, 0, GRAVITY]
    error = np.linalg.norm(acceleration - signals["acceleration"], axis=1)
    if error.max() < 0.1 * GRAVITY:
        return []
    cause = (
        f"its thrusts miss its acceleration by {error.max():.3g} m/s²: "
        "it is for another vehicle, or sampled too coarsely"
    )
    return [_defect("plan", cause, times[error.argmax()])]


def _defect(kind: str, cause: str, time: float) -> Violation:
    return Violation(kind, cause, float(time), nan, nan, "")
