"""The vehicle as MuJoCo's MJCF."""

from geomquad.export.folder import Folder, render
from geomquad.export.simulators import holding, with_possible_inertia
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_forces

TERMS = ("motor_time_constant", "rotor_gains", "center_of_mass")
REMARKS = (
    "The four controls are the rotors' thrusts in newtons, in the order of the vehicle file. The lag acts on "
    "the thrust, not on the speed, so it agrees with geomquad's only for small changes.",
    "The shapes are for drawing and contact. They were not measured, and have no mass.",
)


def folder(vehicle: Vehicle) -> Folder:
    held = with_possible_inertia(holding(vehicle, "MuJoCo", TERMS))
    facts = {"held": held, "notes": held.notes(REMARKS), "hover": hover_forces(held.vehicle)}
    return held.folder({"vehicle.xml": render("mujoco.xml.j2", held.vehicle, **facts)})
