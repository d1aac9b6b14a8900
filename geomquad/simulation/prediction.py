"""Open-loop prediction of many flights at once, from their rotor speeds."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from geomquad._fast.prediction import predict_into
from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.model import parameter_vector
from geomquad.vehicle import RIGID_BODY, Vehicle
from geomquad.workers import core_count

# A thread takes this many steps at a time: enough to repay its start, and few enough to stop at Ctrl-C.
_BLOCK_STEPS = 20_000
_TILE = 8  # vehicles that share the vector lanes


def predict(vehicle: Vehicle, x0: ArrayLike, rotor_speed: ArrayLike, dt: float) -> Array:
    """[N, H, 13] states after each RK4 step of dt [s], from x0 [N, 13] at rotor_speed [N, H, 4] rad/s.

    The speeds are the rotors' actual ones, each held for a step, so no lag or delay applies.
    """
    vehicle.require(*RIGID_BODY, "rotor_gains", purpose="prediction")
    start = _unit_quaternions(finite_array("x0", x0, (-1, 13)))
    speeds = _checked_speeds(rotor_speed, len(start))
    if not float(finite_array("dt", dt, ())) > 0:
        raise InputError(f"dt is {dt}, but must be above zero.")
    count, steps, _ = speeds.shape
    parameters = np.nan_to_num(parameter_vector(vehicle))  # an undetermined further term is left out
    states = np.empty((count, steps, 13))

    def fill(rows: slice) -> None:
        block = np.require(speeds[rows], float, ["C", "A"])
        if not np.isfinite(block).all():
            flight, step, rotor = np.argwhere(~np.isfinite(block))[0]
            raise InputError(
                f"rotor_speed must be finite, but holds {block[flight, step, rotor]} at "
                f"[{rows.start + flight}, {step}, {rotor}]. Leave out the flights with gaps."
            )
        predict_into(parameters, dt, start[rows], block, states[rows])

    size = _TILE * max(_BLOCK_STEPS // (_TILE * max(steps, 1)), 1)
    blocks = [slice(first, first + size) for first in range(0, count, size)]
    if len(blocks) > 1:
        with ThreadPoolExecutor(core_count()) as threads:
            list(threads.map(fill, blocks))
    else:
        fill(slice(0, count))
    return states


def _unit_quaternions(x0: Array) -> Array:
    """A copy with its quaternions scaled to one: logs round them."""
    start = np.array(x0, order="C")
    norms = np.linalg.norm(start[:, 6:10], axis=1)
    if (wrong := np.flatnonzero(abs(norms - 1) > 0.1)).size:
        raise InputError(
            f"x0[{wrong[0]}, 6:10] has length {norms[wrong[0]]:.3g}, so it is no unit quaternion. "
            "A state is position, velocity, quaternion (x y z w) and angular velocity."
        )
    start[:, 6:10] /= norms[:, None]
    return start


def _checked_speeds(rotor_speed: ArrayLike, count: int) -> Array:
    """Checks the shape without a copy: sliding windows over a log are far larger than the log."""
    try:
        speeds = np.asarray(rotor_speed)
    except ValueError:
        speeds = np.empty(0, dtype=object)
    if speeds.dtype.kind not in "fiu":
        raise InputError(f"rotor_speed must be {count} x H x 4 numbers, not {rotor_speed!r:.60}.")
    if speeds.ndim != 3 or speeds.shape[::2] != (count, 4):
        raise InputError(
            f"rotor_speed has shape {speeds.shape}, but must be ({count}, H, 4): "
            "for each row of x0, H steps of four rotors."
        )
    return speeds
