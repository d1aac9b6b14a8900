import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import geomquad
from geomquad.vehicle.flown import Flown
from tests.vehicles import RACER, WEAK


def written():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.slow
def test_the_script_needs_no_argument_but_the_shape(tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "gen_traj.py"
    subprocess.run([sys.executable, script, "helix"], cwd=tmp_path, check=True, capture_output=True)
    table = pd.read_csv(tmp_path / "helix.csv")
    assert table.loc[0, "f1":"f4"].sum() == pytest.approx(0.605 * 9.81)
    assert Image.open(tmp_path / "helix.png").width > 1000


def test_options_reach_the_shape_and_the_animation_moves(run):
    shape = ["line", "--start", 0, 0, 1, "--end", 0, -0.01, 1, "--ramp", 0.1, "--speed", 0.1]
    printed = run("trajectory", *shape, "--rate", 50, "--animate", "--force", "--out", "new/a.csv")
    table = pd.read_csv("new/a.csv")
    assert_allclose([table.t[1], table.y.iloc[-1], table.vy.min()], [0.02, -0.01, -0.1])
    assert Image.open("new/a.gif").n_frames == 5
    assert "infeasible: " in printed


def test_an_unflyable_flight_writes_nothing_until_fastest_paces_it(run):
    WEAK.save("weak.toml")
    command = ["trajectory", "circle", "--vehicle", "weak.toml", "--speed", 4]
    printed = run(*command, status=2)
    assert "total thrust at t = " in printed
    assert "--fastest" in printed
    assert written() == ["weak.toml"]
    assert "margin of 5%" in run(*command, "--fastest", "--margin", 0.05)
    assert 0.9 < pd.read_csv("circle.csv").pwm1.max() <= 1


def test_waypoints_are_met_at_their_times_and_a_dip_below_the_floor_is_told(run):
    Path("w.csv").write_text("x,y,z,yaw [deg],time\n0,0,1,0,0\n1,0,0,90,2\n1,1,0,90,4\n0,1,1,0,6\n")
    printed = run("trajectory", "waypoints", "w.csv", "--format", "crazyswarm")
    trajectory = geomquad.read_trajectory("waypoints.csv")
    assert_allclose(trajectory.derivatives([2, 6])[:, 0], [[1, 0, 0, np.pi / 2], [0, 1, 1, 0]], atol=1e-9)
    assert "396 bytes" in printed
    assert "fit error" in printed
    assert f"dips to z = {trajectory(3).position[2]:.2f} m" in printed


def test_a_stored_time_optimal_plan_becomes_polynomials_that_keep_the_limits(run):
    RACER.save("racer.toml")
    plan = Path(__file__).parents[1] / "promises" / "format_1" / "plan-1.nc"
    options = ["--vehicle", "racer.toml", "--max-body-rate", 4, 4, 4, "-o", "plan.poly4d"]
    assert "does not hold its waypoints" in run("trajectory", plan, *options)
    assert not geomquad.check_limits(
        RACER, geomquad.read_trajectory("plan.poly4d"), geomquad.Limits(max_body_rate=4)
    )


def test_a_very_long_track_is_refused_before_its_times_are_chosen(run, monkeypatch):
    monkeypatch.setattr("geomquad.cli.trajectory_job.minimum_snap", pytest.fail)
    np.savetxt("long.csv", np.random.default_rng(0).uniform(0, 2, (100_000, 3)), "%.3f", ",")
    assert "over the limit of 10,000,000" in run("trajectory", "waypoints", "long.csv", status=2)


def test_an_out_that_cannot_be_written_is_refused_before_planning(run, monkeypatch):
    monkeypatch.setattr("geomquad.cli.trajectory_job._plan", pytest.fail)
    Path("file").touch()
    assert "cannot be written" in run("trajectory", "helix", "-o", "file/a.csv", status=2)


@pytest.mark.parametrize(("cap", "bend"), [("flown", 0.4), ("max_thrust", 0.0)])
def test_plans_count_only_on_known_thrust_and_say_how_to_get_more(run, cap, bend):
    vehicle = replace(RACER, speed_bend=bend, speed_gain=2000 * (1 + bend), max_body_rate=[50, 50, 50])
    flown = Flown(pwm=[0.3, float(vehicle.pwm_for((4 / vehicle.thrust_coefficient) ** 0.5))], thrust=4.0)
    replace(vehicle, **{cap: flown if cap == "flown" else 4.4}).save("quad.toml")
    advice = "one punch at full throttle" if cap == "flown" else "max_thrust"
    command = ["trajectory", "circle", "--vehicle", "quad.toml", "--speed", 5, "--turns", 6]
    assert advice in run(*command, status=2)
    jobs = [[*command, "--fastest", "--margin", 0]]
    if cap == "flown":
        Path("w.csv").write_text("x,y,z\n0,0,1\n3,0,1\n")
        jobs.append(["trajectory", "waypoints", "w.csv", "--time-optimal", "--vehicle", "quad.toml"])
    for job in jobs:
        assert advice in run(*job, "-o", "plan.csv")
        table = pd.read_csv("plan.csv")
        assert 4.3 < table.loc[:, "f1":"f4"].max(axis=None) <= 4.4
        assert_allclose(vehicle.thrust(table.pwm1), table.f1, rtol=1e-6)


def test_too_many_samples_are_refused_before_the_path_is_paced(run, monkeypatch):
    monkeypatch.setattr("geomquad.cli.trajectory_job.flyable", pytest.fail)
    Path("far.csv").write_text("x,y,z\n0,0,1\n500000,0,1\n")
    assert "over the limit of 10,000,000" in run("trajectory", "waypoints", "far.csv", status=2)


def test_untimed_waypoints_are_slowed_until_a_weak_vehicle_can_fly_them(run):
    WEAK.save("weak.toml")
    Path("w.csv").write_text("x,y,z\n0,0,1\n1,0,2\n1,1,1\n")
    run("trajectory", "waypoints", "w.csv", "--vehicle", "weak.toml", "--speed", 8)
    assert 0.8 < pd.read_csv("waypoints.csv").loc[:, "pwm1":"pwm4"].max(axis=None) < 1


def test_a_waypoint_file_named_like_the_output_is_not_overwritten(run):
    Path("waypoints.csv").write_text(text := "x,y,z\n0,0,1\n1,0,1\n")
    assert "waypoints.csv" in run("trajectory", "waypoints", "waypoints.csv", status=2)
    assert Path("waypoints.csv").read_text() == text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("spiral", "neither a file nor a shape"),
        ("waypoints", "come from a FILE"),
        ("waypoints absent.csv", "absent.csv"),
        ("waypoints absent.csv --tolerance 1", "Add --time-optimal"),
        ("helix --time-optimal", "needs waypoints"),
        ("helix --margin 0.2", "belongs to --fastest"),
        ("hover --radius 2", "its own options are --duration, --center"),
        ("excite --fastest", "sets its own pace"),
        ("helix --radius nan", "radius"),
        ("circle --turns 1e6", "over the limit of 1,000"),
        ("helix --rate 1e7", "over the limit of 10,000,000"),
        ("helix --radius 2 --room 3 3 2", "needs 2 m, has 1.5 m"),
        ("helix --max-tilt 2", "has 2°"),
        ("helix --out a.png --format csv", "the picture"),
        ("helix --format json", "Use one of"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(run, arguments, message):
    assert message in run("trajectory", *arguments.split(), status=2)
    assert written() == []
