"""Generates and compiles the MPC's solver, and keeps it in the user's cache folder."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi

from geomquad.errors import MissingDependencyError
from geomquad.mpc.acados_install import LIBRARY_SUFFIX, Acados, cache_folder, last_lines, staging

_HERE = Path(__file__).parent
_BRIDGE = _HERE / "acados_bridge.c"
_RECIPE = (
    _HERE.parent / "model.py",
    _HERE.parent / "vehicle" / "parameters.py",
    _HERE / "problem.py",
    _HERE / "acados_generate.py",
    _BRIDGE,
    Path(__file__),
)
# The bridge's switches, each with the declaration in acados' header that turns it on.
_SIGNATURES = {
    "BOUNDS_TAKE_OUT": r"ocp_nlp_constraints_model_set\([^)]*ocp_nlp_out",
    "ITERATE_TAKES_IN": r"ocp_nlp_out_set\([^)]*ocp_nlp_in",
    "GETTER_TAKES_CONFIG": r"ocp_nlp_get\([^)]*ocp_nlp_config",
}


def solver_library(acados: Acados) -> Path:
    """The compiled solver. It is built only when the model, the problem, CasADi or acados has changed."""
    digest = hashlib.sha256(f"{casadi.__version__} {acados.root!a}".encode())
    for path in (*_RECIPE, acados.library("acados")):
        digest.update(path.read_bytes())
    library = cache_folder() / "solvers" / f"mpc-{digest.hexdigest()[:16]}{LIBRARY_SUFFIX}"
    if not library.exists():
        compiler = _compiler()
        with staging(library) as scratch, TemporaryDirectory(prefix="geomquad-") as sources:
            if not library.exists():  # another process may have built it while this one waited
                _generate(acados, Path(sources))
                _compile(compiler, acados, Path(sources) / "c_generated_code", scratch / library.name)
                (scratch / library.name).replace(library)
    return library


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if not shutil.which(command[0]):
        raise MissingDependencyError(
            f'The MPC needs a C compiler, and "{command[0]}" is not found. '
            "Install gcc or clang, or name one in CC."
        )
    return command


def _generate(acados: Acados, folder: Path) -> None:
    # acados_template hands its paths to a shell unquoted, so it is shown links with plain names.
    package = folder / "acados_template"
    package.symlink_to(acados.interface / "acados_template")
    (folder / "renderer").symlink_to(acados.renderer)
    environment = {
        **os.environ,
        "ACADOS_SOURCE_DIR": str(acados.root),
        "ACADOS_PYTHON_INTERFACE_PATH": str(package),
        "TERA_PATH": str(folder / "renderer"),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),  # noqa: PTH100
    }
    _run([sys.executable, "-m", "geomquad.mpc.acados_generate"], folder, environment)


def _compile(compiler: Sequence[str], acados: Acados, folder: Path, library: Path) -> None:
    include = acados.root / "include"
    header = (include / "acados_c" / "ocp_nlp_interface.h").read_text(errors="replace")
    # Gauss-Newton never calls the Hessian of the dynamics, which is by far the largest file.
    functions = [path for path in folder.glob("geomquad_*/*.c") if not path.stem.endswith("jac_hess")]
    command = [
        *compiler,
        *("-O1", "-fPIC", "-shared", "-fno-math-errno", "-I."),
        *(f"-I{include / part}" for part in ("", "acados", "blasfeo/include", "hpipm/include")),
        *(f"-D{name}" for name, pattern in _SIGNATURES.items() if re.search(pattern, header)),
        *map(str, (_BRIDGE, "acados_solver_geomquad.c", *functions)),
        *("-o", str(library), f"-L{acados.root / 'lib'}", "-lacados", "-lhpipm", "-lblasfeo", "-lm"),
    ]
    _run(command, folder, os.environ)


def _run(command: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
    done = subprocess.run(
        command, cwd=folder, env=environment, input="", capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        cure = (
            "Unset ACADOS_SOURCE_DIR" if os.environ.get("ACADOS_SOURCE_DIR") else f"Delete {cache_folder()}"
        )
        raise MissingDependencyError(
            f"acados could not build the MPC's solver. {cure}, and run: geomquad setup-acados"
            + last_lines(done.stdout + done.stderr)
        )
