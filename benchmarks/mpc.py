"""The MPC on RotorPy's plant, and beside the geometric controller on a race plan with motor lag.

RotorPy flies with its aerodynamics, sensor noise and 4 ms of delay. The race is flown on our own model.
Both controllers run at 500 Hz, and the geometric one has its default gains.
"""

import sys
import time
from dataclasses import replace

import numpy as np

import geomquad
from benchmarks._measure import DATA, row
from geomquad.simulation.closed_loop import tracking_error
from tests import rotorpy_plant

LAG = 0.03  # s


def fly_helix(name: str) -> bool:
    plant, helix = rotorpy_plant.VEHICLES[name], geomquad.helix()
    pilot, times = rotorpy_plant.our_pilot(geomquad.MPC(rotorpy_plant.true_vehicle(plant), helix)), []

    def timed(*arguments: object) -> object:
        start = time.perf_counter()
        pwm = pilot(*arguments)
        times.append(time.perf_counter() - start)
        return pwm

    error = rotorpy_plant.rms_error(plant, timed, helix)
    median, rare = 1000 * np.percentile(times, [50, 99.9])
    close = row(f"Helix on RotorPy's {name}", f"{100 * error:.2f} cm RMS", "within 5 cm", error < 0.05)
    quick = row("  a step", f"{median:.2f} ms; 99.9%: {rare:.2f} ms", "median under 1 ms", median < 1)
    return close and quick


def fly_race() -> list[bool]:
    racer = geomquad.Vehicle.load(DATA / "race" / "racer.toml")
    gates = np.loadtxt(DATA / "race" / "gates.csv", delimiter=",", skiprows=1)
    plan = geomquad.time_optimal(racer, gates, reserve=0.05)
    lagging = replace(racer, motor_time_constant=LAG)
    other = replace(lagging, mass=1.03 * racer.mass, inertia=1.15 * racer.inertia, command_delay=0.004)
    row("Race plan with 5% of thrust in reserve", f"{plan.duration:.2f} s")
    met = []
    for label, believed, plant, noise in (
        (f"{1000 * LAG:.0f} ms of lag, known", lagging, lagging, None),
        (f"{1000 * LAG:.0f} ms of lag, not known", racer, lagging, None),
        ("known; +3% mass, +15% inertia, 4 ms delay, noise", lagging, other, geomquad.Noise.typical()),
    ):
        controllers = (geomquad.MPC(believed, plan), geomquad.Controller(believed))
        mpc, geometric = (
            100 * tracking_error(geomquad.simulate(plant, c, plan, noise=noise)) for c in controllers
        )
        figure = f"MPC {mpc:.1f}, geometric {geometric:.1f} cm RMS"
        met.append(row(f"  {label}", figure, "the MPC is closer", mpc < geometric))
    return met


met = [fly_helix(name) for name in ("30 g", "500 g")]
if (DATA / "race").exists():
    met += fly_race()
else:
    print("skipped the race: set GEOMQUAD_DATA to the folder of reference data")
sys.exit(not all(met))
