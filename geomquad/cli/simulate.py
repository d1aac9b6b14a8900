"""`geomquad simulate`"""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from geomquad.cli.terminal import progress, say, warn
from geomquad.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from geomquad.simulation.closed_loop import Steps
    from geomquad.trajectory.piecewise import Trajectory
    from geomquad.vehicle import Vehicle


class Law(StrEnum):
    GEOMETRIC = "geometric"
    PAPER = "paper"
    MPC = "mpc"
    PX4 = "px4"
    ARDUPILOT = "ardupilot"
    BETAFLIGHT = "betaflight"
    CRAZYFLIE = "crazyflie"
    MELLINGER = "crazyflie-mellinger"
    LEE = "crazyflie-lee"


def simulate(
    trajectory: Annotated[
        str, typer.Argument(help="A shape, such as helix, or a trajectory file.")
    ] = "helix",
    vehicle: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A vehicle.toml.  [default: the Bumblebee]")
    ] = None,
    out: Annotated[
        Path,
        typer.Option(
            "--out", "-o", metavar="FILE", help="The flight, .nc or .csv. Its plot goes beside it as .png."
        ),
    ] = Path("simulation.nc"),
    controller: Annotated[
        Law,
        typer.Option(
            metavar="NAME",
            help="geometric; paper, which is that with every extension off; mpc; or a stock autopilot: px4, "
            "ardupilot, betaflight, crazyflie, crazyflie-mellinger or crazyflie-lee.",
        ),
    ] = Law.GEOMETRIC,
    rate: Annotated[float, typer.Option(metavar="HZ", help="How often the controller runs.")] = 500.0,
    noise: Annotated[bool, typer.Option("--noise", help="Add typical sensor noise.")] = False,
    delay: Annotated[
        float | None, typer.Option(metavar="S", help="Delay the commands.  [default: the vehicle's own]")
    ] = None,
    wind: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="X Y Z", help="A steady wind, in m/s.")
    ] = None,
    rough: Annotated[
        bool, typer.Option("--rough", help="Add the stray force, torque and noise of the vehicle's logs.")
    ] = False,
    turbulence: Annotated[
        float | None, typer.Option(metavar="M/S", help="The RMS of a random wind on each axis.")
    ] = None,
    gust: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="A wind, in m/s, that arrives after 1 s."),
    ] = None,
    load: Annotated[
        float | None, typer.Option(metavar="SHARE", help="A share of the weight, hung on after 1 s.")
    ] = None,
    voltage: Annotated[float | None, typer.Option(metavar="V", help="The battery's voltage.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the noise and of the runs.")] = 0,
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Instead fly N vehicles drawn from the fit, in rough air and wind."),
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes for --runs.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster for --runs.")
    ] = None,
) -> None:
    """Fly a trajectory in simulation, and write the flight and its plot."""
    from geomquad.flight.files import check_suffix, flight_content
    from geomquad.plots.flight import plot_flight
    from geomquad.plots.style import png
    from geomquad.simulation import closed_loop
    from geomquad.text.outputs import refuse_overwrite, write_files
    from geomquad.trajectory.files.formats import load_trajectory
    from geomquad.vehicle import Vehicle

    if runs is None:
        _refuse({"--workers": workers, "--scheduler": scheduler}, "only works with --runs. Add --runs N.")
        check_suffix(out)
    else:
        single = {"--delay": delay, "--wind": wind, "--voltage": voltage, "--rate": rate != 500 or None}
        single |= {"--turbulence": turbulence, "--gust": gust, "--load": load}
        single["--controller"] = controller is not Law.GEOMETRIC or None
        _refuse(single, "is for one flight: --runs draws its own conditions. Leave one of them out.")
    if not out.name:
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    plot, inputs = out.with_suffix(".png"), (vehicle, trajectory)
    refuse_overwrite([out, plot], inputs)
    flown = Vehicle.bumblebee() if vehicle is None else Vehicle.load(vehicle)
    path = load_trajectory(trajectory, flown)
    if runs is not None:
        from geomquad.cli.robustness import report_robustness

        report_robustness(
            flown, path, runs, plot=plot, seed=seed, workers=workers, scheduler=scheduler, inputs=inputs
        )
        return

    flight = closed_loop.simulate(
        flown,
        _controller(controller, flown, path),
        path,
        period(rate),
        noise=closed_loop.Noise.typical() if noise else None,
        delay=delay,
        wind=wind or (0, 0, 0),
        voltage=voltage,
        seed=seed,
        rough=rough,
        turbulence=turbulence or 0.0,
        gust=gust or (0, 0, 0),
        load=load or 0.0,
    )
    title = f"{trajectory}, simulated with {flown.source}"
    write_files({out: flight_content(flight, out), plot: png(plot_flight(flight, title))}, inputs)
    say(f"{title}: {path.duration:.2f} s, {controller} controller")
    _print_errors(flight)
    _print_cautions(
        flown, controller, has_wind=bool(wind or gust or turbulence), has_voltage=voltage is not None
    )
    say(f"Wrote {out} and {plot}")


def period(rate: float) -> float:
    """Seconds between steps, for the option --rate."""
    if not 20 <= rate <= 10_000:
        raise InputError(f"--rate is {rate:g}. Give the controller's rate in Hz, from 20 to 10000.")
    return 1 / rate


def _refuse(options: Mapping[str, object], why: str) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{given[0]} {why}")


def _controller(law: Law, vehicle: Vehicle, trajectory: Trajectory) -> Steps:
    from geomquad.control.geometric import Controller

    if law is Law.MPC:
        from geomquad.mpc.controller import MPC

        with progress() as stage:
            stage("Preparing the MPC")
            return MPC(vehicle, trajectory)
    if law not in (Law.GEOMETRIC, Law.PAPER):
        from geomquad.autopilots.controller import StockController

        return StockController(vehicle, law.value)
    return Controller(vehicle, extensions=()) if law is Law.PAPER else Controller(vehicle)


def _print_errors(flight: xr.Dataset) -> None:
    import numpy as np

    from geomquad.simulation.closed_loop import position_error, tracking_error

    distance = np.linalg.norm(position_error(flight), axis=1)
    if np.isnan(distance[-1]):
        warn("The simulation diverged. Check the vehicle's parameters and gains.")
        return
    say(f"Position error: {100 * tracking_error(flight):.2f} cm RMS, {100 * distance.max():.2f} cm at most")
    if distance.max() > 1:
        lost = flight["time"][np.argmax(distance > 1)].item()
        warn(f"The vehicle was over 1 m off the trajectory at {lost:.1f} s.")
    if saturated := flight["saturated"].mean().item():
        warn(f"A rotor was at its limit for {saturated:.1%} of the flight.")
    if "fallback" in flight:
        warn(f"The MPC fell back on the geometric controller at {flight['fallback'].sum().item():,} steps.")


def _print_cautions(vehicle: Vehicle, law: Law, has_wind: bool, has_voltage: bool) -> None:
    """An option that this vehicle cannot feel would otherwise pass for a test that it met."""
    import numpy as np

    if has_wind and not np.nan_to_num([vehicle.rotor_drag, vehicle.body_drag]).any():
        warn(f"{vehicle.source} has no rotor_drag or body_drag, so wind does not push it.")
    if has_voltage and np.isnan(vehicle.nominal_voltage):
        warn(f"{vehicle.source} has no nominal_voltage, so the voltage has no effect.")
    if law is Law.GEOMETRIC:
        say("The controller knew the vehicle exactly. For the error to expect in real air, use --runs 100.")
