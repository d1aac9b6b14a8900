"""`geomquad identify`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from geomquad.errors import InputError
from identification.commands import _options as options


def identify(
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
    each: Annotated[
        bool, Option("--each", help="Fit every subfolder as its own vehicle, and compare.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="With --each: processes.  [default: one for each core]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="With --each: a Dask cluster to fit on.")
    ] = None,
) -> None:
    """Fit a vehicle to flight logs and bench tables.

    Writes vehicle.toml, fit.json and report.html. Options override the vehicle.toml beside the logs.
    """
    known = {"mass": mass, "arm_length": arm_length, "layout": layout, "spin_reversed": spin_reversed}
    known |= {"kv": kv, "max_voltage": max_voltage, "pwm_threshold": pwm_threshold}
    if each:
        from identification.commands._fleet import identify_fleet

        identify_fleet(logs, out, cad, vehicle, known, workers, scheduler)
    elif workers is not None or scheduler is not None:
        raise InputError("--workers and --scheduler share out the vehicles of a fleet. Add --each.")
    else:
        _identify_one(logs, out, cad, vehicle, known)


def _identify_one(
    logs: list[Path], out: Path, cad: Path | None, vehicle: Path | None, known: dict[str, Any]
) -> None:
    from geomquad.cli.terminal import progress, say
    from geomquad.text.outputs import require_writable, write_files
    from identification.commands._summary import show_dossier, show_findings
    from identification.inputs.gather import gather
    from identification.report import OUTPUTS, output_files
    from identification.report.dossier import fit_inputs
    from identification.wording import printable

    require_writable(out)
    with progress() as stage:
        inputs = gather(logs, cad=cad, vehicle=vehicle, options=known, progress=stage)
        inputs.check_outputs(out, OUTPUTS)
        dossier = fit_inputs(inputs, stage)
        stage("Writing the report")
        write_files({out / name: text for name, text in output_files(dossier).items()}, inputs.paths)
    show_dossier(dossier)
    show_findings(dossier.fit)
    say("\nWrote " + printable(", ".join(str(out / name) for name in OUTPUTS)))
