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
    """Show each log's signals, their true rates and its flights, and what the logs can identify.

    It needs no mass or arm length, but reads a vehicle.toml beside the logs. It writes nothing.
    """
    from geomquad.cli.terminal import progress
    from geomquad.errors import InputError
    from identification.commands._contents import show_contents, show_trial
    from identification.commands._summary import heading, show_lines
    from identification.commands._trial import knows_size, trial_fit
    from identification.inputs.facts import known_facts
    from identification.inputs.gather import read_contents, vehicle_files

    with progress() as stage:
        contents = read_contents(logs, progress=stage)
    show_contents(contents)
    if not contents.flights:
        return
    cad = next(iter(contents.cad.values())) if len(contents.cad) == 1 else None
    try:
        known, _ = known_facts(vehicle_files(logs), {}, {})
        with progress() as stage:
            fit = trial_fit(contents.flights, contents.bench, cad, known, stage)
    except InputError as error:
        heading("`geomquad identify` would refuse these files")
        show_lines(line.strip() for line in str(error).splitlines())
    else:
        show_trial(fit, knows_size(known))
