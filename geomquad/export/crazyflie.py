"""The geometric controller as an out-of-tree controller of the Crazyflie firmware."""

from geomquad.export.flight_code import checked_parameters, controller_warnings, kernel_files
from geomquad.export.folder import Folder, crazyflie_order, render
from geomquad.vehicle import Vehicle


def folder(vehicle: Vehicle) -> Folder:
    parameters, rotors = checked_parameters(vehicle), crazyflie_order(vehicle)
    files = {
        "README.md": render("crazyflie_notes.md.j2", vehicle, parameters=parameters, crazyflie_rotors=rotors),
        **kernel_files(vehicle, parameters),
        "gq_crazyflie.c": render("gq_crazyflie.c", vehicle),
        "gq_crazyflie.h": render("gq_crazyflie.h.j2", vehicle, crazyflie_rotors=rotors),
    }
    return Folder(files, controller_warnings(vehicle))
