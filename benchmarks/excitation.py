"""The identification flight, designed and flown with parameters that are each 30% wrong, and then fitted.

The vehicles are random, from 30 g to 3 kg. The fit sees a noisy IMU and PWM, and is told speed_gain.
"""

import sys

import numpy as np

from benchmarks._measure import row
from geomquad.workers import run_all
from tests.trajectory.identification_flight import fly_and_fit
from tests.vehicles import random_vehicle

VEHICLES = 20


def main() -> bool:
    flights = run_all(
        lambda seed: fly_and_fit(random_vehicle(np.random.default_rng(seed)), seed), range(VEHICLES)
    )
    met = []
    for name in flights[0][0]:
        errors = np.abs([errors[name] for errors, _ in flights])  # NaN, where undetermined, is a miss
        figure = f"median {np.median(errors):.2%}, most {errors.max():.2%}"
        met.append(row(f"Error of {name}, {VEHICLES} vehicles", figure, "5%", errors.max() <= 0.05))
    clearance = min(([1.5, 1.5, 1] - abs(path - [0, 0, 1])).min() for _, path in flights)
    met.append(
        row("Nearest to a side of the 3 x 3 x 2 m room", f"{clearance:.2f} m", "inside", clearance > 0)
    )
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
