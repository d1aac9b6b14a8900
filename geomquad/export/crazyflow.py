"""The vehicle as the parameters of Crazyflow's first-principles dynamics, which count speeds in rpm."""

import numpy as np

from geomquad.export.folder import Folder, crazyflie_order, render
from geomquad.export.simulators import RPM, holding, with_some_lag
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed

TERMS = ("motor_time_constant", "rotor_inertia", "center_of_mass", "rotor_drag")
REMARKS = (
    "Crazyflow's drag does not grow with rotor speed, so drag_matrix is the rotor drag at hover.",
    "The motors are the front right, rear right, rear left and front left ones, as on a Crazyflie.",
    "Crazyflow knows drones by a fixed list of names. Put these values in the place of a drone's in "
    "dynamics/first_principles/params.toml, or replace the fields of sim.data.params. Its controllers "
    "and its limits on rotor speed keep the parameters of the drone that was named.",
)


def folder(vehicle: Vehicle) -> Folder:
    held = with_some_lag(holding(vehicle, "Crazyflow", TERMS))
    v, rotors = held.vehicle, crazyflie_order(vehicle)
    x, y, _ = held.arms[rotors].T
    lever = held.reach / np.sqrt(2)
    facts = {
        "notes": held.notes(REMARKS),
        "thrusts": v.thrust_coefficient * held.speeds**2,
        "lever": lever,
        "rpm": RPM,
        "mixing": np.array([y / lever, -x / lever, v.yaw_signs[rotors]]),
        "drag": np.diag(-4 * hover_speed(v) * v.rotor_drag),
    }
    return held.folder({"params.toml": render("crazyflow.toml.j2", v, **facts)})
