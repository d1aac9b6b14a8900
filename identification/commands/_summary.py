"""A fit in the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from geomquad.cli.terminal import console, say, warn
from identification import wording
from identification.checks.cad import Comparison
from identification.inputs.gather import InputFile
from identification.report.dossier import Dossier
from identification.result import Estimate, Fit
from identification.wording import printable

_STYLES = {"fitted": "green", "assumed": "yellow", "undetermined": "red", "differs": "red"}
_STYLES |= {"odd": "red", "failed": "red"}
_FILES_SHOWN = 12


def show_dossier(dossier: Dossier) -> None:
    """The warnings come last, where they stay in view."""
    show_files(dossier.files)
    show_parameters(dossier.fit)
    if dossier.cad:
        show_cad(dossier.cad)
    advice = dossier.fit.advice
    # The advice follows at once, so a warning need not end in it too.
    show_warnings([reduce(str.removesuffix, advice, line).strip() or line for line in dossier.warnings])
    if advice:
        heading("What to measure next")
        show_lines(advice)


def show_files(files: Sequence[InputFile]) -> None:
    used, skipped = ([file for file in files if file.used == state] for state in (True, False))
    heading(f"Files: {len(used)} used, {len(skipped)} skipped")
    for word, group in (("used", used), ("skipped", skipped)):
        for file in group[:_FILES_SHOWN]:
            say(f"  {word:<8}{printable(file.remark)}")
        if len(group) > _FILES_SHOWN:
            say(f"  {word:<8}{len(group) - _FILES_SHOWN} more, listed in the report")


def show_parameters(fit: Fit) -> None:
    groups = wording.grouped(fit.parameters)
    heading("Parameters, from simulated data" if fit.simulated else "Parameters")
    rows = _estimate_rows(groups.main)
    for group in (groups.further, fit.derived):
        rows += [[""] * 6, *_estimate_rows(group)] if group else []
    show_table(["", ">value", "unit", ">std", ">", "status"], rows)
    notes = wording.notes(groups.main | groups.further | fit.derived)
    lines = [f"{', '.join(names)}: {note}" for note, names in notes.items() if note not in fit.advice]
    if groups.left_out:
        lines.append(f"Left out of the model: {', '.join(groups.left_out)}.")
    if groups.unseen:
        lines.append(f"Left out, for this data cannot show them: {', '.join(groups.unseen)}.")
    say("")
    show_lines(lines)
    if fit.validation:
        heading("Validation, on stretches left out of a second fit")
        rows = [
            [v.signal, f"{v.r_squared:.2f}", wording.deviation(v.rms_error), v.unit] for v in fit.validation
        ]
        show_table(["", ">R^2", ">RMS error", "unit"], rows)


def show_cad(comparison: Comparison) -> None:
    heading(f"Fitted against CAD: {comparison.cad.source}")
    rows = []
    for row in comparison.rows:
        value, std = row.estimate.value, row.estimate.std
        vehicle = wording.number(value, std) + (f" +-{wording.deviation(2 * std)}" if std else "")
        shown = wording.ABSENT if row.verdict in ("taken from CAD", "not fitted") else vehicle
        difference = [wording.signed(row.percent, "%"), wording.signed(row.sigmas)]
        rows.append([row.name, wording.number(row.cad), shown, *difference, row.verdict])
    show_table(["", ">CAD", ">vehicle (95%)", ">difference", ">in stds", "verdict"], rows)
    if comparison.causes:
        say("  Likely causes")
        show_lines(comparison.causes)


def show_warnings(warnings: Sequence[str]) -> None:
    if warnings:
        say("")
    for warning in warnings:
        warn(printable(warning))


def heading(text: str) -> None:
    say(f"\n{printable(text)}", style="bold")


def show_lines(lines: Iterable[str]) -> None:
    for line in lines:
        say(f"  - {printable(line)}")


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A heading that begins with ">" stands over numbers. The last cell of a row gives its status."""
    table = Table(box=None, pad_edge=False, header_style="dim", show_header=any(headings))
    for text in headings:
        table.add_column(
            text.removeprefix(">"), justify="right" if text[:1] == ">" else "left", overflow="fold"
        )
    for *cells, status in rows:
        table.add_row(*map(printable, cells), Text(printable(status), _STYLES.get(status, "")))
    console().print(Padding.indent(table, 2))


def _estimate_rows(estimates: Mapping[str, Estimate]) -> list[list[str]]:
    return [
        [
            name,
            wording.number(estimate.value, estimate.std),
            wording.unit(estimate.unit),
            wording.deviation(estimate.std) if estimate.std else "",
            wording.relative_deviation(estimate),
            wording.standing(estimate),
        ]
        for name, estimate in estimates.items()
    ]
