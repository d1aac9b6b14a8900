"""`geomquad trajectory`: the options. `trajectory_job` does the work."""

from pathlib import Path
from typing import Annotated, Any

import typer

Point = tuple[float, float, float]


def _option(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def trajectory(
    shape: Annotated[
        str,
        typer.Argument(
            help="helix, circle, figure-eight, line, hover, yaw, excite, waypoints, or a trajectory file."
        ),
    ],
    file: Annotated[
        Path | None, typer.Argument(help="After `waypoints`: a table of x, y, z[, yaw, time].")
    ] = None,
    vehicle: Annotated[
        Path | None, _option(metavar="FILE", help="A vehicle.toml. Default: the Bumblebee.")
    ] = None,
    out: Annotated[
        Path | None,
        _option(
            "--out",
            "-o",
            metavar="FILE",
            help="A .csv, .nc or .poly4d, with a plot beside it. Default: SHAPE.csv.",
        ),
    ] = None,
    format: Annotated[
        str | None, _option(metavar="NAME", help="csv, netcdf, crazyswarm or poly4d. Default: by the suffix.")
    ] = None,
    rate: Annotated[
        float | None, _option(metavar="HZ", help="Of the samples. Default: 100; time-optimal: 500.")
    ] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Also write a GIF.")] = False,
    room: Annotated[
        Point | None, _option(metavar="X Y Z", help="Its size [m], around the z axis from z = 0.")
    ] = None,
    max_tilt: Annotated[float | None, _option(metavar="DEGREES", help="A limit on tilt.")] = None,
    max_body_rate: Annotated[
        Point | None, _option(metavar="X Y Z", help="Limits [rad/s] beside the vehicle's.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Write a plan that breaks a limit, with a warning.")
    ] = False,
    fastest: Annotated[
        bool, typer.Option("--fastest", help="Scale time to the limits, less the margin.")
    ] = False,
    margin: Annotated[float | None, _option(metavar="FRACTION", help="For --fastest. Default: 0.1.")] = None,
    time_optimal: Annotated[
        bool, typer.Option("--time-optimal", help="The fastest flight through waypoints.")
    ] = False,
    tolerance: Annotated[
        float | None, _option(metavar="M", help="How near it passes each. Default: 0.3.")
    ] = None,
    reserve: Annotated[
        float | None, _option(metavar="FRACTION", help="The top thrust it leaves unused. Default: 0.")
    ] = None,
    speed: Annotated[
        float | None, _option(metavar="M/S", help="The top speed. Default: 1; waypoints: up to 2.")
    ] = None,
    radius: Annotated[float | None, _option(metavar="M", help="helix, circle. Default: 1.")] = None,
    height: Annotated[float | None, _option(metavar="M", help="helix: the climb. Default: 1.")] = None,
    length: Annotated[float | None, _option(metavar="M", help="figure-eight: along x. Default: 2.")] = None,
    width: Annotated[float | None, _option(metavar="M", help="figure-eight: along y. Default: 1.")] = None,
    turns: Annotated[
        float | None, _option(metavar="N", help="helix, circle, figure-eight. Default: 2.")
    ] = None,
    yaw_rate: Annotated[
        float | None, _option(metavar="RAD/S", help="helix, circle, figure-eight. Default: 0.")
    ] = None,
    ramp: Annotated[
        float | None, _option(metavar="S", help="The time to reach full speed. Default: 2.")
    ] = None,
    center: Annotated[
        Point | None, _option(metavar="X Y Z", help="The shape's middle. Default: 0 0 1.")
    ] = None,
    start: Annotated[Point | None, _option(metavar="X Y Z", help="line. Default: -1 0 1.")] = None,
    end: Annotated[Point | None, _option(metavar="X Y Z", help="line. Default: 1 0 1.")] = None,
    duration: Annotated[float | None, _option(metavar="S", help="hover. Default: 5.")] = None,
    accelerations: Annotated[
        list[float] | None,
        _option("--acceleration", metavar="RAD/S²", help="yaw; repeatable. Default: 1, 2, 3, 4."),
    ] = None,
    angle: Annotated[float | None, _option(metavar="DEGREES", help="yaw: each turn. Default: 90.")] = None,
    pause: Annotated[float | None, _option(metavar="S", help="yaw: between turns. Default: 1.")] = None,
) -> None:
    """Plan a flight, check it against the limits, and write its states and inputs with a plot."""
    from math import radians

    from geomquad.cli.trajectory_job import Job, run
    from geomquad.trajectory.limits import Limits

    options = {
        "speed": speed,
        "radius": radius,
        "height": height,
        "length": length,
        "width": width,
        "turns": turns,
        "yaw_rate": yaw_rate,
        "ramp": ramp,
        "center": center,
        "start": start,
        "end": end,
        "duration": duration,
        "accelerations": accelerations or None,
        "angle": None if angle is None else radians(angle),
        "pause": pause,
        "tolerance": tolerance,
        "reserve": reserve,
    }
    tilt = None if max_tilt is None else radians(max_tilt)
    job = Job(
        shape=shape,
        waypoints=file,
        vehicle=vehicle,
        options={name: value for name, value in options.items() if value is not None},
        limits=Limits(max_tilt=tilt, max_body_rate=max_body_rate, room=room),
        time_optimal=time_optimal,
        fastest=fastest,
        margin=margin,
        out=out,
        format=format,
        rate=rate,
        animate=animate,
        force=force,
    )
    run(job)
