"""Recovery from 1,000 tumbling starts, a wrong mass, and the helix, on typical and on fitted vehicles."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks._measure import best_time, data, row
from geomquad import Controller, Noise, Reference, Vehicle, helix, simulate
from geomquad.simulation.closed_loop import course_of, position_error, tracking_error
from geomquad.simulation.plant import Plant
from geomquad.tuning.trials import random_start
from geomquad.vehicle.file import read_table
from geomquad.workers import core_count
from identification import identify, read_logs
from tests.vehicles import FLEET

ORIGIN = Reference((0, 0, 0))


def recovers(vehicle: Vehicle, controller: Controller, what: str) -> bool:
    rng, plant, course = np.random.default_rng(0), Plant.on(vehicle, ORIGIN), course_of(ORIGIN, 0.002, 12)
    plants = [replace(plant, initial=random_start(rng)) for _ in range(1000)]
    with ThreadPoolExecutor(core_count()) as threads:
        ends = threads.map(
            lambda p: np.linalg.norm(p.fly(controller, course, None)["true_position"][-1]), plants
        )
        furthest = np.max(list(ends))
    return row(
        f"  worst of 1,000 tumbles after 12 s, {what}", f"{100 * furthest:.1f} cm", "10 cm", furthest < 0.1
    )


def untuned(name: str, vehicle: Vehicle) -> list[bool]:
    controller = Controller(vehicle)
    heavy = simulate(replace(vehicle, mass=1.2 * vehicle.mass), controller, ORIGIN, duration=10)
    sag = np.linalg.norm(position_error(heavy)[-1])
    error = tracking_error(simulate(vehicle, controller, helix(), noise=Noise.typical()))
    print(name)
    return [
        recovers(vehicle, controller, "default gains"),
        row("  20% more mass, after 10 s", f"{1e3 * sag:.3f} mm", "1 cm", sag < 0.01),
        row("  helix with noise, default gains", f"{1e3 * error:.1f} mm RMS", "10 cm", error < 0.1),
    ]


def tuned(vehicle: Vehicle) -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        vehicle.save(Path(folder, "vehicle.toml"))
        command = [sys.executable, "-m", "geomquad", "tune", "vehicle.toml"]
        seconds = best_time(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True), 1)
        controller = Controller(Vehicle.load(Path(folder, "tuned.toml")))
    error = tracking_error(simulate(vehicle, controller, helix(), noise=Noise.typical()))
    return [
        recovers(vehicle, controller, "tuned"),
        row("  helix with noise, tuned", f"{1e3 * error:.1f} mm RMS", "2 cm", error < 0.02),
        row("  geomquad tune, the whole command", f"{seconds:.1f} s", "10 s", seconds < 10),
    ]


def main() -> bool:
    met = [ok for name, vehicle in FLEET.items() for ok in untuned(name, vehicle)]
    for name in ("crazyflie_imu", "crazyflie_rpm", "crazyflie_brushless", "known_truth/excited"):
        vehicle = identify(read_logs(data(name)), **read_table(data(name) / "vehicle.toml")).vehicle
        met += [*untuned(f"fitted from {name}", vehicle), *tuned(vehicle)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
