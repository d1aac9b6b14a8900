from fractions import Fraction
from itertools import pairwise
from math import perm

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geomquad
from geomquad import GeomquadError, Limits
from tests.vehicles import RACER, WEAK


def quadratic_program(values, times, terms):
    """[pieces, terms] coefficients with the least integral of snap², in exact fractions.

    It asks only for rest at both ends, the waypoints, and continuity up to jerk.
    """
    lengths = [Fraction(b) - Fraction(a) for a, b in pairwise(times)]
    size = terms * len(lengths)

    def at(piece, s, order):
        return {terms * piece + k: perm(k, order) * s ** (k - order) for k in range(order, terms)}

    zero, conditions = Fraction(0), []
    for i, T in enumerate(lengths):
        conditions += [(at(i, zero, 0), values[i]), (at(i, T, 0), values[i + 1])]
        for order in (1, 2, 3):
            following = at(i + 1, zero, order) if i + 1 < len(lengths) else {}
            conditions.append((at(i, T, order) | {k: -v for k, v in following.items()}, 0))
    conditions += [(at(0, zero, order), 0) for order in (1, 2, 3)]
    kkt = np.full((size + len(conditions), size + len(conditions) + 1), zero)
    for i, T in enumerate(lengths):
        for j in range(4, terms):
            for k in range(4, terms):
                kkt[terms * i + j, terms * i + k] = perm(j, 4) * perm(k, 4) * T ** (j + k - 7) / (j + k - 7)
    for row, (weights, value) in enumerate(conditions, size):
        kkt[row, -1] = Fraction(value)
        for column, weight in weights.items():
            kkt[row, column] = kkt[column, row] = weight
    for i in range(len(kkt)):
        pivot = i + np.flatnonzero(kkt[i:, i])[0]
        kkt[[i, pivot]] = kkt[[pivot, i]]
        columns, rows = np.flatnonzero(kkt[i]), np.setdiff1d(np.flatnonzero(kkt[:, i]), i)
        kkt[i, columns] /= kkt[i, i]
        kkt[np.ix_(rows, columns)] -= np.outer(kkt[rows, i], kkt[i, columns])
    return kkt[:size, -1].astype(float).reshape(-1, terms)


@pytest.mark.parametrize(
    "lengths", [[2], [1, 2.5], [1, 0.5, 2, 1.25], [0.1, 20, 0.1, 20], [20, 0.1, 0.1, 20, 3]], ids=str
)
def test_it_is_the_optimum_of_the_quadratic_program(lengths):
    """The program may use degree 9, and has no need of it."""
    times = np.cumsum([0, *lengths])
    waypoints = np.random.default_rng(len(lengths)).integers(-40, 40, (len(times), 3)) / 8
    trajectory = geomquad.minimum_snap(waypoints, times)
    exact = quadratic_program(waypoints[:, 1].tolist(), times.tolist(), terms=10)
    assert not exact[:, 8:].any()
    optimum = geomquad.Trajectory(times, np.repeat(exact[:, None], 4, axis=1))
    when = np.linspace(times[:-1], times[1:], 20).ravel()
    ours, theirs = trajectory.derivatives(when)[:, :, 1], optimum.derivatives(when)[:, :, 1]
    assert (abs(ours - theirs).max(axis=0) < 1e-8 * abs(theirs).max(axis=0)).all()


@pytest.mark.parametrize("seed", range(5))
def test_it_stays_exact_with_piece_times_from_a_tenth_to_twenty_seconds(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum([0, *np.exp(rng.uniform(np.log(0.1), np.log(20), 200))])
    waypoints = rng.uniform(-5, 5, (201, 3))
    trajectory = geomquad.minimum_snap(waypoints, times)
    before, after = trajectory.derivatives(np.nextafter(times[1:], 0)), trajectory.derivatives(times)
    assert_allclose(after[:, 0, :3], waypoints, atol=1e-6)
    assert_allclose(before[:, 0, :3], waypoints[1:], atol=1e-6)
    assert_allclose(before, after[1:], atol=1e-6 * abs(after).max())
    assert_allclose(after[[0, -1], 1:4], 0, atol=1e-6)


def test_times_count_from_the_first_and_a_far_origin_costs_no_digits():
    waypoints, origin = np.array([[0, 0, 1], [1, 2, 1], [3, 1, 2]]), np.array([5e5, 4e6, 100])
    near = geomquad.minimum_snap(waypoints, [0, 2, 5])
    far = geomquad.minimum_snap(waypoints + origin, [100, 102, 105])
    assert far.duration == 5
    assert_allclose(far(3).position - origin, near(3).position, atol=1e-8)
    assert_allclose(far(3).snap, near(3).snap, atol=1e-12)


def test_yaw_takes_the_short_way_round():
    turn = geomquad.minimum_snap([[0, 0, 1], [1, 0, 1]], [0, 2], yaw=np.radians([179, -179]))
    yaw = np.degrees(turn.derivatives(np.linspace(0, 2, 50))[:, 0, 3])
    assert_allclose([yaw.min(), yaw[0], yaw[-1], yaw.max()], [179, 179, 181, 181])


@pytest.mark.parametrize("xs", [[0, 0.05, 10, 10.05, 20], [0, 30, 30.1, 30.2, 30.3], [0, 0.01, 0.02, 50]])
def test_chosen_times_do_not_overshoot_unevenly_spaced_waypoints(xs):
    trajectory = geomquad.minimum_snap([[x, 0, 1] for x in xs])
    flat = trajectory.derivatives(np.linspace(0, trajectory.duration, 3000))
    assert_allclose(trajectory.derivatives(trajectory.breaks)[:, 0, 0], xs, atol=1e-8)
    assert flat[:, 1, 0].min() > -1e-3
    assert flat[:, 1, 0].max() < 2.01


def test_a_short_step_aside_makes_no_wild_swing():
    waypoints = np.array([[0, 0, 1], [10, 0, 1], [10, 0.1, 1], [20, 0.1, 1]])
    trajectory = geomquad.minimum_snap(waypoints)
    path = trajectory.derivatives(np.linspace(0, trajectory.duration, 3000))[:, 0, :3]
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() < 1.25 * 20.1


@pytest.mark.parametrize("seed", range(2))
def test_chosen_times_are_stretched_until_the_vehicle_can_fly_them(seed):
    rng = np.random.default_rng(seed)
    waypoints, yaw = rng.uniform(0, 3, (6, 3)), rng.uniform(-3, 3, 6)
    limits = Limits(max_tilt=np.radians(20))
    hasty = geomquad.minimum_snap(waypoints, yaw=yaw, speed=6)
    paced = geomquad.minimum_snap(waypoints, yaw=yaw, speed=6, vehicle=WEAK, limits=limits)
    assert geomquad.check_limits(WEAK, hasty, limits)
    assert geomquad.check_limits(WEAK, paced, limits) == []
    assert_allclose(paced.derivatives(paced.breaks)[:, 0, :3], waypoints, atol=1e-8)


def test_a_speed_is_the_peak_and_a_strong_vehicle_keeps_it():
    trajectory = geomquad.minimum_snap([[0, 0, 1], [4, 0, 1], [4, 4, 2]], speed=1.5, vehicle=RACER)
    velocity = trajectory.derivatives(np.linspace(0, trajectory.duration, 2000))[:, 1, :3]
    assert np.linalg.norm(velocity, axis=1).max() == pytest.approx(1.5, rel=3e-3)


def test_a_repeated_waypoint_is_passed_once_and_a_turn_on_the_spot_is_kept():
    waypoints = [[0, 0, 1], [1, 0, 1], [1, 0, 1]]
    assert len(geomquad.minimum_snap(waypoints).breaks) == 2
    assert len(geomquad.minimum_snap(waypoints, yaw=[0, 0, 1]).breaks) == 3


def test_the_most_waypoints_are_taken_and_one_more_is_refused():
    times = np.arange(100_001.0)
    waypoints = np.column_stack([np.sin(times), np.cos(times), times / 1e3])
    assert_allclose(geomquad.minimum_snap(waypoints[1:], times[1:])(77_776).position, waypoints[77_777])
    with pytest.raises(GeomquadError, match="100,001, not from 2 to 100,000"):
        geomquad.minimum_snap(waypoints, times)


@pytest.mark.parametrize(
    ("waypoints", "times", "message"),
    [
        ([[0, 0, 1]], None, "a start and an end"),
        ([[0, 0, 1], [0, 0, 1]], None, "same point"),
        ([[0, 0], [1, 1]], None, "waypoints"),
        ([[0, 0, 1], [np.nan, 0, 1]], None, "waypoints"),
        ([[0, 0, 1], [1, 0, 1]], [0, 1, 2], "times"),
        ([[0, 0, 1], [1, 0, 1], [2, 0, 1]], [0, 2, 2], "waypoint 3 is at 2 s after 2 s"),
    ],
)
def test_nonsense_is_refused(waypoints, times, message):
    with pytest.raises(GeomquadError, match=message):
        geomquad.minimum_snap(waypoints, times)
