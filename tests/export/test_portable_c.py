import re
import shutil
import subprocess
from ctypes import c_float, c_void_p
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geomquad import Controller, Gains, Reference, State, Vehicle, export_c
from geomquad.export.literals import initializer
from geomquad.export.targets import export_files
from tests.export.builds import STRICT, cc, library
from tests.vehicles import CRAZYFLIE, CRAZYFLIE_WITH_EVERY_TERM, FLEET

CALLER = """
#include <string.h>
#include "gq_vehicle.h"
static const gq_parameters vehicle = GQ_VEHICLE;
static gq_memory memory;
void reset(void) { gq_reset(&memory); }
int step(const gq_state *state, const gq_reference *reference, float volts, float *pwm) {
    gq_command command;
    const int status = gq_step(&vehicle, &memory, state, reference, 0.002f, volts, &command);
    memcpy(pwm, command.pwm, sizeof command.pwm);
    return status;
}
"""
LEVEL = [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
SATURATED, NO_VOLTAGE, FAULT = 1, 4, 8


class Exported:
    def __init__(self, vehicle, folder):
        export_c(vehicle, folder)
        (folder / "c/caller.c").write_text(CALLER)
        self.code = library(folder / "exported.so", folder / "c/caller.c", folder / "c/gq_control.c")
        self.code.step.argtypes = [c_void_p, c_void_p, c_float, c_void_p]

    def step(self, x=LEVEL, r=(0,) * 18, volts=0.0):
        x, r, pwm = np.float32(x), np.float32(r), np.empty(4, np.float32)
        return pwm, self.code.step(x.ctypes.data, r.ctypes.data, volts, pwm.ctypes.data)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return Exported(CRAZYFLIE, tmp_path_factory.mktemp("export"))


@pytest.fixture
def exported(built):
    built.code.reset()
    return built


@pytest.mark.parametrize(
    "vehicle",
    [Vehicle.bumblebee(), CRAZYFLIE_WITH_EVERY_TERM, replace(CRAZYFLIE, speed_offset=-100, speed_gain=3000)],
    ids=["bumblebee", "every term", "rotors that can stop"],
)
def test_it_matches_the_python_controller_on_10000_states(vehicle, tmp_path):
    exported, controller, rng = Exported(vehicle, tmp_path), Controller(vehicle), np.random.default_rng(1)
    differences, saturated = [], []
    for size in 10 ** rng.uniform(-2, 0.5, 10_000):
        x = np.float32(LEVEL + size * rng.normal(size=13))
        r, volts = np.float32(size * rng.normal(size=18)), np.float32(rng.uniform(3.2, 4.2))
        pwm, status = exported.step(x, r, volts)
        state, reference = State(*np.split(x, [3, 6, 10])), Reference(*r[:15].reshape(5, 3), *r[15:])
        differences.append(pwm - controller.step(state, reference, 0.002, volts).pwm)
        saturated.append(status & SATURATED)
    assert np.abs(differences).max() < 1e-4
    assert 0.1 < np.mean(saturated) < 0.9


def test_the_notes_example_and_self_test_work_as_printed_and_notice_a_changed_gain(tmp_path):
    export_c(CRAZYFLIE_WITH_EVERY_TERM, tmp_path)
    folder = tmp_path / "c"
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL))
    (folder / "example.c").write_text(blocks["c"])
    cc(*STRICT, "-c", "example.c", cwd=folder)

    def self_test():
        return subprocess.run(blocks["sh"], shell=True, cwd=folder, capture_output=True, text=True).stdout

    assert self_test() == "passed\n"
    header = folder / "gq_vehicle.h"
    header.write_text(header.read_text().replace(".kw = {", ".kw = {1.02f * "))
    assert self_test().startswith("FAILED")


@pytest.mark.parametrize("name", FLEET)
def test_the_self_test_passes_for_any_vehicle_with_no_compiler_flags(name, tmp_path):
    export_c(FLEET[name], tmp_path)
    cc(*tmp_path.glob("c/**/*.c"), "-lm", "-o", tmp_path / "check")
    assert cc(compiler=tmp_path / "check") == "passed\n"


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="gcc-arm-none-eabi is not installed")
def test_it_fits_a_cortex_m4f(tmp_path):
    export_c(CRAZYFLIE_WITH_EVERY_TERM, tmp_path)
    folder = tmp_path / "c"
    (folder / "caller.c").write_text(CALLER)
    target = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os", *STRICT]
    sources = ["gq_control.c", "caller.c", "selftest/gq_selftest.c"]
    cc(*target, "-fstack-usage", "-c", *sources, compiler="arm-none-eabi-gcc", cwd=folder)
    link = [
        "-nostartfiles",
        "--specs=nano.specs",
        "-Wl,-e,step",
        "gq_control.o",
        "caller.o",
        "-lm",
        "-o",
        "all",
    ]
    cc(*target, *link, compiler="arm-none-eabi-gcc", cwd=folder)

    text, data = map(int, cc("all", compiler="arm-none-eabi-size", cwd=folder).split()[6:8])
    assert text + data <= 12288  # with the parameters and all that it takes from the C library
    frames = [line.split("\t") for line in (folder / "gq_control.su").read_text().splitlines()]
    assert max(int(size) for _, size, _ in frames) <= 700
    assert {kind for _, _, kind in frames} == {"static"}
    symbols = cc("all", compiler="arm-none-eabi-nm", cwd=folder)
    assert not re.findall(r"__aeabi_d\w+|__aeabi_\w+2d|__\w+df\d|malloc|sbrk", symbols)


def test_both_folders_hold_the_kernel_that_python_runs():
    texts = export_files(CRAZYFLIE)
    for name in ("gq_control.c", "gq_control.h"):
        assert (
            texts[f"c/{name}"] == texts[f"crazyflie/{name}"] == (files("geomquad._fast") / name).read_text()
        )


@pytest.mark.parametrize("place", range(31))
def test_nan_in_any_input_stops_the_motors(exported, place):
    inputs = np.array([*LEVEL, *[0.0] * 18])
    inputs[place] = np.nan
    pwm, status = exported.step(inputs[:13], inputs[13:])
    assert (list(pwm), status) == ([0] * 4, FAULT)
    assert CRAZYFLIE.thrust(exported.step()[0]).sum() == pytest.approx(CRAZYFLIE.weight)


def test_free_fall_gives_a_low_and_finite_command(exported):
    pwm, status = exported.step(r=[0] * 8 + [-9.81] + [0] * 9)
    assert not status & FAULT
    assert pwm.max() < 0.1


@pytest.mark.parametrize("volts", [0, np.nan, -3, np.inf])
def test_an_impossible_battery_reading_is_passed_over(exported, volts):
    pwm, status = exported.step(volts=volts)
    assert status == NO_VOLTAGE
    assert CRAZYFLIE.thrust(pwm).sum() == pytest.approx(CRAZYFLIE.weight)


@pytest.mark.parametrize(
    "name", ['a*/ #error "x', "b??/\n#error\\", "{{ 1 / 0 }}`<b>", "Überflieger\u202e\udcff"]
)
def test_a_name_stays_text(name, tmp_path):
    export_c(replace(CRAZYFLIE, source=name.replace("/", "\\")), tmp_path / "odd")
    export_c(CRAZYFLIE, tmp_path / "plain")
    odd, plain = (
        cc("-std=c99", *STRICT, "-E", "-P", tmp_path / kind / "c/selftest/gq_selftest.c")
        for kind in ("odd", "plain")
    )
    assert odd == plain
    assert re.fullmatch(r"# [^`]+`[^`<\\]+`", (tmp_path / "odd/c/README.md").read_text().splitlines()[0])


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_literal_is_a_c_float_that_loses_nothing(number):
    text = initializer(number)
    assert re.fullmatch(r"-?(\d+\.\d+|\d(\.\d+)?e[+-]\d+)f", text)
    assert np.float32(text[:-1]) == number


def test_the_command_writes_both_folders_with_the_files_gains(run, tmp_path):
    replace(CRAZYFLIE, max_thrust=0.12, gains=Gains(0.25, 0.125, 0.004, 0.0005)).save("vehicle.toml")
    assert "warning" not in run("export", "vehicle.toml", "--out", "out")
    for folder in ("c", "crazyflie"):
        assert ".kr = {0.25f, 0.25f, 0.25f}" in (tmp_path / "out" / folder / "gq_vehicle.h").read_text()


def test_the_command_names_what_it_does_without(run):
    replace(CRAZYFLIE, rotor_drag=np.nan).save("vehicle.toml")
    printed = run("export", "vehicle.toml")
    assert "has no gains" in printed
    assert "does without: rotor_drag" in printed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inertia": np.nan}, "needs inertia"),
        ({"motor_time_constant": np.nan}, "needs motor_time_constant"),
        ({"mass": 34.0}, "cannot hover"),
        ({"translational_lift": 1e50}, "translational_lift is too large"),
    ],
)
def test_a_vehicle_that_could_not_fly_is_refused(run, tmp_path, change, message):
    replace(CRAZYFLIE, **change).save("vehicle.toml")
    assert message in run("export", "vehicle.toml", "--out", "out", status=2)
    assert not (tmp_path / "out").exists()


def test_the_vehicle_file_is_never_overwritten(run):
    CRAZYFLIE.save("out/c/README.md")
    assert "is an input" in run("export", "out/c/README.md", "--out", "out", status=2)
    assert Vehicle.load("out/c/README.md") == CRAZYFLIE
