"""The simulated experiments by which gains are judged, on vehicles that the real one could be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad._fast.control import Kernel, Reference, State, desired_attitude
from geomquad.arrays import Array
from geomquad.control.default_gains import HIDDEN_DELAY
from geomquad.control.hover_law import HoverLaw
from geomquad.control.kernel import gain_fields, kernel_parameters
from geomquad.control.linear import Hover, Loop
from geomquad.simulation.air import Air, Noise
from geomquad.simulation.closed_loop import course_of
from geomquad.simulation.plant import Course, Plant, draw_real
from geomquad.text.units import GRAVITY
from geomquad.trajectory.piecewise import Trajectory
from geomquad.tuning.forecast import Forecast
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.roughness import IMU_DOUBT

DRAWN, FLOWN, TUMBLES = 16, 4, 40
# What no fit knows: another battery or propeller, and the model's own faults. Relative, either way.
SCATTER = {
    "mass": 0.03,
    "inertia": 0.1,
    "motor_time_constant": 0.15,
    "rotor_inertia": 0.15,
    "rotor_drag": 0.15,
    "body_drag": 0.15,
    "flapping": 0.15,
}
ROTOR_SCATTER = 0.02
IMU_HEIGHT = 0.15  # of the arm, above or below the centre of mass, if the logs do not show it
PULL = 0.2  # of the weight, up or down, from a tether or a hanging load
HIDDEN_LAG = 0.02  # s that a motor may have if the file calls it ideal
DRAUGHT, GUST = 0.3, 2.0  # m/s; the draught changes at random by as much
SHORTEST_STEP = 0.004  # s; flights are simulated no more finely than this
LONGEST_FLIGHT = 15.0  # s; of a longer trajectory, the most demanding stretch is flown

# On the ball joint, each row is held in turn: tilt towards x and y, and yaw [rad].
JOINT_STEPS = np.array([[0, 0, 0], [0.1, 0, 0], [0.1, 0.1, 0], [0.1, 0.1, 0.15]])
JOINT_BREAKS = np.array([0, 0.1, 0.9, 1.7, 3.0])  # s
ORIGIN = Reference((0, 0, 0))


@dataclass(frozen=True)
class Flights:
    """One course, and the plants that fly it with the air that each one meets."""

    course: Course
    plants: list[Plant]

    def fly(self, kernel: Kernel, pinned: bool = False) -> list[dict[str, Any]]:
        return [plant.fly(kernel, self.course, None, pinned) for plant in self.plants]


class Trials:
    """Everything is drawn once, so that two sets of gains meet exactly the same conditions."""

    def __init__(self, vehicle: Vehicle, trajectory: Trajectory, dt: float, noise: Noise | None) -> None:
        rng = np.random.default_rng(0)
        drawn = possible_vehicles(vehicle, rng)
        possible = Hover.of([vehicle, *drawn], HIDDEN_DELAY + dt / 2)
        height = getattr(vehicle.roughness, "imu_height", None)
        doubt = (IMU_HEIGHT if height is None else IMU_DOUBT) * np.hypot(*vehicle.positions.T).mean()
        heights = possible.imu_height + doubt * np.append(0, rng.uniform(-1, 1, DRAWN))[:, None]
        pulls = PULL * GRAVITY * np.append(0, rng.uniform(-1, 1, DRAWN))[:, None]
        self.law = HoverLaw(replace(possible, imu_height=heights, pull=pulls), Hover.of([vehicle]), dt)
        rough = Air.rough(vehicle, noise)
        noisy = replace(rough, size=0 * rough.size)
        self._parameters = kernel_parameters(vehicle)

        def flights(
            course: Course, start: Reference, vehicles: list[Vehicle], air: Air, wind: float = 0.0
        ) -> Flights:
            angles = 1 + np.linspace(0, 2 * np.pi, len(vehicles), endpoint=False)
            winds = wind * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
            plants = [
                Plant.on(v, start, delay=_whole_steps(v.command_delay, dt, course.dt), wind=steady)
                for v, steady in zip(vehicles, winds, strict=True)
            ]
            # A longer step averages more samples.
            air = replace(
                air, noise=air.noise * np.sqrt(dt / course.dt), vibration=air.vibration * (dt == course.dt)
            )
            return Flights(
                course,
                [
                    replace(p, air=None if air.is_still else replace(air, seed=i))
                    for i, p in enumerate(plants)
                ],
            )

        step, flown = max(dt, SHORTEST_STEP), drawn[:FLOWN]
        begin, course = _hardest_stretch(trajectory, step)
        self.path = flights(
            course, trajectory(begin), flown, rough.blowing(vehicle, turbulence=DRAUGHT), DRAUGHT
        )
        times = np.minimum(begin + course.time[::2], trajectory.duration)
        self.forecast = Forecast(vehicle, rough, trajectory.derivatives(times)[:, 2], 2 * course.dt, dt)
        self.joint = flights(_joint_course(step), ORIGIN, flown, noisy)
        self._gust = flights(course_of(ORIGIN, step, 2.5), ORIGIN, flown, rough, GUST)
        self._tumble = flights(course_of(ORIGIN, step, 12.0), ORIGIN, flown, Air())
        self._starts = [random_start(rng) for _ in range(TUMBLES)]
        self._targets = self._joint_targets()

    def _kernel(self, gains: Gains, pinned: bool = False) -> Kernel:
        """On the ball joint there is no position to control and no air to fly through."""
        idle = (
            ("kr", "kv", "ki", "force_filter", "velocity_filter", "motion_filter", "rotor_drag", "body_drag")
            if pinned
            else ()
        )
        return Kernel(self._parameters | gain_fields(gains) | dict.fromkeys(idle, (0.0,) * 3))

    def loops(self, gains: Gains) -> dict[str, Loop]:
        return self.law.loops(gains)

    def attitude_errors(self, gains: Gains) -> Array:
        """[plants, T, 3] on the ball joint, about the body's axes [rad], to first order."""
        q = np.array([record["state"][:, 6:10] for record in self.joint.fly(self._kernel(gains, True), True)])
        v, w, vd, wd = q[..., :3], q[..., 3:], self._targets[:, :3], self._targets[:, 3:]
        return 2 * (wd * v - w * vd - np.cross(vd, v))

    def position_errors(self, gains: Gains) -> Array:
        """[plants, T, 3] along the trajectory [m]."""
        records = self.path.fly(self._kernel(gains))
        return np.array([record["true_position"] - record["reference"][:, :3] for record in records])

    def gust_drift(self, gains: Gains) -> float:
        """The furthest that a sudden wind blows any of the vehicles from a hover [m]."""
        positions = [record["true_position"] for record in self._gust.fly(self._kernel(gains))]
        return float(np.nan_to_num(np.linalg.norm(positions, axis=2).max(), nan=1e3))

    def saturation(self, gains: Gains) -> float:
        """The share of the trajectory for which a rotor is at its limit."""
        return float(np.mean([record["saturated"] for record in self.path.fly(self._kernel(gains))]))

    def motor_noise(self, gains: Gains) -> float:
        """The RMS jitter that the sensors give the commanded rotor speeds in a hover, as a share."""
        law = self.law
        channels = law.tilting(gains, 0), law.tilting(gains, 1), law.turning(gains, 2), law.climbing(gains)
        return self.forecast.variances(channels)[1] ** 0.5

    def failed_recoveries(self, gains: Gains) -> int:
        """How many tumbling starts are not within 10 cm of the target at the end."""
        kernel, plants = self._kernel(gains), self._tumble.plants
        ends = [
            replace(plants[i % FLOWN], initial=start).fly(kernel, self._tumble.course, None)["state"][-1, :3]
            for i, start in enumerate(self._starts)
        ]
        return int(np.sum(~(np.linalg.norm(ends, axis=1) < 0.1)))

    def _joint_targets(self) -> Array:
        """[T, 4] the quaternion of R_d at each sample."""
        kernel = self._kernel(Gains(0, 0, 0, 0), pinned=True)
        steps = JOINT_STEPS * [GRAVITY, GRAVITY, 1]
        references = [Reference(ORIGIN.position, acceleration=(x, y, 0), yaw=yaw) for x, y, yaw in steps]
        R = [desired_attitude(kernel.step(State(ORIGIN.position), r, 0.0))[0] for r in references]
        piece = np.searchsorted(JOINT_BREAKS[1:-1], self.joint.course.time + 1e-12, side="right")
        return Rotation.from_matrix(R).as_quat(canonical=True)[piece]


def random_start(rng: np.random.Generator, distance: float = 20.0, rate: float = 10.0) -> State:
    """Any attitude, turning at up to `rate` [rad/s], up to `distance` [m] from the origin."""
    position, omega = (v / np.linalg.norm(v) * rng.uniform() ** (1 / 3) for v in rng.normal(size=(2, 3)))
    return State(distance * position, None, Rotation.random(rng=rng).as_quat(), rate * omega)


def possible_vehicles(vehicle: Vehicle, rng: np.random.Generator) -> list[Vehicle]:
    """Vehicles that the real one could be, by the fit's uncertainty and by what no fit knows."""
    return [_doubted(vehicle, rng) for _ in range(DRAWN)]


def _doubted(vehicle: Vehicle, rng: np.random.Generator) -> Vehicle:
    drawn = draw_real(vehicle, rng)
    changes = {key: getattr(drawn, key) * (1 + rng.uniform(-size, size)) for key, size in SCATTER.items()}
    changes["rotor_gains"] = drawn.rotor_gains * (1 + rng.uniform(-ROTOR_SCATTER, ROTOR_SCATTER, 4))
    if vehicle.motor_time_constant == 0:
        changes["motor_time_constant"] = rng.uniform(0, HIDDEN_LAG)
    return replace(drawn, **changes)


def _whole_steps(delay: float, dt: float, step: float) -> float:
    """The delay with its hidden part, less what a longer step adds. Whole steps simulate twice as fast."""
    return step * max(round((np.nan_to_num(delay) + HIDDEN_DELAY - (step - dt) / 2) / step), 0)


def _joint_course(dt: float) -> Course:
    """With no position feedback, a reference's acceleration sets the desired tilt."""
    coefficients = np.zeros((len(JOINT_STEPS), 4, 3))
    coefficients[:, :2, 2] = GRAVITY * JOINT_STEPS[:, :2] / 2
    coefficients[:, 3, 0] = JOINT_STEPS[:, 2]
    return course_of(Trajectory(JOINT_BREAKS, coefficients), dt)


def _hardest_stretch(trajectory: Trajectory, dt: float) -> tuple[float, Course]:
    """When it begins, and a course whose clock starts there."""
    if trajectory.duration <= LONGEST_FLIGHT:
        return 0.0, course_of(trajectory, dt)
    times = np.linspace(0, trajectory.duration, min(int(20 * trajectory.duration), 1_000_000))
    effort = np.cumsum((trajectory.derivatives(times)[:, 2] ** 2).sum(axis=1))
    width = max(int(LONGEST_FLIGHT / times[1]), 1)
    begin = float(times[np.argmax(effort[width:] - effort[:-width])])
    course = course_of(trajectory, dt, LONGEST_FLIGHT)
    return begin, replace(course, breaks=course.breaks - begin)
