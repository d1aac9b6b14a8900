"""Tuned gains for a stock autopilot, as the file that its ground station loads, and one that undoes it."""

from io import StringIO
from textwrap import wrap

import numpy as np

from geomquad import __version__
from geomquad.export.folder import Folder, name_of
from geomquad.tuning.stock import StockTuning, tune_stock
from geomquad.vehicle import Vehicle

# The export target for each kind of autopilot.
TARGET_NAMES = {
    "px4": "px4",
    "ardupilot": "ardupilot",
    "betaflight": "betaflight",
    "crazyflie": "crazyflie-stock",
}


def folder(vehicle: Vehicle, kind: str) -> Folder:
    """With a picture of the step responses, which `commission` has in its report instead."""
    from geomquad.plots.stock import plot_stock_tuning

    tuning, picture = tune_stock(vehicle, kind), StringIO()
    plot_stock_tuning(tuning).savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return Folder(folder_of(tuning).files | {"tuning.svg": picture.getvalue()}, tuning.warnings)


def folder_of(tuning: StockTuning) -> Folder:
    settings = tuning.settings
    firmware, name = settings.firmware, name_of(settings.vehicle)
    title = f"{firmware.title} {settings.version}".strip()
    origin = "that were flown" if settings.is_flown else "by default"
    about = {
        "gains": [f"Gains for {title}, tuned by geomquad {__version__} for {name}.", *tuning.warnings],
        "restore": [f"The values of {title} {origin}. Load them to undo the tuned gains."],
    }
    files = {}
    for (stem, notes), outcome in zip(about.items(), (tuning.after, tuning.before), strict=True):
        comments = [line for note in (*notes, firmware.loading) for line in wrap(note, 76)]
        files[firmware.file_name.format(stem)] = firmware.file(settings.parameters, outcome.values, comments)
    return Folder(files | {"README.md": _notes(tuning, title, list(files))}, tuning.warnings)


def _notes(tuning: StockTuning, title: str, files: list[str]) -> str:
    before, after = tuning.before, tuning.after
    lines = [
        f"# Gains for {title}",
        "",
        f"`{files[0]}` holds the tuned gains, and `{files[1]}` undoes them.",
        tuning.settings.firmware.loading,
        "",
        *(f"- {warning}" for warning in tuning.warnings),
        "",
        "| Parameter | Before | After |",
        "|---|---|---|",
        *(f"| `{name}` | {before.values[name]:.4g} | {value:.4g} |" for name, value in after.values.items()),
        "",
        "Each margin is the worst of the vehicles that the real one could be. 0 means unstable.",
        "",
        "| Loop | Phase margin before | After | Gain margin before | After |",
        "|---|---|---|---|---|",
    ]
    for name, new in after.margins.items():
        old = before.margins[name]
        phases = f"{np.degrees(old.phase):.0f}° | {np.degrees(new.phase):.0f}°"
        lines.append(f"| {name} | {phases} | {old.gain:.1f} | {new.gain:.1f} |")
    return "\n".join(lines).replace("\n\n\n", "\n\n") + "\n"
