"""The fit on flights that RotorPy flew, with wind, faults and stretches that the model cannot explain."""

from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pytest
import xarray as xr

from geomquad import Controller, hover
from geomquad.vehicle.flown import known_pwm
from identification import identify
from tests import rotorpy_plant as plant
from tests.identification.flights import facts, shaken_flight

PARAMS = plant.with_flapping(plant.VEHICLES["30 g"]) | {"tau_m": 0.04}
TRUTH = plant.true_vehicle(PARAMS)
KEY = ("thrust_coefficient", "Jxx", "Jyy", "torque_coefficient", "motor_time_constant", "speed_gain")


@cache
def good_flight():
    return plant.first_log(PARAMS, duration=16.0)


@cache
def good_fit(with_speeds):
    return identify(logged(good_flight(), with_speeds), **plant.facts(PARAMS))


def logged(flight, with_speeds):
    return flight[["gyro", "acc", "pwm", *["rotor_speed"] * with_speeds]]


def covers(estimate, truth):
    return abs(estimate.value - truth) < 2 * estimate.std


def test_a_steady_wind_is_measured_and_gives_no_false_offset():
    air = replace(plant.ROUGH, wind=1.5, turbulence=0.3)
    fit = identify(plant.first_log(PARAMS, air, duration=16.0), **plant.facts(PARAMS))
    wind = next(finding for finding in fit.findings if finding.code == "wind")
    assert wind.evidence["wind"] == pytest.approx(1.5, abs=0.4)
    for offset in (fit.parameters[f"center_of_mass_{axis}"] for axis in "xy"):
        assert offset.status != "fitted" or covers(offset, 0.0)
    assert covers(fit.parameters["flapping_y"], TRUTH.flapping[1])


def test_wind_gives_no_false_offset_without_a_logged_velocity_either():
    flight = plant.first_log(PARAMS, replace(plant.ROUGH, wind=1.5), duration=10.0)
    offset = identify(logged(flight, False), **plant.facts(PARAMS)).parameters["center_of_mass_x"]
    assert offset.status != "fitted" or covers(offset, 0.0)


def test_three_rpm_channels_give_what_four_do():
    flight = good_flight().copy(deep=True)
    flight.rotor_speed[:, 2] = 0.0
    fit = identify(flight, **plant.facts(PARAMS))
    for name in KEY:
        assert fit.parameters[name].status == "fitted", name
        assert fit.parameters[name].value == pytest.approx(good_fit(True).parameters[name].value, rel=0.03), (
            name
        )


def test_a_punch_gives_the_bend_and_unlocks_the_thrust():
    truth = replace(TRUTH, speed_gain=1.7 * TRUTH.speed_gain, speed_bend=0.5)
    gentle, punchy = (
        identify(shaken_flight(truth, seconds=10.0, size=(size, 0.02, 0.02, 0.035)), **facts(truth))
        for size in (0.03, 0.36)
    )
    real = 4 * truth.thrust(1.0) / truth.weight
    assert gentle.derived["thrust_to_weight"].status == "assumed"
    assert covers(gentle.derived["thrust_to_weight"], real) and covers(
        punchy.derived["thrust_to_weight"], real
    )
    assert punchy.vehicle.speed_bend == pytest.approx(0.5, rel=0.1)
    assert known_pwm(gentle.vehicle) < known_pwm(punchy.vehicle) - 0.1


def smooth_noise(rng, shape, samples):
    noise = np.cumsum(rng.standard_normal((shape[0] + samples, *shape[1:])), axis=0)
    return (noise[samples:] - noise[:-samples]) / np.sqrt(samples)


def saturated(part, rng):
    """Violent wiggles, in which the motors stop at a limit that the logged commands pass."""
    pilot, commands = plant.our_pilot(Controller(TRUTH)), []
    speeds, size = rng.uniform(8, 30, 4), rng.uniform(0.2, 0.4)

    def wild(seen, reference):
        commands.append(
            (pilot(seen, reference) + size * np.sin(speeds * plant.DT * len(commands))).clip(0, 1)
        )
        return commands[-1].clip(0, TRUTH.pwm_for(plant.hover_speed(PARAMS)) + 0.1)

    log = plant.fly(PARAMS, wild, hover(duration=part.time.size * plant.DT), plant.ROUGH, give_up=50).log()
    return log.assign(pwm=log.pwm.copy(data=commands))


def battered(part, rng):
    """Something other than the rotors throws the vehicle about."""
    sizes = {"gyro": rng.uniform(1, 4), "acc": rng.uniform(1, 3)}
    return part.assign(
        {k: part[k].copy(data=part[k] + s * smooth_noise(rng, part[k].shape, 40)) for k, s in sizes.items()}
    )


def useless(part, rng):
    """A hover that shows nothing but noise."""
    noise = {"gyro": 0.02, "acc": 0.3, "pwm": 0.003, "rotor_speed": 2.0, "velocity": 0.01, "position": 0.001}
    level = {name: part[name].values.mean(axis=0) * (name in ("acc", "pwm", "rotor_speed")) for name in noise}
    still = {name: level[name] + size * rng.standard_normal(part[name].shape) for name, size in noise.items()}
    still["quaternion"] = np.tile([0, 0, 0, 1.0], (part.time.size, 1))
    return part.assign({name: part[name].copy(data=values) for name, values in still.items()})


def with_further_stretch(seed):
    rng, flight = np.random.default_rng(seed), good_flight()
    part = (saturated, battered, useless)[seed % 3](flight.sel(time=slice(2, rng.uniform(6, 14))), rng)
    longer = xr.concat([flight, part][:: rng.choice([1, -1])], "time")
    return longer.assign_coords(time=plant.DT * np.arange(longer.time.size))


@pytest.mark.parametrize("seed", range(6))
def test_a_further_stretch_never_gives_less(seed):
    with_speeds = seed % 2 == 0
    after = identify(logged(with_further_stretch(seed), with_speeds), **plant.facts(PARAMS))
    before = good_fit(with_speeds)
    for name in (*KEY, "hover_pwm"):
        old, new = ((fit.parameters | fit.derived)[name] for fit in (before, after))
        assert new.value is not None, name
        if old.status == "fitted":
            assert new.status == "fitted" and covers(old, new.value), name


@pytest.mark.parametrize("with_speeds", [True, False])
def test_a_few_sharp_manoeuvres_outweigh_a_long_bumpy_hover(with_speeds):
    params = plant.with_flapping(plant.VEHICLES["500 g"]) | {"tau_m": 0.03}
    pilot, clock = plant.our_pilot(Controller(plant.true_vehicle(params))), count(0, plant.DT)

    def flicking(seen, reference):
        t = next(clock)
        doublet = 0.15 * np.sin(2 * np.pi * 3 * t) * (5 < t % 10 < 5.67)
        return (
            pilot(seen, reference) + doublet * np.array([[-1, -1, 1, 1], [1, -1, -1, 1]])[int(t > 20)]
        ).clip(0, 1)

    flight = plant.fly(params, flicking, hover(duration=40.0), replace(plant.ROUGH, stray=0.6)).log()
    fit = identify(logged(flight, with_speeds), **plant.facts(params))
    assert fit.parameters["Jxx"].value == pytest.approx(params["Ixx"], rel=0.1)
    assert fit.parameters["motor_time_constant"].value == pytest.approx(0.03, rel=0.2)
