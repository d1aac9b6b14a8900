"""`geomquad export`"""

from pathlib import Path
from typing import Annotated

import typer

from geomquad.cli.terminal import progress, say, warn
from geomquad.export.targets import FLIGHT_CODE, TARGETS, export_folders, warnings_of, write_folders


def export(
    file: Annotated[Path, typer.Argument(metavar="VEHICLE", help="A vehicle.toml.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Gets a folder for each target.")
    ] = Path("export"),
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TARGET",
            help=f"One of: {', '.join(TARGETS)}. May be repeated. Default: {' and '.join(FLIGHT_CODE)}.",
            autocompletion=lambda: list(TARGETS),
        ),
    ] = None,
) -> None:
    """Write the controller as flight code, gains for a stock autopilot, or the vehicle for a simulator."""
    from geomquad.vehicle import Vehicle

    vehicle = Vehicle.load(file)
    with progress() as show:
        folders = export_folders(vehicle, to or FLIGHT_CODE, show)
    write_folders(vehicle, out, folders)
    for warning in warnings_of(folders):
        warn(warning)
    width = max(len(TARGETS[name][1]) for name in folders) + 3
    for name, folder in folders.items():
        say(f"{TARGETS[name][1] + ':':{width}} {out / name / next(iter(folder.files))}")
    if folders.keys() & set(FLIGHT_CODE):
        say("This code has been tested in simulation, and has not flown on hardware.")
