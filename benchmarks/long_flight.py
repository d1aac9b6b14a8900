"""Time and memory of `geomquad identify` on an hour of flight at 1 kHz, and on a tenth of it."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from benchmarks._measure import command, row
from geomquad import Vehicle
from geomquad.flight.files import write_flight
from tests.identification.flights import shaken_flight
from tests.vehicles import random_vehicle

STEP = 0.001  # s
LAP = 20.0  # s


def long_flight(vehicle: Vehicle, minutes: int) -> xr.Dataset:
    """Nine different laps in turn, each from rest to rest, with every signal logged."""
    signals = ["gyro", "acc", "pwm", "rotor_speed", "position", "velocity", "quaternion"]
    laps = [shaken_flight(vehicle, seed, LAP, STEP)[signals] for seed in range(9)]
    flight = xr.concat([laps[i % len(laps)] for i in range(round(60 * minutes / LAP))], "time")
    return flight.assign_coords(time=STEP * np.arange(flight.sizes["time"]))


def measure(vehicle: Vehicle, minutes: int) -> tuple[float, float]:
    with TemporaryDirectory() as scratch:
        log, out = Path(scratch) / "log.nc", Path(scratch) / "fit"
        write_flight(long_flight(vehicle, minutes), log, compact=True)
        known = ["--mass", vehicle.mass, "--arm-length", vehicle.arm_length, "--layout", vehicle.layout]
        seconds, memory = command("identify", log, "--out", out, *known)
        Jxx = json.loads((out / "fit.json").read_text())["parameters"]["Jxx"]["value"]
    error = Jxx / vehicle.inertia[0, 0] - 1
    row(f"{minutes} minutes at 1 kHz", f"{seconds:.1f} s, {memory:.0f} MB, Jxx {error:+.1%}")
    return seconds, memory


if __name__ == "__main__":
    vehicle = random_vehicle(np.random.default_rng(0), mass=0.6)
    short, long = measure(vehicle, 6), measure(vehicle, 60)
    time, memory = np.divide(long, short)
    met = [
        row(
            "Ten times the data", f"{time:.1f} x time, {memory:.1f} x memory", "10 x", max(time, memory) <= 10
        ),
        row("An hour", f"{long[1]:.0f} MB", "2 GB", long[1] <= 2000),
    ]
    sys.exit(not all(met))
