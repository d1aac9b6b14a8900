"""The `geomquad` command. Subcommands register in the entry-point group `geomquad.commands`.

A subcommand's module imports heavy packages inside its function, so that --help is quick.
"""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import Annotated

import typer

from geomquad import __version__
from geomquad.errors import GeomquadError

BAD_INPUT = 2


def _show_version(asked: bool) -> None:
    if asked:
        print(f"geomquad {__version__}")
        raise typer.Exit


def _geomquad(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """From a quadcopter's first flight logs to an agile, tuned controller.

    New here? Run: geomquad example d && geomquad commission d --out out
    """


def _start_quickly() -> None:
    """For a process that runs one command and ends, of which imports take half the time."""
    # The collector would go through all that the imports create, many times over and once more at the end.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # xarray imports all of dask.array, if it is installed, just to see that an array is not one of its.
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command line, and exit with its status."""
    if arguments is None:
        _start_quickly()
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    app = typer.Typer(
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_geomquad)
    commands = {point.name: point for point in entry_points(group="geomquad.commands")}
    for name in arguments[:1] if arguments and arguments[0] in commands else sorted(commands):
        app.command(name)(commands[name].load())
    # Being terminated unwinds like Ctrl-C does, which removes half-written files.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="geomquad")
    except GeomquadError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        signal.signal(signal.SIGTERM, previous)
