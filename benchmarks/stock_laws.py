"""The stock laws against real flights: their logged outputs, and the errors of a Crazyflie under Lee's."""

import sys
import tomllib
from dataclasses import replace

import numpy as np

import geomquad
from benchmarks._measure import data, row
from geomquad.autopilots.controller import StockController
from geomquad.simulation.closed_loop import position_error
from identification import identify, read_logs
from tests.autopilots.flights import law_r_squared

LOGS = "px4/v1.15_no_voltage.ulg", "px4/v1.15_rpm.ulg", "px4/v1.11.ulg", "betaflight/v2025_rpm.bbl"
REAL_ERRORS = {1.0: 0.047, 0.8: 0.073, 0.6: 0.116, 0.5: 0.155}  # m RMS, by the time scale
# What the reference data states of the firmware that flew. Its gains are the defaults.
LEE = {"ctrlLee.mass": 0.037, "ARM_LENGTH": 0.046, "THRUST2TORQUE": 0.005965}
PWM_FOR_GRAMS = np.polynomial.Polynomial([0.1661, 0.022979, 0.00018783])


def outputs(name: str) -> bool:
    (flight,) = read_logs(data(name))
    # The mass and the arm do not matter: the fit only finds the free flight.
    timeline = identify(flight, mass=1.0, arm_length=0.2).timeline
    roll, pitch, yaw = law_r_squared(flight, [(s.start, s.end) for s in timeline if s.use != "dropped"])
    if np.isnan(roll):
        rate = flight["torque_setpoint"].attrs["rate"]
        return row(f"{name}: R² of the output", f"none: it is logged at {rate:.0f} Hz")
    figure = f"roll {roll:.2f}, pitch {pitch:.2f}, yaw {yaw:.2f}"
    return row(f"{name}: R² of the output", figure, "0.9 in roll and pitch", min(roll, pitch) >= 0.9)


class ForkedLee(StockController):
    """The flights' firmware fed no body rates forward, and had a thrust curve of its own."""

    def __init__(self, vehicle: geomquad.Vehicle) -> None:
        grams = (PWM_FOR_GRAMS - 1).roots().max()  # at full PWM
        super().__init__(vehicle, "crazyflie-lee", LEE | {"THRUST_MAX": 9.81e-3 * grams})
        self._law = replace(self._law, attitude=replace(self._law.attitude, feeds_rates=False))
        self._mixer = replace(self._mixer, curve=lambda share: PWM_FOR_GRAMS(grams * share), volts=None)


def lee_errors() -> list[bool]:
    folder, met = data("crazyflie_brushless"), []
    vehicle = identify(read_logs(folder), **tomllib.loads((folder / "vehicle.toml").read_text())).vehicle
    eight = geomquad.read_trajectory(data("stock_flights") / "figure8.csv")
    for scale, real in REAL_ERRORS.items():
        powers = scale ** -np.arange(eight.coefficients.shape[-1])
        path = geomquad.Trajectory(scale * eight.breaks, eight.coefficients * powers)
        errors = position_error(geomquad.simulate(vehicle, ForkedLee(vehicle), path))
        ours = np.sqrt(errors.var(axis=0).sum())
        figure = f"{100 * ours:.1f} cm, and {100 * real:.1f} cm in flight"
        met.append(
            row(
                f"Lee on the Brushless, time scale {scale}", figure, "within 30%", abs(ours / real - 1) <= 0.3
            )
        )
    return met


if __name__ == "__main__":
    sys.exit(not all([*map(outputs, LOGS), *lee_errors()]))
