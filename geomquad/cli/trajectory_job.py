"""The work of `geomquad trajectory`: plan, check, write and tell."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from geomquad.arrays import Array
from geomquad.cli.terminal import progress, say, warn
from geomquad.errors import InputError
from geomquad.text.outputs import Content, refuse_overwrite, write_files
from geomquad.trajectory import excitation
from geomquad.trajectory.files import formats, polynomials, sampled
from geomquad.trajectory.files.waypoints import Waypoints, read_waypoints
from geomquad.trajectory.flatness import has_pwm, left_out
from geomquad.trajectory.full_state import FullStateTrajectory
from geomquad.trajectory.limits import (
    DEFAULT_MARGIN,
    Limits,
    check_limits,
    fastest,
    flyable,
    thrust_caveat,
    thrust_range,
    tilt,
)
from geomquad.trajectory.minimum_snap import least_duration, minimum_snap
from geomquad.trajectory.optimal.planner import DEFAULT_TOLERANCE, time_optimal
from geomquad.trajectory.piecewise import SEAM_TOLERANCE, Trajectory, positive, spread
from geomquad.trajectory.shapes import SHAPES
from geomquad.trajectory.violation import Violation
from geomquad.vehicle import Vehicle


@dataclass(frozen=True)
class Job:
    shape: str  # or "excite", "waypoints", or the name of a trajectory file
    waypoints: Path | None
    vehicle: Path | None
    options: dict[str, Any]  # keywords for the function that plans
    limits: Limits
    time_optimal: bool
    fastest: bool
    margin: float | None
    out: Path | None
    format: str | None
    rate: float | None
    animate: bool
    force: bool

    @property
    def kind(self) -> str:
        name = formats.shape_name(self.shape)
        return name if name in (*SHAPES, "excite", "waypoints") else "file"

    @property
    def inputs(self) -> list[Path | None]:
        return [self.vehicle, self.waypoints, Path(self.shape) if self.kind == "file" else None]


def run(job: Job) -> None:
    _refuse_contradictions(job)
    name = Path(job.shape).stem if job.kind == "file" else job.shape
    out = job.out or Path(name + formats.SUFFIXES.get(job.format or "csv", ""))
    format = formats.format_of(out, job.format)
    plot, animation = out.with_suffix(".png"), out.with_suffix(".gif")
    if out in (plot, animation):
        raise InputError(f"{out} is the name that the picture gets. Choose another --out.")
    refuse_overwrite([out, plot, *[animation] * job.animate], job.inputs)

    vehicle = Vehicle.load(job.vehicle) if job.vehicle else Vehicle.bumblebee()
    if job.kind == "excite":
        job = replace(job, limits=replace(job.limits, room=job.limits.room or excitation.DEFAULT_ROOM))
        vehicle = _roughly_known(vehicle, format)
    trajectory, waypoints = _plan(job, vehicle, format)
    with progress() as show:
        if isinstance(trajectory, FullStateTrajectory) and format not in formats.SAMPLED:
            show("Finding polynomials for the plan")
        encoded = formats.encode(vehicle, trajectory, format, job.rate, job.force, job.limits)
    violations = check_limits(vehicle, encoded.flown, job.limits)
    if not job.force:
        formats.refuse(violations, vehicle, _cure(job, trajectory, encoded, violations))

    # matplotlib is slow to load, and a refusal does not need it.
    from geomquad.plots.style import png
    from geomquad.plots.trajectory import overview, plot_trajectory, write_animation

    title = (job.waypoints or Path(name)).name
    states = overview(vehicle, encoded.flown)
    picture = plot_trajectory(vehicle, states, job.limits, title, waypoints)
    outputs: dict[Path, Content] = {out: encoded.content, plot: png(picture)}
    if job.animate:
        outputs[animation] = partial(
            write_animation, vehicle=vehicle, trajectory=encoded.flown, limits=job.limits, waypoints=waypoints
        )
    write_files(outputs, job.inputs)
    _describe(name, vehicle, trajectory, encoded, states)
    if (job.fastest or job.time_optimal) and (caveat := thrust_caveat(vehicle)):
        warn(caveat)
    for caveat in _caveats(vehicle, encoded, waypoints):
        warn(caveat)
    if encoded.is_replanned and job.kind == "file":
        warn(
            "A plan's file does not hold its waypoints, so the polynomials only keep near its path. To keep "
            "the tolerance at each waypoint, plan from the waypoints with this --out."
        )
    for violation in violations:
        warn(f"infeasible: {violation}")
    say(f"Wrote {', '.join(map(str, outputs))}")


def _refuse_contradictions(job: Job) -> None:
    if (job.kind == "waypoints") != (job.waypoints is not None):
        raise InputError("Waypoints, and only they, come from a FILE: geomquad trajectory waypoints FILE")
    if job.time_optimal and job.kind != "waypoints":
        raise InputError("--time-optimal needs waypoints. To speed a shape up, use --fastest.")
    if job.fastest and (job.time_optimal or job.kind == "excite"):
        raise InputError(
            f"{'--time-optimal' if job.time_optimal else 'excite'} sets its own pace. Leave out --fastest."
        )
    if job.margin is not None and not job.fastest:
        raise InputError("--margin belongs to --fastest. For --time-optimal, use --reserve.")
    if job.rate is not None:
        positive("--rate", job.rate)
    allowed: Iterable[str] = signature(SHAPES[job.kind]).parameters if job.kind in SHAPES else ()
    if job.kind == "waypoints":
        allowed = ("tolerance", "reserve") if job.time_optimal else ("speed",)
    if unused := [name for name in job.options if name not in allowed]:
        cure = (
            "Add --time-optimal"
            if job.waypoints and unused[0] in ("tolerance", "reserve")
            else "Leave it out"
        )
        own = f"; its own options are {', '.join(map(_flag, allowed))}" if allowed else ""
        raise InputError(f"{_flag(unused[0])} does not apply to {job.shape}. {cure}{own}.")


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-").replace("accelerations", "acceleration")


def _roughly_known(vehicle: Vehicle, format: str) -> Vehicle:
    typical, guessed = excitation.completed(vehicle)
    if guessed:
        uses = "the plot and the file's thrusts" if format in formats.SAMPLED else "the plot"
        warn(f"{vehicle.source} lacks {', '.join(guessed)}. Typical values stand in, also in {uses}.")
    return typical


def _plan(job: Job, vehicle: Vehicle, format: str) -> tuple[Trajectory, Array | None]:
    """The trajectory, and the waypoints that it passes."""
    positions = None
    if job.waypoints is not None:
        waypoints = read_waypoints(job.waypoints)
        for warning in waypoints.warnings:
            warn(warning)
        try:
            trajectory, positions = _through(job, vehicle, waypoints, format), waypoints.positions
        except InputError as error:
            raise InputError(f"{job.waypoints}: {error}") from None
    elif job.kind == "excite":
        trajectory = excitation.excite(vehicle, limits=job.limits)
    elif job.kind == "file":
        trajectory = formats.load_trajectory(job.shape, vehicle)
    else:
        trajectory = SHAPES[job.kind](**job.options)
    if job.fastest:
        margin = DEFAULT_MARGIN if job.margin is None else job.margin
        before, trajectory = trajectory.duration, fastest(vehicle, trajectory, job.limits, margin=margin)
        say(f"Scaled from {before:.6g} s to {trajectory.duration:.6g} s, with a margin of {100 * margin:g}%.")
    return trajectory, positions


def _through(job: Job, vehicle: Vehicle, waypoints: Waypoints, format: str) -> Trajectory:
    positions, yaw, times = waypoints.positions, waypoints.yaw, waypoints.times
    if not job.time_optimal:
        if times is None and format in formats.SAMPLED and not job.fastest:
            seconds = least_duration(positions, yaw, **job.options)
            sampled.refuse_too_many_samples(
                seconds, job.rate or sampled.DEFAULT_RATE, "A flight of at least "
            )
        smooth = minimum_snap(positions, times, yaw=yaw, **job.options)
        if job.fastest or times is not None:
            return smooth
        if format in formats.SAMPLED:
            sampled.checked_rate(smooth, job.rate)  # slowing it down takes long, and only adds samples
        return flyable(vehicle, smooth, job.limits)
    if times is not None:
        warn("A time-optimal plan chooses its own times, so the file's are not used.")
    if yaw is not None and len(yaw) > 2:
        warn("A time-optimal plan keeps the first and the last yaw only.")
    with progress() as show:

        def report(stage: str) -> None:
            show(stage)
            import_module("geomquad.plots.trajectory")  # while the solver works in its own process

        plan = time_optimal(vehicle, positions, yaw=yaw, limits=job.limits, progress=report, **job.options)
    tolerance, reserve = job.options.get("tolerance", DEFAULT_TOLERANCE), job.options.get("reserve", 0.0)
    say(
        f"Time-optimal within {tolerance:g} m of each waypoint, with {100 * reserve:g}% of thrust in reserve."
    )
    return plan


def _cure(job: Job, planned: Trajectory, encoded: formats.Encoded, violations: list[Violation]) -> str:
    broken = {violation.limit for violation in violations}
    if isinstance(planned, FullStateTrajectory) and encoded.error is not None:
        cure = "No polynomials near this plan keep the limits. Write .csv or .nc, plan with --fastest instead"
    elif "room" in broken:
        cure = "Make it smaller or move it"
    elif job.time_optimal or job.fastest:
        cure = f"Raise {'--reserve' if job.time_optimal else '--margin'}"
    elif isinstance(planned, FullStateTrajectory):
        cure = "Give the --vehicle that it was planned for, plan it again"
    elif broken == {"smoothness"}:
        cure = "Plan it again"
    else:
        cure = "Slow it down (--fastest finds the pace that the limits allow)"
    return f"{cure}, or write it as it is with --force."


def _describe(
    name: str, vehicle: Vehicle, planned: Trajectory, encoded: formats.Encoded, states: dict[str, Array]
) -> None:
    flown = encoded.flown
    thrust, path = states["rotor_thrust"], states["position"]
    top = f" of {thrust_range(vehicle)[1].min():.3g} N" if has_pwm(vehicle) else ""
    spans = (
        f"{axis} {low:z.2f} to {high:z.2f}"
        for axis, low, high in zip("xyz", path.min(0), path.max(0), strict=True)
    )
    say(f"{name}: {flown.duration:.6g} s for {vehicle.source}", style="bold")
    say(f"  space         {', '.join(spans)} m")
    say(f"  top speed     {np.linalg.norm(states['velocity'], axis=1).max():.3g} m/s")
    say(f"  most tilt     {np.degrees(np.nanmax(tilt(states['quaternion']), initial=0)):.1f}°")
    say(f"  rotor thrust  {np.fmin.reduce(thrust, None):.3g} to {np.fmax.reduce(thrust, None):.3g} N{top}")
    if (error := encoded.error) is not None:
        count = len(flown.coefficients)
        size = f"{count} ({count * polynomials.PIECE_BYTES} bytes on board)"
        fit = f"fit error {1000 * error.position:.2g} mm and {error.yaw:.2g} rad"
        strays = f"up to {error.position:.2g} m from the path of the {planned.duration:.6g} s plan"
        say(f"  pieces        {size}; {strays if encoded.is_replanned else fit}")


def _lowest(trajectory: Trajectory) -> float:
    return float(trajectory.derivatives(spread(trajectory, 12))[:, 0, 2].min())


def _caveats(vehicle: Vehicle, encoded: formats.Encoded, waypoints: Array | None) -> Iterable[str]:
    flown = encoded.flown
    if not has_pwm(vehicle):
        yield (
            f"{vehicle.source} lacks speed_offset or speed_gain, "
            "so PWM is left out and top thrust is not checked."
        )
    if terms := left_out(vehicle):
        yield f"{vehicle.source} has {', '.join(terms)} undetermined, so the plan does without."
    if encoded.error is not None and len(flown.coefficients) > polynomials.MAX_PIECES:
        yield f"A Crazyflie holds only {polynomials.MAX_PIECES} pieces. --format poly4d fits it into those."
    if waypoints is not None and (lowest := _lowest(flown)) < -0.01 and waypoints[:, 2].min() >= 0:
        yield (
            f"No waypoint is below z = 0, but between them the path dips to z = {lowest:.2f} m. "
            "If that is the floor, add waypoints there, or give --room with --time-optimal."
        )
    if (abs(flown.derivatives([0, flown.duration])[:, 1:4]).max(axis=(0, 2)) > SEAM_TOLERANCE[1:]).any():
        yield "It does not start and end at rest."
