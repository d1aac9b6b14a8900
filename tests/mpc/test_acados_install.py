"""Setting acados up, from a stand-in wheel in a local folder."""

import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from geomquad import MPC, Vehicle, hover
from geomquad.errors import MissingDependencyError
from geomquad.mpc import acados_build, acados_install
from geomquad.mpc.acados_install import LIBRARY_SUFFIX, WHEEL_VERSION, find_acados, install_acados

PARTS = ("acados_template/__init__.py", f"install/lib/libacados{LIBRARY_SUFFIX}", "install/bin/t_renderer")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "a user's cache"
    monkeypatch.setattr(acados_install, "user_cache_path", lambda *_, **__: folder)
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    return folder


@pytest.fixture
def wheel(tmp_path):
    name = f"comma_deps_acados-{WHEEL_VERSION}"
    with zipfile.ZipFile(tmp_path / f"{name}-py3-none-any.whl", "w") as archive:
        for part in (*(f"acados/{part}" for part in PARTS), "casadi/__init__.py", f"{name}.dist-info/RECORD"):
            archive.writestr(part, "")
        metadata = f"Metadata-Version: 2.1\nName: comma-deps-acados\nVersion: {WHEEL_VERSION}\n"
        archive.writestr(f"{name}.dist-info/METADATA", metadata)
        archive.writestr(
            f"{name}.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )


def own_acados(root, monkeypatch):
    for part in (
        "interfaces/acados_template/acados_template/__init__.py",
        *(p.removeprefix("install/") for p in PARTS[1:]),
    ):
        (root / part).parent.mkdir(parents=True)
        (root / part).touch()
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(root))


def test_without_acados_the_error_gives_the_command(run):
    with pytest.raises(MissingDependencyError, match="geomquad setup-acados"):
        MPC(Vehicle.bumblebee(), hover())
    assert "geomquad setup-acados" in run("simulate", "hover", "--controller", "mpc", status=2)


def test_two_at_once_download_once_and_leave_out_its_casadi(wheel, cache, monkeypatch):
    downloads, run = [], subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: downloads.append(a) or run(*a, **k))
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda _: install_acados(), range(2))
    assert first == second == install_acados() == find_acados()
    assert len(downloads) == 1
    assert not list(cache.rglob("casadi"))


def test_an_interrupted_download_leaves_nothing_and_the_next_one_works(wheel, cache, monkeypatch):
    def interrupted(folder):
        (folder / "acados").mkdir()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(acados_install, "_download", interrupted)
        install_acados()
    assert not [path for path in cache.iterdir() if path.is_dir()]
    # What a power cut, or a cache cleaner, would leave.
    (cache / f"acados-{WHEEL_VERSION}.partial/acados/junk").mkdir(parents=True)
    (cache / f"acados-{WHEEL_VERSION}/junk").mkdir(parents=True)
    assert not install_acados().absent_parts()
    assert not list(cache.rglob("junk"))


def test_a_failed_download_says_what_to_do(run):
    assert "set ACADOS_SOURCE_DIR" in run("setup-acados", status=2)


def test_a_cache_that_cannot_be_made_is_named(cache, run):
    cache.touch()
    assert "XDG_CACHE_HOME" in run("setup-acados", status=2)


def test_the_users_own_acados_comes_first(tmp_path, cache, monkeypatch):
    own_acados(tmp_path / "own", monkeypatch)
    assert install_acados().interface == tmp_path / "own/interfaces/acados_template"
    assert not cache.exists()


def test_an_own_acados_that_is_not_built_is_named(tmp_path, monkeypatch, run):
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path))
    assert f"libacados{LIBRARY_SUFFIX} is missing" in run("setup-acados", status=2)


def test_a_missing_compiler_is_named(tmp_path, monkeypatch, run):
    own_acados(tmp_path / "own", monkeypatch)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "needs a C compiler" in run("setup-acados", status=2)


def test_a_failed_build_shows_its_reason_and_caches_nothing(tmp_path, cache, monkeypatch):
    own_acados(tmp_path / "own", monkeypatch)
    with pytest.raises(MissingDependencyError, match="cannot import name 'AcadosOcp'"):
        acados_build.solver_library(find_acados())
    assert not list(cache.rglob(f"*{LIBRARY_SUFFIX}"))
