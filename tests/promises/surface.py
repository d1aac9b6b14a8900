"""Describes all that a program can rely on: names, arguments, members and flags.

At a release, `python -m tests.promises.surface > tests/promises/surface_N.json` records it.
"""

import dataclasses
import inspect
import json
from importlib.metadata import entry_points

import typer

import geomquad
import identification

PLAIN = (bool, int, float, str, type(None))


def arguments(function):
    """For each argument: its name, its kind, and its default, or "required" or "optional"."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, PLAIN) else "optional"

    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [f"{each.name} {each.kind.name} {default(each.default)}" for each in parameters]


def python():
    found = {}
    for package in (geomquad, identification):
        for name in package.__all__:
            value = getattr(package, name)
            found[f"{package.__name__}.{name}"] = arguments(value)
            fields = (
                [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            )
            for member in {*dir(value), *fields} if inspect.isclass(value) else ():
                if not member.startswith("_") and not hasattr(Exception, member):
                    part = getattr(value, member, None)
                    found[f"{package.__name__}.{name}.{member}"] = arguments(part) if callable(part) else []
    return found


def commands():
    """For each command, its positional arguments in order, and every spelling of every option."""
    found = {}
    for point in entry_points(group="geomquad.commands"):
        app = typer.Typer(add_completion=False)
        app.command(point.name)(point.load())
        found[point.name] = [
            f"{flag if flag.startswith('-') else 'ARGUMENT'} "
            + ("switch" if getattr(each, "is_flag", False) else f"takes {each.nargs}")
            + " required" * each.required
            for each in typer.main.get_command(app).params
            for flag in (*each.opts, *each.secondary_opts)
        ]
    return found


if __name__ == "__main__":
    entries = sorted((python() | {f"$ {name}": flags for name, flags in commands().items()}).items())
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries) + "\n}")
