"""The margins against closed forms and against the nonlinear simulation, and the paper's conditions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geomquad import (
    Controller,
    Gains,
    Reference,
    State,
    Vehicle,
    check_stability,
    circle,
    hover,
    simulate,
    stability_margins,
)
from geomquad.simulation.closed_loop import position_error
from tests.vehicles import BRUSHED, FLEET, PLAIN

PAPER = Gains(10, 5, 0.6, 0.15)


def grows(plant, controller, delay=None):
    """Whether a small nudge has grown after 20 s."""
    start = State([1e-4] * 3, None, [0, 0, 1e-4, 1])
    flight = simulate(plant, controller, Reference([0, 0, 0]), 0.001, initial=start, delay=delay, duration=20)
    return max(abs(position_error(flight)[-3000:]).max(), abs(flight["gyro"][-3000:]).max()) > 1e-3


def test_a_pd_loop_has_its_textbook_margins():
    J, kR, kw, delay = PLAIN.inertia[2, 2], 0.4, 0.08, 0.01
    margins = stability_margins(replace(PLAIN, command_delay=delay), Gains(5, 3, kR, kw), dt=0)["yaw"]
    crossover = np.sqrt((kw**2 + np.sqrt(kw**4 + 4 * J**2 * kR**2)) / (2 * J**2))
    phase = np.arctan(kw * crossover / kR) - delay * crossover
    assert (margins.crossover, margins.phase, margins.delay) == pytest.approx(
        (crossover, phase, phase / crossover), rel=1e-3
    )


@pytest.mark.parametrize("name", ["bumblebee", "brushed", "racer", "2 kg"])
def test_the_simulation_turns_unstable_at_the_delay_margin(name):
    vehicle, controller = FLEET[name], Controller(FLEET[name])
    margins = stability_margins(vehicle, dt=0.001)
    margin = min(margins[loop].delay for loop in ("roll", "pitch", "yaw", "z"))
    assert not grows(vehicle, controller, vehicle.command_delay + 0.9 * margin)
    assert grows(vehicle, controller, vehicle.command_delay + 1.1 * margin)


def test_the_simulation_turns_unstable_at_the_gain_margin():
    vehicle = FLEET["2 kg"]
    margin = min(stability_margins(vehicle, dt=0.001)[loop].gain for loop in ("roll", "pitch"))
    lighter = [replace(vehicle, inertia=vehicle.inertia / [k * margin, k * margin, 1]) for k in (0.9, 1.1)]
    assert [grows(plant, Controller(vehicle)) for plant in lighter] == [False, True]


@pytest.mark.parametrize(("kr", "stable"), [(14, True), (26, False)])
def test_a_position_loop_faster_than_its_attitude_loop_is_unstable(kr, stable):
    vehicle, gains = Vehicle.bumblebee(), replace(PAPER, kr=kr)
    assert stability_margins(vehicle, gains)["x"].stable == stable
    assert grows(vehicle, Controller(vehicle, gains)) != stable


def test_the_papers_gains_meet_its_conditions_but_not_a_slow_motor():
    assert check_stability(Vehicle.bumblebee(), circle(), PAPER)
    slow = check_stability(
        replace(Vehicle.bumblebee(), motor_time_constant=0.07, command_delay=0.015), circle(), PAPER
    )
    assert all(condition.holds for condition in slow.conditions.values())
    assert not slow and "roll: UNSTABLE" in str(slow)


def failing(*arguments, **options):
    return [name for name, c in check_stability(*arguments, **options).conditions.items() if not c.holds]


def test_each_of_the_papers_conditions_fails_where_it_should():
    vehicle, still = Vehicle.bumblebee(), hover(center=(0, 0, 0))

    def rolled(degrees):
        return State([0, 0, 0], None, Rotation.from_euler("x", degrees, degrees=True).as_quat())

    assert failing(vehicle, still, PAPER, initial=rolled(89)) == []
    assert failing(vehicle, still, PAPER, initial=rolled(91)) == ["attitude", "rate"]
    # With the printed lambda_min the bound would be 28 rad/s.
    fastest = np.sqrt(2 * 0.6 / 2770.3e-6)
    for share, expected in ((0.99, []), (1.01, ["rate"])):
        assert (
            failing(vehicle, still, PAPER, initial=State([0, 0, 0], None, None, [0, 0, share * fastest]))
            == expected
        )
    assert failing(BRUSHED, circle(speed=5)) == ["force"]
    assert failing(vehicle, still, replace(PAPER, kv=0)) == ["gains"]
