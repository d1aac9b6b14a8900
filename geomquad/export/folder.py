"""What an export target gives, and the templates that it is filled from."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from geomquad import __version__
from geomquad.export.literals import initializer, plain_text
from geomquad.vehicle import Vehicle


@dataclass(frozen=True)
class Folder:
    files: dict[str, str]  # the text of each, by its path inside the folder; the user opens the first
    warnings: tuple[str, ...] = ()


def render(template: str, vehicle: Vehicle, **facts: Any) -> str:
    """A file of templates/, filled in. Beside `facts`, it may use `vehicle`, `name` and `version`."""
    name = plain_text(Path(vehicle.source).name)
    return _templates().get_template(template).render(facts, vehicle=vehicle, name=name, version=__version__)


@cache
def _templates() -> Environment:
    # The output is code, not HTML: the one text from the user goes through `plain_text`.
    templates = Environment(
        loader=PackageLoader("geomquad.export"),
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates.filters["c"] = initializer
    return templates
