"""Time-optimal laps: the race track by the whole command, that track moved and mirrored, and random tracks.

Each plan's file is integrated again by a model that shares no code with the planner.
"""

import compileall
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import geomquad
from benchmarks import _release
from benchmarks._measure import command, data, row
from tests.trajectory.replay import Replay, replay

RANDOM_TRACKS = 20
LAP = 17.74  # s, that of the first release


def random_track(seed: int) -> np.ndarray:
    """A start, 5 to 15 gates and an end, anywhere in a hall of 20 x 20 x 5 m."""
    rng = np.random.default_rng(seed)
    return rng.uniform([-10, -10, 0.5], [10, 10, 5], (5 + seed % 11 + 2, 3))


def planned(vehicle: geomquad.Vehicle, track: np.ndarray, out: Path) -> Replay | None:
    try:
        geomquad.write_trajectory(out, vehicle, geomquad.time_optimal(vehicle, track))
    except geomquad.GeomquadError as error:
        print(error)
        return None
    return replay(vehicle, out, track)


def lap_rows(name: str, vehicle: geomquad.Vehicle, lap: Replay | None) -> bool:
    if lap is None:
        return row(name, "no plan", f"{LAP} s", False)
    quick = row(f"{name}: lap", f"{lap.lap:.2f} s", f"{LAP} s", lap.lap <= LAP + 1e-9)
    figure = f"drift {1e3 * lap.drift:.1f} mm, gates {lap.gate_miss:.3f} m"
    return row("  integrated independently", figure, "model, limits and gates", lap.obeys(vehicle)) and quick


def main(out: Path) -> bool:
    gates, racer = data("race") / "gates.csv", data("race") / "racer.toml"
    vehicle, track = geomquad.Vehicle.load(racer), np.loadtxt(gates, delimiter=",", skiprows=1)
    job = ["trajectory", "waypoints", gates, "--time-optimal", "--vehicle", racer, "--out", out]
    # The release's modules are compiled to bytecode, so ours are too. They run in turns, so that a busy
    # spell slows both.
    compileall.compile_dir(Path(geomquad.__file__).parent, quiet=2)
    rounds = [[command(*job, env=env)[0] for env in (_release.environment(), None)] for _ in range(3)]
    theirs, ours = np.min(rounds, axis=0)
    figure = f"{ours:.1f} s; {ours / theirs:.2f} of {theirs:.1f} s"
    met = [row("Race: the whole command", figure, "0.55 of the first release", ours <= 0.55 * theirs)]
    met.append(lap_rows("Race", vehicle, replay(vehicle, out, track)))
    moved = track * [-1, 1, 1] + [120, -45, 8]
    met.append(lap_rows("Moved and mirrored", vehicle, planned(vehicle, moved, out)))
    geomquad.write_trajectory(
        pieces := out.with_suffix(".poly4d"), vehicle, geomquad.time_optimal(vehicle, track)
    )
    row("Race as 31 polynomials: lap", f"{geomquad.read_trajectory(pieces).duration:.2f} s")

    solved, times = 0, []
    for seed in range(RANDOM_TRACKS):
        start = time.perf_counter()
        lap = planned(vehicle, random_track(seed), out)
        times.append(time.perf_counter() - start)
        if lap is not None and lap.obeys(vehicle):
            solved += 1
        else:
            print(f"track {seed}: {lap}")
    figure = f"{solved}; median {np.median(times):.1f} s, most {max(times):.1f} s"
    met.append(row("Random tracks solved and confirmed", figure, f"{RANDOM_TRACKS}", solved == RANDOM_TRACKS))
    return all(met)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        sys.exit(not main(Path(folder, "plan.csv")))
