from geomquad.export.targets import export_files
from tests.vehicles import CRAZYFLIE


def written(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_without_to_the_command_writes_the_flight_code(run, tmp_path):
    CRAZYFLIE.save("vehicle.toml")
    assert run("export", "vehicle.toml").count("has no gains") == 1
    assert written(tmp_path / "export") == export_files(CRAZYFLIE, ["c", "crazyflie"]).keys()


def test_to_writes_only_what_it_names_and_may_be_repeated(run, tmp_path):
    CRAZYFLIE.save("vehicle.toml")
    run("export", "vehicle.toml", "--to", "c", "--to", "c", "-o", "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["c"]


def test_an_unknown_target_is_refused_and_nothing_is_written(run, tmp_path):
    CRAZYFLIE.save("vehicle.toml")
    assert "Use one of: c, crazyflie" in run("export", "vehicle.toml", "--to", "c", "--to", "x", status=2)
    assert written(tmp_path) == {"vehicle.toml"}
