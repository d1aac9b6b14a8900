"""Flies a controller along a trajectory on the vehicle's model, and records it like a log."""

from dataclasses import astuple, dataclass, fields, replace
from math import ceil, inf
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geomquad._fast.control import Kernel, Reference, State
from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.flight.schema import FORMAT, LABELS, SIGNALS, Signal
from geomquad.simulation.plant import Course, Pilot, Plant
from geomquad.vehicle import Vehicle

MAX_STEPS = 2_000_000
MAX_DURATION = 20_000.0  # s

_SIGNALS = SIGNALS | {
    "reference_position": Signal("m", "axis"),
    "reference_yaw": Signal("rad", None),
    "true_position": Signal("m", "axis"),
    "saturated": Signal("1", None),
    "fallback": Signal("1", None),
}
_LABELS = xr.Coordinates(LABELS)


class Steps(Protocol):
    def step(self, state: State, reference: Reference, dt: float, /) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The standard deviation of each sample, on each axis. The noise is white."""

    position: float = 0.0  # m
    velocity: float = 0.0  # m/s
    attitude: float = 0.0  # rad
    gyro: float = 0.0  # rad/s
    acc: float = 0.0  # m/s²
    rotor_speed: float = 0.0  # rad/s

    def __post_init__(self) -> None:
        for field in fields(self):
            _nonnegative(f"noise on {field.name}", getattr(self, field.name))

    @classmethod
    def typical(cls) -> "Noise":
        """Motion capture fused with a MEMS inertial unit on a small vehicle."""
        return cls(position=0.001, velocity=0.01, attitude=0.002, gyro=0.02, acc=0.3, rotor_speed=2.0)

    def on_state(self, rng: np.random.Generator, rows: int) -> Array:
        """[rows, 12] errors of position, velocity, attitude and body rate."""
        errors = rng.standard_normal((rows, 12))
        errors *= np.repeat(astuple(self)[:4], 3)
        return errors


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
) -> xr.Dataset:
    """The flight as its sensors saw it, with `reference_position`, `reference_yaw` and `saturated`.

    `vehicle` is the plant, and need not be the one that the controller believes in. The controller is
    anything with `step`, and starts afresh. `trajectory` is a Trajectory, a Reference to hold for
    `duration`, or any function of time that gives References. `delay` [s] takes the place of the
    vehicle's command_delay, and `wind` is in m/s. `voltage` [V] is a number, or several that are spread
    evenly over the flight. With noise on the position, `true_position` is recorded too, and if an MPC
    ever fell back, `fallback`.
    """
    course = course_of(trajectory, dt, duration)
    volts = None if voltage is None else _battery(voltage, course)
    if not isinstance(noise, Noise | None):
        raise InputError(f"noise is {noise!r:.60}. Give a Noise, such as Noise.typical().")
    plant = Plant.on(
        vehicle,
        course.start,
        delay=None if delay is None else min(_nonnegative("delay", delay), MAX_DURATION),
        wind=finite_array("wind", wind, (3,)),
        voltage=volts,
    )
    if initial is not None:
        plant = replace(plant, initial=_checked_state(initial))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    rng = np.random.default_rng(seed)
    errors = None if noise is None else noise.on_state(rng, course.rows)
    record = plant.fly(_pilot(controller, vehicle, course, volts), course, errors)
    if noise is not None:
        spread = np.repeat([noise.rotor_speed, noise.acc], [4, 3])
        record["sensed"] += spread * rng.standard_normal(record["sensed"].shape)
    if noise is None or noise.position == 0:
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
    duration = _nonnegative("duration", trajectory.duration if duration is None else duration)
    if _nonnegative("dt", dt) == 0 or duration == 0:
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


def _nonnegative(name: str, value: float) -> float:
    if (number := float(finite_array(name, value, ()))) < 0:
        raise InputError(f"{name} is {number:g}, but must not be negative.")
    return number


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


def _pilot(controller: Any, vehicle: Vehicle, course: Course, voltage: Array | None) -> Pilot:
    """The kernel itself if it can run compiled, else a function that calls `step` and checks it."""
    if isinstance(controller, Kernel) and controller.step == Kernel.step.__get__(controller):
        return controller
    if not hasattr(controller, "step"):
        raise InputError(f"{controller!r:.60} is no controller: it needs step(state, reference, dt).")
    if hasattr(controller, "reset"):
        controller.reset()

    def step(state: State, reference: Reference, row: int) -> tuple[Array, bool, bool]:
        battery = {} if voltage is None else {"voltage": voltage[row]}
        command = controller.step(state, reference, course.dt, **battery)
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
        "acc": sensed[:, 4:],
        "rotor_speed": sensed[:, :4],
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
