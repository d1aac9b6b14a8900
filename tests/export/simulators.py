"""Each simulator's accelerations on its exported file, beside ours. The benchmark uses these too.

Accelerations are six numbers: linear in the world frame, then angular in the body frame.
"""

import runpy
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad import model
from geomquad.vehicle.mixer import hover_speed
from tests.vehicles import sized

# Nothing about it is symmetric, so that a swapped sign, axis or rotor shows.
RIGID = sized(
    0.9,
    drag=0.0,
    layout="betaflight",
    rotor_positions=[[-0.12, -0.09], [0.1, -0.13], [-0.11, 0.1], [0.09, 0.12]],
    center_of_mass=[0.006, -0.004],
    inertia=[[3.6e-3, 6e-5, -1e-4], [6e-5, 5.2e-3, 8e-5], [-1e-4, 8e-5, 7.9e-3]],
)
REVERSED = replace(sized(0.03, drag=0.0), layout="px4", spin_reversed=True)


def random_states(vehicle, count=20):
    """Pairs of a state and rotor speeds, in any attitude."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        x = np.concatenate(
            [[0, 0, 50], rng.normal(0, 3, 3), Rotation.random(rng=rng).as_quat(), rng.normal(0, 3, 3)]
        )
        yield x, hover_speed(vehicle) * rng.uniform(0.6, 1.4, 4)


def ours(vehicle, x, w, dw=model.STEADY):
    rates = model.dynamics(model.Model.of(vehicle), x, w, dw).full().ravel()
    return np.concatenate([rates[3:6], rates[10:13]])


def worst_error(pairs):
    """Of (theirs, ours): the largest RMS difference on any of the six axes, relative to our RMS there."""
    theirs, expected = np.swapaxes(list(pairs), 0, 1)
    return float((np.linalg.norm(theirs - expected, axis=0) / np.linalg.norm(expected, axis=0)).max())


def rotorpy_state(x, w):
    return {"x": x[:3], "v": x[3:6], "q": x[6:10], "w": x[10:], "wind": np.zeros(3), "rotor_speeds": w}


def rotorpy_accelerations(folder):
    from rotorpy.vehicles.multirotor import Multirotor

    plant = Multirotor(runpy.run_path(str(folder / "rotorpy/params.py"))["quad_params"])

    def accelerations(x, w):
        rates = plant.statedot(rotorpy_state(x, w), {"cmd_motor_speeds": w}, 0.0)
        return np.concatenate([rates["vdot"], rates["wdot"]])

    return accelerations


def mujoco_accelerations(folder, vehicle):
    import mujoco

    plant = mujoco.MjModel.from_xml_path(str(folder / "mujoco/vehicle.xml"))
    data = mujoco.MjData(plant)

    def accelerations(x, w):
        data.qpos[:], data.qvel[:] = [*x[:3], x[9], *x[6:9]], [*x[3:6], *x[10:]]
        data.ctrl[:] = vehicle.thrust_coefficient * vehicle.rotor_gains * w**2
        data.act[:] = data.ctrl[: plant.na]
        mujoco.mj_forward(plant, data)
        return data.qacc.copy()

    return accelerations
