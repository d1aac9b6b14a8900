"""What an export target gives, and the templates that it is filled from."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from geomquad import __version__
from geomquad.export.literals import hash_comment, initializer, number, plain_text, spaced, xml_comment
from geomquad.vehicle import Vehicle
from geomquad.vehicle.layouts import LAYOUTS


@dataclass(frozen=True)
class Folder:
    files: dict[str, str]  # the text of each, by its path inside the folder; the user opens the first
    warnings: tuple[str, ...] = ()


def crazyflie_order(vehicle: Vehicle) -> list[int]:
    """The vehicle's rotors, from 0, in a Crazyflie's order: front right, then clockwise."""
    return [LAYOUTS[str(vehicle.layout)].index(corner) for corner in LAYOUTS["crazyflie"]]


def name_of(vehicle: Vehicle) -> str:
    """The name of the vehicle's file, made safe for a comment."""
    return plain_text(Path(vehicle.source).name)


def render(template: str, vehicle: Vehicle, **facts: Any) -> str:
    """A file of templates/, filled in. Beside `facts`, it may use `vehicle`, `name` and `version`."""
    common = {"vehicle": vehicle, "name": name_of(vehicle), "version": __version__}
    return _templates().get_template(template).render(common | facts)


@cache
def _templates() -> Environment:
    # The output is code, not HTML: the one text from the user goes through `plain_text`.
    templates = Environment(
        loader=PackageLoader("geomquad.export"),
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates.filters.update(
        c=initializer, number=number, spaced=spaced, hash_comment=hash_comment, xml_comment=xml_comment
    )
    return templates
