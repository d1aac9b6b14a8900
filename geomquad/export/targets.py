"""The table of export targets. A target is one module with `folder(vehicle)`, and one line here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from geomquad.errors import InputError
from geomquad.text.outputs import PathName, write_files

if TYPE_CHECKING:
    from geomquad.export.folder import Folder
    from geomquad.vehicle import Vehicle

# The name after --to, which is also the folder's: the module in geomquad.export, what it writes, and any
# further arguments of its `folder`.
TARGETS: dict[str, tuple[str, ...]] = {
    "c": ("portable_c", "Portable C"),
    "crazyflie": ("crazyflie", "Crazyflie and Bolt"),
    "px4": ("stock", "PX4 gains", "px4"),
    "ardupilot": ("stock", "ArduCopter gains", "ardupilot"),
    "betaflight": ("stock", "Betaflight gains", "betaflight"),
    "crazyflie-stock": ("stock", "Crazyflie gains", "crazyflie"),
    "rotorpy": ("rotorpy", "RotorPy"),
    "mujoco": ("mujoco", "MuJoCo"),
    "urdf": ("urdf", "URDF"),
    "gazebo": ("gazebo", "Gazebo"),
    "crazyflow": ("crazyflow", "Crazyflow"),
}
FLIGHT_CODE = ("c", "crazyflie")


def export_c(vehicle: Vehicle, folder: PathName) -> None:
    """Write `folder`/c and `folder`/crazyflie, whole or not at all, with the vehicle's gains."""
    export_to(vehicle, folder, FLIGHT_CODE)


def export_to(vehicle: Vehicle, folder: PathName, targets: str | Iterable[str]) -> tuple[str, ...]:
    """Write `folder`/TARGET for each name that `geomquad export --to` takes, whole or not at all.

    Gives the warnings that the command would print.
    """
    folders = export_folders(vehicle, [targets] if isinstance(targets, str) else targets)
    write_folders(vehicle, folder, folders)
    return warnings_of(folders)


def export_folders(
    vehicle: Vehicle, targets: Iterable[str], progress: Callable[[str], None] = lambda stage: None
) -> dict[str, Folder]:
    """What each target gives, by its name. Nothing is written."""
    names = list(dict.fromkeys(targets))
    for name in names:
        if name not in TARGETS:
            raise InputError(f"{name!r:.60} is not an export target. Use one of: {', '.join(TARGETS)}.")
    folders = {}
    for name in names:
        progress(f"Exporting to {name}")
        module, _, *arguments = TARGETS[name]
        folders[name] = import_module(f"geomquad.export.{module}").folder(vehicle, *arguments)
    return folders


def export_files(vehicle: Vehicle, targets: Iterable[str] = FLIGHT_CODE) -> dict[str, str]:
    """The text of every exported file, by its path in the output folder."""
    return files_of(export_folders(vehicle, targets))


def files_of(folders: Mapping[str, Folder]) -> dict[str, str]:
    return {f"{name}/{file}": text for name, folder in folders.items() for file, text in folder.files.items()}


def warnings_of(folders: Mapping[str, Folder]) -> tuple[str, ...]:
    """Each once, though several targets give it."""
    return tuple(dict.fromkeys(warning for folder in folders.values() for warning in folder.warnings))


def write_folders(vehicle: Vehicle, out: PathName, folders: Mapping[str, Folder]) -> None:
    write_files({Path(out, name): text for name, text in files_of(folders).items()}, [vehicle.source])
