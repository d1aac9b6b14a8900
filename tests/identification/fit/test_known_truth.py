"""The fit on simulated flights, whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

import geomquad
from identification import identify
from tests.identification.flights import coverage_study, facts, shaken_flight, still_hover
from tests.vehicles import random_vehicle


@pytest.fixture(scope="module")
def truth():
    return replace(random_vehicle(np.random.default_rng(100), mass=0.7), layout="crazyflie")


@pytest.fixture(scope="module")
def flight(truth):
    return shaken_flight(truth)


def assert_close(fit, truth, tolerance, *names):
    for name in names:
        assert fit.parameters[name].status == "fitted", name
        assert fit.parameters[name].value == pytest.approx(truth.values()[name], rel=tolerance), name


def statuses(fit, *names):
    return {fit.parameters[name].status for name in names}


@pytest.mark.slow
def test_intervals_cover_the_truth_of_random_vehicles():
    names, errors, relative = zip(*coverage_study(range(6)), strict=True)
    assert names.count("torque_offset") == names.count("Jxx") == 6
    assert np.mean(np.abs(errors) < 2) >= 0.85
    assert np.median(relative) < 0.03


def test_imu_and_pwm_alone_give_the_thrust_curve_and_say_that_the_speeds_are_assumed(truth, flight):
    fit = identify(flight[["gyro", "acc", "pwm"]], **facts(truth))
    assert_close(fit, truth, 0.02, "Jxx", "Jyy", "motor_time_constant")
    assert fit.vehicle.thrust([0.35, 0.55]) == pytest.approx(truth.thrust([0.35, 0.55]), rel=0.02)
    assert statuses(fit, "speed_gain", "thrust_coefficient") == {"assumed"}


def test_rotor_speeds_alone_give_the_rigid_body_and_no_motor(truth, flight):
    fit = identify(flight[["gyro", "acc", "rotor_speed"]], **facts(truth))
    assert_close(fit, truth, 0.015, "thrust_coefficient", "Jxx", "Jyy")
    assert statuses(fit, "speed_gain", "speed_offset", "motor_time_constant") == {"undetermined"}
    with pytest.raises(geomquad.GeomquadError, match="speed_gain"):
        geomquad.Controller(fit.vehicle)


def test_motion_capture_stands_in_for_the_imu(truth):
    clean = shaken_flight(truth, noise=geomquad.Noise(position=1e-4, attitude=3e-4))
    fit = identify(clean[["position", "quaternion", "rotor_speed"]], **facts(truth))
    assert_close(fit, truth, 0.04, "thrust_coefficient", "Jxx", "Jyy")


def test_a_flight_without_noise_fits_too(truth):
    assert_close(
        identify(shaken_flight(truth, noise=None), **facts(truth)), truth, 0.005, "Jxx", "speed_gain"
    )


@pytest.mark.parametrize("noise", [None, geomquad.Noise.typical()])
def test_still_hover_gives_hover_thrust_and_no_inertia(truth, noise):
    hover = still_hover(truth, noise=noise)
    fit = identify(hover[["gyro", "acc", "pwm"]], **facts(truth))
    assert statuses(fit, "Jxx", "Jyy", "Jzz", "torque_coefficient") == {"undetermined"}
    assert fit.vehicle.thrust(fit.derived["hover_pwm"].value) == pytest.approx(truth.weight / 4)
    assert truth.thrust(fit.derived["hover_pwm"].value) == pytest.approx(truth.weight / 4, rel=0.01)
    assert any("trajectory excite" in advice for advice in fit.advice)


def test_commands_at_10_hz_show_no_lag_and_name_the_setting(truth, flight):
    slow = flight[["gyro", "acc", "pwm"]].isel(time=slice(None, None, 2))
    slow["pwm"] = slow.pwm.isel(time=slice(None, None, 25)).interp(time=slow.time).assign_attrs(rate=10.0)
    fit = identify(slow.assign_attrs(logging_advice="Set SDLOG_PROFILE 25."), **facts(truth))
    assert statuses(fit, "motor_time_constant", "Jxx") == {"undetermined"}
    assert "SDLOG_PROFILE 25" in fit.parameters["motor_time_constant"].note
    assert truth.thrust(fit.derived["hover_pwm"].value) == pytest.approx(truth.weight / 4, rel=0.03)


def test_equal_motor_voltage_gives_equal_thrust(truth):
    w = np.sqrt(truth.weight / 4 / truth.thrust_coefficient)
    plant = replace(truth, speed_offset=0.0, speed_gain=w / 0.6, nominal_voltage=4.0, torque_offset=0.0)
    flights = [still_hover(plant, 10, voltage=v)[["gyro", "acc", "pwm", "voltage"]] for v in (4.0, 3.2)]
    assert [float(each.pwm.mean()) for each in flights] == pytest.approx([0.6, 0.75], abs=0.005)
    vehicle = identify(flights, **facts(truth)).vehicle
    assert [vehicle.thrust(0.6, 4.0), vehicle.thrust(0.75, 3.2)] == pytest.approx(
        [truth.weight / 4] * 2, rel=0.01
    )


@pytest.mark.parametrize("reader_knows", [True, False])
def test_a_command_that_the_firmware_compensates_is_not_compensated_again(truth, flight, reader_knows):
    log = flight.assign(voltage=("time", np.linspace(16.5, 13.5, flight.time.size)))
    log["pwm"] = log.pwm.assign_attrs(before_compensation=int(reader_knows))
    vehicle = identify(log, **facts(truth)).vehicle
    assert vehicle.thrust(0.45, [13.5, 16.5]) == pytest.approx(truth.thrust(0.45), rel=0.01)


def test_the_signed_offset_is_told_from_the_constant_one(truth, flight):
    plant = replace(truth, torque_offset=-abs(truth.torque_offset), torque_offset_signed=True)
    fit = identify(shaken_flight(plant, size=(0.04, 0.02, 0.02, 0.08)), **facts(truth))
    assert fit.vehicle.torque_offset_signed
    assert fit.vehicle.torque_offset / fit.vehicle.torque_coefficient == pytest.approx(
        plant.torque_offset / plant.torque_coefficient, rel=0.1
    )
    assert not identify(flight, **facts(truth)).vehicle.torque_offset_signed


def test_terms_that_the_plant_has_are_kept_and_the_rest_left_out(truth):
    J = truth.inertia[0, 0]
    plant = replace(
        truth, rotor_inertia=J / 400, rate_damping=[2 * J, 2 * J, 0], center_of_mass=[0.004, -0.002]
    )
    fit = identify(shaken_flight(plant), **facts(truth))
    assert_close(fit, plant, 0.06, "rotor_inertia", "rate_damping_x", "center_of_mass_x", "rotor_drag_y")
    assert statuses(fit, "rotor_gain_1", "translational_lift", "flapping_x", "body_drag_x") == {"assumed"}


def test_a_weak_rotor_is_told_from_an_offset_centre_of_mass(truth):
    gains = np.array([1, 1, 0.9, 1])
    fit = identify(shaken_flight(replace(truth, rotor_gains=gains)), **facts(truth))
    assert fit.vehicle.rotor_gains == pytest.approx(gains / gains.mean(), abs=0.015)


def test_a_wrong_layout_is_named_and_nothing_is_fitted_through_it(truth, flight):
    fit = identify(flight, **{**facts(truth), "layout": "px4"})
    assert any('"px4" does not explain' in text and '"crazyflie" does' in text for text in fit.warnings)
    assert statuses(fit, "Jxx", "Jyy", "torque_coefficient") == {"undetermined"}
    assert_close(fit, truth, 0.01, "thrust_coefficient")


def test_an_unstated_layout_and_spin_are_inferred_but_a_stated_spin_is_only_questioned(truth):
    flight = shaken_flight(replace(truth, spin_reversed=True, layout="betaflight"))
    fit = identify(flight, mass=truth.mass, arm_length=truth.arm_length)
    assert (fit.vehicle.layout, fit.vehicle.spin_reversed) == ("betaflight", True)
    fit = identify(flight, **{**facts(truth), "layout": "betaflight"}, spin_reversed=False)
    assert any("spin_reversed = true does" in text for text in fit.warnings)
    assert statuses(fit, "torque_coefficient") == {"undetermined"}


def test_given_values_are_held_and_a_known_b1_gives_jzz(truth, flight):
    fit = identify(
        flight, **facts(truth), torque_coefficient=truth.torque_coefficient, motor_time_constant=0.05
    )
    assert (fit.vehicle.motor_time_constant, fit.parameters["motor_time_constant"].status) == (
        0.05,
        "assumed",
    )
    assert fit.vehicle.torque_coefficient == truth.torque_coefficient
    assert_close(fit, truth, 0.04, "Jzz")


def test_validation_is_on_a_fair_share_that_the_timeline_shows(truth, flight):
    fit = identify(flight, **facts(truth))
    spans = fit.timeline
    assert [span.start for span in spans[1:]] == [span.end for span in spans[:-1]]
    assert 0.1 < sum(s.end - s.start for s in spans if s.use == "validation") / spans[-1].end < 0.5
    assert min(check.r_squared for check in fit.validation if "acceleration" in check.signal) > 0.9


def test_the_saved_uncertainty_draws_vehicles_with_the_reported_spread(truth, flight, tmp_path):
    fit = identify(flight[["gyro", "acc", "pwm"]], **facts(truth))
    fit.vehicle.save(tmp_path / "vehicle.toml")
    vehicle, rng = geomquad.Vehicle.load(tmp_path / "vehicle.toml"), np.random.default_rng(0)
    drawn = [vehicle.draw(rng) for _ in range(200)]
    assert np.std([each.inertia[0, 0] for each in drawn]) == pytest.approx(fit.parameters["Jxx"].std, rel=0.2)
    hover = [each.thrust(fit.derived["hover_pwm"].value) / (truth.weight / 4) for each in drawn]
    assert np.std(hover) < 0.01  # c and theta1 move together


def test_missing_facts_are_named(truth, flight):
    with pytest.raises(geomquad.GeomquadError, match="--mass"):
        identify(flight, arm_length=0.1)
    fit = identify(flight, mass=truth.mass, layout=truth.layout)
    assert "--arm-length" in fit.parameters["Jxx"].note
    with pytest.raises(geomquad.GeomquadError, match="nothing to fit"):
        identify([], **facts(truth))
