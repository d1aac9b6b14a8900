import csv
import json
import pickle
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import pytest

from geomquad.errors import InputError
from geomquad.flight.files import write_flight
from identification import identify_each, read_logs
from tests.identification.fleet.simulated import write_fleet
from tests.identification.folders import CAD, write_stand


class Elsewhere(Executor):
    """Runs each job from its pickle while the fleet's folder is out of reach."""

    def __init__(self, folder):
        self.folder = folder

    def submit(self, function, job):
        hidden, future = self.folder.rename(self.folder.with_name("hidden")), Future()
        future.set_result(function(pickle.loads(pickle.dumps(job))))
        hidden.rename(self.folder)
        return future


@pytest.fixture
def folder(tmp_path):
    for index, name in enumerate(["a", "b"]):
        write_stand(tmp_path / "fleet" / name / "stand.csv", seed=index)
    return tmp_path / "fleet"


def rows(out):
    with (out / "fleet.csv").open(encoding="utf-8") as file:
        return {row["vehicle"]: row for row in csv.DictReader(file)}


@pytest.mark.slow
def test_the_weak_rotor_of_a_flying_fleet_is_named(run):
    write_fleet(Path("fleet"), 4, {2: 3}, seed=0)
    printed = run("identify", "--each", "fleet", "--workers", 2)
    assert "quad02: rotor 3 is weak" in printed
    assert [row["status"] for row in rows(Path("fit")).values()] == ["fitted", "fitted", "odd", "fitted"]
    assert "4 unchanged and skipped" in run("identify", "--each", "fleet")


@pytest.mark.slow
def test_a_motor_that_needs_more_pwm_for_its_speed_is_named(tmp_path):
    write_fleet(tmp_path / "fleet", 1, {}, seed=0, signals=("gyro", "acc", "pwm", "rotor_speed"))
    path = tmp_path / "fleet" / "quad00" / "flight.nc"
    flight = read_logs(path)[0]
    write_flight(flight.assign(pwm=flight.pwm.copy(data=flight.pwm.values * [1, 1.08, 1, 1])), path)
    (oddity,) = identify_each(tmp_path / "fleet", tmp_path / "out").members[0].oddities
    assert (oddity.quantity, oddity.difference) == ("motor_speed_2", pytest.approx(-0.06, abs=0.02))


def test_workers_need_no_shared_files_and_the_nearest_fact_wins(folder, tmp_path):
    (folder / "vehicle.toml").write_text("mass = 0.5\narm_length = 0.1\n")
    (folder / "b" / "vehicle.toml").write_text("mass = 0.7\narm_length = 0.2\n")
    (folder / "cad.txt").write_text(CAD)
    identify_each(
        folder, tmp_path / "out", cad=folder / "cad.txt", executor=Elsewhere(folder), arm_length=0.15
    )
    table = rows(tmp_path / "out")
    assert [(row["mass"], row["arm_length"]) for row in table.values()] == [("0.5", "0.15"), ("0.7", "0.15")]
    assert float(table["a"]["thrust_coefficient"]) == pytest.approx(9.3945e-7, rel=0.01)
    assert json.loads((tmp_path / "out" / "a" / "fit.json").read_text())["cad"]["file"] == "cad.txt"


def test_a_bad_vehicle_does_not_stop_the_rest_and_its_name_stays_text(folder):
    (folder / "=1+1<b>").mkdir()
    (folder / "=1+1<b>" / "log").touch()
    with ThreadPoolExecutor(2) as threads:
        fleet = identify_each(folder, folder / "fit", executor=threads)
    assert [member.status for member in fleet.members] == ["failed", "fitted", "fitted"]
    assert f"{folder / '=1+1<b>' / 'log'} is an empty log" in rows(folder / "fit")["'=1+1<b>"]["remarks"]
    assert "<b>" not in (folder / "fit" / "fleet.html").read_text(encoding="utf-8")


def test_a_rerun_fits_only_what_is_unfinished_or_changed(folder):
    def reused(**options):
        fleet = identify_each(folder, folder / "fit", executor=Elsewhere(folder), **options)
        return [member.reused for member in fleet.members]

    def interrupt(stage):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reused(progress=interrupt)
    assert sorted(path.name for path in (folder / "fit").glob("*/*")) == [
        "fit.json",
        "report.html",
        "vehicle.toml",
    ]
    assert sorted(reused()) == [False, True]
    write_stand(folder / "b" / "stand.csv", seed=5)
    assert reused() == [True, False]
    (folder / "fit" / "a" / "fit.json").write_text("{")
    assert reused() == [False, True]
    assert reused(mass=0.6) == [False, False]


def test_results_never_land_among_the_logs(folder):
    with pytest.raises(InputError, match="--out"):
        identify_each(folder, folder)
    with pytest.raises(InputError, match="no subfolders"):
        identify_each(folder / "a", folder / "fit")
