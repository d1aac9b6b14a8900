"""`geomquad example`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from geomquad.errors import InputError


def example(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")] = Path("logs"),
) -> None:
    """Write simulated logs and bench tables to try the other commands on."""
    from geomquad.cli.terminal import say
    from geomquad.text.outputs import write_files
    from identification.example import example_files
    from identification.wording import printable

    if any(folder.glob("[!.]*")) and not _holds_example(folder):
        raise InputError(f"{folder} holds other files, which a fit would mix in. Name a new or empty folder.")
    write_files(example_files(folder))
    name = printable(str(folder))
    say(f"Wrote the simulated example to {name}. Next: geomquad identify {name}")


def _holds_example(folder: Path) -> bool:
    """Whether the folder is an earlier example whose vehicle.toml nobody has made their own."""
    from identification.example import FACTS

    facts = folder / "vehicle.toml"
    return facts.is_file() and facts.read_bytes() == FACTS.encode()
