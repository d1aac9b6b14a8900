"""Renders the self-contained pages. A template that extends another adds sections in its blocks."""

import os
import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from geomquad import __version__
from identification import wording
from identification.checks.verdict import sections
from identification.report import plots
from identification.report.chart import Chart
from identification.result import Span


@dataclass(frozen=True)
class Recording:
    """One bar of the timeline."""

    name: str
    spans: tuple[Span, ...]
    duration: float  # s
    seconds: dict[str, float]  # for each use
    dropped: dict[str, float]  # s, for each reason


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def image(picture: Chart | bytes) -> str:
    """A chart or a PNG as an address that holds it, for the `src` of an image."""
    if isinstance(picture, bytes):
        return f"data:image/png;base64,{b64encode(picture).decode()}"
    return f"data:image/svg+xml;base64,{b64encode(render('chart.svg.j2', chart=picture).encode()).decode()}"


def with_code(text: str) -> Markup:
    """The text, escaped, with what stands between backticks set as code. No line breaks inside a --flag."""
    html = re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(wording.printable(text))))
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z-]{0,24}", r'<code class="flag">\g<0></code>', html))


def address(name: str) -> str:
    """A file's name as part of a link."""
    return quote(os.fsencode(name), safe="")


def recordings(timeline: Sequence[Span]) -> list[Recording]:
    by_flight: dict[str, list[Span]] = {}
    for span in timeline:
        by_flight.setdefault(span.flight, []).append(span)
    return [_recording(name, spans) for name, spans in by_flight.items()]


def _recording(name: str, spans: Sequence[Span]) -> Recording:
    seconds = dict.fromkeys(("fitted", "validation", "dropped"), 0.0)
    dropped: dict[str, float] = {}
    for span in spans:
        seconds[span.use] += span.end - span.start
        if span.use == "dropped":
            dropped[span.reason] = dropped.get(span.reason, 0.0) + span.end - span.start
    return Recording(name, tuple(spans), max(span.end for span in spans), seconds, dropped)


def _shown(value: Any) -> Any:
    return wording.printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("identification.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["with_code"] = with_code
    environment.globals.update(
        version=__version__,
        sections=sections,
        words=wording,
        plots=plots,
        image=image,
        address=address,
        recordings=recordings,
    )
    return environment
