"""The rate loop's lag, against linear loops whose lag is known in closed form."""

import numpy as np
import pytest
from scipy.signal import bilinear, butter, lfilter

from geomquad.flight.schema import make_flight
from identification.fit.rate_loop import NOT_EXCITED, NOT_LOGGED, rate_lag
from identification.result import Span

RATE = 500
TIME = np.arange(0, 30, 1 / RATE)
WHOLE = [Span("log", 0, 30, "fitted")]


def wiggles(seed):
    return 8 * lfilter(
        *butter(2, 3, fs=RATE), np.random.default_rng(seed).normal(size=(len(TIME), 3)), axis=0
    )


def through(numerator, denominator, signal):
    return lfilter(*bilinear(numerator, denominator, RATE), signal, axis=0)


def logged(setpoint, gyro, every=1):
    noise = np.random.default_rng(9).normal(0, 0.05, gyro.shape)
    signals = {"rate_setpoint": setpoint[::every], "gyro": (gyro + noise)[::every]}
    return make_flight(100 + TIME[::every], signals, source="log")


@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize("denominator", [[0.015, 1], [0.09, 1], [0.0008, 0.05, 1], [1e-5, 0.001, 0.06, 1]])
def test_the_lag_is_the_loops_first_moment(denominator, every):
    estimate = rate_lag([logged(wiggles(0), through([1], denominator, wiggles(0)), every)], WHOLE)
    assert estimate.status == "fitted"
    assert abs(estimate.value - denominator[-2]) < min(2 * estimate.std, 0.1 * denominator[-2])


def test_the_gyros_own_filter_is_no_part_of_the_lag():
    flight = logged(wiggles(0), np.roll(through([1], [0.04, 1], wiggles(0)), 6, axis=0))
    flight["gyro"].attrs["delay"] = 6 / RATE
    assert rate_lag([flight], WHOLE).value == pytest.approx(0.04, rel=0.05)


def test_time_on_the_ground_and_gaps_are_left_out():
    gyro = through([1], [0.04, 1], wiggles(0)) * (TIME > 12)[:, None]
    gyro[9000:9100] = np.nan
    timeline = [Span("log", 0, 12, "dropped"), Span("log", 12, 30, "fitted"), Span("other", 0, 30, "fitted")]
    assert rate_lag([logged(wiggles(0), gyro)], timeline).value == pytest.approx(0.04, rel=0.05)


@pytest.mark.parametrize("shaking", [0.0, 0.1, 0.3, 1.0, 3.0])
def test_setpoints_that_answer_gusts_never_give_a_confident_wrong_lag(shaking):
    """An attitude loop of gain 6 /s around a rate loop with 50 ms of lag, in rough air."""
    sticks, gusts, closed = shaking * wiggles(1), 0.3 * wiggles(2), [0.05, 1, 6]
    gyro = through([1, 0], closed, sticks + gusts)
    estimate = rate_lag([logged(sticks - through([6], closed, sticks + gusts), gyro)], WHOLE)
    if shaking >= 1:
        assert estimate.status == "fitted"
    assert estimate.note == NOT_EXCITED or abs(estimate.value - 0.05) < 2 * estimate.std


def test_a_log_without_setpoints_is_told_to_log_them():
    assert rate_lag([make_flight(TIME, {"gyro": wiggles(0)})], WHOLE).note == NOT_LOGGED
