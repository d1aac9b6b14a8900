import pytest

from geomquad.errors import InputError, MissingValueError
from identification.inputs.gather import gather
from tests.identification.folders import CAD, write_log, write_stand


@pytest.fixture
def folder(tmp_path):
    write_log(tmp_path / "logs" / "flight.csv")
    (tmp_path / "logs" / "vehicle.toml").write_text('mass = 0.6\narm_length = 0.125\nlayout = "px4"\n')
    return tmp_path / "logs"


def test_every_file_is_used_or_skipped_with_its_reason(folder):
    write_stand(folder / "stand.csv")
    write_log(folder / "flight_copy.csv")
    write_log(folder / "old" / "other.csv", 2)
    contents = {"cad.txt": CAD, "empty": "", "notes.txt": "Windy.", "vague.csv": "PWM,Thrust\n0.1,3\n0.2,9\n"}
    for name, text in contents.items():
        (folder / name).write_text(text)
    inputs = gather([folder])
    fates = {file.name: (file.used, file.reason) for file in inputs.files}
    expected = {
        "cad.txt": (True, "typed matrix"),
        "empty": (False, "empty"),
        "flight.csv": (True, "CSV"),
        "flight_copy.csv": (False, "a copy of flight.csv"),
        "notes.txt": (False, "not a flight log"),
        "old": (False, "a folder"),
        "stand.csv": (True, "thrust stand"),
        "vague.csv": (False, '"Thrust"'),
        "vehicle.toml": (True, "known"),
    }
    assert fates.keys() == expected.keys()
    assert all(fates[name][0] == used and words in fates[name][1] for name, (used, words) in expected.items())
    assert (len(inputs.flights), len(inputs.bench), inputs.cad.mass, len(inputs.warnings)) == (1, 1, 0.605, 2)


def test_a_single_log_finds_the_vehicle_file_and_options_override_it(folder):
    inputs = gather([folder / "flight.csv"], options={"mass": 0.7, "layout": None})
    assert inputs.known == {"mass": 0.7, "arm_length": 0.125, "layout": "px4"}


def test_an_arm_length_option_replaces_the_files_positions(folder):
    (folder / "vehicle.toml").write_text("mass = 1\nrotor_positions = [[1, 1], [1, -1], [-1, 1], [-1, -1]]\n")
    assert gather([folder], options={"arm_length": 0.2}).known == {"mass": 1, "arm_length": 0.2}


def test_logs_of_one_name_stay_apart_and_two_vehicles_do_not_mix(folder):
    other = write_log(folder.parent / "more" / "flight.csv", 2).parent
    assert len({flight.source for flight in gather([folder, other]).flights}) == 2
    (other / "vehicle.toml").write_text("mass = 0.9\n")
    with pytest.raises(InputError, match="differ in mass"):
        gather([folder, other])
    assert gather([folder, other], vehicle=folder / "vehicle.toml").known["mass"] == 0.6


def test_of_several_cad_files_only_a_chosen_one_is_used(folder):
    (folder / "a.txt").write_text(CAD)
    (folder / "b.txt").write_text(CAD.replace("0.605", "0.5"))
    undecided = gather([folder])
    assert undecided.cad is None
    assert "--cad" in undecided.warnings[0].cure
    assert gather([folder], cad=folder / "b.txt").cad.mass == 0.5


def test_a_missing_mass_or_arm_comes_with_its_cure(folder):
    (folder / "vehicle.toml").unlink()
    with pytest.raises(MissingValueError, match=r"--mass KG --arm-length METRES.*logs.vehicle\.toml"):
        gather([folder])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mass": 605.0}, "kilograms"),
        ({"arm_length": 125.0}, "metres"),
        ({"mass": -1.0}, "--mass"),
        ({"mass": float("nan")}, "--mass"),
        ({"layout": "hexa"}, "--layout"),
    ],
)
def test_an_impossible_option_is_refused(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        gather([folder], options=options)


def test_a_folder_of_folders_suggests_each(folder):
    with pytest.raises(InputError, match="--each"):
        gather([folder.parent])


LINK = '<link name="a{}"><inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1"/></inertial></link>'
ONE_LINE = '<robot name="r">' + "".join(map(LINK.format, range(10_001))) + "</robot>"
REPORT = "mass = 0.605 kg\nInertia [kg mm^2]: 1590.5 1481.3 2768.4\n"
RECORDING = "".join(f"{t / 100},0.1,0.2,{t}e-3\n" for t in range(100))


@pytest.mark.parametrize(
    ("name", "content", "limit"),
    [
        ("frame.urdf", lambda: ONE_LINE, "10,000"),
        ("frame.xml", lambda: ONE_LINE, "10,000"),
        ("frame.sdf", lambda: "<sdf>" + " " * 11 * 10**6 + "</sdf>", "limit of 10 MB"),
        ("frame.txt", lambda: REPORT + "part of the assembly\n" * 550_000, "limit of 10 MB"),
        ("frame.txt", lambda: REPORT * 200_000, "limit of 10 MB"),
        ("log.csv", lambda: "t,gyro_x,gyro_y,gyro_z\n" + 101 * RECORDING, "limit is 100 recordings"),
    ],
)
def test_inspect_names_the_limit_that_was_passed(name, content, limit, run, tmp_path):
    (tmp_path / name).write_text(content())
    assert limit in " ".join(run("inspect", name, status=2).split())
