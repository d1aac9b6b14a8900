"""The nano-drone benchmark: fit on the training flights, then predict 50 steps from every test sample."""

import sys
import tomllib
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.transform import Rotation

from benchmarks._measure import data, row
from geomquad import predict
from geomquad.arrays import Array
from identification import identify, read_logs

STEP, HORIZON = 0.01, 50
COLUMNS = ("position [m]", "velocity [m/s]", "attitude [rad]", "body rate [rad/s]")
BEST_PUBLISHED = np.array([0.1119, 0.5556, 0.2268, 0.5979])  # of each column, over three test flights


def windows(flights: Sequence[xr.Dataset]) -> tuple[Array, Array, Array]:
    """[N, 13] starts, [N, H, 4] rotor speeds and [N, H, 13] the states that followed."""
    found = []
    for flight in flights:
        x = np.hstack([flight[name] for name in ("position", "velocity", "quaternion", "gyro")])
        speeds, states = (
            sliding_window_view(signal, HORIZON, axis=0).swapaxes(1, 2)
            for signal in (flight["rotor_speed"].values[:-1], x[1:])
        )
        found.append((x[:-HORIZON], speeds, states))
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


def show(what: str, figures: Array) -> None:
    row(what, "  ".join(f"{figure:.4f}" for figure in figures))


if __name__ == "__main__":
    train = data("nanodrone") / "train"
    vehicle = identify(read_logs(train), **tomllib.loads((train / "vehicle.toml").read_text())).vehicle
    cases, Jxx = windows(read_logs(data("nanodrone") / "test")), vehicle.inertia[0, 0]
    row(f"Mean error after {HORIZON} steps", ", ".join(COLUMNS))
    show("Holding the state", errors(cases[0], cases[2][:, -1]))
    show("Best published", BEST_PUBLISHED)
    show("geomquad", errors(predict(vehicle, cases[0], cases[1], STEP)[:, -1], cases[2][:, -1]))
    damping = vehicle.rate_damping / vehicle.inertia.diagonal()
    row("Rate damping over inertia [1/s]", "  ".join(f"{rate:.1f}" for rate in damping))
    sys.exit(not row("Jxx", f"{Jxx:.3g}", "2.2e-5 to 3.8e-5", 2.2e-5 <= Jxx <= 3.8e-5))
