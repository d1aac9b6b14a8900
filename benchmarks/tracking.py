"""On RotorPy's plant: log a flight, identify, tune, and fly a figure of eight beside its own controller.

We are told only the mass, the arm and the layout. SE3Control has the true parameters, and the attitude
gains that a search on the same path finds best. That search takes minutes, so its outcome is kept here,
and `python -m benchmarks.tracking --search` repeats it.
"""

import sys
from functools import cache, partial

from benchmarks._measure import row
from geomquad import Controller, tune
from geomquad.workers import run_all
from identification import identify
from tests.rotorpy_plant import (
    VEHICLES,
    figure_of_eight,
    first_flight,
    fly,
    our_pilot,
    rms_error,
    se3_pilot,
)

FACTOR = 1.5
# The powers of FACTOR that take RotorPy's own kp_att and kd_att to the best.
BEST = {"30 g": (0, -1), "500 g": (0, 0), "2 kg": (0, 0)}
NEIGHBOURS = ((0, -1), (1, 0), (-1, 0), (0, 1), (1, 1), (-1, -1))


def attitude_gains(params: dict[str, float], place: tuple[int, int]) -> tuple[float, float]:
    return params["kp_att"] * FACTOR ** place[0], params["kd_att"] * FACTOR ** place[1]


def search(params: dict[str, float]) -> tuple[int, int]:
    """From RotorPy's own gains, move to a better neighbour on a geometric grid until there is none."""
    lap = figure_of_eight(laps=1)

    @cache
    def error(place: tuple[int, int]) -> float:
        return rms_error(params, se3_pilot(params, *attitude_gains(params, place)), lap, give_up=0.6)

    here = (0, 0)
    while True:
        around = ((here[0] + i, here[1] + j) for i, j in NEIGHBOURS)
        better = next((place for place in around if error(place) < 0.99 * error(here)), None)
        if better is None:
            return here
        here = better


def compare(name: str, searching: bool) -> tuple[tuple[int, int], float, float]:
    """The place of SE3Control's gains, its RMS error and ours [m]."""
    params, path = VEHICLES[name], figure_of_eight(laps=2)
    place = search(params) if searching else BEST[name]
    # The log is flown on soft gains, as a new vehicle's would be.
    damping = min(4.8 / (params["tau_m"] + 0.005) ** 0.5, 40)
    flight = fly(params, se3_pilot(params, 5 * damping, damping), first_flight(12), give_up=5.0).log()
    fitted = identify(flight, mass=params["mass"], arm_length=params["arm"], layout="crazyflie").vehicle
    theirs = rms_error(params, se3_pilot(params, *attitude_gains(params, place)), path)
    return place, theirs, rms_error(params, our_pilot(Controller(tune(fitted).vehicle), ["acc"]), path)


def main(searching: bool) -> bool:
    met = []
    results = run_all(partial(compare, searching=searching), VEHICLES)
    for name, (place, theirs, ours) in zip(VEHICLES, results, strict=True):
        kp, kd = attitude_gains(VEHICLES[name], place)
        found = f", at {place}" if searching else ""
        row(f"{name}: SE3Control, kp_att {kp:.0f}, kd_att {kd:.0f}{found}", f"{1e3 * theirs:.1f} mm RMS")
        figure = f"{1e3 * ours:.1f} mm RMS, {theirs / ours:.1f} times closer"
        # A peer that lost the path would make any ratio look good.
        met.append(row("  ours, identified and tuned", figure, "5 times", 5 * ours <= theirs < 1))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main("--search" in sys.argv))
