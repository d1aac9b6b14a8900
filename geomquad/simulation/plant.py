"""A simulated vehicle in its surroundings, ready to be flown many times by the compiled loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from geomquad._fast import loop
from geomquad._fast.control import Kernel, Reference, State, desired_attitude
from geomquad.arrays import Array
from geomquad.control.kernel import acc_lateness, imu_height, kernel_parameters, sensor_delay
from geomquad.model import parameter_vector
from geomquad.simulation.air import Air
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.mixer import capped_speed, hover_speed

Pilot = Kernel | Callable[[State, Reference, int, Array], tuple[ArrayLike, bool, bool]]

ASSUMED_DRAG = (0.1, 0.5)  # 1/s: the deceleration for each m/s of airspeed, as small quadcopters have it
ASSUMED_FLAPPING = (0.01, 0.035)  # s/m: the torque for each m/s, as a share of the weight times the arm
_NO_FEEDBACK = Gains(0, 0, 0, 0)


@dataclass(frozen=True)
class Course:
    """A piecewise polynomial reference, laid out as in a Trajectory, and when it is sampled."""

    breaks: Array  # [N + 1] s
    coefficients: Array  # [N, 4, K]
    dt: float  # s
    rows: int

    @property
    def time(self) -> Array:
        return np.arange(self.rows, dtype=np.float64) * self.dt

    @property
    def start(self) -> Reference:
        first = self.coefficients[0, :, :5]
        d = np.zeros((5, 4))
        d[: first.shape[1]] = first.T
        d *= [[factorial(order)] for order in range(5)]
        return Reference(d[0, :3], d[1, :3], d[2, :3], d[3, :3], d[4, :3], d[0, 3], d[1, 3], d[2, 3])


@dataclass(frozen=True)
class Plant:
    parameters: Array  # in the order of `model.VECTOR`
    nominal_voltage: float  # V, or NaN
    delay: float  # s
    wind: Array  # m/s
    voltage: Array | None  # [rows] V
    initial: State
    initial_pwm: Array  # what the motors have been sent since long before the start
    sensor_delay: float = 0.0  # s, of the gyro and the accelerometer
    acc_lateness: float = 0.0  # s more, of the accelerometer
    top_speed: float = np.inf  # rad/s, at which the firmware caps each rotor
    imu_height: float = 0.0  # m above the centre of mass
    sensors: tuple[str, ...] = ("acc",)  # what the controller is given beside the state
    air: Air | None = None

    @classmethod
    def on(
        cls,
        vehicle: Vehicle,
        start: Reference,
        *,
        delay: float | None = None,
        wind: ArrayLike = (0, 0, 0),
        voltage: Array | None = None,
    ) -> "Plant":
        """The vehicle on the reference, with its rotors at the speeds that keep it there in still air."""
        feed_forward = Kernel(kernel_parameters(vehicle, _NO_FEEDBACK))
        volts = None if voltage is None else voltage[0]
        state = State(start.position, start.velocity)
        command = feed_forward.step(state, start, 0.0, volts)
        for _ in range(2 if start.velocity.any() else 1):  # drag depends on the attitude
            R, rate = desired_attitude(command)
            state = State(start.position, start.velocity, Rotation.from_matrix(R).as_quat(), rate)
            feed_forward.reset()
            command = feed_forward.step(state, start, 0.0, volts)
        # As in the controller, a further term that is undetermined is left out.
        parameters = np.nan_to_num(parameter_vector(vehicle))
        delay = float(np.nan_to_num(vehicle.command_delay)) if delay is None else delay
        steady, own = (
            np.array(wind, dtype=float),
            (sensor_delay(vehicle), acc_lateness(vehicle), capped_speed(vehicle), imu_height(vehicle)),
        )
        return cls(parameters, vehicle.nominal_voltage, delay, steady, voltage, state, command.pwm, *own)

    def fly(
        self, pilot: Pilot, course: Course, noise: Array | None = None, pinned: bool = False
    ) -> dict[str, Any]:
        """The arrays that `loop.run` records."""
        return loop.run(pilot, self, course, noise, pinned)


def has_drag(vehicle: Vehicle) -> bool:
    return bool((vehicle.rotor_drag[:2] > 0).any() or (vehicle.body_drag[:2] > 0).any())


def draw_real(vehicle: Vehicle, rng: np.random.Generator) -> Vehicle:
    """One that the real vehicle could be. If the file has no drag, wind would pass through: it gets some,
    and some flapping.
    """
    drawn = vehicle.draw(rng)
    if has_drag(vehicle):
        return drawn
    drag = rng.uniform(*ASSUMED_DRAG) * vehicle.mass / (4 * hover_speed(vehicle))
    # Without flapping, a log that lacks the velocity would promise less drift than one that has it.
    torque = rng.uniform(*ASSUMED_FLAPPING) * vehicle.weight * np.hypot(*vehicle.positions.T).mean()
    is_known = np.nan_to_num(vehicle.flapping).any()
    flapping = drawn.flapping if is_known else np.full(2, torque / (4 * hover_speed(vehicle)))
    return replace(drawn, rotor_drag=np.array([drag, drag, 0]), flapping=flapping)
