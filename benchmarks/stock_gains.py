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
    """The least phase margin [°] and gain margin of any loop."""
    margins = StockController(vehicle, kind, parameters).margins().values()
    return [np.degrees(min(m.phase for m in margins)), min(m.gain for m in margins)]


def judged(fitted: Vehicle, true: Vehicle, kind: str) -> list[list[float]]:
    """With the defaults, and with the written gains. Those are NaN if none were written."""
    try:
        tuning = tune_stock(fitted, kind)
    except SolverError:
        return [least_margins(true, kind, {}), [np.nan] * 2]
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
        before, after = (int((margins >= [PHASE, GAIN]).all(axis=1).sum()) for margins in (defaults, written))
        phase, gain = np.nanmin(written, axis=0)
        row(f"{title}: the defaults keep 35° and a gain margin of 2", f"{before} of {VEHICLES}")
        figure = f"{after} of {VEHICLES}, at least {phase:.0f}° and {gain:.1f}"
        met.append(row(f"{title}: the written gains do", figure, "all", after == VEHICLES))
    sys.exit(not all(met))
