"""Where each autopilot puts its four rotors, and which way they spin."""

import numpy as np

from geomquad.arrays import Array

FRONT_RIGHT, REAR_RIGHT, REAR_LEFT, FRONT_LEFT = (1, -1), (-1, -1), (-1, 1), (1, 1)

# Corners as signs of (x, y) in the forward-left-up frame, in the autopilot's motor order.
LAYOUTS = {
    "crazyflie": (FRONT_RIGHT, REAR_RIGHT, REAR_LEFT, FRONT_LEFT),
    "px4": (FRONT_RIGHT, REAR_LEFT, FRONT_LEFT, REAR_RIGHT),
    "ardupilot": (FRONT_RIGHT, REAR_LEFT, FRONT_LEFT, REAR_RIGHT),
    "betaflight": (REAR_RIGHT, FRONT_RIGHT, REAR_LEFT, FRONT_LEFT),
}


def rotor_positions(layout: str, arm_length: float) -> Array:
    """[4, 2] x and y of the rotors of a square X frame [m]."""
    return np.array(LAYOUTS[layout]) * arm_length / np.sqrt(2)


def yaw_signs(layout: str, spin_reversed: bool) -> Array:
    """[4] sign of each rotor's yaw torque on the body.

    All four autopilots turn the front right rotor counter-clockwise, which pushes the body clockwise.
    """
    signs = np.prod(LAYOUTS[layout], axis=1).astype(float)
    return -signs if spin_reversed else signs
