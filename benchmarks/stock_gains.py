"""Stock gains for 30 random vehicles, each identified from a RotorPy log, and judged on the true vehicle."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks._measure import row
from geomquad import Vehicle
from geomquad.autopilots.controller import StockController
from geomquad.errors import SolverError
from geomquad.tuning.stock import tune_stock
from identification import identify
from tests import rotorpy_plant

VEHICLES, LIGHTEST, HEAVIEST = 30, 0.03, 5.0
AUTOPILOTS = {
    "px4": "PX4",
    "ardupilot": "ArduCopter",
    "betaflight": "Betaflight",
    "crazyflie": "Crazyflie PID",
}
PHASE, GAIN = 35.0, 2.0


def least_margins(vehicle: Vehicle, kind: str, parameters: dict[str, float]) -> list[float]:
    """The least phase margin [°] and gain margin of any loop, and then the same without yaw."""
    margins = StockController(vehicle, kind, parameters).margins()
    pairs = np.array([(np.degrees(m.phase), m.gain) for m in margins.values()])
    return [*pairs.min(axis=0), *pairs[["yaw" not in name for name in margins]].min(axis=0)]


def judged(fitted: Vehicle, true: Vehicle, kind: str) -> list[list[float]]:
    """With the defaults, and with the written gains. Those are NaN if none were written."""
    try:
        tuning = tune_stock(fitted, kind)
    except SolverError:
        return [least_margins(true, kind, {}), [np.nan] * 4]
    written = {**tuning.settings.parameters, **tuning.after.values}
    return [least_margins(true, kind, {}), least_margins(true, kind, written)]


def one_vehicle(seed: int) -> list[list[list[float]]]:
    params = rotorpy_plant.random_params(seed, LIGHTEST, HEAVIEST)
    fitted = identify(rotorpy_plant.first_log(params, seed=seed), **rotorpy_plant.facts(params)).vehicle
    return [judged(fitted, rotorpy_plant.true_vehicle(params), kind) for kind in AUTOPILOTS]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = np.array(list(pool.map(one_vehicle, range(VEHICLES))))
    met = []
    for title, (defaults, written) in zip(AUTOPILOTS.values(), results.transpose(1, 2, 0, 3), strict=True):
        before, tilting, after = (
            (pairs >= [PHASE, GAIN]).all(axis=1).sum()
            for pairs in (defaults[:, :2], defaults[:, 2:], written[:, :2])
        )
        phase, gain, *_ = np.nanmin(written, axis=0)
        row(
            f"{title}: defaults with 35° and a gain margin of 2",
            f"{before} of {VEHICLES}; {tilting} without yaw",
        )
        figure = f"{after} of {VEHICLES}, at least {phase:.0f}° and {gain:.1f}"
        met.append(row(f"{title}: written gains with those margins", figure, "all", after == VEHICLES))
    sys.exit(not all(met))
