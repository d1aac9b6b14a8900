"""A fit in the terminal."""

from collections.abc import Iterable, Mapping, Sequence

from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from geomquad.cli.terminal import console, say, warn
from identification import wording
from identification.checks.cad import Comparison
from identification.checks.verdict import sections
from identification.inputs.gather import InputFile
from identification.report.dossier import Dossier
from identification.result import Estimate, Fit
from identification.wording import printable

_STYLES = {"fitted": "green", "assumed": "yellow", "undetermined": "red", "differs": "red"}
_STYLES |= {
    "odd": "red",
    "failed": "red",
    "fails": "red",
    "set aside": "red",
    "not ready": "red",
    "ready": "green",
}
_FILES_SHOWN = 12


def show_dossier(dossier: Dossier) -> None:
    """All but the findings, which a command shows last so that they stay in view."""
    show_files(dossier.files)
    show_parameters(dossier.fit)
    if len(dossier.fit.flights) > 1:
        show_flights(dossier.fit)
    if dossier.cad:
        show_cad(dossier.cad)


def show_findings(fit: Fit) -> None:
    remarks = [finding for finding in reversed(fit.findings) if not finding.blocks]
    if remarks:
        say("")
    for finding in remarks:
        style = "yellow" if finding.severity == "warning" else None
        say(printable(f"{finding.severity}: {finding} [{finding.code}]"), style=style)
    for title, blockers in sections(fit).items():
        heading(title)
        for number, finding in enumerate(blockers, 1):
            say(printable(f"  {number}. {finding} [{finding.code}]"))


def show_flights(fit: Fit) -> None:
    heading("Flight by flight, in SI units")
    columns = wording.flight_columns(fit)
    columns.pop("speed_per_pwm", None)  # it would not fit in 80 columns
    rows = [
        [
            flight.flight,
            *(
                wording.number(own.value, own.value) if (own := flight.values.get(name)) else wording.ABSENT
                for name in columns
            ),
            "" if flight.used else "set aside",
        ]
        for flight in fit.flights
    ]
    show_table(["", *(f">{label}" for label in columns.values()), ""], rows)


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
            [v.signal, f"{v.r_squared:.2f}", wording.deviation(v.rms_error), v.unit, v.outcome]
            for v in fit.validation
        ]
        show_table(["", ">R^2", ">RMS error", "unit", "model"], rows)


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
