import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import geomquad
import identification
from geomquad.vehicle.autopilot import Autopilot
from identification.commissioning import commission
from identification.example import example_vehicle
from identification.inputs.gather import gather
from tests.identification.flights import still_hover
from tests.vehicles import random_vehicle

LOGS = Path(__file__).parents[3] / "logs"


def test_the_example_is_small_and_labelled_as_simulated():
    inputs = gather([LOGS])
    assert sum(path.stat().st_size for path in LOGS.iterdir()) < 2e6
    assert [flight.attrs["simulated"] for flight in inputs.flights] == [1, 1, 1]
    assert (len(inputs.bench), inputs.cad.mass, inputs.warnings) == (3, 0.605, ())


def test_the_example_does_not_overwrite_a_users_folder(run):
    Path("mine").mkdir()
    Path("mine/vehicle.toml").write_text("mass = 1")
    assert "holds other files" in run("example", "mine", status=2)
    assert [path.read_text() for path in Path("mine").iterdir()] == ["mass = 1"]


def test_a_misspelt_trajectory_is_refused_before_the_fit(run):
    printed = run("commission", LOGS, "--trajectory", "helics", status=2)
    assert printed.startswith("error: helics is neither a file nor a shape")


def test_hover_is_not_ready_says_what_to_fly_and_exports_nothing(run):
    vehicle = random_vehicle(np.random.default_rng(3))
    still_hover(vehicle).to_netcdf("hover.nc")
    facts = ("--mass", vehicle.mass, "--arm-length", vehicle.arm_length, "--layout", vehicle.layout)
    assert "Not ready to fly" in run("commission", "hover.nc", *facts, "--out", "out")
    verdict = json.loads(Path("out/fit.json").read_text())["verdict"]
    assert not verdict["ready"]
    assert any("geomquad trajectory excite" in step for step in verdict["next_steps"])
    assert {path.name for path in Path("out").iterdir()} == {"fit.json", "report.html", "vehicle.toml"}


@pytest.mark.parametrize("top_thrust", [0.9, 1.01])
def test_a_vehicle_too_heavy_for_the_trajectory_is_not_ready(top_thrust):
    vehicle = example_vehicle()
    top_speed = np.sqrt(top_thrust * vehicle.weight / 4 / vehicle.thrust_coefficient)
    weak = replace(vehicle, speed_gain=top_speed - vehicle.speed_offset)
    result = commission(identification.Fit(weak, {}), geomquad.line(), 20, 0, lambda stage: None)
    assert not result.ready
    assert re.search("thrust|lift|hover", result.next_steps[0])


def test_gains_for_motors_without_lag_are_not_ready():
    ideal = replace(example_vehicle(), motor_time_constant=0)
    result = commission(identification.Fit(ideal, {}), geomquad.line(), 20, 0, lambda stage: None)
    assert [step.split(",")[0] for step in result.next_steps] == ["motor_time_constant is 0"]


def test_stock_gains_are_written_but_not_ready_without_a_replay():
    vehicle = replace(example_vehicle(), autopilot=Autopilot("px4"), layout="px4", spin_reversed=False)
    result = commission(identification.Fit(vehicle, {}), geomquad.line(), 20, 0, lambda stage: None)
    assert result.ready
    assert result.verdicts["stock"].blockers[0].code == "stock-unconfirmed"
    assert "px4/gains.params" in result.sources


def commissioned(run, *arguments):
    printed = run("commission", *arguments, "--runs", 20, "--trajectory", "line")
    return printed, json.loads(Path("fit/fit.json").read_text())


def test_a_default_px4_log_is_ready_for_live_flight_alone(run, data):
    printed, record = commissioned(run, data / "px4/v1.11.ulg", "--mass", 1.5, "--arm-length", 0.25)
    assert "Ready only for live flight" in printed
    assert {way: each["ready"] for way, each in record["ways"].items()} == {
        "motors": False,
        "link": True,
        "stock": False,
    }
    assert not record["verdict"]["ready"]
    assert geomquad.Vehicle.load("fit/vehicle.toml").rate_loop.position_gain > 0
    assert {path.name for path in Path("fit").iterdir()} == {"fit.json", "report.html", "vehicle.toml"}


def test_a_betaflight_log_is_replayed_and_gets_gains_but_no_link(run, data):
    _, record = commissioned(run, data / "betaflight/v2025_rpm.bbl", "--mass", 0.6, "--arm-length", 0.11)
    assert (list(record["ways"]), record["replay"]["outcome"]) == (["motors", "stock"], "passed")
    assert "set p_roll" in Path("fit/betaflight/gains.txt").read_text()
    assert all(f'id="{name}"' in Path("fit/report.html").read_text("utf-8") for name in ("replay", "stock"))
