"""The geometric controller as an out-of-tree controller of the Crazyflie firmware."""

from collections.abc import Iterator
from math import isnan

import numpy as np
from numpy.polynomial.polynomial import polyval

from geomquad.autopilots.crazyflie import likeliest_platform, platform
from geomquad.export.flight_code import checked_parameters, controller_warnings, kernel_files
from geomquad.export.folder import Folder, crazyflie_order, render
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm

CURVES_AGREE = 0.1  # of the thrust: the integral and the force estimate soon make up for so much


def folder(vehicle: Vehicle) -> Folder:
    parameters, rotors = checked_parameters(vehicle), crazyflie_order(vehicle)
    firmware = tuple(_against_firmware(vehicle))
    files = {
        "README.md": render(
            "crazyflie_notes.md.j2",
            vehicle,
            parameters=parameters,
            crazyflie_rotors=rotors,
            warnings=firmware,
        ),
        **kernel_files(vehicle, parameters),
        "gq_crazyflie.c": render("gq_crazyflie.c", vehicle),
        "gq_crazyflie.h": render("gq_crazyflie.h.j2", vehicle, crazyflie_rotors=rotors),
    }
    return Folder(files, (*controller_warnings(vehicle), *firmware))


def _against_firmware(vehicle: Vehicle) -> Iterator[str]:
    """Where the firmware's battery compensation, with its own thrust curve and cap, differs from the fit."""
    if isnan(vehicle.nominal_voltage) or not (likeliest := likeliest_platform(vehicle)):
        return
    stock = platform({**likeliest, **(vehicle.autopilot.parameters if vehicle.autopilot else {})})
    pwm, asked = np.linspace(0, 1, 512), vehicle.weight / 4
    given = vehicle.thrust(np.interp(asked, polyval(pwm * vehicle.nominal_voltage, stock.thrust), pwm))
    if abs(given / asked - 1) > CURVES_AGREE:
        yield (
            "The Crazyflie firmware's thrust curve differs from the fitted one: asking it for the "
            f"{asked:.3g} N of hover gives {given:.3g} N by the fit. Build it without "
            "CONFIG_ENABLE_THRUST_BAT_COMPENSATED, so that the fitted curve is used."
        )
    if vehicle.thrust(known_pwm(vehicle)) > 1.01 * (cap := stock.max_thrust):
        yield (
            f"With its battery compensation on, the Crazyflie firmware caps a rotor at {cap:g} N. "
            f"Put max_thrust = {cap:g} in the vehicle file, so that plans and simulations keep to it."
        )
