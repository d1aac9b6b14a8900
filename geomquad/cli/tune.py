"""`geomquad tune`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from geomquad.cli.simulate import period
from geomquad.cli.terminal import console, progress, say, warn
from geomquad.errors import InputError

if TYPE_CHECKING:
    from geomquad.tuning.geometric import Outcome, Tuning
    from geomquad.tuning.rate import RateOutcome, RateTuning
    from geomquad.vehicle import Vehicle


def tune(
    file: Annotated[Path, typer.Argument(metavar="VEHICLE", help="A vehicle.toml.")],
    out: Annotated[
        Path,
        typer.Option(
            "--out", "-o", metavar="FILE", help="A copy with the gains. Its plot goes beside it as .png."
        ),
    ] = Path("tuned.toml"),
    trajectory: Annotated[
        str, typer.Option(metavar="SHAPE|FILE", help="What the vehicle is to fly.")
    ] = "helix",
    rate: Annotated[float, typer.Option(metavar="HZ", help="How often the controller will run.")] = 500.0,
    no_acc: Annotated[
        bool, typer.Option("--no-acc", help="Tune for a controller that is given no accelerometer.")
    ] = False,
) -> None:
    """Find the gains that track most closely in rough air, within margins and a cap on motor noise."""
    from geomquad.control.kernel import REQUIRED
    from geomquad.plots.style import png
    from geomquad.plots.tuning import plot_tuning
    from geomquad.text.outputs import refuse_overwrite, write_files
    from geomquad.trajectory.files.formats import load_trajectory
    from geomquad.tuning import geometric
    from geomquad.tuning.rate import tune_rate_loop
    from geomquad.vehicle import Vehicle

    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"{out} cannot be a vehicle file. Give --out a name such as tuned.toml.")
    plot, inputs = out.with_suffix(".png"), (file, trajectory)
    refuse_overwrite([out, plot], inputs)
    vehicle = Vehicle.load(file)
    if vehicle.rate_loop:
        live = tune_rate_loop(vehicle)
        vehicle = live.vehicle
        print_rate_tuning(live)
        if lacking := [key for key in REQUIRED if key in vehicle.missing]:
            write_files({out: _with_gains(file, vehicle)}, inputs)
            say(f"Only live flight was tuned: the onboard controller needs {', '.join(lacking)}.")
            say(f"Wrote {out}")
            return
    with progress() as stage:
        result = geometric.tune(
            vehicle,
            load_trajectory(trajectory, vehicle),
            dt=period(rate),
            progress=stage,
            accelerometer=not no_acc,
        )
    write_files({out: _with_gains(file, result.vehicle), plot: png(plot_tuning(result))}, inputs)
    print_tuning(result)
    say(f"Wrote {out} and {plot}")


def print_tuning(result: Tuning) -> None:
    """Before and after, side by side, and the warnings."""
    from rich.table import Table

    source = "the fit's uncertainty and " if result.vehicle.uncertainty else ""
    say(f"On vehicles drawn from {source}typical model errors, in rough air with a draught:")
    table = Table("", "before", "after", box=None, pad_edge=False)
    for label, figures in tuning_rows(result).items():
        table.add_row(label, *figures)
    console().print(table)
    for warning in result.warnings:
        warn(warning)


def print_rate_tuning(result: RateTuning) -> None:
    """The same for the gains that `geomquad fly` uses."""
    from rich.table import Table

    say(f"For live flight, through a rate loop that lags by {1e3 * result.after.loop.lag:.0f} ms:")
    table = Table("", "before", "after", box=None, pad_edge=False)
    before, after = _rate_figures(result.before), _rate_figures(result.after)
    for label in before:
        table.add_row(label, before[label], after[label])
    console().print(table)
    for doubt in result.doubts:
        warn(doubt)


def _rate_figures(outcome: RateOutcome) -> dict[str, str]:
    from math import degrees

    from geomquad.vehicle.rate_loop import GAINS

    phase = min(m.phase for m in outcome.margins.values())
    return {
        "Drift in a draught, RMS": f"{100 * outcome.drift:.1f} cm" if phase else "unstable",
        "Least phase margin": f"{degrees(phase):.0f}°" if phase else "unstable",
        "Noise on the rates": f"{outcome.rate_noise:.2f} rad/s",
        **{name: f"{getattr(outcome.loop, name):.3g}" for name in GAINS},
    }


def tuning_rows(result: Tuning) -> dict[str, tuple[str, str]]:
    """Each figure and gain by its label, before and after."""
    before, after = _figures(result.before), _figures(result.after)
    return {label: (before[label], after[label]) for label in before}


def _figures(outcome: Outcome) -> dict[str, str]:
    from math import degrees

    from geomquad.tuning.trials import GUST
    from geomquad.vehicle.gains import AXIS_GAINS, FILTERS, SINGLE_GAINS

    margins = outcome.margins.values()
    stable = all(m.stable for m in margins)
    return {
        "Position error, RMS": f"{100 * outcome.tracking_error:.2f} cm",
        "Attitude error, RMS": f"{degrees(outcome.attitude_error):.2f}°",
        f"Drift in a {GUST:g} m/s gust": f"{100 * outcome.gust_drift:.0f} cm",
        "Least phase margin": f"{degrees(min(m.phase for m in margins)):.0f}°" if stable else "unstable",
        "Least delay margin": f"{1e3 * min(m.delay for m in margins):.0f} ms" if stable else "unstable",
        "Motor noise": f"{outcome.motor_noise:.1%} of speed",
        **{
            name: " ".join(f"{gain:.3g}" for gain in outcome.gains.axes(name))
            for name in (*AXIS_GAINS, *FILTERS)
        },
        **{name: f"{getattr(outcome.gains, name) or 0:.3g}" for name in SINGLE_GAINS},
    }


def _with_gains(file: Path, tuned: Vehicle) -> str:
    """The file's own text, comments included, with its [gains] and [rate_loop] replaced."""
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    from geomquad.text.decoding import read_text
    from geomquad.vehicle.file import FORMAT

    try:
        document = tomlkit.parse(read_text(file))
    except TOMLKitError:  # loosely typed: we read it, but cannot edit it
        return tuned.to_toml()
    keys = {key.strip().lower(): key for key in document}
    tables = {name: table for name, table in tuned.table().items() if name in ("gains", "rate_loop")}
    for name in tables:
        document.pop(keys.get(name, name), None)
    start = "" if "format" in keys else f"format = {FORMAT}\n"
    return f"{start}{tomlkit.dumps(document).rstrip()}\n\n{tomlkit.dumps(tables)}"
