"""Robustness runs for the commands: `geomquad simulate --runs N`, and their summary."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from geomquad.cli.terminal import console, progress, say, warn
from geomquad.text.outputs import PathName, refuse_overwrite, write_files

if TYPE_CHECKING:
    from geomquad.simulation.robustness import Robustness
    from geomquad.trajectory.piecewise import Trajectory
    from geomquad.vehicle import Vehicle


def report_robustness(
    vehicle: Vehicle,
    trajectory: Trajectory,
    runs: int,
    *,
    plot: Path,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    inputs: Iterable[PathName | None] = (),
) -> None:
    """Fly the runs, print their summary and write their picture."""
    from geomquad.plots.robustness import plot_robustness
    from geomquad.plots.style import png
    from geomquad.simulation.robustness import robustness
    from geomquad.workers import open_executor

    refuse_overwrite([plot], inputs)
    chosen = workers is not None or scheduler is not None
    with open_executor(workers, scheduler) if chosen else nullcontext() as executor, progress() as stage:
        stage("Flying the runs")
        # A count belongs on a spinner: in a log it would take a line for each batch.
        counter = stage if console(stderr=True).is_terminal else None
        result = robustness(vehicle, trajectory, runs, seed=seed, executor=executor, progress=counter)
    write_files({plot: png(plot_robustness(result))})
    print_robustness(result)
    say(f"Wrote {plot}")


def print_robustness(result: Robustness) -> None:
    """How many runs diverged, and the spread of those that did not."""
    from rich.table import Table

    from geomquad.simulation.robustness import LOST, MAX_EXTRA_DELAY, MAX_WIND

    held, runs = ~result.diverged, len(result.diverged)
    say(
        f"Diverged (more than {LOST:g} m off): {runs - held.sum():,} of {runs:,} runs, in rough air, with "
        f"up to {1000 * MAX_EXTRA_DELAY:g} ms of further delay and {MAX_WIND:g} m/s of gusty wind.",
        style="green" if held.all() else "red",
    )
    if rows := spread_rows(result):
        table = Table("" if held.all() else "Of those that held", box=None, pad_edge=False)
        for heading in ("best", "median", "95%", "worst"):
            table.add_column(heading, justify="right")
        for label, figures in rows.items():
            table.add_row(label, *figures)
        console().print(table)
    undisturbed = (
        f"{100 * result.nominal_error:.2f} cm RMS" if result.nominal_error < LOST else "diverges too"
    )
    say(f"Undisturbed, and exactly as in its file: {undisturbed}.")
    for warning in result.warnings:
        warn(warning)


def spread_rows(result: Robustness) -> dict[str, tuple[str, ...]]:
    """The best, median, 95th percentile and worst of the runs that held. Empty if none did."""
    import numpy as np

    held = ~result.diverged
    measures = {
        "RMS error [cm]": result.rms_error,
        "Largest error [cm]": result.max_error,
        "Time saturated [%]": result.saturation,
    }
    return {
        label: tuple(f"{x:.1f}" for x in np.percentile(100 * values[held], [0, 50, 95, 100]))
        for label, values in measures.items()
        if held.any()
    }
