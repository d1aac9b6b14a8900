"""Tuning, its command, and the paper's experiment."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from geomquad import (
    Controller,
    GeomquadError,
    Noise,
    Reference,
    Vehicle,
    circle,
    helix,
    line,
    simulate,
    stability_margins,
    tune,
)
from geomquad.control.hover_law import HoverLaw
from geomquad.control.linear import Hover
from geomquad.simulation.air import Air
from geomquad.simulation.closed_loop import tracking_error
from geomquad.tuning import forecast
from geomquad.tuning.trials import Trials
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.flown import Flown
from geomquad.vehicle.roughness import Roughness
from geomquad.vehicle.uncertainty import Uncertainty
from tests import rotorpy_plant
from tests.vehicles import BRUSHED, DESIGN, FLAPPING, PLAIN

SHORT = circle(turns=0.5, ramp=1)


@pytest.fixture(scope="module")
def tuned():
    return tune(BRUSHED, SHORT)


def test_tuned_gains_track_closer_on_a_vehicle_and_path_that_tuning_never_saw(tuned):
    real = replace(BRUSHED, mass=0.032, center_of_mass=[0.0013, -0.0016], motor_time_constant=0.08)
    default, better = (
        tracking_error(
            simulate(real, Controller(v), helix(yaw_rate=0.5), noise=Noise.typical(), wind=(0, 0.5, 0))
        )
        for v in (BRUSHED, tuned.vehicle)
    )
    assert better < default / 2 and better < 0.03
    assert tuned.warnings == ()


def test_tuned_gains_keep_their_margins_and_the_noise_cap(tuned):
    for margins in stability_margins(tuned.vehicle).values():
        assert np.degrees(margins.phase) > 35 and margins.gain > 2 and margins.delay > 0.02
    still = replace(BRUSHED, roughness=Roughness(force=0, fast_force=0, torque=0, fast_torque=0))
    flight = simulate(
        still, Controller(tuned.vehicle), Reference([0, 0, 0]), rough=True, duration=10, sensors=["acc"]
    )
    speed = BRUSHED.rotor_speed(flight["pwm"].to_numpy())
    assert speed.std(axis=0).mean() / speed.mean() < 0.032
    assert speed.std(axis=0).mean() / speed.mean() == pytest.approx(tuned.after.motor_noise, rel=0.12)


def test_the_forecast_of_the_error_is_that_of_a_long_simulation(tuned, monkeypatch):
    monkeypatch.setattr(forecast, "CHANGING_LOAD", 0.0)
    monkeypatch.setattr(forecast, "TURBULENCE", 0.3)
    vehicle, gains = tuned.vehicle, tuned.vehicle.gains
    law = HoverLaw(Hover.of([vehicle], 0.001), Hover.of([vehicle]), 0.002)
    expected = forecast.Forecast(vehicle, Air.rough(vehicle), np.zeros((10, 4)), 0.1, 0.002)
    options = {"rough": True, "turbulence": 0.3, "duration": 200, "sensors": ["acc"]}
    flight = simulate(vehicle, Controller(vehicle), Reference([0, 0, 0]), **options)
    channels = law.tilting(gains, 1), law.tilting(gains, 0), law.climbing(gains)
    errors = [expected.variances([channel])[0] ** 0.5 for channel in channels]
    assert flight["true_position"].std("time").values == pytest.approx(errors, rel=0.2)


def test_a_late_gyro_is_allowed_for_and_only_known_thrust_is_counted_on(tuned):
    late = Autopilot("ardupilot", gyro_delay=0.013)
    assert min(
        m.phase for m in stability_margins(replace(tuned.vehicle, autopilot=late)).values()
    ) < np.radians(35)
    flown = Flown([0.5, 0.7], 1.2 * BRUSHED.weight / 4)
    result = tune(replace(BRUSHED, autopilot=late, speed_gain=4000, flown=flown), circle(speed=3.6, turns=2))
    assert min(m.phase for m in stability_margins(result.vehicle).values()) > np.radians(35)
    assert any("at its limit" in text and "punch at full throttle" in text for text in result.warnings)
    assert result.vehicle.max_pwm == 1


@pytest.mark.slow
def test_gains_tuned_for_no_accelerometer_hold_a_gust_better_without_one():
    vehicle, options = DESIGN, {"gust": (2, 0, 0), "duration": 4, "sensors": ()}
    blind, sensing = (tune(vehicle, SHORT, accelerometer=given) for given in (False, True))
    drifts = [
        abs(simulate(vehicle, Controller(result.vehicle), Reference([0, 0, 0]), **options)["position"]).max()
        for result in (blind, sensing)
    ]
    assert drifts[0] < 0.8 * drifts[1] and blind.warnings == ()


def test_an_uncertain_lag_gives_wider_margins(tuned):
    unsure = Uncertainty(("motor_time_constant", "command_delay"), np.array([0.02, 0.01]), np.eye(2))
    careful = tune(replace(BRUSHED, uncertainty=unsure), SHORT).vehicle
    assert stability_margins(careful)["roll"].delay > 1.15 * stability_margins(tuned.vehicle)["roll"].delay


def test_where_margins_would_leave_it_adrift_it_holds_a_gust_and_says_what_is_missed():
    unsure = Uncertainty(("Jxx", "Jyy", "speed_gain"), np.array([3e-6, 3e-6, 200]), np.eye(3))
    result = tune(replace(FLAPPING, uncertainty=unsure), SHORT)
    gust = simulate(FLAPPING, Controller(result.vehicle), Reference([0, 0, 0]), wind=(2, 0, 0), duration=5)
    assert abs(gust["position"]).max() < 1
    least = min(margins.phase for margins in result.after.margins.values())
    assert f"phase margin of {np.degrees(least):.0f}°" in result.warnings[0]
    assert min(np.degrees(margins.phase) for margins in stability_margins(result.vehicle).values()) > 35


def test_of_a_long_trajectory_the_hardest_stretch_is_flown():
    slow = line(speed=0.05)
    path = slow.then(circle(speed=2, center=(0, 0, 1))).then(
        line(start=(1, 0, 1), end=(-1, 0, 1), speed=0.05)
    )
    trials = Trials(replace(PLAIN, rotor_drag=[1e-12, 1e-12, 0]), path, 0.002, Noise())
    begin = -trials.path.course.breaks[0]
    assert slow.duration - 8 < begin < slow.duration + 1
    assert abs(trials.position_errors(Controller(PLAIN).gains)).max() < 0.2


def test_a_vehicle_that_cannot_hover_is_refused():
    with pytest.raises(GeomquadError, match="cannot hover"):
        tune(replace(PLAIN, mass=10 * PLAIN.mass))


def test_tune_command_writes_a_copy_with_gains_and_keeps_the_comments(run):
    old_gains = "[gains]\nkr = 0.1\nkv = 0.1\nkR = 1e-3\nkw = 2e-4\n"
    original = f"# weighed with the big battery\n{BRUSHED.to_toml()}\n{old_gains}"
    Path("v.toml").write_text(original)
    assert "would be overwritten" in run("tune", "v.toml", "--out", "v.toml", status=2)
    assert "Least phase margin" in run("tune", "v.toml", "--out", "t/v.toml", "--trajectory", "line")
    copy = Vehicle.load("t/v.toml")
    assert copy.gains.motor_lead > 1 and replace(copy, gains=None) == BRUSHED
    assert "# weighed with the big battery" in Path("t/v.toml").read_text()
    assert Path("t/v.png").read_bytes().startswith(b"\x89PNG")
    assert Path("v.toml").read_text() == original


def test_paper_command_shows_the_error_falling_with_the_gains(run):
    assert "compare trends only" in run("paper")
    table = np.loadtxt("paper/rms.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(
        table[:, :3], [[4, 2, 0.0878], [6, 3, 0.0662], [8, 4, 0.0562], [10, 5, 0.0533]]
    )
    assert (np.diff(table[:, 5:], axis=0) < 0).all()


@pytest.mark.slow
def test_on_rotorpy_we_track_five_times_closer_than_its_own_controller():
    params, path = rotorpy_plant.VEHICLES["500 g"], rotorpy_plant.figure_of_eight(laps=0.4)
    ours = Controller(rotorpy_plant.true_vehicle(params))
    pilots = (
        rotorpy_plant.our_pilot(ours),
        rotorpy_plant.se3_pilot(params, params["kp_att"], params["kd_att"]),
    )
    our_error, their_error = (rotorpy_plant.rms_error(params, pilot, path, until=3) for pilot in pilots)
    assert our_error < their_error / 5 < 0.1
