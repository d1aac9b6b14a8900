"""`geomquad inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def inspect(
    logs: Annotated[
        list[Path],
        Argument(
            metavar="LOGS...", help="Logs, bench tables or CAD files, or folders of them.", readable=False
        ),
    ],
) -> None:
    """Show a log's signals, their true rates, its flights, and what it can identify.

    It needs no mass or arm length, and writes nothing.
    """
    from geomquad.cli.terminal import progress
    from identification.commands._contents import show_contents
    from identification.inputs.gather import read_contents

    with progress() as stage:
        contents = read_contents(logs, progress=stage)
    show_contents(contents)
