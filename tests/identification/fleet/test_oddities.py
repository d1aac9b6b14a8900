import numpy as np
import pytest

from identification import Estimate
from identification.fleet.members import Member
from identification.fleet.oddities import COMPARED, ROTOR_GAINS, with_oddities


def fleet(seed, count=20, change=None, std=0.003, design=(1, 1, 1, 1)):
    """Vehicles 3% apart with rotors 1% apart. `change` multiplies values of the first one."""
    rng, members = np.random.default_rng(seed), []
    for index in range(count):
        values = dict(zip(COMPARED, 1 + 0.03 * rng.standard_normal(len(COMPARED)), strict=True))
        values |= dict(zip(ROTOR_GAINS, design + 0.01 * rng.standard_normal(4), strict=True))
        values |= {name: values[name] * factor for name, factor in (change or {}).items() if index == 0}
        doubt = std if index == 0 else 0.003
        members.append(Member(str(index), {k: Estimate(v, doubt, "", "fitted") for k, v in values.items()}))
    return [(m.name, oddity.quantity) for m in with_oddities(members) for oddity in m.oddities]


@pytest.mark.parametrize("count", [4, 8, 20, 100])
@pytest.mark.slow
def test_sound_fleets_seldom_raise_an_alarm(count):
    assert sum(bool(fleet(seed, count)) for seed in range(100)) <= 6


@pytest.mark.parametrize("count", [1, 3, 6, 20])
def test_a_weak_rotor_is_named_in_a_fleet_of_any_size(count):
    assert sum(("0", "rotor_gain_2") in fleet(seed, count, {"rotor_gain_2": 0.9}) for seed in range(50)) >= 48


def test_a_slow_motor_is_found():
    assert fleet(0, change={"motor_time_constant": 1.4}) == [("0", "motor_time_constant")]


def test_a_shifted_centre_of_mass_is_found():
    def member(millimetres):
        values = {"arm_length": 0.125, "Jxx": 1.6e-3, "center_of_mass_x": millimetres / 1000}
        return Member("", {name: Estimate(value, 1e-5, "", "fitted") for name, value in values.items()})

    members = with_oddities([member(shift) for shift in (1.0, 1.3, 0.8, 1.1, 0.7, 1.2, 0.9, 1.0, 6.0)])
    assert [oddity.difference for m in members for oddity in m.oddities] == [pytest.approx(5 / 125)]


def test_a_difference_within_its_own_doubt_is_not_odd():
    assert not fleet(0, change={"motor_time_constant": 1.4, "rotor_gain_2": 0.9}, std=0.2)


def test_what_the_whole_design_shares_is_not_odd():
    assert not fleet(0, design=(0.93, 1.07, 1.07, 0.93))
