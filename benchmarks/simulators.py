"""Each simulator loads its exported file, and must give our accelerations for the terms that it holds."""

import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

# Crazyflow refuses to load after SciPy.
from crazyflow.dynamics.first_principles import dynamics as crazyflow_dynamics  # isort: skip

import numpy as np
import pybullet
from scipy.spatial.transform import Rotation

from benchmarks._measure import row
from geomquad import Vehicle, export_to
from geomquad.arrays import Array
from geomquad.vehicle.mixer import hover_speed
from tests.export.simulators import (
    REVERSED,
    RIGID,
    mujoco_accelerations,
    ours,
    random_states,
    rotorpy_accelerations,
    worst_error,
)

Pairs = Iterator[tuple[Array, Array]]
RPM = np.pi / 30


def clockwise(vehicle: Vehicle) -> Array:
    """The rotors from the front right, as gym-pybullet-drones and Crazyflow number them."""
    x, y = vehicle.positions.T
    return np.argsort(-np.arctan2(y, x) % (2 * np.pi))


def rotorpy(vehicle: Vehicle, folder: Path) -> Pairs:
    vehicle = replace(vehicle, body_drag=vehicle.mass * np.array([0.01, 0.02, 0.03]))
    export_to(vehicle, folder, "rotorpy")
    theirs = rotorpy_accelerations(folder)
    return ((theirs(x, w), ours(vehicle, x, w)) for x, w in random_states(vehicle))


def mujoco(vehicle: Vehicle, folder: Path) -> Pairs:
    vehicle = replace(vehicle, rotor_gains=[1.1, 1, 0.95, 1])
    export_to(vehicle, folder, "mujoco")
    theirs = mujoco_accelerations(folder, vehicle)
    return ((theirs(x, w), ours(vehicle, x, w)) for x, w in random_states(vehicle))


def bullet(vehicle: Vehicle, folder: Path) -> Pairs:
    """One short step, with a force on each of the first four links and the yaw torque on the fifth."""
    export_to(vehicle, folder, "urdf")
    path, dt = folder / "urdf/vehicle.urdf", 1e-5
    kf, km = (float(ElementTree.parse(path).getroot()[0].attrib[key]) for key in ("kf", "km"))
    pybullet.connect(pybullet.DIRECT)
    pybullet.setGravity(0, 0, -9.81)
    pybullet.setTimeStep(dt)
    body = pybullet.loadURDF(str(path), flags=pybullet.URDF_USE_INERTIA_FROM_FILE)
    pybullet.changeDynamics(body, -1, linearDamping=0, angularDamping=0)
    principal = Rotation.from_quat(pybullet.getDynamicsInfo(body, -1)[4])
    for x, w in random_states(vehicle):
        attitude, squares = Rotation.from_quat(x[6:10]), (w[clockwise(vehicle)] / RPM) ** 2
        pybullet.resetBasePositionAndOrientation(body, x[:3], (attitude * principal).as_quat())
        pybullet.resetBaseVelocity(body, x[3:6], attitude.apply(x[10:]))
        for link, square in enumerate(squares):
            pybullet.applyExternalForce(body, link, [0, 0, kf * square], [0, 0, 0], pybullet.LINK_FRAME)
        pybullet.applyExternalTorque(body, 4, [0, 0, km * squares @ [-1, 1, -1, 1]], pybullet.LINK_FRAME)
        pybullet.stepSimulation()
        velocity, rate = pybullet.getBaseVelocity(body)
        change = np.concatenate([velocity - x[3:6], attitude.inv().apply(rate) - x[10:]])
        yield change / dt, ours(vehicle, x, w)
    pybullet.disconnect()


def crazyflow(vehicle: Vehicle, folder: Path) -> Pairs:
    """Its drag is ours while the rotors' mean speed is that of hover."""
    hover = hover_speed(vehicle)
    drag = vehicle.mass / (4 * hover) * np.array([0.3, 0.4, 0.2])
    vehicle = replace(vehicle, rotor_drag=drag, rotor_inertia=2e-3 * vehicle.inertia[2, 2])
    export_to(vehicle, folder, "crazyflow")
    table = tomllib.loads((folder / "crazyflow/params.toml").read_text())["vehicle"]
    values = {key: np.array(value) for key, value in table.items() if not key.startswith("thrust_m")}
    values |= {"J_inv": np.linalg.inv(table["J"]), "gravity_vec": np.array([0, 0, -9.81])}
    for x, w in random_states(vehicle):
        w, order = w * hover / w.mean(), clockwise(vehicle)
        command = w[::-1]
        rates = crazyflow_dynamics(
            x[:3], x[6:10], x[3:6], x[10:], command[order] / RPM, w[order] / RPM, **values
        )
        yield np.concatenate(rates[2:4]), ours(vehicle, x, w, (command - w) / vehicle.motor_time_constant)


SIMULATORS: dict[str, Callable[[Vehicle, Path], Pairs]] = {
    "RotorPy": rotorpy,
    "MuJoCo": mujoco,
    "PyBullet": bullet,
    "Crazyflow": crazyflow,
}

met = []
with tempfile.TemporaryDirectory() as out:
    for name, pairs in SIMULATORS.items():
        error = max(worst_error(pairs(vehicle, Path(out))) for vehicle in (RIGID, REVERSED))
        met.append(
            row(f"{name}: error of the worst axis", f"{100 * error:.2g}%", "at most 1%", error <= 0.01)
        )
sys.exit(not all(met))
