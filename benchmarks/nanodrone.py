"""The nano-drone benchmark: fit on the training flights, then predict 50 steps from every test sample."""

import sys
import time
import tomllib
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from benchmarks._measure import data, row
from geomquad import Vehicle, predict
from geomquad.arrays import Array
from geomquad.vehicle.parameters import BY_NAME
from identification import Fit, identify, read_logs
from identification.fit.terms import TERMS, neutral

STEP, HORIZON = 0.01, 50
COLUMNS = ("position [m]", "velocity [m/s]", "attitude [rad]", "body rate [rad/s]")
BEST_PUBLISHED = np.array([0.1119, 0.5556, 0.2268, 0.5979])  # of each column, over three test flights
SCORED_TERMS = ("rotor drag", "vertical rotor drag", "blade flapping", "offset centre of mass")


def windows(flights: Sequence[xr.Dataset], every: int = 1) -> tuple[Array, Array, Array]:
    """[N, 13] starts, [N, H, 4] rotor speeds and [N, H, 13] the states that followed."""
    found = []
    for flight in flights:
        x = np.hstack([flight[name] for name in ("position", "velocity", "quaternion", "gyro")])
        speeds, states = (
            sliding_window_view(signal, HORIZON, axis=0).swapaxes(1, 2)[::every]
            for signal in (flight["rotor_speed"].values[:-1], x[1:])
        )
        found.append((x[:-HORIZON:every], speeds, states))
    starts, speeds, states = map(np.concatenate, zip(*found, strict=True))
    return starts, speeds, states


def errors(predicted: Array, measured: Array) -> Array:
    """[4] mean distances between two sets of states; of attitudes, the geodesic angle."""
    parts = np.split(predicted - measured, [3, 6, 10], axis=1)
    distances = [np.linalg.norm(part, axis=1) for part in parts]
    distances[2] = (
        Rotation.from_quat(predicted[:, 6:10]).inv() * Rotation.from_quat(measured[:, 6:10])
    ).magnitude()
    return np.mean(distances, axis=1)


def score(vehicle: Vehicle, cases: tuple[Array, Array, Array], steps: int = HORIZON) -> Array:
    starts, speeds, states = cases
    return errors(predict(vehicle, starts, speeds[:, :steps], STEP)[:, -1], states[:, steps - 1])


def show(what: str, figures: Array) -> None:
    row(what, "  ".join(f"{figure:.4f}" for figure in figures))


def term_by_term(fit: Fit, cases: tuple[Array, Array, Array]) -> None:
    """From the paper's model upwards, with the fitted values, in the order of their worth in training."""
    kept = sorted((term for term in fit.terms if term.kept), key=lambda term: -term.improvement)
    for count, label in enumerate(["the paper's model", *(f"+ {term.name}" for term in kept)]):
        absent = {name: neutral(name) for term in kept[count:] for name in TERMS[term.name]}
        show(label, score(fit.vehicle.with_values(absent), cases))


def fitted_to_the_score(vehicle: Vehicle, cases: tuple[Array, Array, Array], free_damping: bool) -> Vehicle:
    """A control experiment: the same model and inertia, fitted to the score itself on training flights."""
    start = vehicle.values()
    names = ["thrust_coefficient", "torque_coefficient", "torque_offset"]
    names += [name for term in SCORED_TERMS for name in TERMS[term]]
    units = {name: start[name] for name in names if start[name]}
    if free_damping:
        units |= {f"rate_damping_{axis}": 10 * start[f"J{axis}{axis}"] for axis in "xyz"}

    def changed(factors: Array) -> Vehicle:
        return vehicle.with_values(dict(zip(units, factors * list(units.values()), strict=True)))

    best = minimize(
        lambda factors: np.mean(score(changed(factors), cases) / BEST_PUBLISHED),
        np.ones(len(units)),
        bounds=[(1e-3 if BY_NAME[name].sign != "any" else None, None) for name in units],
        method="SLSQP",
    )
    return changed(best.x)


def damping_rates(vehicle: Vehicle) -> str:
    return "  ".join(f"{rate:.1f}" for rate in vehicle.rate_damping / vehicle.inertia.diagonal())


if __name__ == "__main__":
    train = data("nanodrone") / "train"
    start = time.perf_counter()
    flights = read_logs(train)
    fit = identify(flights, **tomllib.loads((train / "vehicle.toml").read_text()))
    seconds, Jxx = time.perf_counter() - start, fit.vehicle.inertia[0, 0]
    met = [
        row("Read and fit", f"{seconds:.1f} s", "30 s", seconds <= 30),
        row("Jxx", f"{Jxx:.3g}", "2.2e-5 to 3.8e-5", 2.2e-5 <= Jxx <= 3.8e-5),
        row("Rate damping over inertia [1/s]", damping_rates(fit.vehicle)),
    ]
    cases = windows(read_logs(data("nanodrone") / "test"))
    print("\n" + ", ".join(COLUMNS))
    for steps in (1, 10, HORIZON):
        show(f"{steps} steps: hold the state", errors(cases[0], cases[2][:, steps - 1]))
        show(f"{steps} steps: geomquad", score(fit.vehicle, cases, steps))
    print()
    term_by_term(fit, cases)
    print()
    for label, free in {"damping as identified": False, "damping free": True}.items():
        refitted = fitted_to_the_score(fit.vehicle, windows(flights, every=25), free)
        show(f"fitted to the score, {label}", score(refitted, cases))
        row("  its rate damping over inertia [1/s]", damping_rates(refitted))
    print()
    for name, ratio in zip(COLUMNS, score(fit.vehicle, cases) / BEST_PUBLISHED, strict=True):
        met.append(row(f"{name} over the best published", f"{ratio:.2f}", "0.85", ratio <= 0.85))
    sys.exit(not all(met))
