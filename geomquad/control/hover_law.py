"""The geometric law and its estimates near hover: its loops, and how it answers air, noise and a reference.

In every channel the command u obeys  inner u = inputs - (feedback on the motion), where `inner` holds what
the estimates learn of u from the motor model.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from geomquad.control.linear import Hover, Loop, closed, s
from geomquad.text.units import GRAVITY
from geomquad.vehicle.gains import Gains

Response = NDArray[np.inexact]  # by frequency; a constant one is real

# What a controller may be given beside the state. Margins must hold with each.
SENSOR_SETS = (("acc",), (), ("acc", "rotor_speed"))
# As in gq_control.c.
_DRAIN = 3.0
_LASTING = 0.02  # s
_FOREWARNING = 0.5
# A signal in the controller has a row for each of these: five readings, and the thrust of the motor model.
_POSITION, _VELOCITY, _ATTITUDE, _GYRO, _ACC, _MODELLED = np.eye(6)[..., None]


@dataclass(frozen=True)
class Channel:
    """One axis of rotation with the motion that it causes, or height. Arrays are [plants, frequencies].

    The error is in metres, or in radians for a rotation alone. The command is a torque or the thrust.
    """

    loops: dict[str, Loop]
    # The error for each unit of "force" [m/s²], "torque" [rad/s²], "wind" and the "reference"'s acceleration.
    errors: dict[str, Response]
    inputs: dict[str, Response]  # for each unit of error in a sensor, by its name in `Noise`
    to_error: Response  # for each unit of input
    to_rotors: Response  # the command that the rotors' speeds are set for, lead included, likewise


@dataclass(frozen=True)
class HoverLaw:
    """A controller that was made for `believed` and runs every dt seconds, on several plants.

    The plants' delay includes the half step for which a command is held. That of `believed` does not.
    """

    plant: Hover
    believed: Hover
    dt: float
    sensors: Collection[str] = SENSOR_SETS[0]

    def loops(self, gains: Gains) -> dict[str, Loop]:
        """Roll, pitch and yaw, cut at the motors, and x, y and z, cut at the position and velocity.

        The estimates close a loop inside that of z. With them there is "thrust" too, cut at the motors.
        Each loop has a row for every plant with every set of sensors.
        """
        found = stacked(
            channel
            for law in (self.with_each_sensor if gains.rejects else [self])
            for channel in (
                law.tilting(gains, 0),
                law.tilting(gains, 1),
                law.turning(gains, 2),
                law.climbing(gains),
            )
        )
        return {name: found[name] for name in ("roll", "pitch", "yaw", "thrust", *"xyz") if name in found}

    @cached_property
    def with_each_sensor(self) -> list["HoverLaw"]:
        return [replace(self, sensors=sensors) for sensors in SENSOR_SETS]

    def turning(self, gains: Gains, i: int) -> Channel:
        """Rotation about body axis i alone, as on a ball joint."""
        plant, believed = self.plant, self.believed
        stiffness, kw = gains.axes("kR")[i] + gains.axes("kI")[i] / s, gains.axes("kw")[i]
        follows, model = self._torque_estimate(gains, i), believed.inertia[i] * s + believed.damping[i]
        lead, motors, inner, echo = self._drive(gains, follows, yaw=i == 2)
        body, rate = (plant.inertia[i] * s + plant.damping[i]) * s, kw + follows * model
        feedback = motors * (stiffness + rate * s) - echo * body
        loop = closed(feedback, inner * body, 2, int(gains.axes("kI")[i] > 0))
        per_input = 1 / (inner * body + feedback)
        reference = (motors * (stiffness + (kw + model) * s) * per_input - 1) / s**2
        return Channel(
            {("roll", "pitch", "yaw")[i]: loop},
            {"torque": (inner - echo) * plant.inertia[i] * per_input, "reference": reference},
            {"attitude": stiffness, "gyro": rate},
            motors * per_input,
            lead * body * per_input / (believed.spin_up * s + 1 if i == 2 else 1),
        )

    def climbing(self, gains: Gains) -> Channel:
        plant, believed = self.plant, self.believed
        mass, drag = believed.mass.item(), believed.drag[2].item()
        stiffness, kv = gains.axes("kr")[2] + gains.axes("ki")[2] / s, gains.axes("kv")[2]
        position, velocity, force = self._motion(gains, 2, _MODELLED / mass, _ACC - _MODELLED / mass)
        *inputs, modelled = stiffness * position + kv * velocity + mass * force
        by_position, by_velocity, _, _, by_acc = inputs
        lead, motors, inner, echo = self._drive(gains, -modelled)

        body = (plant.mass * s + plant.drag[2]) * s
        steering = motors * (by_position + by_velocity * s)
        holding = motors * (by_acc * self._acc_lateness * s**2) - echo * body
        loop = closed(holding + steering, inner * body, 2, int(gains.axes("ki")[2] > 0))
        held = inner * body + holding
        per_input = 1 / (held + steering)
        pushed = (inner - echo) * per_input
        ahead = stiffness + (kv + (mass * s + drag) * (1 + self._late(gains) * s)) * s
        return Channel(
            {"z": Loop(steering / held, loop.stable), **({"thrust": loop} if gains.rejects else {})},
            {
                **{"force": pushed * plant.mass, "wind": pushed * plant.drag[2]},
                "reference": (motors * ahead * per_input - 1) / s**2,
            },
            {"position": by_position, "velocity": by_velocity, "acc": by_acc},
            motors * per_input,
            lead * body * per_input,
        )

    def tilting(self, gains: Gains, i: int) -> Channel:
        """Roll (i = 0), which moves the vehicle along y, or pitch (i = 1), which moves it along x."""
        plant, believed, j = self.plant, self.believed, 1 - i
        mass, flapping, damping = (
            believed.mass.item(),
            believed.flapping[i].item(),
            believed.damping[i].item(),
        )
        kr, kv, ki = (gains.axes(name)[j] / (mass * GRAVITY) for name in ("kr", "kv", "ki"))
        stiffness, kw = gains.axes("kR")[i] + gains.axes("kI")[i] / s, gains.axes("kw")[i]
        follows, model = self._torque_estimate(gains, i), believed.inertia[i].item() * s + damping
        lead, motors, inner, echo = self._drive(gains, follows)
        acc = _ACC - believed.imu_height.item() * self._difference * _GYRO
        position, velocity, force = self._motion(gains, j, GRAVITY * _ATTITUDE, acc)
        leaning = stiffness + (gains.force_lead or 0.0) * (kw + damping) * s
        drag, corner = believed.drag[j].item(), gains.axes("force_filter")[0] * self._reads_acc(gains)
        sideways = corner / (self._difference + corner) * (mass * acc + drag * _VELOCITY)
        foreseen = (1 - follows) * (gains.force_height or 0.0) * sideways
        *inputs, _ = (
            stiffness * (_ATTITUDE + (kr + ki / s) * position + kv * velocity)
            + leaning * force / GRAVITY
            + kw * _GYRO
            + follows * (model * _GYRO + flapping * _VELOCITY)
            - flapping * velocity
            + foreseen
        )
        by_position, by_velocity, by_attitude, by_gyro, by_acc = inputs
        # The feedforward of flapping only takes away what the air adds, so it counts with the inner loop.
        fed = flapping * (follows - velocity[1]) + foreseen[1]

        sliding = (s + plant.drag[j] / plant.mass) * (s / GRAVITY)  # tilt = this times position
        body = (plant.inertia[i] * s + plant.damping[i]) * s
        free = body * sliding + plant.flapping[i] * s
        by_acc = by_acc * self._acc_lateness
        tilt = by_attitude + by_gyro * s + by_acc * (plant.imu_height * s**2 - GRAVITY)
        tilt = tilt + foreseen[4] * self._acc_lateness * plant.pull
        steering = motors * (by_position + (by_velocity - fed) * s)
        holding = motors * (tilt * sliding + (by_acc * s + fed) * s) - echo * free
        loop = closed(holding + steering, inner * free, 4, int(gains.axes("kI")[i] > 0) + int(ki > 0))
        held = inner * free + holding
        per_input = 1 / (held + steering)
        to_error, turned = motors * per_input, (inner - echo) * per_input
        pushed = (turned * body + to_error * tilt) / GRAVITY
        tilt_ahead = (s + drag / mass) * s / GRAVITY
        ahead = stiffness * (kr + ki / s + kv * s) + (stiffness + (kw + model) * s) * tilt_ahead
        return Channel(
            {("roll", "pitch")[i]: loop, "xy"[j]: Loop(steering / held, loop.stable)},
            {
                **{"force": pushed, "torque": turned * plant.inertia[i]},
                "wind": pushed * (plant.drag[j] / plant.mass) + turned * plant.flapping[i],
                "reference": (to_error * (ahead + flapping * self._late(gains) * s**2) - 1) / s**2,
            },
            dict(zip(("position", "velocity", "attitude", "gyro", "acc"), inputs, strict=True)),
            to_error,
            lead * free * per_input,
        )

    def _motion(
        self, gains: Gains, j: int, driven: Response, felt: Response
    ) -> tuple[Response, Response, Response]:
        """The position and velocity that are fed back along world axis j, and the force estimate [m/s²].

        `driven` is the acceleration that the model expects of the thrust, and `felt` what the accelerometer
        reads beyond that.
        """
        d, sensed = self._difference, self._reads_acc(gains)
        follow = gains.axes("force_filter" if sensed else "velocity_filter")[j]
        drag = (self.believed.drag[j] / self.believed.mass).item() * _VELOCITY
        gained = s * _VELOCITY + drag - driven
        force = self._observer(follow, _DRAIN * follow, 0.0) * (felt + drag if sensed else gained)
        if not (corner := gains.axes("motion_filter")[j]):
            return _POSITION + 0 * s, _VELOCITY + 0 * s, force
        velocity = _VELOCITY - (gained - (felt + drag if sensed else force)) * (d / s / (d + corner))
        return (corner * _POSITION + velocity) / (d + corner), velocity, force

    def _reads_acc(self, gains: Gains) -> bool:
        return "acc" in self.sensors and bool(gains.axes("force_filter").any())

    def _late(self, gains: Gains) -> Response:
        """How far ahead the law looks for its feedforward [s]."""
        return self.believed.lag / gains.motor_lead + self.believed.delay - self.believed.sensor_delay

    def _torque_estimate(self, gains: Gains, i: int) -> Response:
        """The torque that is taken off for each unit of unexplained torque, the filtered rates included."""
        follow, drain = gains.axes("torque_filter")[i], gains.axes("gyro_filter")[i]
        smoothing = gains.axes("kw")[i] / self.believed.inertia[i].item() if drain > 0 else 0.0
        return self._observer(follow, drain or _DRAIN * follow, smoothing)

    def _observer(self, follow: float, drain: float, smoothing: float) -> Response:
        d = self._difference
        return (
            (drain * follow - smoothing * d)
            / (d * (d + drain) + drain * follow + 1e-30)
            * (d / s)
            * (drain > 0)
        )

    def _drive(self, gains: Gains, follows: Response, yaw: bool = False) -> tuple[Response, ...]:
        """For a unit of command: the lead, the motors' answer, `inner`, and what measured speeds echo."""
        lag, d = self.believed.lag, self._difference
        if self.dt and lag.item():
            lag = self.dt / np.expm1(np.minimum(self.dt / lag, 50))  # as the steps of the motor model have it
        times = np.minimum(gains.motor_lead, 1 + lag / self.dt) if self.dt else gains.motor_lead
        lead = times / (1 + (times - 1) * (1 - self.dt * d) / (lag * d + 1))
        motors, learnt = lead * (self._yaw_motors if yaw else self._motors), follows * lead
        if "rotor_speed" not in self.sensors:
            return lead, motors, 1 - learnt * self._model, np.zeros(1, complex)
        early = _FOREWARNING * d / (d + 1 / _LASTING)
        return lead, motors, 1 - learnt * (1 + early) * self._model, -learnt * early * self._speeds

    @cached_property
    def _difference(self) -> Response:
        """What takes the place of s in backward Euler's filters."""
        return -np.expm1(-s * self.dt) / self.dt if self.dt else s

    @cached_property
    def _acc_lateness(self) -> Response:
        return np.exp(-self.believed.acc_delay.item() * s)

    @cached_property
    def _motors(self) -> Response:
        plant = self.plant
        return (
            np.exp(-plant.delay * s) / (plant.lag * s + 1) * (plant.thrust_slope / self.believed.thrust_slope)
        )

    @cached_property
    def _yaw_motors(self) -> Response:
        plant, believed = self.plant, self.believed
        slope = (plant.torque_slope / plant.thrust_slope) / (believed.torque_slope / believed.thrust_slope)
        return self._motors * slope * (plant.spin_up * s + 1) / (believed.spin_up * s + 1)

    @cached_property
    def _model(self) -> Response:
        """The motors as the estimates expect them, with Padé's approximation of both delays."""
        believed, d = self.believed, self._difference
        first, second = (
            4 / (2 + t * d) - 1 for t in (believed.delay - believed.sensor_delay, believed.sensor_delay)
        )
        return first * second * np.exp(-s * self.dt / 2) / (believed.lag * s + 1)

    @cached_property
    def _speeds(self) -> Response:
        """Measured rotor speeds do not share the gyro's hidden delay."""
        plant, believed = self.plant, self.believed
        delay = np.exp(-(believed.delay + self.dt / 2) * s)
        return delay / (plant.lag * s + 1) * (plant.speed_slope / believed.speed_slope)


def stacked(channels: Iterable[Channel]) -> dict[str, Loop]:
    """The loops by name, those of the same name as further plants."""
    found: dict[str, list[Loop]] = {}
    for name, loop in (item for channel in channels for item in channel.loops.items()):
        found.setdefault(name, []).append(loop)
    return {
        name: Loop(np.vstack([loop.gain for loop in loops]), np.hstack([loop.stable for loop in loops]))
        for name, loops in found.items()
    }
