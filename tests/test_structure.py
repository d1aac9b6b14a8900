import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import geomquad
import identification

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for package in ("geomquad", "identification")
    for path in (ROOT / package).rglob("*.py")
}


def imports(node):
    """The project's modules that are imported at run time, in functions too."""
    if isinstance(node, ast.ImportFrom):
        inner = (f"{node.module}.{alias.name}" for alias in node.names)
        return {name if name in SOURCES else node.module for name in inner} & SOURCES.keys()
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names} & SOURCES.keys()
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    return set().union(*map(imports, ast.iter_child_nodes(node)))


def test_no_imports_form_a_cycle():
    def with_packages(name, used):
        """Importing a module first runs each package around it, unless the importer is inside already."""
        packages = {module.rsplit(".", depth)[0] for module in used for depth in (1, 2)}
        return used | {package for package in packages if not f"{name}.".startswith(f"{package}.")}

    graph = {name: with_packages(name, imports(tree)) for name, tree in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) == SOURCES.keys()


def place(module):
    """The file or folder directly inside a package that holds this module, such as `geomquad/text`."""
    return "/".join(module.split(".")[:2])


def documented_places():
    """The places in the manual's table, which lists them from the ground up."""
    table = (ROOT / "docs" / "architecture.md").read_text().split("## The folders")[1].split("\n## ")[0]
    return re.findall(r"^\| `(\w+/\w+)(?:/|\.py)` \|", table, flags=re.MULTILINE)


def test_the_manual_lists_every_folder_and_no_other():
    found = {place(name) for name in SOURCES if "." in name and not name.endswith("__main__")}
    assert sorted(documented_places()) == sorted(found)


def test_each_folder_imports_only_from_those_before_it():
    rank = {name: i for i, name in enumerate(documented_places())}
    upwards = [
        f"{name} imports {used}"
        for name, tree in SOURCES.items()
        for used in imports(tree)
        if place(name) in rank and rank.get(place(used), -1) > rank[place(name)]
    ]
    assert rank["geomquad/cli"] < min(i for name, i in rank.items() if name.startswith("identification"))
    assert not upwards


def test_no_module_only_forwards_names():
    def forwards(tree):
        kinds = {type(node) for node in tree.body} - {ast.Expr}
        return kinds and kinds <= {ast.Import, ast.ImportFrom}

    assert not [name for name, tree in SOURCES.items() if forwards(tree) and not name.endswith("__main__")]


def test_only_commands_print():
    calls = {
        name
        for name, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("print", "say", "warn")
    }
    assert calls
    assert not [name for name in calls if not name.startswith(("geomquad.cli", "identification.commands"))]


@pytest.mark.parametrize(
    "code",
    [
        "from geomquad import Controller, Vehicle; Controller(Vehicle.bumblebee())",
        "from geomquad.cli import main; main(['--help'])",
    ],
)
def test_a_ground_station_and_the_help_load_nothing_heavy(code):
    at_exit = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    loaded = subprocess.check_output([sys.executable, "-c", at_exit + code], text=True).split()
    assert "geomquad" in loaded
    assert not {"casadi", "scipy", "xarray", "matplotlib", "pandas"} & set(loaded)


@pytest.mark.parametrize("package", [geomquad, identification])
def test_every_public_name_has_a_docstring_and_is_in_the_manual(package):
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}" in manual
