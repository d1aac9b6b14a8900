"""`geomquad identify --each`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from geomquad.cli.terminal import console, progress, say
from geomquad.errors import InputError
from geomquad.text.outputs import require_writable
from geomquad.workers import open_executor
from identification.commands._summary import heading, show_lines, show_table, show_warnings
from identification.fleet import identify_each
from identification.fleet.members import Fleet
from identification.fleet.oddities import ROTOR_GAINS
from identification.fleet.overview import OUTPUTS, cell, shown_quantities
from identification.wording import counted, printable

_HEADINGS = {"hover_pwm": "hover", "thrust_coefficient": "c", "motor_time_constant": "lag"}
_IMPORTANT_FIRST = ("hover_pwm", "Jxx", "motor_time_constant", "thrust_coefficient", "Jyy", "yaw_gain")
_COLUMN_WIDTH, _FIXED_WIDTH = 10, 33


def identify_fleet(
    folders: list[Path],
    out: Path,
    cad: Path | None,
    vehicle: Path | None,
    known: dict[str, Any],
    workers: int | None,
    scheduler: str | None,
) -> None:
    if len(folders) > 1:
        raise InputError("--each takes one folder, which holds a subfolder for each vehicle.")
    require_writable(out)
    pool = nullcontext() if workers is None and scheduler is None else open_executor(workers, scheduler)
    with progress() as stage, pool as executor:
        stage("Fitting the vehicles")
        fleet = identify_each(
            folders[0], out, cad=cad, vehicle=vehicle, executor=executor, progress=stage, **known
        )
    _show_fleet(fleet)
    say(
        "\nWrote "
        + printable(f"{', '.join(str(out / name) for name in OUTPUTS)}, and a folder for each vehicle")
    )


def _show_fleet(fleet: Fleet) -> None:
    members = fleet.members
    reused, failed = sum(member.reused for member in members), [member for member in members if member.error]
    fresh = len(members) - reused - len(failed)
    heading(
        f"{counted(len(members), 'simulated vehicle' if any(m.simulated for m in members) else 'vehicle')}: "
        f"{fresh} fitted, {reused} unchanged and skipped, {len(failed)} failed"
    )
    room = (
        console().width - _FIXED_WIDTH - max(7, *(len(member.name) for member in members))
    ) // _COLUMN_WIDTH
    shown = shown_quantities(members)
    kept = [name for name in _IMPORTANT_FIRST if name in shown][: max(room, 1)]
    names = [name for name in shown if name in kept]
    rows = [
        [
            m.name,
            *(cell(m, name) for name in names),
            " ".join(cell(m, name) for name in ROTOR_GAINS),
            m.status,
        ]
        for m in members
    ]
    show_table(
        ["vehicle", *(f">{_HEADINGS.get(name, name)}" for name in names), ">rotor gains 1 to 4", ""], rows
    )
    odd = [f"{member.name}: {oddity.description}." for member in members for oddity in member.oddities]
    heading("Odd ones out" if odd else "No vehicle stands out.")
    show_lines(odd)
    if grounded := [member for member in members if member.blockers]:
        heading("What to settle before flying, the first for each vehicle")
        show_lines(f"{m.name}: {m.blockers[0]} [{m.blockers[0].code}]" for m in grounded)
    show_warnings([*fleet.warnings, *(f"{m.name} failed: {' '.join(m.error.split())}" for m in failed)])
