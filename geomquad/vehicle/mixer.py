"""What four rotors can do: the mixer, and the authority that is left at hover."""

from dataclasses import replace

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import capped_pwm


def mixer(vehicle: Vehicle, trim: bool = True) -> Array:
    """[4, 4] rotor forces for a unit of thrust and of torque about x, y and z."""
    x, y = (vehicle.positions - trim * vehicle.center_of_mass).T
    arm = np.hypot(x, y).mean()
    units = np.array([1, arm, arm, vehicle.torque_coefficient / vehicle.thrust_coefficient])
    wrench = np.array([np.ones(4), y / arm, -x / arm, vehicle.yaw_signs])
    if abs(np.linalg.det(wrench)) < 1e-6 or (inverse := np.linalg.inv(wrench))[:, 0].min() <= 0:
        raise InputError(
            f"{vehicle.source}: these rotors cannot hover and steer about all three axes. Check that "
            "rotor_positions follow the layout's motor order and surround center_of_mass."
        )
    return inverse / units


def levers(vehicle: Vehicle, trim: bool = True) -> Array:
    """[3, 4] torque about x, y and z for each newton of each rotor [m]."""
    x, y = (vehicle.positions - trim * vehicle.center_of_mass).T
    return np.array([y, -x, vehicle.yaw_signs * vehicle.torque_coefficient / vehicle.thrust_coefficient])


def hover_forces(vehicle: Vehicle) -> Array:
    """[4] rotor forces that carry the weight with no torque [N]."""
    offset = 0.0 if vehicle.torque_offset_signed else vehicle.torque_offset
    return mixer(vehicle) @ [vehicle.weight, 0, 0, -offset]


def capped_speed(vehicle: Vehicle) -> float:
    """The rotor speed that gives the firmware's `max_thrust` [rad/s]; infinite without a cap."""
    speed = np.sqrt(vehicle.max_thrust / vehicle.thrust_coefficient)
    return np.inf if np.isnan(speed) else float(speed)


def headroom(vehicle: Vehicle) -> Array:
    """[4] how far each rotor's force can move either way from hover [N]; negative if it cannot hover."""
    low, high = np.outer(vehicle.thrust([vehicle.min_pwm, capped_pwm(vehicle)]), vehicle.rotor_gains)
    hover = hover_forces(vehicle)
    return np.minimum(high - hover, hover - low)


def require_hover(vehicle: Vehicle) -> None:
    if headroom(vehicle).min() <= 0:
        low, high = 4 * vehicle.thrust([vehicle.min_pwm, capped_pwm(vehicle)])
        raise InputError(
            f"{vehicle.source}: it cannot hover. It weighs {vehicle.weight:.3g} N, and its rotors give "
            f"{low:.3g} to {high:.3g} N, less what balance takes. Check the mass and the thrust curve."
        )


def without_dead_band(vehicle: Vehicle) -> Vehicle:
    """Without a signed torque offset, inside which the rotors cannot turn the body."""
    if vehicle.torque_offset_signed:
        return replace(vehicle, torque_offset=0.0, torque_offset_signed=False)
    return vehicle


def authority(vehicle: Vehicle) -> Array:
    """[4] vertical [m/s²] and angular [rad/s²] acceleration that each axis alone has at hover."""
    # A vehicle that can barely hover still needs gains.
    room = np.maximum(headroom(vehicle), 0.02 * vehicle.weight)
    with np.errstate(divide="ignore"):
        largest = (room[:, None] / abs(mixer(vehicle))).min(axis=0)
    return largest / [vehicle.mass, *np.diag(vehicle.inertia)]


def hover_speed(vehicle: Vehicle) -> float:
    """Of a rotor that carries a quarter of the weight [rad/s]."""
    return float(np.sqrt(vehicle.weight / (vehicle.thrust_coefficient * vehicle.rotor_gains.sum())))


def hover_slope(vehicle: Vehicle) -> float:
    """How much a rotor's speed changes for a unit of PWM, at hover [rad/s]."""
    pwm = vehicle.pwm_for(hover_speed(vehicle))
    return float(vehicle.speed_gain / (1 + vehicle.speed_bend * pwm) ** 2)


def spin_up_time(vehicle: Vehicle) -> float:
    """T [s] in: yaw torque = (1 + T d/dt) of the rotors' drag torque, near hover."""
    return vehicle.rotor_inertia / (2 * vehicle.torque_coefficient * hover_speed(vehicle))
