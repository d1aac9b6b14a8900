"""`geomquad commission`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from identification.commands import _options as options

if TYPE_CHECKING:
    from identification.commissioning import Commissioning
    from identification.report.dossier import Dossier


def commission(
    logs: options.Logs,
    out: options.Out = Path("fit"),
    mass: options.Mass = None,
    arm_length: options.ArmLength = None,
    layout: options.Layout = None,
    spin_reversed: options.SpinReversed = None,
    kv: options.Kv = None,
    max_voltage: options.MaxVoltage = None,
    pwm_threshold: options.PwmThreshold = None,
    cad: options.Cad = None,
    vehicle: options.VehicleFile = None,
    trajectory: Annotated[str, Option(metavar="SHAPE|FILE", help="What to tune and test on.")] = "helix",
    runs: Annotated[
        int, Option(metavar="N", min=20, max=100_000, help="Disturbed flights to simulate.")
    ] = 200,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of those flights.")] = 0,
) -> None:
    """From logs to flight code: identify, tune, test and export.

    Writes report.html, which opens with a verdict, vehicle.toml with tuned gains, fit.json, the folders
    c and crazyflie, and gains for the autopilot that flew. The exit status is 0 whatever the verdict.
    """
    from geomquad.cli.terminal import progress
    from geomquad.text.outputs import require_writable, write_files
    from geomquad.trajectory.files.formats import trajectory_source
    from identification import commissioning
    from identification.commands._tuned import show_commissioning
    from identification.inputs.gather import gather
    from identification.report import OUTPUTS
    from identification.report.dossier import fit_inputs

    known = {"mass": mass, "arm_length": arm_length, "layout": layout, "spin_reversed": spin_reversed}
    known |= {"kv": kv, "max_voltage": max_voltage, "pwm_threshold": pwm_threshold}
    course_for = trajectory_source(trajectory)
    require_writable(out)
    with progress() as stage:
        inputs = gather(logs, cad=cad, vehicle=vehicle, options=known, progress=stage)
        inputs.check_outputs(out, OUTPUTS)
        dossier = fit_inputs(inputs, stage)
        course = course_for(dossier.fit.vehicle)
        result = commissioning.commission(dossier.fit, course, runs, seed, stage)
        dossier = replace(dossier, fit=result.fit)
        stage("Writing the report")
        texts = _texts(dossier, result, trajectory)
        write_files({out / name: text for name, text in texts.items()}, [*inputs.paths, trajectory])
    show_commissioning(dossier, result, out)


def _texts(dossier: Dossier, result: Commissioning, trajectory: str) -> dict[str, str]:
    from identification.commands._tuned import rows
    from identification.report.page import render
    from identification.report.record import fit_record, to_json

    page = {"dossier": dossier, "result": result, "trajectory": Path(trajectory).name, "rows": rows(result)}
    ways = {
        way: {"ready": verdict.ready, "next_steps": list(map(str, verdict.blockers))}
        for way, verdict in result.verdicts.items()
    }
    return {
        "vehicle.toml": result.fit.vehicle.to_toml(),
        "fit.json": to_json(fit_record(dossier) | {"verdict": ways["motors"], "ways": ways}),
        "report.html": render("commission.html.j2", **page),
        **result.sources,
    }
