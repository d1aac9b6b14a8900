"""The two commands that people wait for, whole, beside the first release."""

import sys
from compileall import compile_dir
from tempfile import TemporaryDirectory

from benchmarks import _release
from benchmarks._measure import command, data, row

ROUNDS = 3
TARGETS = {("identify", "crazyflie_imu"): 0.65, ("commission", "crazyflie_rpm"): 0.75}

if __name__ == "__main__":
    for package in ("geomquad", "identification"):  # as an installation is, and the release's build
        compile_dir(_release.ROOT / package, quiet=2)
    met = []
    for (name, folder), target in TARGETS.items():
        with TemporaryDirectory() as out:
            # In turns, so that a busy spell slows both.
            rounds = [
                [command(name, data(folder), "--out", out, env=env) for env in (None, _release.environment())]
                for _ in range(ROUNDS)
            ]
        (ours, memory), (theirs, _) = (min(runs) for runs in zip(*rounds, strict=True))
        figure = f"{ours:.1f} s, {memory:.0f} MB; {ours / theirs:.2f} of {theirs:.1f} s"
        met.append(row(f"geomquad {name} {folder}", figure, f"{target}", ours <= target * theirs))
    sys.exit(not all(met))
