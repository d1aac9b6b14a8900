"""The first release, built from git, so that a benchmark can measure it in the same run."""

import os
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

COMMIT = "78e66c6"
ROOT = Path(__file__).parents[1]


@cache
def built() -> Path:
    """A folder that holds the release's two packages and its commands, and nothing else."""
    folder = ROOT / "build" / f"release-{COMMIT}"
    folder.parent.mkdir(exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            with TemporaryDirectory(dir=folder.parent) as scratch:
                _build(Path(scratch)).rename(folder)
    return folder


def _build(source: Path) -> Path:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This benchmark builds commit {COMMIT}. Run it in a git clone with the whole history.")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=source, check=True)
    compiling = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(compiling, cwd=source, capture_output=True, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-qq", "."], cwd=source, check=True)
    record = source / "site" / "geomquad.egg-info"
    record.mkdir(parents=True)
    (record / "PKG-INFO").write_text("Name: geomquad\nVersion: 0.1.0\n")
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    commands = [f"{name} = {place}" for name, place in project["entry-points"]["geomquad.commands"].items()]
    (record / "entry_points.txt").write_text("\n".join(["[geomquad.commands]", *commands]))
    for package in ("geomquad", "identification"):
        shutil.move(source / package, record.parent)
    return record.parent


def environment() -> dict[str, str]:
    """For a Python process that imports the release's packages, and today's benchmarks and tests."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (built(), ROOT))), "PYTHONSAFEPATH": "1"}
