"""The arguments and options of every command that fits a vehicle."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from geomquad.errors import GeomquadError, InputError


def _as_in_file(key: str) -> Callable[[str], float]:
    """Reads an option as vehicle.toml reads this key, with its unit or a decimal comma."""

    def parse(text: str) -> float:
        from geomquad.vehicle.file import typed_value

        try:
            return typed_value(key, text)
        except InputError as error:
            # Click would take a ValueError for its own, and drop the message.
            raise GeomquadError(f"--{key.replace('_', '-')}: {error}") from None

    return parse


Logs = Annotated[
    list[Path],
    Argument(
        metavar="LOGS...",
        help="Flight logs, bench tables and a CAD file, or folders of them.",
        readable=False,  # the readers say what is wrong with a file
    ),
]
Out = Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder to write to.")]
Mass = Annotated[
    float | None, Option(metavar="KG", parser=_as_in_file("mass"), help="Take-off mass, battery included.")
]
ArmLength = Annotated[
    float | None, Option(metavar="M", parser=_as_in_file("arm_length"), help="From the centre to a rotor.")
]
Layout = Annotated[
    str | None, Option(metavar="NAME", help="Motor order: crazyflie, px4, ardupilot or betaflight.")
]
SpinReversed = Annotated[
    bool | None,
    Option("--spin-reversed/--no-spin-reversed", help="Whether all four rotors turn against the layout."),
]
Kv = Annotated[
    float | None, Option(metavar="RPM/V", parser=_as_in_file("kv"), help="From the motor's data sheet.")
]
MaxVoltage = Annotated[
    float | None,
    Option(metavar="V", parser=_as_in_file("max_voltage"), help="Of a full battery; goes with --kv."),
]
PwmThreshold = Annotated[
    float | None,
    Option(
        metavar="0..1", parser=_as_in_file("pwm_threshold"), help="The command at which the motors start."
    ),
]
Cad = Annotated[
    Path | None, Option(metavar="FILE", help="Mass properties to compare with.  [default: among the logs]")
]
VehicleFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="What you know, held fixed.  [default: vehicle.toml beside the logs]"),
]
