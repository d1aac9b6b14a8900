"""The geometric controller as an out-of-tree controller of the Crazyflie firmware."""

from geomquad.export.flight_code import checked_parameters, controller_warnings, kernel_files
from geomquad.export.folder import Folder, render
from geomquad.vehicle import Vehicle
from geomquad.vehicle.layouts import LAYOUTS


def folder(vehicle: Vehicle) -> Folder:
    parameters, corners = checked_parameters(vehicle), LAYOUTS[str(vehicle.layout)]
    rotors = [corners.index(corner) for corner in LAYOUTS["crazyflie"]]
    files = {
        "README.md": render("crazyflie_notes.md.j2", vehicle, parameters=parameters, crazyflie_rotors=rotors),
        **kernel_files(vehicle, parameters),
        "gq_crazyflie.c": render("gq_crazyflie.c", vehicle),
        "gq_crazyflie.h": render("gq_crazyflie.h.j2", vehicle, crazyflie_rotors=rotors),
    }
    return Folder(files, controller_warnings(vehicle))
