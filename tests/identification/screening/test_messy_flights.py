"""Ground time, crashes, gaps and failed sensors."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geomquad
from geomquad.flight.schema import make_flight
from identification import identify
from identification.screening.free_flight import free_flight_spans
from tests.identification.flights import Shaken, facts, shaken_flight
from tests.vehicles import random_vehicle

TRUTH = random_vehicle(np.random.default_rng(3), mass=0.3)
SIGNALS = ["gyro", "acc", "pwm", "rotor_speed"]


@pytest.fixture(scope="module")
def flight():
    return shaken_flight(TRUTH, seconds=12.0)


def on_the_ground(start, seconds, pwm):
    time = start + np.arange(0, seconds, 0.002)
    noise = np.random.default_rng(0).normal(size=(len(time), 3))
    commands = np.outer(np.interp(time, time[[0, -1]], pwm), np.ones(4))
    speeds = TRUTH.rotor_speed(commands) * (commands > 0)
    return make_flight(
        time,
        {"gyro": 0.01 * noise, "acc": [0, 0, 9.81] + 0.2 * noise, "pwm": commands, "rotor_speed": speeds},
    )


def assert_recovers(fit):
    for name in ("thrust_coefficient", "Jxx", "Jyy"):
        assert fit.parameters[name].value == pytest.approx(TRUTH.values()[name], rel=0.025), name


def test_ground_time_a_spool_up_and_a_crash_are_cut_away(flight):
    crashed = flight[SIGNALS].copy(deep=True)
    crashed.acc[-100:-90] += [60, -40, 30]
    crashed.gyro[-100:] += 15
    parts = [
        on_the_ground(-9, 5, [0, 0]),
        on_the_ground(-4, 4, [0.05, 0.3]),
        crashed,
        on_the_ground(12.002, 5, [0, 0]),
    ]
    log = xr.concat(parts, "time")
    (free,) = [span for span in free_flight_spans(log) if span.use == "fitted"]
    assert 9 <= free.start < 11
    assert 19.5 < free.end < 20.8
    assert_recovers(identify(log, **facts(TRUTH)))


def test_a_bump_too_soft_to_look_like_a_crash_does_not_move_the_fit(flight):
    bumped = flight[SIGNALS].copy(deep=True)
    bumped.gyro[3000:3200, 0] += 6 * np.sin(np.linspace(0, 4 * np.pi, 200))
    assert_recovers(identify(bumped, **facts(TRUTH)))


@pytest.mark.parametrize("axes", [[1, 2], [3]], ids=["roll and pitch", "yaw"])
def test_one_manoeuvre_among_others_is_no_bump(axes):
    class Once(Shaken):
        def step(self, *arguments):
            self.patterns[:, axes] = patterns[:, axes] * (6 < self.time < 8.5)
            return super().step(*arguments)

    pilot = Once(TRUTH, np.random.default_rng(0))
    patterns, hover = pilot.patterns.copy(), geomquad.Reference([0, 0, 1])
    flown = geomquad.simulate(TRUTH, pilot, hover, duration=20, noise=geomquad.Noise.typical())
    fit = identify(flown[SIGNALS], **facts(TRUTH))
    assert fit.parameters["Jxx"].value == pytest.approx(TRUTH.inertia[0, 0], rel=0.03)
    yaw_gain = TRUTH.torque_coefficient / TRUTH.inertia[2, 2]
    assert fit.derived["yaw_gain"].value == pytest.approx(yaw_gain, rel=0.05)


def test_an_accelerometer_that_reads_high_at_rest_is_corrected(flight):
    log = xr.concat([on_the_ground(-3, 3, [0, 0]), flight[SIGNALS]], "time")
    fit = identify(log.assign(acc=log.acc.copy(data=1.04 * log.acc.values)), **facts(TRUTH))
    assert fit.vehicle.thrust_coefficient == pytest.approx(TRUTH.thrust_coefficient, rel=0.005)
    assert any("accelerometer reads 1.04" in text for text in fit.warnings)


def test_holes_and_a_pause_of_a_day_cost_only_their_own_time(flight):
    holed = flight[SIGNALS].copy(deep=True)
    holed.gyro[1500:1600] = np.nan
    holed = holed.assign_coords(time=holed.time + 86400 * (holed.time > 8))
    fit = identify(holed, **facts(TRUTH))
    assert_recovers(fit)
    assert max(span.end - span.start for span in fit.timeline if span.reason == "gap in the log") > 86000


@pytest.mark.parametrize("factor", [0.0, 2.0])
def test_a_bad_speed_channel_is_named_and_the_other_flight_sets_c(flight, factor):
    bad = shaken_flight(TRUTH, seed=1, seconds=8.0).copy(deep=True)
    bad.rotor_speed[:, 2] *= factor
    fit = identify([flight, bad], **facts(TRUTH))
    assert any(text.startswith("flight 1: Rotor speed (rpm) channel 3") for text in fit.warnings)
    assert_recovers(fit)


@pytest.mark.parametrize(
    ("signal", "factor", "complaint"),
    [
        ("gyro", [1, 0, 1], "gyro channel y"),
        ("gyro", [1, -1, -1], "The gyro and the attitude disagree"),
        ("acc", [1, -1, -1], "accelerometer's z"),
        ("acc", 1 / 9.81, "accelerometer's z"),
    ],
)
def test_an_imu_in_the_wrong_frame_or_stuck_gives_a_warning_and_no_wrong_number(
    flight, signal, factor, complaint
):
    fit = identify(flight.assign({signal: flight[signal] * np.array(factor)}), **facts(TRUTH))
    assert any(complaint in text for text in fit.warnings)
    for name in ("thrust_coefficient", "Jxx", "Jyy"):
        estimate = fit.parameters[name]
        assert (
            estimate.status == "undetermined" or abs(estimate.value - TRUTH.values()[name]) < 3 * estimate.std
        )


@settings(max_examples=25)
@given(
    st.sets(st.sampled_from([*SIGNALS, "position", "velocity", "quaternion"]), min_size=1),
    st.sampled_from([1, 7, 40, 300]),
    st.integers(1, 6000),
    st.booleans(),
)
def test_any_part_of_a_log_gives_a_clear_error_or_numbers_that_cover_the_truth(
    flight, signals, stride, rows, shuffled
):
    part = flight[sorted(signals)].isel(time=slice(0, rows, stride))
    if shuffled:  # sensors that belong to another time explain nothing
        part = part.assign({name: part[name].roll(time=rows // stride // 2) for name in signals & {"gyro"}})
    try:
        fit = identify(part, **facts(TRUTH))
    except geomquad.GeomquadError as error:
        assert "nothing to fit" in str(error)
        return
    for name in ("thrust_coefficient", "Jxx", "Jyy", "motor_time_constant"):
        estimate = fit.parameters[name]
        assert estimate.status != "fitted" or abs(estimate.value - TRUTH.values()[name]) < 4 * estimate.std, (
            name
        )
