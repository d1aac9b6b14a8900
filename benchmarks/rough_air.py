"""On RotorPy's plant in rough air: from a log through `commission`, beside the first release and two peers.

SE3Control has the true parameters, and the attitude gains that suit it best in calm air. RAPTOR is a learned
policy that knows nothing of the vehicle. Then the two real Crazyflies that logged their rotor speeds.
"""

import json
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from foundation_policy import Raptor
from scipy.spatial.transform import Rotation

from benchmarks import _release
from benchmarks._measure import command, data, isolated, row
from benchmarks.tracking import BEST, attitude_gains
from geomquad import Controller, Reference, Vehicle, helix
from geomquad.flight.files import write_flight
from geomquad.tuning.trials import Trials
from geomquad.vehicle.file import read_table
from geomquad.workers import core_count
from identification import read_logs
from tests import rotorpy_plant as plant
from tests.identification.fit.octaves import simulated_over_logged

RAPTOR_PERIOD = 0.01  # s
# Flies a vehicle file with whichever geomquad is imported, and prints the error and jitter of each case.
FLY = """
import json, geomquad
from tests import rotorpy_plant as plant
name, file, *sensors = sys.argv[1:]
params, vehicle = plant.with_flapping(plant.VEHICLES[name]), geomquad.Vehicle.load(file)
flights = [
    (plant.fly(params, plant.our_pilot(geomquad.Controller(vehicle), sensors), path, air), kind)
    for path, air, kind in plant.rough_cases().values()
]
print(json.dumps([(getattr(flown, kind), flown.jitter) for flown, kind in flights]))
"""


def raptor_pilot() -> Callable[[dict[str, Any], Reference], Any]:
    """The policy flies to the origin, so it is shown the state in the reference's frame."""
    policy, action, steps = Raptor(), np.zeros(4), 0
    policy.reset()

    def pilot(seen: dict[str, Any], r: Reference) -> Any:
        nonlocal action, steps
        if steps % round(RAPTOR_PERIOD / plant.DT) == 0:
            back = Rotation.from_euler("z", -r.yaw).as_matrix()
            offset, drift = back @ (seen["x"] - r.position), back @ (seen["v"] - r.velocity)
            R = back @ Rotation.from_quat(seen["q"]).as_matrix()
            observed = np.concatenate([offset.clip(-0.5, 0.5), R.ravel(), drift, seen["w"], action])
            action = policy.evaluate_step(observed[None])[0].clip(-1, 1)
        steps += 1
        return (action + 1) / 2

    return pilot


def commissioned(name: str) -> list[Any]:
    """[case, (error, jitter)] of ours, of ours without an accelerometer, and of the first release."""
    params = plant.with_flapping(plant.VEHICLES[name])
    facts = [
        part for key, value in plant.facts(params).items() for part in (f"--{key.replace('_', '-')}", value)
    ]
    with TemporaryDirectory() as folder:
        log, new, old = (Path(folder, part) for part in ("log.nc", "new", "old"))
        write_flight(plant.first_log(params), log)
        for out, env in ((new, None), (old, _release.environment())):
            command("commission", log, *facts, "--runs", 20, "--out", out, env=env)
        flights = ((new, ["acc"], None), (new, [], None), (old, [], _release.environment()))
        return [
            json.loads(isolated(FLY, name, out / "vehicle.toml", *sensors, env=env)[2])
            for out, sensors, env in flights
        ]


def compare(name: str, figures: list[Any]) -> list[bool]:
    params, met = plant.with_flapping(plant.VEHICLES[name]), []
    for (case, (path, air, kind)), (ours, jitter), (blind, _), (old, old_jitter) in zip(
        plant.rough_cases().items(), *figures, strict=True
    ):
        pilots = plant.se3_pilot(params, *attitude_gains(params, BEST[name])), raptor_pilot()
        se3, raptor = (getattr(plant.fly(params, pilot, path, air), kind) for pilot in pilots)
        figure = f"{100 * ours:.1f} cm; {ours / old:.2f} of {100 * old:.1f} cm"
        met.append(row(f"{name}, {case}, {kind}", figure, "1/3 of the first release", 3 * ours <= old))
        peers = ", ".join(
            f"{100 * error:.1f} cm" if np.isfinite(error) else "lost" for error in (se3, raptor)
        )
        met.append(row("  SE3Control, RAPTOR", peers, "ours is below both", ours < min(se3, raptor)))
        met.append(
            row(
                "  motor jitter",
                f"{jitter / old_jitter:.2f} of the first release's",
                "1.25",
                jitter <= 1.25 * old_jitter,
            )
        )
        row("  ours without an accelerometer", f"{100 * blind:.1f} cm")
    return met


def real(name: str) -> list[bool]:
    with TemporaryDirectory() as out:
        command("commission", data(name), "--out", out)
        verdict = json.loads(Path(out, "fit.json").read_text())["verdict"]
        vehicle = Vehicle.load(Path(out, "vehicle.toml"))
    drift = Trials(vehicle, helix(), plant.DT, None).gust_drift(Controller(vehicle).gains)
    ratios = simulated_over_logged(read_logs(data(name)), read_table(data(name) / "vehicle.toml"), vehicle)
    least, most = ratios.min(), ratios.max()
    return [
        row(name, "Ready" if verdict["ready"] else "Not ready", "Ready", verdict["ready"]),
        row(
            "  drift in a gust of 2 m/s, worst vehicle drawn", f"{100 * drift:.0f} cm", "20 cm", drift <= 0.2
        ),
        row(
            "  simulated over logged residuals, 30 octaves",
            f"{least:.2f} to {most:.2f}",
            "0.5 to 2",
            0.5 <= least <= most <= 2,
        ),
    ]


def main() -> bool:
    with ThreadPoolExecutor(core_count()) as threads:
        figures = list(threads.map(commissioned, plant.VEHICLES))
    met = [ok for name, found in zip(plant.VEHICLES, figures, strict=True) for ok in compare(name, found)]
    return all([*met, *real("crazyflie_rpm"), *real("crazyflie_brushless")])


if __name__ == "__main__":
    sys.exit(not main())
