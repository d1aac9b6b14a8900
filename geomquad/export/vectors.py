"""Inputs with the answers of the Python controller, for checking a build of the exported C."""

from dataclasses import dataclass

import numpy as np

from geomquad._fast.control import Reference, State
from geomquad.arrays import Array
from geomquad.control.geometric import Controller
from geomquad.vehicle import Vehicle

DT = 0.002  # s
# Standard deviations at full size: position, velocity, quaternion, body rate.
_STATE_SPREAD = np.repeat([1.0, 1.0, 0.5, 2.0], [3, 3, 4, 3])
# Position, velocity, acceleration, jerk, snap, then yaw and its two derivatives.
_REFERENCE_SPREAD = np.repeat([1.0, 1.0, 3.0, 5.0, 10.0, 2.0], 3)


@dataclass(frozen=True)
class Vector:
    state: list[Array]  # the fields of gq_state
    reference: list[Array | float]  # the fields of gq_reference
    voltage: float  # V; 0 for no reading
    acc: Array  # m/s²
    pwm: Array


def selftest_vectors(vehicle: Vehicle, count: int = 32) -> list[Vector]:
    """Consecutive steps of one controller, from a still hover to errors that saturate the rotors."""
    rng, controller, vectors = np.random.default_rng(0), Controller(vehicle), []
    for size in np.append(0, np.geomspace(0.002, 1, count - 1)):
        x = size * _STATE_SPREAD * rng.standard_normal(13)
        x[9] += 1
        x[6:10] /= np.linalg.norm(x[6:10])
        r = _single(size * _REFERENCE_SPREAD * rng.standard_normal(18))
        state, reference = np.split(_single(x), [3, 6, 10]), [*r[:15].reshape(5, 3), *r[15:]]
        voltage = float(np.float32(np.nan_to_num(vehicle.nominal_voltage) * rng.uniform(0.9, 1.1)))
        acc = _single(np.array([0, 0, 9.81]) + size * rng.standard_normal(3))
        command = controller.step(State(*state), Reference(*reference), DT, voltage, acc=acc)
        vectors.append(Vector(state, reference, voltage, acc, command.pwm))
    return vectors


def _single(values: Array) -> Array:
    """Rounded, so that both controllers see the very same input."""
    return values.astype(np.float32).astype(float)
