"""Betaflight's own firmware flies our model: its steps against our prediction, before and after tuning."""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import _betaflight
from benchmarks._measure import row
from geomquad import Reference, Vehicle, simulate
from geomquad.arrays import Array
from geomquad.autopilots.replay import replay
from geomquad.autopilots.settings import Settings
from geomquad.export.stock import folder_of
from geomquad.tuning.stock import tune_stock
from geomquad.vehicle.autopilot import Autopilot
from identification import read_logs

KEYS = (
    *("mass", "arm_length", "inertia", "thrust_coefficient", "torque_coefficient"),
    *("speed_offset", "speed_gain", "motor_time_constant", "rotor_inertia"),
)
VEHICLES = {
    "5-inch": (0.6, 0.11, [1.6e-3, 2.1e-3, 3.4e-3], 1.35e-6, 1.4e-8, 150, 3000, 0.025, 5e-6),
    "10-inch": (2.0, 0.21, [0.018, 0.02, 0.035], 1.3e-5, 2.2e-7, 60, 1300, 0.07, 6e-5),
}
STEP, STARTS, SHOWN = np.radians(100), np.array([0.2, 1.8, 3.4]), 0.3  # rad/s; s, for each axis; s
AGREEMENT = 0.1  # RMS, as a share of the step


def sticks(t: float) -> Array:
    """Each axis in turn steps, and is eased back."""
    return STEP * (t >= STARTS) * np.clip((STARTS + 0.7 - t) / 0.3, 0, 1)


def steps(vehicle: Vehicle, folder: Path) -> Array:
    """[3, T] every 2 ms, as a share of the step."""
    with _betaflight.armed(folder, Settings.of(vehicle).hover, sticks) as pilot:
        flight = simulate(vehicle, pilot, Reference((0, 0, 0)), _betaflight.DT, duration=4.2)
    time, gyro = np.arange(0, SHOWN + 1e-6, 0.002), flight["gyro"].to_numpy()
    return np.array([np.interp(STARTS[i] + time, flight["time"], gyro[:, i]) for i in range(3)]) / STEP


def rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=-1))


def listed(shares: Array) -> str:
    return ", ".join(f"{share:.0%}" for share in shares)


def one_vehicle(name: str, folder: Path) -> list[bool]:
    vehicle = Vehicle(layout="betaflight", **dict(zip(KEYS, VEHICLES[name], strict=True)))
    _betaflight.command_line(folder, "\n".join([*_betaflight.SETUP, "save"]))
    before = steps(vehicle, folder)
    (log,) = read_logs(next(folder.glob("LOG*")).rename(folder / "flight.bbl"))
    logged = Autopilot.from_attrs(log.attrs)
    notchless = {**logged.parameters, "dyn_notch_count": 0}  # this build has none
    flown = replace(vehicle, autopilot=replace(logged, parameters=notchless))
    replayed = replay(flown, [(log, 0.25, float(log["time"][-1] - log["time"][0]))])
    figure = f"{replayed.outcome}; law R² {min(replayed.law_r_squared):.2f}"
    met = [row(f"{name}: the replay of its blackbox log", figure, "passed", replayed.outcome == "passed")]
    tuning = tune_stock(replayed.recorded_in(flown))
    answer = _betaflight.command_line(folder, folder_of(tuning).files["gains.txt"])
    kept = _betaflight.command_line(folder, "dump profile\nsave")
    is_loaded = all(f"set {key} = {value:.0f}\r" in kept for key, value in tuning.after.values.items())
    errors = answer.count("ERROR") + (not is_loaded)
    met.append(row(f"{name}: errors in loading our gains", str(errors), "none", not errors))
    after = steps(vehicle, folder)
    for stage, real, outcome in (("defaults", before, tuning.before), ("our gains", after, tuning.after)):
        apart = rms(real - outcome.steps[:, 0])
        what = f"{name}, {stage}: RMS from our predicted step"
        met.append(row(what, listed(apart), f"at most {AGREEMENT:.0%}", apart.max() <= AGREEMENT))
    for what, measure in (
        ("RMS error", lambda real: rms(real - 1)),
        ("overshoot", lambda real: real.max(axis=1) - 1),
    ):
        old, new = measure(before), measure(after)
        target = "lower" * (name == "10-inch")
        is_met = not target or (new < old).all()
        met.append(
            row(f"{name}: {what} in roll, pitch and yaw", f"{listed(old)} to {listed(new)}", target, is_met)
        )
    return met


if __name__ == "__main__":
    _betaflight.isolate("benchmarks.stock_betaflight")
    results = []
    for size in VEHICLES:
        with TemporaryDirectory() as scratch:
            results += one_vehicle(size, Path(scratch))
    sys.exit(not all(results))
