"""A commissioning in the terminal, and the tables that the report shares with it."""

from collections.abc import Mapping
from dataclasses import replace
from math import degrees
from pathlib import Path

from geomquad.cli.robustness import print_robustness, spread_rows
from geomquad.cli.terminal import say, warn
from geomquad.cli.tune import tuning_rows
from geomquad.control.stability import Margins
from geomquad.export.targets import FLIGHT_CODE
from geomquad.tuning.rate import RateOutcome
from geomquad.tuning.stock import StockOutcome
from geomquad.vehicle.rate_loop import GAINS
from identification.commands._summary import heading, show_dossier, show_findings, show_table
from identification.commissioning import Commissioning
from identification.report.dossier import Dossier
from identification.wording import printable, sentence_case

Rows = Mapping[str, tuple[str, ...]]
_TITLES = {"tuning": "Tuning", "link": "Tuning for live flight", "stock": "Tuning the autopilot's own gains"}


def rows(result: Commissioning) -> dict[str, Rows]:
    """The cells of each table, by the heading of their row. A table is empty if its step did not run."""
    link, stock = result.link, result.stock
    return {
        "spread": spread_rows(result.robustness) if result.robustness else {},
        "tuning": tuning_rows(result.tuning) if result.tuning else {},
        "link": _paired(_of_link(link.before), _of_link(link.after)) if link else {},
        "stock": _paired(_of_stock(stock.before), _of_stock(stock.after)) if stock else {},
    }


def show_commissioning(dossier: Dossier, result: Commissioning, out: Path) -> None:
    show_dossier(dossier)
    tables = rows(result)
    for key in filter(tables.get, _TITLES):
        heading(_TITLES[key])
        show_table(["", ">before", ">after"], [[label, *cells] for label, cells in tables[key].items()])
    if result.robustness:
        heading("Simulated flights in rough air")
        print_robustness(replace(result.robustness, warnings=()))  # they are among the findings
    show_findings(result.fit)
    heading(f"Verdict: {result.headline}")
    style = "green" if result.ready else "yellow" if result.ready_ways else "red"
    say(printable(" ".join(result.explanation)), style=style)
    if len(result.verdicts) > 1:
        show_table(["", ""], [[sentence_case(each.title), each.status] for each in result.verdicts.values()])
    say("")
    _show_outputs(result, out)


def _show_outputs(result: Commissioning, out: Path) -> None:
    folder, written = printable(str(out)), {path.partition("/")[0] for path in result.sources}
    if result.tuning:
        say(f"The flight code is in {folder}/c and {folder}/crazyflie.")
    if result.stock:
        say(f"The gains for {result.stock.settings.firmware.title} are in {folder}/{result.stock_folder}.")
    for name in (*FLIGHT_CODE, result.stock_folder):
        if name and name not in written and (out / name).exists():
            warn(f"{folder}/{name} is from an earlier run, and does not match this fit.")
    say(f"The report is {folder}/report.html")


def _paired(before: Mapping[str, str], after: Mapping[str, str]) -> Rows:
    return {label: (before[label], after[label]) for label in after}


def _of_link(outcome: RateOutcome) -> dict[str, str]:
    return _of_margins(outcome.margins) | {name: f"{getattr(outcome.loop, name):.3g}" for name in GAINS}


def _of_stock(outcome: StockOutcome) -> dict[str, str]:
    return _of_margins(outcome.margins) | {name: f"{value:.4g}" for name, value in outcome.values.items()}


def _of_margins(margins: Mapping[str, Margins]) -> dict[str, str]:
    return {
        f"Phase and gain margin, {name}": f"{degrees(m.phase):.0f}°, {m.gain:.1f}" if m.stable else "unstable"
        for name, m in margins.items()
    }
