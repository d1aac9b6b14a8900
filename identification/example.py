"""The simulated example: the paper's Bumblebee, with its flights, bench tables and CAD inertia."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.control.geometric import Controller
from geomquad.flight.files import flight_content
from geomquad.simulation.closed_loop import Noise, simulate
from geomquad.text.outputs import Content
from geomquad.text.units import GRAVITY
from geomquad.trajectory.excitation import excite
from geomquad.trajectory.shapes import helix, yaw_manoeuvre
from geomquad.vehicle import Vehicle

DEGREES_PER_RADIAN = 57.3
# The paper's vehicle has no sensor of rotor speed.
LOGGED = ["gyro", "acc", "pwm", "position", "velocity", "quaternion"]
PWM_READING_ERROR = 3e-4

FACTS = """\
# Simulated example. This is all that a user would know of the Bumblebee before its first flight.
mass = 0.605
arm_length = 0.125
layout = "crazyflie"
spin_reversed = true
kv = 2450
max_voltage = 16.8
pwm_threshold = 0.0305
"""
ABOUT = """\
# Simulated example

No vehicle flew. `geomquad example` simulated these files, with sensor noise, for the Bumblebee of
Antal, Péni and Tóth. Its b1 and b2 are the printed ones divided by 57.3, since those are implausible
and look like degrees. Its motor lag, delay and rotor drag are made up, as the paper has none.

| File | Holds |
|---|---|
| `vehicle.toml` | What is known before the fit |
| `excite.nc`, `yaw.nc`, `helix.csv` | The identification flight, the paper's yaw manoeuvres, a helix |
| `hover_weights.csv`, `scale_test.csv`, `yaw_table.csv` | The paper's bench tests |
| `cad_inertia.txt` | The paper's CAD inertia |

The truth, to compare a fit with:

```toml
{truth}```
"""


def example_vehicle() -> Vehicle:
    printed = Vehicle.bumblebee()
    return replace(
        printed,
        torque_coefficient=printed.torque_coefficient / DEGREES_PER_RADIAN,
        torque_offset=printed.torque_offset / DEGREES_PER_RADIAN,
        motor_time_constant=0.03,
        command_delay=0.002,
        rotor_drag=np.array([3e-5, 3e-5, 0.0]),
    )


def example_flights() -> dict[str, xr.Dataset]:
    """By file name."""
    vehicle = example_vehicle()
    plans = {
        "excite.nc": (excite(vehicle), 0.002),
        "yaw.nc": (yaw_manoeuvre(), 0.002),
        "helix.csv": (helix(), 0.005),
    }
    flights = {}
    for seed, (name, (plan, dt)) in enumerate(plans.items()):
        flight = simulate(vehicle, Controller(vehicle), plan, dt, noise=Noise.typical(), seed=seed)
        flights[name] = flight[LOGGED].assign_attrs(source=name)
    return flights


def example_files(folder: Path) -> dict[Path, Content]:
    vehicle = example_vehicle()
    files: dict[str, Content] = {
        "README.md": ABOUT.format(truth=vehicle.to_toml()),
        "vehicle.toml": FACTS,
        "cad_inertia.txt": _cad(vehicle),
        **bench_tables(vehicle, PWM_READING_ERROR),
        **{
            name: flight_content(flight, folder / name, compact=True)
            for name, flight in example_flights().items()
        },
    }
    return {folder / name: content for name, content in files.items()}


def bench_tables(vehicle: Vehicle, pwm_error: float) -> dict[str, str]:
    """The paper's three tests of a vehicle, as its owner would type them."""
    rng = np.random.default_rng(0)

    def percent_for(squared_speed: Array) -> Array:
        pwm = vehicle.pwm_for(np.sqrt(squared_speed))
        return 100 * (pwm + rng.normal(0, pwm_error, pwm.shape))

    c = vehicle.thrust_coefficient
    masses = vehicle.mass + np.arange(0, 0.41, 0.05)
    lifted = vehicle.mass * np.linspace(0.05, 0.85, 9)
    yaw_accelerations = np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])
    imbalance = (
        vehicle.inertia[2, 2] * yaw_accelerations - vehicle.torque_offset
    ) / vehicle.torque_coefficient
    yaw_pwm = percent_for(vehicle.weight / 4 / c + np.outer(imbalance / 4, vehicle.yaw_signs))
    return {
        "hover_weights.csv": _table("Total mass [kg],PWM [%]", masses, percent_for(masses * GRAVITY / 4 / c)),
        "scale_test.csv": _table(
            "PWM [%],Scale [g]", percent_for(lifted * GRAVITY / 4 / c), 1000 * (vehicle.mass - lifted)
        ),
        "yaw_table.csv": _table(
            "PWM 1 [%],PWM 2 [%],PWM 3 [%],PWM 4 [%],Yaw acceleration [rad/s^2]",
            *yaw_pwm.T,
            yaw_accelerations,
        ),
    }


def _table(header: str, *columns: Array) -> str:
    rows = (",".join(f"{value:.5g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join(["# Simulated", header, *rows, ""])


def _cad(vehicle: Vehicle) -> str:
    rows = (" ".join(f"{value:8.6g}" for value in row) for row in vehicle.inertia * 1e6)
    return "\n".join(
        [
            "# The Bumblebee's CAD model, from the paper",
            f"mass = {vehicle.mass} kg",
            "Inertia [kg mm^2]",
            *rows,
            "",
        ]
    )
