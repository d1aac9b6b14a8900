"""The vehicle as an SDFormat model, with Gazebo's MulticopterMotorModel on each rotor."""

from typing import Any

import numpy as np

from geomquad.arrays import Array
from geomquad.export.folder import Folder, render
from geomquad.export.simulators import (
    Held,
    holding,
    second_moments,
    with_level_mean,
    with_possible_inertia,
    with_some_lag,
)
from geomquad.vehicle import Vehicle

TERMS = ("motor_time_constant", "rotor_gains", "center_of_mass", "rotor_drag")
ROTOR_SHARE = 0.01  # of the mass, at most: a link on a joint must have some
REMARKS = (
    "Send gz.msgs.Actuators to /vehicle/command/motor_speed, with the rotors' speeds in rad/s in the order "
    "of the vehicle file. An autopilot needs its own further sensors on base_link.",
    "Gazebo applies rotor drag at each hub, which adds small torques while the vehicle turns.",
    "The five links together have the vehicle's mass and inertia. The rotors' share of them, and the "
    "shapes, were not measured.",
)


def folder(vehicle: Vehicle) -> Folder:
    held = with_level_mean(with_some_lag(holding(vehicle, "Gazebo", TERMS)), "rotor_drag")
    level_drag = held.vehicle.rotor_drag * [1, 1, 0]
    held = with_possible_inertia(held.changed("Rotor drag along z is left out.", rotor_drag=level_drag))
    model = render("gazebo.sdf.j2", held.vehicle, held=held, notes=held.notes(REMARKS), **_links(held))
    return held.folder({"model.sdf": model, "model.config": render("gazebo.config.j2", vehicle)})


def _links(held: Held) -> dict[str, Any]:
    """Four light rotors, and a base that makes up the rest of the mass, the balance and the inertia."""
    v, arms = held.vehicle, held.arms
    narrowest = np.linalg.eigvalsh(second_moments(v.inertia)[:2, :2])[0]
    rotor_mass = ROTOR_SHARE * min(v.mass, narrowest / held.reach**2)
    rotor_inertia = 0.05 * rotor_mass * held.reach**2 * np.diag([0.501, 0.501, 1])  # a disc, not quite flat
    base_mass = v.mass - 4 * rotor_mass
    centre = -rotor_mass * arms.sum(axis=0) / base_mass
    taken = sum(rotor_inertia + _steiner(rotor_mass, arm) for arm in arms) + _steiner(base_mass, centre)
    return {"rotor": (rotor_mass, np.zeros(3), rotor_inertia), "base": (base_mass, centre, v.inertia - taken)}


def _steiner(mass: float, place: Array) -> Array:
    return mass * (place @ place * np.eye(3) - np.outer(place, place))
