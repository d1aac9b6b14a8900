"""Live flight on the virtual vehicles, the loop's period, and the rate controller on RotorPy in rough air."""

import multiprocessing
import sys
import tempfile
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import geomquad
import identification
from benchmarks._measure import row
from geomquad.link.loop import tracking_errors
from geomquad.tuning.rate import tune_rate_loop
from geomquad.vehicle.rate_loop import RateLoop
from tests import rotorpy_plant
from tests.link import rotorpy_autopilot as rotorpy
from tests.link.rehearsals import POOR_LINK, PROTOCOLS, VEHICLES, virtual


def identified(autopilot: str) -> bool:
    truth = VEHICLES[autopilot]
    with virtual(autopilot) as quad, tempfile.TemporaryDirectory() as folder:
        geomquad.fly(truth, "excite", quad, out=Path(folder) / "excite.nc")
        facts = {"mass": truth.mass, "arm_length": truth.arm_length, "layout": truth.layout}
        fitted = identification.identify(identification.read_logs(folder), **facts).vehicle
    pwm = quad.frame.pwm_for(truth.weight) * np.array([0.9, 1.0, 1.1])
    thrust = abs(fitted.thrust(pwm) / truth.thrust(pwm) - 1).max()
    lag = abs(fitted.rate_loop.lag / quad.frame.lag - 1) if fitted.rate_loop else np.inf
    figure = f"thrust {thrust:.1%}, rate lag {lag:.0%}"
    return row(f"{autopilot}: excite, then identify", figure, "3% and 20%", thrust < 0.03 and lag < 0.2)


def helix(autopilot: str) -> bool:
    with virtual(autopilot, **POOR_LINK) as quad:
        errors = tracking_errors(geomquad.fly(VEHICLES[autopilot], geomquad.helix(), quad))
    rms = np.sqrt(np.mean(errors**2))
    return row(f"{autopilot}: helix over a poor link", f"{100 * rms:.1f} cm RMS", "5 cm", rms < 0.05)


def rough_air() -> list[bool]:
    loop = RateLoop(rotorpy.LAG, delay=rotorpy.DELAY)
    vehicle = replace(rotorpy_plant.true_vehicle(rotorpy.PARAMS), rate_loop=loop)
    tuned = tune_rate_loop(vehicle).vehicle
    runs = [rotorpy.rough_errors(tuned, seed) for seed in range(3)]
    without_acc = rotorpy.rough_errors(tuned, acc=False)
    met = []
    for case, limit in rotorpy.LIMITS.items():
        worst = max(run[case] for run in runs)
        figure = f"{100 * worst:.1f} cm; {100 * without_acc[case]:.1f} without acc"
        met.append(row(f"RotorPy, 1.5 kg: {case}", figure, f"{100 * limit:g} cm", worst < limit))
    return met


def serve(autopilot: str, pipe: Connection) -> None:
    with virtual(autopilot, real_time=True) as quad:
        pipe.send(quad.uri)
        pipe.recv()


def period(autopilot: str) -> bool:
    """The vehicle has a process of its own, so that it does not share the interpreter with the loop."""
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.get_context("spawn").Process(target=serve, args=(autopilot, theirs), daemon=True)
    server.start()
    flight = geomquad.fly(VEHICLES[autopilot], geomquad.helix(), ours.recv(), confirm=lambda _: True)
    ours.send(None)
    server.join()
    median, rare = (1e3 * flight.attrs[key] for key in ("period_median", "period_999"))
    return row(f"{autopilot}: the loop's period", f"median {median:.2f} ms, 99.9% {rare:.1f} ms")


if __name__ == "__main__":
    met = [*map(identified, PROTOCOLS), *map(helix, VEHICLES), *rough_air()]
    met += map(period, ("px4", "crazyflie"))
    sys.exit(not all(met))
