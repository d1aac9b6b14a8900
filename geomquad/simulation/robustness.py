"""Flies one controller on many vehicles that the real one could be, in rough air and wind."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from math import ceil
from operator import index

import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array, Mask
from geomquad.control.geometric import Controller
from geomquad.errors import InputError
from geomquad.simulation.air import Air
from geomquad.simulation.closed_loop import course_of
from geomquad.simulation.plant import ASSUMED_DRAG, Course, Plant, draw_real, has_drag
from geomquad.trajectory.piecewise import Trajectory
from geomquad.vehicle import Vehicle
from geomquad.workers import core_count, run_all

MAX_RUNS = 100_000
MAX_WIND = 2.0  # m/s
GUSTINESS = 0.25  # the RMS of the turbulence on each axis, as a share of the wind
MAX_EXTRA_DELAY = 0.004  # s, of sensors and estimation, which a fit does not see
LOST = 1.0  # m from the reference, beyond which a run has diverged
_DT = 0.002  # s
_BINS = 150  # of time, in each run's record of its error
_BATCH = 25  # runs in a job, at most
_THREADED_STEPS = 5_000_000  # up to here, starting processes would take longer than the work


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """Each array has one entry for each run, but for `time`. Errors are distances from the reference."""

    rms_error: Array  # m; infinite if the state overflowed
    max_error: Array  # m
    saturation: Array  # the fraction of the time that a rotor was at its limit
    wind: Array  # m/s
    delay: Array  # s, in all
    error: Array  # [runs, T] m, the largest from each `time` to the next
    time: Array  # [T] s
    nominal_error: float  # m RMS, of the vehicle as given, undisturbed
    warnings: tuple[str, ...]  # what these runs could not try

    @property
    def diverged(self) -> Mask:
        """Whether each run strayed more than 1 m."""
        return self.max_error > LOST

    def __repr__(self) -> str:
        return (
            f"<Robustness of {len(self.rms_error)} runs: median error {np.median(self.rms_error):.3g} m RMS, "
            f"{self.diverged.sum()} diverged>"
        )


@dataclass(frozen=True)
class _Batch:
    vehicle: Vehicle
    controller: Controller
    course: Course
    seed: int
    runs: range


def robustness(
    vehicle: Vehicle,
    trajectory: Trajectory,
    runs: int,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Callable[[str], object] | None = None,
) -> Robustness:
    """Fly the vehicle's geometric controller on `runs` plants drawn from its uncertainty.

    Each meets the vehicle's `roughness`, up to 4 ms of further delay, and a wind of up to 2 m/s with a
    quarter of that in turbulence. The controller is given the accelerometer. Run i depends on `seed` and
    i alone, so every executor gives the same. The default uses all local cores.
    """
    runs, seed = _whole("runs", runs, 1, MAX_RUNS), _whole("seed", seed, 0, 2**63)
    controller, course = Controller(vehicle), course_of(trajectory, _DT)
    size = min(ceil(runs / 16), _BATCH)
    batches = [
        _Batch(vehicle, controller, course, seed, range(runs)[first : first + size])
        for first in range(0, runs, size)
    ]
    report = progress and (lambda done: progress(f"Flying {runs:,} runs: batch {done}"))
    with ThreadPoolExecutor(core_count()) as threads:
        default = threads if runs * course.rows <= _THREADED_STEPS else None
        table = np.vstack(run_all(_fly_batch, batches, executor or default, report))
    rms, saturation, wind, delay = table[:, :4].T
    nominal, *_ = _fly(Plant.on(vehicle, course.start), controller, course)
    return Robustness(
        rms_error=rms,
        max_error=table[:, 4:].max(axis=1),
        saturation=saturation,
        wind=wind,
        delay=delay,
        error=table[:, 4:],
        time=course.time[_bins(course)],
        nominal_error=nominal,
        warnings=_warnings(vehicle),
    )


def _fly_batch(batch: _Batch) -> Array:
    """A row for each run: RMS error, saturation, wind, delay, and the error over time."""
    rows, course, rough = [], batch.course, Air.rough(batch.vehicle)
    for run in batch.runs:
        rng = np.random.default_rng([batch.seed, run])
        plant = _draw_plant(batch.vehicle, course, rng)
        wind = float(np.linalg.norm(plant.wind))
        air = replace(
            rough.blowing(batch.vehicle, turbulence=GUSTINESS * wind), seed=int(rng.integers(2**63))
        )
        rms, saturation, errors = _fly(replace(plant, air=air), batch.controller, course)
        rows.append([rms, saturation, wind, plant.delay, *errors])
    return np.array(rows)


def _draw_plant(vehicle: Vehicle, course: Course, rng: np.random.Generator) -> Plant:
    speed, heading, extra_delay = rng.uniform(0, [MAX_WIND, 2 * np.pi, MAX_EXTRA_DELAY])
    drawn = draw_real(vehicle, rng)
    plant = Plant.on(drawn, course.start, wind=(speed * np.cos(heading), speed * np.sin(heading), 0))
    return replace(plant, delay=plant.delay + extra_delay)


def _fly(plant: Plant, controller: Controller, course: Course) -> tuple[float, float, Array]:
    """RMS error, the fraction saturated, and the largest error in each bin of time."""
    record = plant.fly(controller, course)
    offset = record["true_position"] - record["reference"][:, :3]
    squares = np.einsum("ti,ti->t", offset, offset)
    flown = np.isfinite(squares)
    squares[~flown] = np.inf
    saturation = record["saturated"].sum() / max(flown.sum(), 1)
    return float(np.sqrt(squares.mean())), saturation, np.sqrt(np.maximum.reduceat(squares, _bins(course)))


def _bins(course: Course) -> NDArray[np.intp]:
    """The first row of each bin."""
    return np.arange(0, course.rows, ceil(course.rows / _BINS))


def _warnings(vehicle: Vehicle) -> tuple[str, ...]:
    warnings = []
    if vehicle.uncertainty is None or not vehicle.uncertainty.std.any():
        warnings.append(
            "The vehicle has no [uncertainty], so its parameters are taken as exact and the spread is too "
            "narrow. `geomquad identify` writes one."
        )
    if not has_drag(vehicle):
        warnings.append(
            "The vehicle has no drag for the wind to act on, so each run assumes a typical rotor drag, of "
            f"{ASSUMED_DRAG[0]} to {ASSUMED_DRAG[1]} m/s² for each m/s, and a typical blade flapping."
        )
    return tuple(warnings)


def _whole(name: str, value: int, least: int, most: int) -> int:
    if not hasattr(value, "__index__") or not least <= value <= most:
        raise InputError(f"{name} is {value!r:.60}, but must be a whole number from {least} to {most:,}.")
    return index(value)
