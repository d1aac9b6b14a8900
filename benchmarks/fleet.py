"""A simulated fleet of 20 flies the excitation flight. Is the one with a 10% weak rotor found?"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._measure import row
from identification import identify_each
from tests.identification.fleet.simulated import write_fleet

COUNT = 20
LOGGED = {
    "IMU and PWM": ("gyro", "acc", "pwm"),
    "every signal": ("gyro", "acc", "pwm", "rotor_speed", "position", "velocity", "quaternion"),
}


def trial(label: str, seed: int, scratch: Path) -> bool:
    rng = np.random.default_rng(seed)
    index, rotor = int(rng.integers(COUNT)), int(rng.integers(1, 5))
    write_fleet(scratch / "fleet", COUNT, {index: rotor}, seed, LOGGED[label])
    start = time.perf_counter()
    fleet = identify_each(scratch / "fleet", scratch / "out")
    fitted = time.perf_counter()
    reused = sum(member.reused for member in identify_each(scratch / "fleet", scratch / "out").members)
    row(f"{label}: fit, then rerun", f"{fitted - start:.0f} s, then {time.perf_counter() - fitted:.1f} s")
    odd = {member.name: member.oddities[0] for member in fleet.members if member.oddities}
    found = ", ".join(f"{name} {oddity.quantity} {oddity.difference:+.1%}" for name, oddity in odd.items())
    planted = {f"quad{index:02}": f"rotor_gain_{rotor}"}
    named = {name: oddity.quantity for name, oddity in odd.items()} == planted
    return all(
        [
            row(f"{label}: odd ones out", found or "none", f"rotor {rotor} of quad{index:02} alone", named),
            row(f"{label}: skipped by the rerun", str(reused), f"all {COUNT}", reused == COUNT),
        ]
    )


if __name__ == "__main__":
    met = []
    for seed, label in enumerate(LOGGED, start=1):
        with TemporaryDirectory() as scratch:
            met.append(trial(label, seed, Path(scratch)))
    sys.exit(not all(met))
