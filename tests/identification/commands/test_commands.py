import json
from pathlib import Path

import numpy as np
import pytest

from geomquad import Vehicle
from tests.identification.folders import CAD, write_log, write_stand


def test_bench_tables_alone_give_a_partial_vehicle(run):
    write_stand(Path("bench/stand.csv"))
    Path("bench/cad.txt").write_text(CAD)
    assert "taken from CAD" in run("identify", "bench")
    vehicle = Vehicle.load("fit/vehicle.toml")
    assert vehicle.thrust(0.5) == pytest.approx(0.0163 - 1.065 * 0.5 + 17.453 * 0.25, rel=0.01)
    assert "torque_coefficient" in vehicle.missing
    assert {path.name for path in Path("fit").iterdir()} == {"vehicle.toml", "fit.json", "report.html"}


@pytest.mark.parametrize("scale", [1, 1 / 57.3])
def test_the_papers_three_tables_give_back_its_figures(run, scale):
    def write(name, header, *columns):
        np.savetxt(f"d/{name}", np.column_stack(columns), "%.5g", ",", header=header, comments="")

    def squared_speed(pwm):
        return (-131.538 + 4310.17 * pwm) ** 2

    c, b1, b2 = 9.3945e-7, 5.5939e-7 * scale, -0.4785 * scale
    low, high, step = np.linspace(0.05, 0.28, 8), np.linspace(0.33, 0.42, 5), np.linspace(-0.06, 0.06, 8)
    Path("d").mkdir()
    Path("d/cad.txt").write_text(CAD)
    Path("d/vehicle.toml").write_text('mass = 0.605\nlayout = "crazyflie"\nspin_reversed = true\n')
    write("scale.csv", "PWM [%],Scale [g]", 100 * low, 605 - 4000 * c * squared_speed(low) / 9.81)
    write("hover.csv", "Mass (kg),PWM [%]", 4 * c * squared_speed(high) / 9.81, 100 * high)
    alpha = (2 * b1 * (squared_speed(0.32 + step) - squared_speed(0.32 - step)) + b2) / 2768.4e-6
    write(
        "yaw.csv",
        "PWM 1,PWM 2,PWM 3,PWM 4,Yaw acceleration [rad/s^2]",
        *[0.32 + step, 0.32 - step] * 2,
        alpha,
    )
    run("identify", "d", "--kv", 2450, "--max-voltage", 16.8, "--pwm-threshold", 0.0305)
    vehicle, u = Vehicle.load("fit/vehicle.toml"), np.linspace(0.1, 1, 5)
    found = vehicle.thrust_coefficient, vehicle.torque_coefficient, vehicle.torque_offset
    assert found == pytest.approx((c, b1, b2), rel=0.01)
    assert np.polyfit(u, vehicle.thrust(u), 2) == pytest.approx([17.453, -1.065, 0.0163], rel=0.01)


def test_a_log_that_never_flies_is_recorded_as_skipped(run):
    write_stand(Path("d/stand.csv"))
    write_log(Path("d/idle.csv"))
    run("identify", "d", "--mass", 0.6, "--arm-length", 0.1, "--layout", "px4", "--spin-reversed", "-o", "x")
    record = json.loads(Path("x/fit.json").read_text())
    assert {file["name"]: file["status"] for file in record["files"]} == {
        "idle.csv": "skipped",
        "stand.csv": "used",
    }
    assert (record["layout"], record["spin_reversed"], record["parameters"]["mass"]["value"]) == (
        "px4",
        True,
        0.6,
    )


def test_the_users_vehicle_file_is_never_overwritten(run):
    write_stand(Path("d/stand.csv"))
    Path("d/vehicle.toml").write_text("mass = 0.6\n")
    Path("other.toml").write_text("mass = 0.7\n")
    for arguments in (["d"], ["d/stand.csv"], ["d/stand.csv", "--vehicle", "other.toml"]):
        assert "overwritten" in run("identify", *arguments, "--out", "d", status=2)
    assert Path("d/vehicle.toml").read_text() == "mass = 0.6\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent"], "absent does not exist"),
        (["notes.txt"], "notes.txt: not a flight log"),
        (["stand.csv", "--cad", "notes.txt"], "notes.txt: it holds no inertia"),
        (["stand.csv", "--out", "notes.txt/x"], "notes.txt is not a folder"),
        (["stand.csv", "--workers", "2"], "--each"),
        (["stand.csv", "--mass", "72 volts"], "--mass: "),
        (["vague.csv"], 'vague.csv: column "Thrust"'),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, arguments, cause):
    write_stand(Path("stand.csv"))
    Path("notes.txt").write_text("Windy.")
    Path("vague.csv").write_text("PWM,Thrust\n0.1,3\n0.2,9\n")
    assert cause in run("identify", *arguments, status=2)
    assert not Path("fit").exists()


def test_real_logs_give_a_report_that_names_the_empty_file(run, data):
    assert "eckart05" in run("identify", data / "crazyflie_brushless")
    page = Path("fit/report.html").read_text(encoding="utf-8")
    assert all(f'id="{section}"' in page for section in ("parameters", "curves", "validation", "timeline"))
    assert any("eckart05" in line for line in json.loads(Path("fit/fit.json").read_text())["warnings"])


def test_inspect_finds_both_flights_in_a_real_log(run, data):
    printed = run("inspect", data / "crazyflie_imu" / "log16")
    assert sum(line.split()[2:] == ["free", "flight"] for line in printed.splitlines()) == 2
    assert "Not logged: rotor_speed" in printed


def test_inspect_agrees_with_identify_on_the_example(run):
    printed = run("inspect", Path(__file__).parents[3] / "logs")
    assert "roll and pitch inertia  yes" in printed
    assert "settle" not in printed and "warning" not in printed


@pytest.mark.parametrize("typed", ["720g", "0,72", "0.72 kg"])
def test_an_option_is_read_as_vehicle_toml_would_read_it(run, typed):
    write_stand(Path("stand.csv"))
    run("identify", "stand.csv", "--mass", typed, "--arm-length", "14cm")
    vehicle = Vehicle.load("fit/vehicle.toml")
    assert (vehicle.mass, vehicle.arm_length) == pytest.approx((0.72, 0.14))


@pytest.mark.parametrize("command", ["identify", "commission"])
def test_an_output_folder_that_cannot_be_made_is_refused_before_anything_is_read(run, command):
    write_stand(Path("stand.csv"))
    assert run(command, "stand.csv", "-o", "stand.csv/out", status=2).startswith("error: stand.csv")


def test_inspect_describes_bench_and_cad_files_and_refuses_others(run):
    write_stand(Path("d/stand.csv"), c=1.2e-6)
    write_log(Path("d/idle.csv"))
    Path("d/cad.txt").write_text(CAD)
    Path("d/notes.txt").write_text("Windy.")
    printed = run("inspect", "d")
    assert all(words in printed for words in ("100 Hz", "about 1.2", "0.605 kg", "notes.txt: not a flight"))
    assert "notes.txt" in run("inspect", "d/notes.txt", status=2)
