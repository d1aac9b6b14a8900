"""The fit on public logs, against values that others measured."""

import tomllib
from functools import cache

import pytest

import geomquad
from geomquad.simulation.closed_loop import tracking_error
from geomquad.vehicle.flown import known_pwm
from identification import identify, read_bench, read_logs

CRAZYFLIES = ["crazyflie_imu", "crazyflie_rpm", "crazyflie_brushless"]


@cache
def fitted(folder):
    return identify(read_logs(folder), **tomllib.loads((folder / "vehicle.toml").read_text()))


def test_imu_logs_agree_with_the_published_notebook(data):
    fit = fitted(data / "crazyflie_imu")
    assert fit.vehicle.thrust(0.65) == pytest.approx(0.069, rel=0.08)
    assert 0.05 < fit.vehicle.motor_time_constant < 0.11
    assert all(0.85e-5 < fit.parameters[name].value < 1.5e-5 for name in ("Jxx", "Jyy"))
    starts = [span for span in fit.timeline if span.flight == "log16" and span.reason == "motors off"]
    assert len(starts) == 3  # before, between and after its two flights


def test_rpm_logs_agree_with_the_stand_and_the_bad_channel_is_named(data):
    fit = fitted(data / "crazyflie_rpm")
    assert fit.vehicle.thrust_coefficient == pytest.approx(2.0e-8, rel=0.05)
    assert 1.35e-5 < fit.parameters["Jxx"].value < 2.2e-5
    assert any("jana30" in text and "channel 1" in text for text in fit.warnings)


def test_brushless_logs_agree_with_the_stand(data):
    fit = fitted(data / "crazyflie_brushless")
    assert fit.vehicle.thrust_coefficient == pytest.approx(3.8e-8, rel=0.08)
    assert 1.5e-5 < fit.parameters["Jxx"].value < 2.2e-5


def test_another_simulators_flights_give_back_its_parameters(data):
    ours = fitted(data / "known_truth/excited").vehicle.values()
    truth = geomquad.Vehicle.load(data / "known_truth/truth.toml").values()
    tolerances = {
        "thrust_coefficient": 0.01,
        "Jxx": 0.03,
        "Jyy": 0.03,
        "speed_gain": 0.02,
        "motor_time_constant": 0.1,
    }
    for name, tolerance in tolerances.items():
        assert ours[name] == pytest.approx(truth[name], rel=tolerance), name
    assert ours["torque_coefficient"] / ours["Jzz"] == pytest.approx(
        truth["torque_coefficient"] / truth["Jzz"], rel=0.04
    )


def test_freestyle_gives_what_its_calm_parts_give(data):
    fit = fitted(data / "freestyle")
    assert fit.parameters["Jxx"].value == pytest.approx(2.3e-3, rel=0.15)
    assert fit.parameters["motor_time_constant"].status == "fitted"


def test_thrust_beyond_the_flown_pwm_is_a_guess_that_covers_the_stand(data):
    fit = fitted(data / "crazyflie_brushless")
    ratio = fit.derived["thrust_to_weight"]
    assert ratio.status == "assumed" and abs(ratio.value - 3.0) < 2 * ratio.std
    assert fit.vehicle.thrust(known_pwm(fit.vehicle)) < 0.25


def test_a_slung_load_leaves_the_thrust_in_doubt(data):
    c = fitted(data / "crazyflie_slung_load").parameters["thrust_coefficient"]
    assert c.status == "assumed" and abs(c.value - 3.71e-8) < 2 * c.std


def test_its_hover_gives_no_inertia(data):
    fit = fitted(data / "known_truth/hover")
    assert {fit.parameters[name].status for name in ("Jxx", "Jyy", "Jzz", "torque_coefficient")} == {
        "undetermined"
    }


@pytest.mark.parametrize("folder", [*CRAZYFLIES, "known_truth/excited"])
def test_fitted_vehicles_fly_the_helix_untuned(data, folder):
    vehicle = fitted(data / folder).vehicle
    assert tracking_error(geomquad.simulate(vehicle, geomquad.Controller(vehicle), geomquad.helix())) < 0.1


def test_the_betaflight_log_gives_its_reference_values(data):
    fit = identify(read_logs(data / "betaflight/v2025_rpm.bbl"), mass=0.6, arm_length=0.11)
    values = fit.vehicle.values()
    for name, reference in {"thrust_coefficient": 1.35e-6, "Jxx": 1.6e-3, "Jyy": 2.1e-3}.items():
        assert values[name] == pytest.approx(reference, rel=0.15), name
    # It yaws hard only once, which must not pass for a bump.
    assert fit.parameters["torque_coefficient"].status == fit.parameters["rotor_inertia"].status == "fitted"


def test_an_assumed_yaw_torque_is_not_passed_off_as_fitted(data):
    fit = identify(read_logs(data / "crazyflie_imu/log10"), mass=0.027, arm_length=0.0396, layout="crazyflie")
    ratio = fit.derived["torque_per_thrust"]
    assert (ratio.status, ratio.std / ratio.value) == ("assumed", pytest.approx(0.4, rel=0.1))


def test_a_log_that_never_leaves_the_ground_is_refused(data):
    with pytest.raises(geomquad.GeomquadError, match="on the ground"):
        identify(read_logs(data / "betaflight/v4.2_two_logs.bbl"), mass=0.6, arm_length=0.11)


def test_a_calm_px4_flight_gives_hover_and_asks_for_livelier_flight(data):
    fit = identify(read_logs(data / "px4/simulated.ulg"), mass=0.8, arm_length=0.165)
    assert fit.derived["hover_pwm"].value == pytest.approx(0.49, rel=0.03)
    assert fit.parameters["Jxx"].status == fit.parameters["motor_time_constant"].status == "undetermined"
    assert "Fly sharp roll and pitch" in fit.advice[0]


def test_an_outdoor_flights_drag_is_explained_once_its_wind_is_known(data):
    fit = identify(read_logs(data / "px4/v1.15_rpm.ulg"), mass=1.5, arm_length=0.25)
    assert next(check for check in fit.validation if check.equation == "drag").r_squared > 0.8
    assert "wind" in {finding.code for finding in fit.findings}
    assert "wind" not in {finding.code for finding in fitted(data / "crazyflie_rpm").findings}


@pytest.mark.parametrize(
    ("name", "c", "b"),
    [
        ("rcbenchmark_rpm.csv", 1.134e-6, None),
        ("rcbenchmark_rads.csv", 1.406e-6, 1.577e-8),
        ("bitcraze.csv", 1.90e-8, None),
        ("typed_table.md", 2.22e-8, None),
    ],
)
def test_stands_give_their_reference_values(data, name, c, b):
    fit = identify([], bench=[read_bench(data / "thrust_stand" / name)])
    assert fit.vehicle.thrust_coefficient == pytest.approx(c, rel=0.05)
    assert fit.parameters["torque_coefficient"].value == (b and pytest.approx(b, rel=0.05))
