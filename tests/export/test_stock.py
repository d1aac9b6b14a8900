"""The parameter files, read as each ground station reads them."""

import re
from dataclasses import replace

import pytest
import yaml
from pymavlink.mavparm import MAVParmDict

from geomquad.export.stock import folder_of
from geomquad.tuning.stock import tune_stock
from geomquad.vehicle.autopilot import Autopilot
from tests.vehicles import CRAZYFLIE, FLEET

HEAVY, RACER = FLEET["2 kg"], FLEET["racer"]


def files(vehicle, kind, version="", **parameters):
    autopilot = Autopilot(kind, version=version, parameters=parameters, replay="passed")
    tuning = tune_stock(replace(vehicle, autopilot=autopilot))
    return tuning.after.values, folder_of(tuning).files


def test_px4_gets_five_fields_a_line_and_its_flown_values_back(run, tmp_path):
    logged = {"MC_ROLLRATE_P": 0.1234567, "MC_PITCHRATE_P": 0.1, "MAV_SYS_ID": 7}
    replace(HEAVY, autopilot=Autopilot("px4", parameters=logged, replay="passed")).save("a\nb.toml")
    assert "px4/gains.params" in run("export", "a\nb.toml", "--to", "px4")
    gains, restore = (
        [
            line.split("\t")
            for line in (tmp_path / f"export/px4/{stem}.params").read_text().splitlines()
            if line[0] != "#"
        ]
        for stem in ("gains", "restore")
    )
    assert {(*row[:2], *row[4:]) for row in gains + restore} == {("7", "1", "9")}
    assert [row[2] for row in gains] == [row[2] for row in restore]
    assert restore[0][2:4] == ["MC_ROLLRATE_P", "0.1234567"]
    assert "<svg" in (tmp_path / "export/px4/tuning.svg").read_text()


@pytest.mark.parametrize(("version", "name"), [("4.6.2", "PSC_VELXY_P"), ("4.7.0", "PSC_NE_VEL_P")])
def test_pymavlink_loads_ardupilots_file_under_the_names_of_its_version(tmp_path, version, name):
    values, written = files(HEAVY, "ardupilot", version, ATC_RAT_RLL_P=0.1)
    (tmp_path / "gains.param").write_text(written["gains.param"])
    loaded = MAVParmDict()
    loaded.load(str(tmp_path / "gains.param"))
    assert dict(loaded) == pytest.approx(values)
    assert name in loaded


@pytest.mark.parametrize(("version", "base", "peak"), [("4.5.1", "d_min", "d"), ("2025.12.2", "d", "d_max")])
def test_betaflight_gets_whole_numbers_and_the_d_of_its_version(version, base, peak):
    _, written = files(RACER, "betaflight", version, p_roll=45)
    gains, restore = (
        dict(re.findall(r"^set (\w+) = (\w+)$", written[f"{s}.txt"], re.M)) for s in ("gains", "restore")
    )
    assert (gains.pop("simplified_pids_mode"), restore.pop("simplified_pids_mode")) == ("OFF", "RPY")
    assert int(gains[f"{base}_roll"]) < int(gains[f"{peak}_roll"])
    assert (restore[f"{base}_roll"], restore[f"{peak}_roll"]) == ("30", "40")
    assert len(gains) == written["gains.txt"].count("\nset ") - 1
    assert written["gains.txt"].endswith("batch end\nsave\n")


def test_the_crazyflie_gets_cflibs_file_and_lee_gets_crazyswarms():
    values, written = files(CRAZYFLIE, "crazyflie")
    stored = yaml.safe_load(written["gains.yaml"])
    assert (stored["type"], stored["version"]) == ("persistent_param_state", "1")
    assert {name: entry["stored_value"] for name, entry in stored["params"].items()} == values
    values, written = files(CRAZYFLIE, "crazyflie", **{"stabilizer.controller": 5})
    lee = yaml.safe_load(written["gains.yaml"])["firmware_params"]["ctrlLee"]
    assert {f"ctrlLee.{name}": value for name, value in lee.items()} == values
