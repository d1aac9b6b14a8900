"""Flies a controller along a trajectory on the vehicle's model, and records it like a log."""

from collections.abc import Collection
from dataclasses import replace
from inspect import signature
from math import ceil, inf
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geomquad._fast.control import Kernel, Reference, State
from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.flight.schema import FORMAT, LABELS, SIGNALS, Signal
from geomquad.simulation.air import ONSET, Air, Noise, draw_noise, nonnegative
from geomquad.simulation.plant import Course, Pilot, Plant
from geomquad.vehicle import Vehicle

__all__ = ["Noise", "course_of", "position_error", "simulate", "tracking_error"]

SENSORS = ("acc", "rotor_speed")
MAX_STEPS = 2_000_000
MAX_DURATION = 20_000.0  # s

_SIGNALS = SIGNALS | {
    "reference_position": Signal("m", "axis"),
    "reference_yaw": Signal("rad", None),
    "true_position": Signal("m", "axis"),
    "saturated": Signal("1", None),
    "fallback": Signal("1", None),
}
_SENSED = {"rotor_speed": slice(0, 4), "acc": slice(4, 7)}
_LABELS = xr.Coordinates(LABELS)


class Steps(Protocol):
    def step(self, state: State, reference: Reference, dt: float, /) -> Any: ...


def simulate(
    vehicle: Vehicle,
    controller: Steps,
    trajectory: Any,
    dt: float = 0.002,
    *,
    initial: State | None = None,
    noise: Noise | None = None,
    delay: float | None = None,
    wind: ArrayLike = (0, 0, 0),
    voltage: ArrayLike | None = None,
    seed: int = 0,
    duration: float | None = None,
    rough: bool = False,
    turbulence: float = 0.0,
    gust: ArrayLike = (0, 0, 0),
    load: float = 0.0,
    onset: float = ONSET,
    sensors: Collection[str] = SENSORS,
) -> xr.Dataset:
    """The flight as its sensors saw it, with `reference_position`, `reference_yaw` and `saturated`.

    `vehicle` is the plant, and need not be the one that the controller believes in. The controller is
    anything with `step`, and starts afresh. `trajectory` is a Trajectory, a Reference to hold for
    `duration`, or any function of time that gives References. `delay` [s] takes the place of the
    vehicle's command_delay, and `wind` is in m/s. `voltage` [V] is a number, or several that are spread
    evenly over the flight. With noise on the position, `true_position` is recorded too, and if an MPC
    ever fell back, `fallback`.

    `rough` adds the stray force and torque of the vehicle's `roughness`, its rotors' vibration and, unless
    `noise` is given, its sensors' noise. `turbulence` is in m/s RMS on each axis. From `onset` [s] on, `gust`
    [m/s] is added to the wind, and `load`, a share of the weight, hangs a fifth of the arm ahead of the
    centre. A `step` that has the keywords `acc` and `rotor_speed` is given those named in `sensors`.
    """
    course = course_of(trajectory, dt, duration)
    volts = None if voltage is None else _battery(voltage, course)
    if not isinstance(noise, Noise | None):
        raise InputError(f"noise is {noise!r:.60}. Give a Noise, such as Noise.typical().")
    plant = Plant.on(
        vehicle,
        course.start,
        delay=None if delay is None else min(nonnegative("delay", delay), MAX_DURATION),
        wind=finite_array("wind", wind, (3,)),
        voltage=volts,
    )
    if getattr(controller, "filters_gyro", False):
        plant = replace(plant, sensor_delay=0.0)
    if initial is not None:
        plant = replace(plant, initial=_checked_state(initial))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    air = Air.rough(vehicle, noise and Noise()) if rough else Air()
    air = air.blowing(vehicle, turbulence=turbulence, gust=gust, load=load, onset=onset)
    wanted = _wanted_sensors(controller, sensors)
    plant = replace(plant, sensors=wanted, air=None if air.is_still else replace(air, seed=int(seed) % 2**64))
    errors = None if noise is None else draw_noise(noise, np.random.default_rng(seed), course.rows)
    record = plant.fly(_pilot(controller, vehicle, course, volts, wanted), course, errors)
    if not (noise.position if noise else rough):
        del record["true_position"]
    end = float(trajectory.duration if duration is None else duration)
    return _as_flight(np.linspace(0, end, course.rows), record, volts)


def position_error(flight: xr.Dataset) -> Array:
    """[T, 3] true position less the reference's [m]."""
    position = flight["true_position" if "true_position" in flight else "position"]
    return position.to_numpy() - flight["reference_position"].to_numpy()


def tracking_error(flight: xr.Dataset) -> float:
    """The RMS distance from the reference [m]; infinite if the simulation diverged."""
    rms = np.sqrt(3 * np.mean(position_error(flight) ** 2))
    return inf if np.isnan(rms) else float(rms)


def course_of(trajectory: Any, dt: float, duration: float | None = None) -> Course:
    """Equal steps of at most dt, the last of which ends exactly at the duration."""
    if duration is None and not hasattr(trajectory, "duration"):
        raise InputError(f"{trajectory!r:.60} has no duration. Give a Trajectory, or pass duration=SECONDS.")
    duration = nonnegative("duration", trajectory.duration if duration is None else duration)
    if nonnegative("dt", dt) == 0 or duration == 0:
        raise InputError("dt and the duration must be above zero.")
    if duration > min(MAX_STEPS * dt, MAX_DURATION):
        raise InputError(
            f"{duration:g} s at dt = {dt:g} s is more than the {MAX_STEPS:,} steps or {MAX_DURATION:,.0f} s "
            "that a simulation may take. Shorten the flight or lengthen the step."
        )
    steps = max(ceil(duration / dt - 1e-6), 1)
    dt = duration / steps
    if hasattr(trajectory, "coefficients"):
        breaks, coefficients = trajectory.breaks, trajectory.coefficients
    elif isinstance(trajectory, Reference):
        breaks, coefficients = [0, duration], [np.array(_taylor(trajectory))[:, :1]]
    elif not callable(trajectory):
        raise InputError(f"{trajectory!r:.60} is no trajectory. Give one such as helix().")
    else:  # one piece for each sample, which is exact where it is evaluated
        breaks = np.arange(steps + 2) * dt
        coefficients = [_taylor(trajectory(min(t, duration))) for t in breaks[:-1].tolist()]
    pieces = finite_array("the trajectory", coefficients, (-1, 4, -1))
    edges = finite_array("the trajectory's breaks", breaks, (len(pieces) + 1,))
    return Course(edges, np.ascontiguousarray(pieces), dt, steps + 1)


def _taylor(r: Reference) -> list[Any]:
    """[4, 5] the polynomials that have these derivatives at their start."""
    position = np.transpose([r.position, r.velocity, r.acceleration / 2, r.jerk / 6, r.snap / 24])
    return [*position, [r.yaw, r.yaw_rate, r.yaw_acceleration / 2, 0, 0]]


def _battery(voltage: ArrayLike, course: Course) -> Array:
    volts = np.atleast_1d(finite_array("voltage", voltage, (), (-1,)))
    if not volts.size or volts.min() <= 0:
        raise InputError("voltage must be above zero, in volts.")
    return np.interp(np.linspace(0, 1, course.rows), np.linspace(0, 1, len(volts)), volts)


def _checked_state(initial: State | ArrayLike) -> State:
    x = finite_array("initial", initial.vector if isinstance(initial, State) else initial, (13,))
    if (length := np.linalg.norm(x[6:10])) == 0:
        raise InputError("the initial quaternion is zero. A level vehicle has (0, 0, 0, 1).")
    return State(x[:3], x[3:6], x[6:10] / length, x[10:])


def _is_compiled(controller: Any) -> bool:
    return isinstance(controller, Kernel) and controller.step == Kernel.step.__get__(controller)


def _wanted_sensors(controller: Any, sensors: Collection[str]) -> tuple[str, ...]:
    """Those that the controller's `step` names. One that takes any keyword may not expect these."""
    if isinstance(sensors, str) or not isinstance(sensors, Collection) or set(sensors) - set(SENSORS):
        raise InputError(f"sensors is {sensors!r:.60}. Give a list, from: {', '.join(SENSORS)}.")
    if _is_compiled(controller):
        return tuple(sensors)
    try:
        keywords = list(signature(controller.step).parameters)[3:]
    except (AttributeError, TypeError, ValueError):
        return ()
    return tuple(name for name in sensors if name in keywords)


def _pilot(
    controller: Any, vehicle: Vehicle, course: Course, voltage: Array | None, sensors: tuple[str, ...]
) -> Pilot:
    """The kernel itself if it can run compiled, else a function that calls `step` and checks it."""
    if _is_compiled(controller):
        return controller
    if not hasattr(controller, "step"):
        raise InputError(f"{controller!r:.60} is no controller: it needs step(state, reference, dt).")
    if hasattr(controller, "reset"):
        controller.reset()

    def step(state: State, reference: Reference, row: int, sensed: Array) -> tuple[Array, bool, bool]:
        readings = {name: sensed[row, _SENSED[name]].copy() for name in sensors}
        battery = {} if voltage is None else {"voltage": voltage[row]}
        command = controller.step(state, reference, course.dt, **battery, **readings)
        name = f"the controller's pwm at {row * course.dt:.3f} s"
        pwm = finite_array(name, getattr(command, "pwm", command), (4,))
        sent = np.minimum(np.maximum(pwm, 0), vehicle.max_pwm)
        saturated = getattr(command, "saturated", False) or (sent != pwm).any()
        return sent, bool(saturated), bool(getattr(command, "fallback", False))

    return step


def _as_flight(time: Array, record: dict[str, Any], voltage: Array | None) -> xr.Dataset:
    """As `make_flight` would give it, without its searches and merges, which take half as long as flying."""
    state, sensed, reference = record["state"], record["sensed"], record["reference"]
    columns = {
        "position": state[:, :3],
        "velocity": state[:, 3:6],
        "quaternion": state[:, 6:10],
        "gyro": state[:, 10:],
        **{name: sensed[:, _SENSED[name]] for name in SENSORS},
        "pwm": record["pwm"],
        "voltage": voltage,
        "reference_position": reference[:, :3],
        "reference_yaw": reference[:, 3],
        "true_position": record.get("true_position"),
        "saturated": record["saturated"],
        "fallback": record["fallback"] if record["fallback"].any() else None,
    }
    variables = {}
    for name, values in columns.items():
        if values is not None:
            signal = _SIGNALS[name]
            dims = ("time", signal.dimension)[: values.ndim]
            variables[name] = xr.Variable(dims, values, {"units": signal.units, "rate": 1 / float(time[1])})
    clock = xr.indexes.PandasIndex(time, "time")
    coords = xr.Coordinates(
        {**clock.create_variables({"time": xr.Variable("time", time, {"units": "s"})}), **_LABELS.variables},
        {"time": clock, **_LABELS.xindexes},
    )
    return xr.Dataset(variables, coords, {"format": FORMAT, "source": "simulation", "simulated": 1})
