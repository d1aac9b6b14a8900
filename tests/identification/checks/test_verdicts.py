"""Inputs that once earned a wrong "Ready", or a wrong number stated with confidence."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import identification
from identification.checks.verdict import verdicts
from identification.commands._trial import identifiable, trial_fit
from identification.inputs.gather import gather
from identification.report.dossier import fit_inputs
from tests import rotorpy_plant as plant
from tests.conftest import DATA
from tests.identification.checks.mistakes import IMU, Attempt, cad_of, excited_log, hover_log, stand_of

# The plant of the known flights in the reference data. Without that folder, flights like them are made.
TRUTH = plant.VEHICLES["500 g"] | plant._numbered_like_a_crazyflie({}, 0.14)
TRUTH |= {"mass": 0.72, "Ixx": 2.4e-3, "Iyy": 2.9e-3, "Izz": 4.7e-3, "k_eta": 1.35e-6, "k_m": 1.9e-8}
TRUTH |= {"tau_m": 0.03, "rotor_speed_max": 2810}
KNOWN = DATA / "known_truth"


@pytest.fixture(scope="module")
def known():
    if KNOWN.is_dir():
        flights = identification.read_logs(KNOWN / "excited")
    else:
        flights = [excited_log(TRUTH, seed) for seed in range(3)]
    return Attempt(
        TRUTH,
        [f.assign_attrs(source=name) for f, name in zip(flights, "abc", strict=True)],
        plant.facts(TRUTH),
    )


@pytest.fixture(scope="module")
def hover():
    flights = identification.read_logs(KNOWN / "hover") if KNOWN.is_dir() else [hover_log(TRUTH)]
    attempt = Attempt(TRUTH, flights, plant.facts(TRUTH), stand_of(TRUTH), cad_of(TRUTH))
    return attempt.told(motor_time_constant=0.03)


def blockers(fit):
    return verdicts(fit)["motors"].blockers


def codes(fit):
    return [finding.code for finding in fit.findings]


def keeping(attempt, names):
    return replace(attempt, flights=[flight[names] for flight in attempt.flights])


def test_right_facts_with_a_stand_and_cad_leave_nothing_to_settle(known):
    fit = replace(known, stand=stand_of(TRUTH), cad=cad_of(TRUTH)).identify()
    assert (blockers(fit), fit.warnings) == ((), ())
    assert [flight.values["Jxx"].value for flight in fit.flights] == pytest.approx([2.4e-3] * 3, rel=0.05)


def test_a_wrong_spin_is_cured_by_the_flag_and_not_by_flying(known):
    found = blockers(replace(known, stand=stand_of(TRUTH)).told(spin_reversed=True).identify())
    assert [finding.code for finding in found] == ["spin-contradicted"]
    assert "--no-spin-reversed" in found[0].cure


def test_a_hover_does_not_confirm_a_layout(hover):
    assert blockers(hover.told(layout="px4").identify())[0].code in (
        "layout-unconfirmed",
        "layout-contradicted",
    )


def test_a_layout_is_confirmed_by_hand_or_by_the_autopilots_own_settings(hover):
    assert not blockers(hover.told(layout_checked=True).identify())
    stated = [flight.assign_attrs(layout="crazyflie", spin_reversed=0) for flight in hover.flights]
    assert not blockers(replace(hover, flights=stated).identify())
    assert blockers(replace(hover, flights=stated).told(layout="px4").identify())


def test_the_arm_is_the_first_suspect_when_the_inertia_is_twice_cads(known):
    first = blockers(replace(known, cad=cad_of(TRUTH)).told(arm_length=0.28).identify())[0]
    assert first.code == "cad-inertia-differs"
    assert first.cure.startswith("Measure arm_length") and "wheelbase" in first.cure


def test_the_mass_is_the_first_suspect_when_a_stand_disagrees(known):
    first = blockers(replace(known, stand=stand_of(TRUTH)).told(mass=1.2 * 0.72).identify())[0]
    assert (first.code, first.files) == ("stand-thrust-differs", ("stand.csv",))
    assert first.cure.startswith("Weigh the vehicle")
    assert first.evidence["thrust_ratio"] == pytest.approx(1 / 1.2, rel=0.03)


def test_a_heavier_log_is_named_and_fits_once_it_has_its_own_mass(known):
    both = replace(known, flights=known.flights[:1]).adding(TRUTH | {"mass": 0.9})
    first = blockers(both.identify())[0]
    assert (first.code, set(first.files)) == ("masses-differ", {"a", "odd"})
    assert "[log_masses]" in first.cure
    fit = both.told(log_masses={"odd": 0.9, "misspelt": 1.0}).identify()
    assert not blockers(fit)
    assert "mass-unclaimed" in codes(fit)
    assert fit.vehicle.thrust_coefficient == pytest.approx(1.35e-6, rel=0.02)


def test_two_hovers_in_one_log_are_two_flights_that_disagree():
    light, heavy = hover_log(TRUTH), hover_log(TRUTH | {"mass": 1.55})
    log = xr.concat([light, heavy.assign_coords(time=heavy.time + 15)], "time")[IMU]
    fit = identification.identify(log, **plant.facts(TRUTH))
    assert [flight.flight for flight in fit.flights] == ["hover (flight 1)", "hover (flight 2)"]
    assert blockers(fit)[0].code == "masses-differ"


def test_two_vehicles_in_one_folder_are_named_with_their_files(data):
    brushed, brushless = data / "crazyflie_rpm", data / "crazyflie_brushless"
    logs = [brushed / "jana00", brushed / "jana02", brushless / "eckart00", brushless / "eckart12"]
    first = blockers(fit_inputs(gather(logs, vehicle=brushed / "vehicle.toml")).fit)[0]
    assert first.code == "two-vehicles"
    assert "jana00 and jana02" in first.text and "eckart00 and eckart12" in first.text


def test_one_log_of_three_with_a_wrong_pole_count_is_set_aside(known):
    fit = known.changed("rotor_speed", lambda x: x * 7 / 6, slice(1)).identify()
    (finding,) = (each for each in fit.findings if each.code == "log-set-aside")
    assert (finding.files, list(fit.unused), blockers(fit)) == (("a",), ["a"], ())
    assert fit.parameters["Jxx"].value == pytest.approx(2.4e-3, rel=0.03)


@pytest.mark.parametrize("factor", [7, 0.1])
@pytest.mark.parametrize("sheet", [{}, {"kv": 1900, "max_voltage": 16.8}])
def test_a_wrong_pole_count_in_every_log_is_a_doubt(known, factor, sheet):
    one = replace(known, flights=known.flights[1:2])
    first = blockers(one.changed("rotor_speed", lambda x: x * factor).told(**sheet).identify())[0]
    assert first.code == "rotor-speed-scale"
    assert "pole count" in first.cure


@pytest.mark.parametrize("offset", [0, 9.81 / 2])
@pytest.mark.parametrize("names", [IMU, [*IMU, "rotor_speed"], [*IMU, "velocity", "quaternion"]])
def test_an_accelerometer_at_half_scale_is_rescaled_or_refused(known, offset, names):
    fit = keeping(known, names).changed("acc", lambda x: x / 2 + [0, 0, offset]).identify()
    assert any("accelerometer" in finding.text for finding in fit.findings if finding.severity != "note")
    assert not any(f.code == "signal-ignored" and "velocity" in f.evidence for f in fit.findings)
    assert blockers(fit) or fit.parameters["Jxx"].value == pytest.approx(2.4e-3, rel=0.1)


def test_an_offset_accelerometer_is_refused_in_fast_swings_too():
    logs = [plant.first_log(TRUTH, plant.CALM, duration=12, seed=seed) for seed in range(3)]
    for flights, names in ((logs, IMU), (logs[:1], [*IMU, "rotor_speed"])):
        swings = keeping(Attempt(TRUTH, flights, plant.facts(TRUTH)), names)
        assert not blockers(swings.identify())
        assert blockers(swings.changed("acc", lambda x: x / 2 + [0, 0, 9.81 / 2]).identify())


@pytest.mark.parametrize(("name", "change"), [("pwm", lambda x: x / 1000), ("acc", np.negative)])
def test_advice_says_why_a_logged_signal_cannot_be_used(known, name, change):
    one = keeping(replace(known, flights=known.flights[:1]), [*IMU, "rotor_speed"])
    fit = one.changed(name, change).identify()
    assert "ignored" in fit.advice[0]
    assert not any(advice.startswith("Log the") for advice in fit.advice)


def test_a_typed_inertia_that_the_flights_contradict_blocks(known):
    first = blockers(known.told(inertia=[4.8e-3, 5.8e-3, 9.4e-3]).identify())[0]
    assert (first.code, first.evidence["measured"]) == (
        "given-value-differs",
        pytest.approx(2.4e-3, rel=0.05),
    )


def test_a_slung_load_is_a_model_that_does_not_hold(data):
    fit = fit_inputs(gather([data / "crazyflie_slung_load"])).fit
    c = fit.parameters["thrust_coefficient"]
    assert blockers(fit)[0].code == "thrust-model-fails"
    assert c.status != "fitted" or abs(c.value - 3.71e-8) < 2 * c.std


def test_thrust_beyond_what_was_flown_is_marked_as_a_guess(data):
    fit = fit_inputs(gather([data / "crazyflie_brushless"])).fit
    lift = fit.derived["thrust_to_weight"]
    assert lift.status != "fitted" or abs(lift.value - 3.0) < 2 * lift.std
    assert "thrust-beyond-flown" in codes(fit)
    assert any(curve.known_to and curve.known_to < curve.x[-1] for curve in fit.curves)
    assert not blockers(fit)


def test_wind_does_not_pass_for_an_offset_centre_of_mass():
    params = plant.with_flapping(TRUTH)
    fit = identification.identify(plant.first_log(params, plant.WINDY), **plant.facts(params))
    for offset in (fit.parameters[f"center_of_mass_{axis}"] for axis in "xy"):
        assert offset.status != "fitted" or abs(offset.value) < 2 * offset.std


@pytest.mark.parametrize("knows_size", [True, False])
def test_inspect_promises_what_the_fit_gives(hover, knows_size):
    shown = identifiable(trial_fit(hover.flights, (), None, plant.facts(TRUTH) if knows_size else {}, print))
    assert shown["hover thrust"] and not shown["roll and pitch inertia"] and not shown["yaw torque"]


def test_what_a_log_can_identify_follows_its_signals(known):
    fit = trial_fit([known.flights[1][["gyro", "acc", "rotor_speed"]]], (), None, known.known, print)
    shown = [name for name, can in identifiable(fit).items() if can]
    assert shown == ["thrust coefficient", "roll and pitch inertia", "yaw torque"]


def test_a_gyro_with_its_z_reversed_does_not_pass_for_reversed_rotors(known):
    fit = keeping(known, IMU).changed("gyro", lambda x: x * [1, 1, -1]).identify()
    assert [finding.code for finding in blockers(fit)] == ["spin-unconfirmed"]


def test_the_pole_count_is_the_first_suspect_when_a_stands_speeds_differ(known):
    one = replace(known, flights=known.flights[1:2], stand=stand_of(TRUTH))
    assert "pole count" in blockers(one.changed("rotor_speed", lambda x: x * 7 / 6).identify())[0].cure
