"""Simulated flights with a known truth, for the tests and the benchmarks."""

import numpy as np

import geomquad
from tests.vehicles import random_vehicle


class Shaken:
    """A controller whose PWM has sines added about each axis, as a pilot's stick wiggles would."""

    def __init__(self, vehicle, rng, size=(0.04, 0.02, 0.02, 0.035)):
        self.controller, self.time = geomquad.Controller(vehicle), 0.0
        x, y = np.sign(vehicle.positions).T
        self.patterns = np.column_stack([np.ones(4), y, x, vehicle.yaw_signs]) * size
        self.frequencies = (
            2 * np.pi * np.exp(rng.uniform(np.log([0.6, 1.5, 3.5]), np.log([1.5, 3.5, 7]), (4, 3)))
        )

    def step(self, state, reference, dt, voltage=None):
        self.time += dt
        wiggle = self.patterns @ np.sin(self.frequencies * self.time).sum(axis=1) / 2
        return (self.controller.step(state, reference, dt, voltage).pwm + wiggle).clip(0.05, 1)


def shaken_flight(vehicle, seed=0, seconds=16.0, dt=0.002, size=(0.04, 0.02, 0.02, 0.035), **options):
    rng = np.random.default_rng(seed)
    lap = geomquad.figure_eight()
    options.setdefault("noise", geomquad.Noise.typical())
    trajectory = lap.scaled(seconds / lap.duration)
    flight = geomquad.simulate(vehicle, Shaken(vehicle, rng, size), trajectory, dt, seed=seed, **options)
    return flight.assign_attrs(source=f"flight {seed}")


def still_hover(vehicle, seconds=30.0, seed=0, **options):
    options.setdefault("noise", geomquad.Noise.typical())
    target = geomquad.Reference([0, 0, 1])
    return geomquad.simulate(
        vehicle, geomquad.Controller(vehicle), target, duration=seconds, seed=seed, **options
    )


def facts(vehicle):
    return {"mass": vehicle.mass, "arm_length": vehicle.arm_length, "layout": vehicle.layout}


def coverage_study(seeds):
    """(name, error in standard deviations, relative standard deviation) of every fitted parameter."""
    import identification

    results = []
    for seed in seeds:
        truth = random_vehicle(np.random.default_rng(seed))
        flight = shaken_flight(truth, seed)
        known = facts(truth)
        if seed % 2:  # the IMU and PWM alone, with theta2 known as from a data sheet
            flight, known = flight[["gyro", "acc", "pwm"]], {**known, "speed_gain": truth.speed_gain}
        for name, estimate in identification.identify(flight, **known).parameters.items():
            if estimate.status == "fitted":
                error = estimate.value - truth.values()[name]
                results.append((name, error / estimate.std, estimate.std / max(abs(estimate.value), 1e-300)))
    return results


def errors_in_wind(seed):
    """The same of a vehicle that RotorPy flew in wind, for every value with an interval, derived ones too."""
    import identification
    from tests import rotorpy_plant as plant

    params = plant.random_params(seed)
    flight, known, truth = (
        plant.first_log(params, plant.WINDY, seed=seed),
        plant.facts(params),
        plant.true_vehicle(params),
    )
    if seed % 2:
        flight, known = flight.drop_vars("rotor_speed"), {**known, "speed_gain": truth.speed_gain}
    true = truth.values() | {
        "hover_pwm": truth.pwm_for(plant.hover_speed(params)),
        "thrust_to_weight": 4 * truth.thrust(1.0) / truth.weight,
        "yaw_gain": truth.torque_coefficient / params["Izz"],
        "torque_per_thrust": truth.torque_coefficient / truth.thrust_coefficient,
    }
    fit = identification.identify(flight, **known)
    return [
        (name, (each.value - true[name]) / each.std, each.std / max(abs(each.value), 1e-300))
        for name, each in (fit.parameters | fit.derived).items()
        if each.std and name in true
    ]
