"""Gains for stock autopilots: their margins, their ranges, and when they are held back."""

from dataclasses import replace

import numpy as np
import pytest

from geomquad.autopilots import FIRMWARES
from geomquad.autopilots.controller import StockController
from geomquad.autopilots.settings import Settings
from geomquad.errors import SolverError
from geomquad.tuning.stock import tune_stock
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.roughness import Roughness
from geomquad.vehicle.uncertainty import Uncertainty
from tests import rotorpy_plant
from tests.vehicles import random_vehicle, sized

HEAVY = sized(2.0, lag=0.05, rotor_inertia=3e-5, command_delay=0.002)


def flown(kind="px4", replay="passed", vehicle=HEAVY, **parameters):
    whole = Settings.of(vehicle, kind, parameters).parameters
    return replace(vehicle, autopilot=Autopilot(kind, parameters=whole, replay=replay))


def largest_change(tuning, axis="MC_"):
    names = [name for name, value in tuning.before.values.items() if value and axis in name]
    return max(abs(np.log(tuning.after.values[name] / tuning.before.values[name])) for name in names)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(FIRMWARES)))
def test_gains_keep_the_margins_and_their_ranges_on_a_random_vehicle(seed, name):
    vehicle = random_vehicle(np.random.default_rng(seed), 0.035 if "-" in name else None)
    tuning = tune_stock(vehicle, name)
    settings, values = tuning.settings, tuning.after.values
    for margins in StockController(vehicle, name, values).margins().values():
        assert margins.phase > np.radians(35)
        assert margins.gain > 2
    gains = {gain.name: gain for gain in settings.firmware.gains(settings.version, settings.parameters)}
    assert all(gains[key].low <= value <= gains[key].high for key, value in values.items())


def test_rotorpy_is_lost_on_the_defaults_but_hovers_on_twice_the_tuned_rate_gains():
    params = rotorpy_plant.random_params(25, 0.03, 5)
    vehicle, path = rotorpy_plant.true_vehicle(params), rotorpy_plant.figure_of_eight(1)

    def shaking(values):
        pilot = rotorpy_plant.our_pilot(StockController(vehicle, "px4", values))
        return rotorpy_plant.fly(params, pilot, path, until=1.2).seen["w"][-200:].std(axis=0).max()

    doubled = {f"MC_{axis}RATE_K": 2 for axis in ("ROLL", "PITCH", "YAW")}
    assert shaking(tune_stock(vehicle, "px4").after.values | doubled) < 0.5 < shaking({})


def test_the_step_is_cautious_until_a_replay_has_confirmed_the_model():
    cautious, confirmed = (tune_stock(flown(replay=outcome)) for outcome in ("", "passed"))
    assert largest_change(cautious) < np.log(1.51) < largest_change(confirmed) < np.log(3.02)
    assert "factor of 1.5" in cautious.warnings[0]
    assert "THR_MDL_FAC" not in cautious.after.values


@pytest.mark.parametrize(("name", "held", "free"), [("Jxx", "ROLL", None), ("Jzz", "YAW", "ROLL")])
def test_the_step_is_cautious_where_the_fit_is_loose(name, held, free):
    loose = replace(HEAVY, uncertainty=Uncertainty((name,), [0.16 * HEAVY.values()[name]], [[1]]))
    tuning = tune_stock(flown(vehicle=loose))
    assert largest_change(tuning, held) < np.log(1.51)
    assert not free or largest_change(tuning, free) > np.log(1.51)


def test_a_new_thrust_curve_comes_with_the_hover_thrust_that_lifts_the_vehicle():
    values = tune_stock(flown()).after.values
    bend, pwm = (
        values["THR_MDL_FAC"],
        float(HEAVY.pwm_for((HEAVY.weight / 4 / HEAVY.thrust_coefficient) ** 0.5)),
    )
    assert bend > 0
    assert values["MPC_THR_HOVER"] == pytest.approx(bend * pwm**2 + (1 - bend) * pwm, abs=0.002)


def test_no_gains_follow_a_failed_replay():
    with pytest.raises(SolverError, match="failed the replay"):
        tune_stock(flown(replay="failed"))


def test_no_gains_come_from_a_model_by_which_the_flight_was_impossible():
    with pytest.raises(SolverError, match="gains that flew are unstable in roll"):
        tune_stock(flown(replay="", MC_ROLLRATE_K=8))


def test_a_noisy_gyro_gets_less_d():
    quiet, noisy = (replace(HEAVY, roughness=Roughness(gyro_noise=size)) for size in (0.01, 0.15))
    d_quiet, d_noisy = (tune_stock(v, "betaflight").after.values["d_roll"] for v in (quiet, noisy))
    assert d_noisy < 0.7 * d_quiet
