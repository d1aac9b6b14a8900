"""The fleet in one table, one plot and one page."""

import csv
import warnings
from collections.abc import Sequence
from io import StringIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geomquad.plots.style import BLUE, COLOURS, RED, figure, literal, png, style
from identification.fleet.members import Fleet, Member
from identification.fleet.oddities import COMPARED, ROTOR_GAINS
from identification.report.page import render
from identification.wording import ABSENT, number, printable

OUTPUTS = ("fleet.csv", "fleet.png", "fleet.html")
_MOST_NAMES = 60  # on the plot's axis; beyond that only the odd ones are named


def overview_files(fleet: Fleet) -> dict[str, str | bytes]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        picture = png(plot_fleet(fleet.members))
    columns = [*ROTOR_GAINS, *shown_quantities(fleet.members)]
    page = render("fleet.html.j2", fleet=fleet, columns=columns, cell=cell, picture=picture)
    return dict(zip(OUTPUTS, (to_csv(fleet.members), picture, page), strict=True))


def shown_quantities(members: Sequence[Member]) -> list[str]:
    return [name for name in COMPARED if any(member.fitted(name) for member in members)]


def cell(member: Member, name: str) -> str:
    """A fitted value, short enough for a wide table."""
    fitted = member.fitted(name)
    if fitted is None:
        return ABSENT
    return f"{fitted[0]:.2f}" if name in ROTOR_GAINS else number(fitted[0], abs(fitted[0]))


def to_csv(members: Sequence[Member]) -> str:
    """A row for each vehicle. A value that was not fitted is empty, unless the user gave it."""
    names = list(dict.fromkeys(name for member in members for name in member.estimates))
    buffer = StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(
        ["vehicle", "status", "remarks", *(name + end for name in names for end in ("", "_std")), "blockers"]
    )
    for member in members:
        remarks = member.error or "; ".join(oddity.description for oddity in member.oddities)
        codes = " ".join(dict.fromkeys(finding.code for finding in member.blockers))
        numbers = [value for name in names for value in member.fitted(name) or _given(member, name)]
        writer.writerow([_as_text(member.name), member.status, _as_text(remarks), *numbers, codes])
    return buffer.getvalue()


def plot_fleet(members: Sequence[Member]) -> Figure:
    members = [member for member in members if not member.error]
    names = shown_quantities(members)
    picture = figure(4.2 + 1.45 * len(names), 1.7 + 0.24 * min(len(members), _MOST_NAMES))
    first, *rest = picture.subplots(
        1, 1 + len(names), sharey=True, squeeze=False, width_ratios=[2] + [1] * len(names)
    )[0]
    _plot_rotors(style(first, "% from its vehicle's mean", title="rotor thrust"), members)
    for axes, name in zip(rest, names, strict=True):
        _plot_quantity(style(axes, "% from median"), members, name)
    named = [at for at, member in enumerate(members) if member.oddities or len(members) <= _MOST_NAMES]
    first.set_yticks(named, [literal(printable(members[at].name)[:30]) for at in named])
    first.set_ylim(len(members) - 0.5, -0.5)
    for at, label in zip(named, first.get_yticklabels(), strict=True):
        if members[at].oddities:
            label.set(color=RED, weight="bold")
            for axes in (first, *rest):
                axes.axhspan(at - 0.5, at + 0.5, color=RED, alpha=0.1, linewidth=0)
    picture.legend(loc="outside lower left", ncols=4, frameon=False, fontsize="small")
    return picture


def _plot_rotors(axes: Axes, members: Sequence[Member]) -> None:
    for rotor, (name, marker) in enumerate(zip(ROTOR_GAINS, "os^D", strict=True)):
        gains = [(member.fitted(name) or (np.nan,))[0] for member in members]
        percent = 100 * (np.array(gains) - 1)
        axes.plot(
            percent, range(len(members)), marker, color=COLOURS[rotor], ms=5, label=f"rotor {rotor + 1}"
        )
    _centre(axes)


def _plot_quantity(axes: Axes, members: Sequence[Member], name: str) -> None:
    values, stds = np.array([member.fitted(name) or (np.nan, np.nan) for member in members]).T
    scale = 100 / (np.nanmedian(values) or np.nan)
    odd = np.array([any(oddity.quantity == name for oddity in member.oddities) for member in members])
    for rows, marker, colour in ((np.flatnonzero(~odd), "o", BLUE), (np.flatnonzero(odd), "X", RED)):
        error = abs(2 * scale * stds[rows])
        axes.errorbar(
            scale * values[rows] - 100, rows, xerr=error, fmt=marker, color=colour, ms=4, linewidth=1
        )
    axes.set_title(name, loc="left", fontsize="small")
    axes.tick_params(axis="y", length=0)
    _centre(axes)


def _centre(axes: Axes) -> None:
    """Zero in the middle, and at least 10% each way, so that small differences look small."""
    reach = max(10, *map(abs, axes.get_xlim()))
    axes.axvline(0, color="black", linewidth=0.8, zorder=1)
    axes.set_xlim(-reach, reach)


def _given(member: Member, name: str) -> tuple[float | None, None]:
    estimate = member.estimates.get(name)
    return estimate.value if estimate and estimate.origin == "user" else None, None


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    text = printable(" ".join(text.splitlines()))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
