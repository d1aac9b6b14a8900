"""The quick plant of the tests and benchmarks is RotorPy's own."""

import numpy as np
import pytest
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from tests import rotorpy_plant as plant


@pytest.mark.parametrize("params", [*plant.VEHICLES.values(), plant.random_params(0)])
def test_a_traced_step_is_rotorpys_own(params):
    rng, hover = np.random.default_rng(0), plant.hover_speed(params)
    state = {key: rng.normal(0, 3, 3) for key in ("x", "v", "w", "wind")}
    state |= {"q": Rotation.random(rng=rng).as_quat(), "rotor_speeds": hover * rng.uniform(0.7, 1.2, 4)}
    command, order = hover * rng.uniform(0.7, 1.2, 4), ("x", "v", "q", "w", "rotor_speeds")
    before = np.hstack([state[key] for key in order])
    ours = plant.step_function(params)(before, [*command, *state["wind"], 0, 0, 0, 0]).full().ravel()
    exact = Multirotor({**params, "motor_noise_std": 0}, integrator_kwargs={"rtol": 1e-10, "atol": 1e-12})
    theirs = exact.step(state, {"cmd_motor_speeds": command}, plant.DT)
    np.testing.assert_allclose(ours[:17] - before, np.hstack([theirs[key] for key in order]) - before, 2e-3)
