import random
from dataclasses import fields, replace

import numpy as np
import pytest

from geomquad import Gains, Vehicle
from geomquad.errors import InputError
from geomquad.vehicle import file
from geomquad.vehicle.uncertainty import Uncertainty
from tests.identification.logs.mutations import mutated

CLEAN = """mass = 0.605  # with the µSD deck
arm_length = 0.125
layout = "px4"
spin_reversed = true
inertia = [1.59e-3, 1.48e-3, 2.77e-3]
pwm_threshold = 0.05
"""
GAINS = "[gains]\nkr = 4.5\nkv = 2\nkR = [1, 1, 0.5]\nkw = 0.1\n"
INERTIA = "[1.59e-3, 1.48e-3, 2.77e-3]"
VEHICLE = Vehicle(
    mass=0.605,
    arm_length=0.125,
    layout="px4",
    spin_reversed=True,
    inertia=[1.59e-3, 1.48e-3, 2.77e-3],
    pwm_threshold=0.05,
)
TYPED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n"),
    "upper case": CLEAN.upper(),
    "words": CLEAN.replace("arm_length =", "Arm length:").replace("true", "Yes").replace('"', ""),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "smart quotes": CLEAN.replace('"px4"', "“PX4”").replace(" = ", "\xa0= "),
    "quoted numbers": CLEAN.replace("0.605", '"0.605"').replace("0.125", ".125"),
    "units": CLEAN.replace("0.605", "605 g").replace("0.125", '"12,5 cm"').replace("0.05", "5%"),
    "a unit for a list": CLEAN.replace(INERTIA, "[1590, 1480, 2770] kg mm²"),
    "a matrix": CLEAN.replace(INERTIA, "[\n[15,9; 0; 0]\n[0; 14,8; 0]  # y\n[0; 0; 27,7]\n] kg cm^2"),
    "a tuple": CLEAN.replace("[", "(").replace("]", ")"),
    "fenced": f"```toml\n{CLEAN}```",
    "with its format": "format = 1\n" + CLEAN,
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "vehicle.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return Vehicle.load(tmp_path / "vehicle.toml")

    return load


@pytest.mark.parametrize("name", TYPED)
def test_a_vehicle_reads_alike_however_it_was_typed(name, load):
    assert load(TYPED[name]) == VEHICLE


def test_a_saved_vehicle_reads_back_whole(load):
    uncertainty = Uncertainty(("mass", "Jxx"), np.array([0.01, 1e-5]), np.array([[1, -0.25], [-0.25, 1]]))
    vehicle = replace(VEHICLE, gains=Gains(4.5, 2, [1, 1, 0.5], 0.1, kI=2), uncertainty=uncertainty)
    vehicle = replace(vehicle, motor_time_constant=np.nan, max_body_rate=[15, 15, np.inf])
    assert load(vehicle.to_toml()) == vehicle


def test_the_file_knows_every_key_of_a_vehicle():
    assert set(file.KEYS) == {field.name for field in fields(Vehicle)} - {"source"}


def test_a_typed_value_takes_the_place_of_an_undetermined_one(load):
    assert load('undetermined = ["command_delay"]\ncommand_delay = "4 ms"').command_delay == 0.004


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm_lenght = 0.1", '"arm_lenght" is not a key. Did you mean "arm_length"'),
        ("weight = 0.1", 'Did you mean "mass"'),
        ("Jxx = 0.1", 'Did you mean "inertia"'),
        ("colour = 1", "The keys are mass, "),
        ("mass = 1\nMass = 2", "mass is given twice"),
        ("mass = 1\n\nmass = 2", "line 3"),
        ("mass = 1,250", "could mean 1.250 or 1250"),
        ("mass = 3 m", 'mass cannot be in "m". Give it in kg'),
        ("mass = heavy", '"heavy", which is not a number'),
        ("mass = true", "where a number belongs"),
        ("mass = -1", "above zero"),
        ("inertia = [1, 2", "line|end"),
        ("format = 2\nwings = 2", "format 2.*Upgrade"),
        ("gains = 3", r"must be a table: a line \[gains\]"),
        ("[gains]\nkr = 1", r"\[gains\] lacks kv, kR, kw"),
        (GAINS + "kww = 1", r'"kww" in \[gains\] is not a key. Did you mean "kw"'),
        (GAINS.replace("kR", "KR"), '"kr" or "kR"'),
        (GAINS + "mass = 1", "Move it above"),
        ("[uncertainty]\nnames = 3\nstd = 1\ncorrelation = 1", "list of parameter names"),
        ("undetermined = [3]", "in undetermined is not a key"),
        pytest.param("mass = " + "[" * 5000, "nested|line|end", id="nested"),
        pytest.param("#" * 1_100_000, "over the limit of 1 MB", id="large"),
    ],
)
def test_a_fault_is_named_with_its_cure(text, message, load):
    with pytest.raises(InputError, match=f"vehicle.toml.*({message})"):
        load(text)


@pytest.mark.filterwarnings("error")
def test_damaged_files_never_crash(load):
    rng, outcomes = random.Random(0), set()
    tables = GAINS + '[uncertainty]\nnames = ["mass"]\nstd = [0.1]\ncorrelation = [[1.0]]\n'
    for content in [*TYPED.values(), *[CLEAN + tables] * 8] * 30:
        try:
            outcomes.add(type(load(mutated(content.encode() if isinstance(content, str) else content, rng))))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {Vehicle, InputError}


def test_the_further_tables_are_typed_as_loosely_and_survive_saving(tmp_path):
    (tmp_path / "typed.toml").write_text(
        "mass = 0.7\nLayout checked = yes\n[rate_loop]\nlag = 45 ms\n"
        '[log_masses]\nHeavy.2.ulg = 900 g\n"with ball.csv" = 0,8\n'
    )
    vehicle = Vehicle.load(tmp_path / "typed.toml")
    assert vehicle.layout_checked and vehicle.rate_loop.lag == 0.045
    assert vehicle.log_masses == {"Heavy.2.ulg": 0.9, "with ball.csv": 0.8}
    vehicle.save(tmp_path / "saved.toml")
    assert Vehicle.load(tmp_path / "saved.toml") == vehicle
