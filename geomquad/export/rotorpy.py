"""The vehicle as RotorPy's `quad_params`."""

from geomquad.export.folder import Folder, render
from geomquad.export.simulators import holding, with_level_mean, with_some_lag
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed

TERMS = ("motor_time_constant", "center_of_mass", "rotor_drag", "body_drag", "translational_lift", "flapping")
REMARKS = (
    "RotorPy applies rotor drag, lift and flapping at each hub, and geomquad at the centre of mass. So "
    "RotorPy adds small torques while the vehicle turns or its rotors differ in speed.",
    "The rotors keep the numbering of the vehicle file.",
)


def folder(vehicle: Vehicle) -> Folder:
    held = with_some_lag(holding(vehicle, "RotorPy", TERMS))
    held = with_level_mean(with_level_mean(held, "rotor_drag"), "flapping")
    facts = {"held": held, "notes": held.notes(REMARKS), "hover_speed": hover_speed(held.vehicle)}
    return held.folder({"params.py": render("rotorpy.py.j2", held.vehicle, **facts)})
