"""Bench tables and CAD in the fit."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import geomquad
from identification import identify, read_bench
from identification.cad.bodies import MassProperties
from identification.example import bench_tables, example_vehicle
from tests.identification.flights import facts, shaken_flight, still_hover
from tests.vehicles import random_vehicle

DATA_SHEET = {"kv": 2450, "max_voltage": 16.8, "pwm_threshold": 0.0305}
TRUTH = random_vehicle(np.random.default_rng(7), mass=0.5)


def typed(tmp_path, vehicle):
    for name, text in bench_tables(vehicle, pwm_error=0.0).items():
        (tmp_path / name).write_text(text)
    return [read_bench(path) for path in sorted(tmp_path.iterdir())]


def stand(vehicle, scale=1.0, leave_out=()):
    pwm = np.linspace(0.15, 0.95, 17)
    w = vehicle.rotor_speed(pwm)
    columns = {
        "pwm": pwm,
        "rotor_speed": w,
        "thrust": scale * vehicle.thrust(pwm),
        "torque": vehicle.torque_coefficient * w**2,
    }
    return xr.Dataset(
        {k: ("sample", v) for k, v in columns.items() if k not in leave_out}, attrs={"source": "stand"}
    )


def test_tables_made_from_the_papers_figures_give_them_back(tmp_path):
    paper = geomquad.Vehicle.bumblebee()
    fit = identify(
        [],
        bench=typed(tmp_path, paper),
        cad=MassProperties(0.605, paper.inertia),
        **facts(paper),
        spin_reversed=True,
        **DATA_SHEET,
    )
    pwm = np.linspace(0.1, 1, 5)
    assert fit.vehicle.thrust_coefficient == pytest.approx(9.3945e-7, rel=0.01)
    assert np.polyfit(pwm, fit.vehicle.thrust(pwm), 2) == pytest.approx([17.453, -1.065, 0.0163], rel=0.01)
    assert (fit.vehicle.torque_coefficient, fit.vehicle.torque_offset) == pytest.approx(
        (5.5939e-7, -0.4785), rel=0.01
    )
    assert any("b1/c is 0.59" in text and "Degrees" in text for text in fit.doubts)


def test_the_papers_yaw_manoeuvre_gives_b1_and_b2():
    truth = example_vehicle()
    flight = geomquad.simulate(
        truth, geomquad.Controller(truth), geomquad.yaw_manoeuvre(), noise=geomquad.Noise(gyro=0.005, acc=0.2)
    )
    fit = identify(
        flight[["gyro", "acc", "pwm"]],
        cad=MassProperties(0.605, truth.inertia),
        **facts(truth),
        spin_reversed=True,
        **DATA_SHEET,
    )
    assert fit.vehicle.torque_coefficient == pytest.approx(truth.torque_coefficient, rel=0.01)
    assert fit.vehicle.torque_offset == pytest.approx(truth.torque_offset, rel=0.01)
    assert fit.parameters["Jzz"].origin == "cad"


def test_tables_alone_give_a_partial_vehicle_that_names_what_it_lacks(tmp_path):
    truth = example_vehicle()
    fit = identify([], bench=typed(tmp_path, truth)[:2], mass=truth.mass)
    assert fit.vehicle.thrust(0.3) == pytest.approx(truth.thrust(0.3), rel=0.01)
    with pytest.raises(geomquad.GeomquadError, match="inertia"):
        geomquad.Controller(fit.vehicle)


def test_a_stand_gives_a_hover_log_its_slope_and_scale():
    fit = identify(still_hover(TRUTH, 10)[["gyro", "acc", "pwm"]], bench=[stand(TRUTH)], **facts(TRUTH))
    assert fit.vehicle.thrust([0.2, 0.9]) == pytest.approx(TRUTH.thrust([0.2, 0.9]), rel=0.02)
    assert fit.parameters["speed_gain"].status == "fitted"
    assert fit.vehicle.speed_gain == pytest.approx(TRUTH.speed_gain, rel=0.01)


def test_a_stands_torque_and_a_flights_yaw_give_jzz():
    estimate = identify(shaken_flight(TRUTH), bench=[stand(TRUTH)], **facts(TRUTH)).parameters["Jzz"]
    assert estimate.status == "fitted"
    assert estimate.value == pytest.approx(TRUTH.inertia[2, 2], rel=0.03)


def test_a_stand_that_disagrees_with_flight_is_named_and_drawn_beside_it():
    fit = identify(shaken_flight(TRUTH), bench=[stand(TRUTH, scale=1.3)], **facts(TRUTH))
    assert fit.vehicle.thrust_coefficient == pytest.approx(TRUTH.thrust_coefficient, rel=0.01)
    assert any(each.code == "stand-thrust-differs" and "30% above" in each.text for each in fit.findings)
    assert [points.label for points in fit.curves[0].points] == ["flights", "stand"]


def test_cad_supplies_what_hover_cannot_show():
    J = TRUTH.inertia + 0.01 * TRUTH.inertia[0, 0] * (1 - np.eye(3))
    fit = identify(still_hover(TRUTH, 6), cad=MassProperties(TRUTH.mass, J), **facts(TRUTH))
    assert fit.vehicle.inertia == pytest.approx(J, rel=1e-6)
    assert {(fit.parameters[name].status, fit.parameters[name].origin) for name in ("Jxx", "Jzz", "Jxy")} == {
        ("assumed", "cad")
    }


def test_cad_in_the_wrong_unit_supplies_nothing():
    fit = identify(shaken_flight(TRUTH), cad=MassProperties(TRUTH.mass, 1000 * TRUTH.inertia), **facts(TRUTH))
    assert fit.parameters["Jzz"].value == pytest.approx(TRUTH.inertia[2, 2], rel=0.2)
    assert any("takes nothing from it" in text for text in fit.warnings)


def test_a_broken_triangle_inequality_is_a_doubt():
    impossible = replace(TRUTH, inertia=TRUTH.inertia * np.diag([1, 1, 2]))
    fit = identify(still_hover(TRUTH, 6), **facts(TRUTH), inertia=impossible.inertia)
    assert any("triangle inequality" in text for text in fit.doubts)
