"""A step, a simulation and a start-up, each beside its peer. Rounds alternate, and the best counts."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from timeit import Timer

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.multirotor import Multirotor

from benchmarks._measure import row
from geomquad import Controller, Reference, State, helix, simulate, tune
from tests.rotorpy_plant import DT, VEHICLES, true_vehicle

ROUNDS = 15


def alternately(**works: tuple[Callable[[], object], int]) -> dict[str, float]:
    """Seconds for one unit of each work, which is a function and the units that one call does."""
    best = dict.fromkeys(works, np.inf)
    for _ in range(ROUNDS):
        for name, (work, units) in works.items():
            best[name] = min(best[name], Timer(work).timeit(1) / units)
    return best


def ratio(what: str, ours: float, theirs: float, target: int) -> bool:
    figure = f"{1e6 * ours:.2f} µs, {theirs / ours:,.0f} times {1e6 * theirs:,.0f} µs"
    return row(what, figure, f"{target:,} times RotorPy", theirs / ours >= target)


def in_process() -> list[bool]:
    params, path = VEHICLES["500 g"], helix()
    vehicle = true_vehicle(params)
    controller, se3, plant, r = Controller(vehicle), SE3Control(params), Multirotor(params), path(5.0)
    x = r.position + 0.01, r.velocity + 0.01, np.array([0.02, -0.01, 0.0, 1.0]), np.array([0.1, 0.0, -0.1])
    state, derivatives = State(*x), (r.position, r.velocity, r.acceleration, r.jerk, r.snap)
    theirs = dict(zip("xvqw", x, strict=True), wind=np.zeros(3), rotor_speeds=np.full(4, 470.0))
    flat = dict(zip(("x", "x_dot", "x_ddot"), derivatives, strict=False), yaw=0.3, yaw_dot=0.1)
    reference = Reference(*derivatives, 0.3, 0.1, 0.0)

    def step() -> None:
        for _ in range(10_000):
            controller.step(state, reference, DT)

    # Readings that never changed would be passed over as frozen, which is quicker.
    tuned, rng = Controller(tune(vehicle).vehicle), np.random.default_rng(0)
    readings = [
        (State(*x[:3], rng.normal(x[3], 0.3)), rng.normal([0, 0, 9.81], 0.3)) for _ in range(20)
    ] * 500

    def step_with_estimates() -> None:
        for seen, acc in readings:
            tuned.step(seen, reference, DT, acc=acc)

    def build_and_step() -> None:
        for _ in range(10_000):
            controller.step(State(*x), Reference(*derivatives, 0.3, 0.1, 0.0), DT)

    def their_loop() -> None:
        now = theirs
        for _ in range(10):
            now = plant.step(now, se3.update(0, now, flat), DT)

    best = alternately(
        step=(step, 10_000),
        estimates=(step_with_estimates, 10_000),
        built=(build_and_step, 10_000),
        update=(lambda: [se3.update(0, theirs, flat) for _ in range(20)], 20),
        loop=(lambda: simulate(vehicle, controller, path, DT), round(path.duration / DT)),
        their_loop=(their_loop, 10),
    )
    single, clock = np.empty(300_000), time.perf_counter_ns
    for i in range(len(single)):
        start = clock()
        controller.step(state, reference, DT)
        single[i] = clock() - start
    median, tail = np.percentile(single, [50, 99.9]) / 1e3
    return [
        ratio("Controller.step", best["step"], best["update"], 500),
        row("  median and 99.9th percentile, clock included", f"{median:.2f} µs, {tail:.2f} µs"),
        ratio("  tuned, with the estimates and acc", best["estimates"], best["update"], 500),
        ratio("  building State and Reference each time", best["built"], best["update"], 100),
        ratio("simulate, a step of the helix, all recorded", best["loop"], best["their_loop"], 1000),
    ]


def start_up() -> list[bool]:
    commands = {
        "numpy": [sys.executable, "-c", "import numpy"],
        "from geomquad import Controller": [sys.executable, "-c", "from geomquad import Controller"],
        "geomquad --help": [str(Path(sys.executable).with_name("geomquad")), "--help"],
    }
    best = alternately(
        **{
            name: (lambda c=c: subprocess.run(c, capture_output=True, check=True), 1)
            for name, c in commands.items()
        }
    )
    numpy = best.pop("numpy")
    return [
        row(
            name,
            f"{1e3 * t:.0f} ms, {t / numpy:.1f} times {1e3 * numpy:.0f} ms",
            "3 times NumPy",
            t <= 3 * numpy,
        )
        for name, t in best.items()
    ]


if __name__ == "__main__":
    sys.exit(not all([*in_process(), *start_up()]))
