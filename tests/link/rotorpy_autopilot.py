"""A rate loop on RotorPy's plant, written apart from the virtual vehicle, behind a slow and late link."""

from collections import deque

import numpy as np

import geomquad
from geomquad.control.rate import RateController
from tests import rotorpy_plant as plant

LAG, DELAY, PERIOD = 0.05, 0.02, 0.01  # s
LIMITS = {"gust": 0.10, "load": 0.13, "turbulence": 0.08}  # m
PARAMS = plant.with_flapping(
    plant.VEHICLES["2 kg"] | {"mass": 1.5, "Ixx": 0.016, "Iyy": 0.017, "Izz": 0.03, "tau_m": 0.035}
)


def pilot(controller, params=PARAMS, acc=True):
    """A PI loop whose proportional gain is 1 / LAG, which makes the rates that late.

    Like PX4, it reports the accelerometer's mean since the last report.
    """
    x, y, _ = np.array(list(params["rotor_pos"].values())).T
    spin = params["rotor_directions"] * params["k_m"] / params["k_eta"]
    mixer, inertia = np.linalg.inv([np.ones(4), y, -x, spin]), [params[k] for k in ("Ixx", "Iyy", "Izz")]
    kp = np.array([1, 1, 0.4]) / LAG
    link = deque([(params["mass"] * 9.81, np.zeros(3))] * round(DELAY / plant.DT))
    integral, steps = np.zeros(3), iter(range(10**9))

    felt = deque(maxlen=round(PERIOD / plant.DT))

    def fly(seen, reference):
        felt.append(seen["acc"])
        if next(steps) % round(PERIOD / plant.DT) == 0:
            state = geomquad.State(seen["x"], seen["v"], seen["q"], seen["w"])
            command = controller.step(state, reference, PERIOD, acc=np.mean(felt, axis=0) if acc else None)
            link.append((command.thrust, command.body_rate))
        else:
            link.append(link[-1])
        thrust, rates = link.popleft()
        error = rates - seen["w"]
        integral[:] += error * plant.DT
        forces = mixer @ [thrust, *(inertia * kp * (error + 2.0 * integral))]
        speeds = np.sqrt(forces.clip(0) / params["k_eta"])
        return ((speeds / params["rotor_speed_max"] + plant.IDLE) / (1 + plant.IDLE)).clip(0, 1)

    return fly


def rough_errors(vehicle, seed=0, acc=True):
    """[m] in each of the three cases of rough air."""
    errors = {}
    for name, (trajectory, air, measure) in plant.rough_cases().items():
        flying = pilot(RateController(vehicle, LAG, DELAY), acc=acc)
        errors[name] = getattr(plant.fly(PARAMS, flying, trajectory, air, seed=seed), measure)
    return errors
