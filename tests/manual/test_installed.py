"""The README, followed outside the checkout with a wheel that was built from the sdist."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

import geomquad
from identification import Estimate, read_logs
from identification.example import example_vehicle
from tests.manual.blocks import ROOT, blocks


def call(*command, folder, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        command, cwd=folder, env=inherited | variables, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


@pytest.fixture(scope="module")
def tracked():
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return call("git", "ls-files", "-z", "geomquad", "identification", folder=ROOT).split("\0")[:-1]


def built(kind, source):
    """With the C and the extensions that the checkout has already made, which spares a second compile."""
    for made in ("build/generated/*", "build/cython/geomquad/*/*.c", "geomquad/*/*.so"):
        for path in ROOT.glob(made):
            copy = source / ("build/lib" if path.suffix == ".so" else "") / path.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    (source / "setup.cfg").write_text("[build]\nbuild_lib = build/lib\n")
    call(
        sys.executable, "-m", "build", "--no-isolation", "--skip-dependency-check", f"--{kind}", folder=source
    )
    return next((source / "dist").iterdir())


@pytest.fixture(scope="module")
def sdist(tracked, tmp_path_factory):
    """Unpacked. It is made from the files that git tracks, as a git URL would be."""
    source, unpacked = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("sdist")
    for name in (*tracked, "pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    call("tar", "xf", built("sdist", source), "--strip-components=1", folder=unpacked)
    return unpacked


def test_the_sdist_holds_every_source_file(tracked, sdist):
    assert not [name for name in tracked if not (sdist / name).exists()]


@pytest.fixture(scope="module")
def folder(sdist, tmp_path_factory):
    """Has the wheel in a .venv that borrows our dependencies, and none of the packages' source."""
    folder, wheel = tmp_path_factory.mktemp("user"), built("wheel", sdist)
    venv.create(folder / ".venv", symlinks=True)
    call(sys.executable, "-m", "pip", "--python", ".venv", "install", "--no-deps", wheel, folder=folder)
    (next(folder.glob(".venv/lib/*/site-packages")) / "dependencies.pth").write_text(
        sysconfig.get_path("purelib")
    )
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    shutil.copy(ROOT / "Makefile", folder)
    call(".venv/bin/geomquad", "example", "logs", folder=folder)
    return folder


def test_the_wheel_is_what_gets_imported(folder):
    code = "import geomquad._fast.control as module; print(module.__file__)"
    assert call(".venv/bin/python", "-c", code, folder=folder).startswith(str(folder))


@pytest.fixture(scope="module")
def printed(folder):
    """All that the README's examples print."""
    installed = 'make() { command make --assume-old=.venv/installed "$@"; }\n'
    shells = {"sh": ("bash", "-ec", installed), "python": (".venv/bin/python", "-c", "")}
    return "".join(
        call(*shells[language][:2], shells[language][2] + code, folder=folder)
        for language, code in blocks(ROOT / "README.md")
    )


def test_the_readme_runs_unchanged(folder, printed):
    assert "The report is demo/report.html" in printed
    for name in ("fit/report.html", "helix.csv", "demo/helix.png", "demo/crazyflie/gq_crazyflie.c"):
        assert (folder / name).stat().st_size


def test_the_demo_finds_the_truth_and_opens_with_a_ready_verdict(folder, printed):
    record, truth = json.loads((folder / "demo/fit.json").read_text()), example_vehicle().values()
    for name in ("Jxx", "Jyy", "Jzz", "thrust_coefficient", "torque_coefficient", "torque_offset"):
        estimate = record["parameters"][name]
        assert estimate["status"] == "fitted"
        assert abs(estimate["value"] - truth[name]) < min(2 * estimate["std"], 0.05 * abs(truth[name]))
    assert record["verdict"] == {"ready": True, "next_steps": []}
    headings = re.findall("<h2.*?>(.*?)</h2>", (folder / "demo/report.html").read_text())
    assert headings[0] == "Ready for a first careful flight"


def test_the_demos_flight_code_has_its_tuned_gains(folder, printed, tmp_path):
    vehicle = geomquad.Vehicle.load(folder / "demo/vehicle.toml")
    assert vehicle.gains is not None
    geomquad.export_c(vehicle, tmp_path)
    ours, demos = (
        (place / "c/gq_vehicle.h").read_text().split("#define", 1)[1] for place in (tmp_path, folder / "demo")
    )
    assert ours == demos


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(part, (*path, key)) for key, part in value.items()))
    return {path}.union(*(key_paths(part, path) for part in value)) if isinstance(value, list) else {path}


def test_a_program_that_read_a_stored_fit_finds_the_same_keys_and_units_today(folder, printed):
    stored = json.loads((ROOT / "tests/promises/format_1/fit.json").read_text())
    today = json.loads((folder / "demo/fit.json").read_text())
    assert key_paths(stored) <= key_paths(today)
    for name, entry in stored["parameters"].items():
        assert Estimate(**entry).unit == today["parameters"][name]["unit"]


@pytest.mark.slow
def test_the_wheel_rehearses_a_flight(folder, printed):
    rehearsal = ("fly", "hover", "--vehicle", "demo/vehicle.toml", "--link", "virtual:px4", "-o", "flown.nc")
    call(".venv/bin/geomquad", *rehearsal, folder=folder)
    assert read_logs(folder / "flown.nc")[0].position[:, 2].max() > 0.5
