from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geomquad
from geomquad import GeomquadError, Limits
from geomquad.trajectory.optimal import planner
from tests.trajectory.integration import play_pwm, state_vectors
from tests.trajectory.replay import gate_miss, replay
from tests.vehicles import EVERY_TERM, RACER

TRACK = np.array([[0, 0, 1], [4, 1, 2], [3, 5, 1], [0, 3, 1.5]])


@pytest.fixture(scope="module")
def plan():
    return geomquad.time_optimal(RACER, TRACK, tolerance=0.2)


def test_an_independent_integration_obeys_the_limits_and_every_gate(plan, tmp_path):
    geomquad.write_trajectory(tmp_path / "plan.csv", RACER, plan)
    lap = replay(RACER, tmp_path / "plan.csv", TRACK)
    assert lap.obeys(RACER, tolerance=0.2), lap
    assert lap.thrust[1] > 0.999 * RACER.thrust(1.0)
    assert lap.lap < 0.8 * geomquad.fastest(RACER, geomquad.minimum_snap(TRACK), margin=0).duration


def test_it_starts_and_ends_at_rest(plan):
    assert_allclose(plan.derivatives([0, plan.duration])[:, 1:4], 0, atol=1e-12)


@pytest.mark.parametrize("name", ["plan.csv", "plan.nc"])
def test_a_plan_read_back_keeps_its_own_attitude_and_thrusts(plan, name, tmp_path):
    geomquad.write_trajectory(tmp_path / name, RACER, plan)
    again, times = geomquad.read_trajectory(tmp_path / name), np.linspace(0, plan.duration, 777)
    ours, theirs = (geomquad.flat_states(RACER, each, times) for each in (plan, again))
    for variable, error in {"position": 5e-5, "quaternion": 1e-3, "rotor_thrust": 0.2}.items():
        assert_allclose(theirs[variable], ours[variable], atol=error if name == "plan.csv" else 0)
    assert geomquad.check_limits(RACER, again) == []


@pytest.mark.slow
def test_a_plan_saves_as_polynomials_that_are_little_slower_and_pass_every_gate(plan, tmp_path):
    geomquad.write_trajectory(tmp_path / "plan.poly4d", RACER, plan.shifted((1, 0, 0)))
    pieces = geomquad.read_trajectory(tmp_path / "plan.poly4d").shifted((-1, 0, 0))
    geomquad.write_trajectory(tmp_path / "pieces.csv", RACER, pieces, rate=3000)
    lap = replay(RACER, tmp_path / "pieces.csv", TRACK)
    assert lap.obeys(RACER, tolerance=0.2), lap
    assert lap.lap < 1.1 * plan.duration


def test_a_plan_can_be_moved_but_not_scaled_nor_given_to_another_vehicle(plan):
    assert geomquad.check_limits(RACER, plan.shifted((5, 5, 5))) == []
    with pytest.raises(GeomquadError, match="cannot be scaled"):
        plan.scaled(2)
    assert "for another vehicle" in str(geomquad.check_limits(replace(RACER, mass=0.7), plan))


def test_lag_drag_reserve_tilt_room_and_yaw_all_hold():
    track, limits = (
        [[-1, -1, 0], [1, 0, 1], [0, 1, 1]],
        Limits(max_tilt=np.radians(35), room=(2.1, 2.1, 1.05)),
    )
    plan = geomquad.time_optimal(EVERY_TERM, track, tolerance=0.1, yaw=[3, 0, -3], reserve=0.1, limits=limits)
    times = np.arange(0, plan.duration, 1e-3)
    states = geomquad.flat_states(EVERY_TERM, plan, times)
    x, pwm = state_vectors(states), states["pwm"].values
    assert 0.89 < EVERY_TERM.thrust(pwm.max()) / EVERY_TERM.thrust(1.0) < 0.901
    assert 34 < np.degrees(2 * np.arcsin(np.hypot(x[:, 6], x[:, 7]).max())) <= 35
    assert (abs(x[:, :3] - [0, 0, 0.525]) <= np.array([1.05, 1.05, 0.525]) + 1e-6).all()
    assert gate_miss(x[:, :3], track) <= 0.1
    assert_allclose([plan(0).yaw, plan(plan.duration).yaw], [3, 2 * np.pi - 3], atol=1e-3)
    _, flown = play_pwm(EVERY_TERM, x[0], states["rotor_speed"].values[0], times, pwm, 0.0, 0.5)
    assert_allclose(flown[:, :3], x[1:501, :3], atol=5e-3)


@pytest.mark.slow
def test_the_command_climbs_nearly_as_fast_as_bang_bang_allows(run, tmp_path):
    """Upright, the least time is full thrust and then free fall."""
    RACER.save("racer.toml")
    (tmp_path / "up.csv").write_text("x,y,z\n0,0,0\n0,0,5\n")
    options = ["--time-optimal", "--vehicle", "racer.toml", "--max-tilt", 20, "--out", "plan.csv"]
    assert "0% of thrust in reserve" in run("trajectory", "waypoints", "up.csv", *options)
    lap = replay(RACER, tmp_path / "plan.csv", [[0, 0, 0], [0, 0, 5]])
    least = np.sqrt(2 * 5 * (1 / (4 * RACER.thrust(1.0) / RACER.mass - 9.81) + 1 / 9.81))
    assert lap.obeys(RACER), lap
    assert least < lap.lap < 1.08 * least


def test_a_failed_solve_says_so_and_writes_nothing(run, tmp_path, monkeypatch):
    solve = planner.fatrop.Solver.solve

    def cut_short(solver, problem, meanwhile):
        return solve(solver, replace(problem, options={**problem.options, "max_iter": 2}), meanwhile)

    monkeypatch.setattr(planner.fatrop.Solver, "solve", cut_short)
    monkeypatch.setattr(planner, "_ATTEMPTS", planner._ATTEMPTS[:1])
    (tmp_path / "track.csv").write_text("x,y,z\n0,0,1\n2,0,1\n")
    printed = run("trajectory", "waypoints", "track.csv", "--time-optimal", status=2)
    assert "No time-optimal plan was found" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["track.csv"]


@pytest.mark.parametrize(
    ("waypoints", "options", "message"),
    [
        (np.arange(603).reshape(201, 3), {}, "201, not from 2 to 200"),
        (TRACK, {"tolerance": 0}, "tolerance"),
        (TRACK, {"reserve": 5}, "fraction"),
        (TRACK, {"reserve": 0.8}, "lower the reserve"),
        (TRACK, {"limits": Limits(room=(6, 20, 3))}, "Waypoint 2 is 1 m outside the room"),
    ],
)
def test_what_cannot_be_solved_is_refused_at_once(waypoints, options, message):
    with pytest.raises(GeomquadError, match=message):
        geomquad.time_optimal(RACER, waypoints, **options)
