"""The geometric controller as portable C, with a self-test."""

from geomquad.export.flight_code import checked_parameters, controller_warnings, kernel_files
from geomquad.export.folder import Folder, render
from geomquad.export.vectors import DT, selftest_vectors
from geomquad.vehicle import Vehicle


def folder(vehicle: Vehicle) -> Folder:
    parameters, vectors = checked_parameters(vehicle), selftest_vectors(vehicle)
    files = {
        "README.md": render("c_notes.md.j2", vehicle, parameters=parameters, vectors=vectors),
        **kernel_files(vehicle, parameters),
        "selftest/gq_selftest.c": render("gq_selftest.c", vehicle),
        "selftest/gq_vectors.h": render("gq_vectors.h.j2", vehicle, vectors=vectors, dt=DT),
        "selftest/main.c": render("selftest_main.c", vehicle),
    }
    return Folder(files, controller_warnings(vehicle))
