"""`geomquad export`"""

from pathlib import Path
from typing import Annotated

import typer

from geomquad.cli.terminal import say, warn


def export(
    file: Annotated[Path, typer.Argument(metavar="VEHICLE", help="A vehicle.toml.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets the folders c and crazyflie.")] = Path(
        "export"
    ),
) -> None:
    """Write the controller as flight code: portable C, and a Crazyflie controller."""
    from geomquad.export.sources import export_c
    from geomquad.vehicle import Vehicle
    from geomquad.vehicle.parameters import PARAMETERS

    vehicle = Vehicle.load(file)
    export_c(vehicle, out)
    if vehicle.gains is None:
        warn(f"{file} has no gains, so cautious ones were derived. `geomquad tune` finds better.")
    if left_out := [p.key for p in PARAMETERS if p.key in vehicle.missing]:
        warn(f"Undetermined, so the controller does without: {', '.join(left_out)}.")
    say(f"Portable C:           {out / 'c' / 'README.md'}")
    say(f"Crazyflie and Bolt:   {out / 'crazyflie' / 'README.md'}")
    say("This code has been tested in simulation, and has not flown on hardware.")
