"""A stock law's loops in the frequency domain, on several plants at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.filters import first_order
from geomquad.autopilots.law import AXES, Law
from geomquad.autopilots.settings import Settings
from geomquad.control.linear import FREQUENCY, Hover, Loop, Response, closed, s
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle

STICK = first_order(15, 3)  # how a pilot's step in rate is smoothed before the loop gets it
_STICK_RESPONSE = STICK.response(s)


@dataclass(frozen=True)
class Plants:
    """Vehicles as an autopilot's controller meets them, through its mixer."""

    hover: Hover
    torque: Response  # [3, plants, frequencies] N m for a unit of the controller's output
    thrust: Array  # [plants, 1] the autopilot's thrust
    delay: Array  # [plants, 1] s

    @classmethod
    def of(cls, settings: Settings, vehicles: Sequence[Vehicle], delay: float, load: float = 1.0) -> "Plants":
        """At `load` times the weight. `delay` [s] is added to each vehicle's own and to the loop's hold."""
        vehicles = [replace(v, mass=load * v.mass) for v in vehicles] if load != 1 else vehicles
        delays = np.nan_to_num([[v.command_delay] for v in vehicles]) + delay + settings.law().rate.period / 2
        hover, thrust = Hover.of(vehicles), [settings.throttle_for(v) for v in vehicles]
        motors = np.c_[[settings.pwm_slope(t) for t in thrust]] * np.exp(-delays * s) / (hover.lag * s + 1)
        x, y = settings.vehicle.positions.T
        roll, pitch, yaw = np.einsum("ij,ji->i", [y, -x, settings.vehicle.yaw_signs], settings.mixer.factors)
        tilting, twisting = motors * hover.thrust_slope, motors * hover.torque_slope * (hover.spin_up * s + 1)
        return cls(hover, np.array([roll * tilting, pitch * tilting, yaw * twisting]), np.c_[thrust], delays)


@dataclass(frozen=True)
class Axis:
    """One axis of a law on the plants: torque = command r - feedback ω, where r is the rate setpoint."""

    law: Law
    plants: Plants
    index: int
    command: Response  # [frequencies] in the mixer's units
    levelling: Response  # the same as `command`, where the attitude loop gives r
    feedback: Response

    @classmethod
    def of(cls, law: Law, plants: Plants, i: int, peak: bool = False) -> "Axis":
        """With `peak`, a D gain that varies is at its highest."""
        rate = law.rate
        p, d = rate.p[i], rate.peak_d[0][i] if peak and rate.peak_d else rate.d[i]
        if rate.attenuation:
            less_p, less_d = rate.attenuation(plants.thrust[0, 0])
            p, d = p * less_p, d * less_d
        slope = s * np.exp(-s * rate.period / 2)  # a difference of two samples
        error, output = rate.error[i].response(s), rate.output[i].response(s)
        on_error, damping = (p + rate.i[i] / s) * error, d * slope * rate.slope[i].response(s)
        if rate.d_on_error:
            on_error, damping = on_error + damping * error, 0
        ahead, before = slope * rate.setpoint_slope.response(s), rate.setpoint[i].response(s) * output
        command, levelling = (
            (on_error + mode.feed[i] + mode.feed_slope[i] * ahead) * before
            for mode in (rate, law.angle_mode or rate)
        )
        return cls(law, plants, i, command, levelling, (on_error + damping) * rate.gyro.response(s) * output)

    @property
    def torque(self) -> Response:
        return self.plants.torque[self.index]

    @property
    def body(self) -> Response:
        """Torque for a unit of body rate."""
        return self.plants.hover.inertia[self.index] * s + self.plants.hover.damping[self.index]

    @property
    def stiffness(self) -> Response:
        """The controller's output for a unit of attitude setpoint."""
        return self.levelling * (self.law.attitude.p[self.index] + self.law.attitude.i[self.index] / s)

    @property
    def holding(self) -> Response:
        """The controller's output for a unit of attitude, negated."""
        return self.stiffness + (self.feedback + self.levelling * self.law.attitude.d[self.index]) * s

    def rate_loop(self) -> Loop:
        return closed(self.torque * self.feedback, self.body, 1, int(self.law.rate.i[self.index] > 0))

    def attitude_loop(self) -> Loop:
        """On a ball joint."""
        return closed(self.torque * self.holding, self.body * s, 2, self._integrators)

    @property
    def _integrators(self) -> int:
        return int(self.law.rate.i[self.index] > 0) + int(self.law.attitude.i[self.index] > 0)

    def loops(self) -> dict[str, Loop]:
        """Cut at the motors, in rate mode and with every loop closed; x or y is cut at the desired tilt."""
        i, name, law, hover = self.index, AXES[self.index], self.law, self.plants.hover
        found = {f"{name} rate": self.rate_loop()} if law.has_rate_mode else {}
        if name == "yaw" and law.position is None:  # the pilot holds the heading
            return found
        if name == "yaw" or law.position is None:
            return found | {name: self.attitude_loop()}
        j, position = 1 - i, law.position  # rolling moves the vehicle along y, and pitching along x
        speeding = position.velocity_p[j] + position.velocity_i[j] / s
        pull = speeding * (position.p[j] + position.i[j] / s + s) + position.velocity_d[j] * s * s
        integrators = self._integrators + int(position.i[j] > 0) + int(position.velocity_i[j] > 0)
        sliding = (s + hover.drag[j] / hover.mass) * s / GRAVITY  # tilt = this times position
        steering, holding = (
            self.torque * self.stiffness * pull / GRAVITY,
            self.torque * self.holding * sliding,
        )
        free = self.body * s * sliding + hover.flapping[i] * s
        found[name] = closed(holding + steering, free, 4, integrators)
        return found | {"xy"[j]: Loop(steering / (free + holding), found[name].stable)}

    def following(self, rates: bool) -> tuple[Response, Response]:
        """On a ball joint, the rate or the attitude for a unit of its setpoint, and of stray torque."""
        if rates:
            yielding = 1 / (self.body + self.torque * self.feedback)
            return self.torque * self.command * yielding * _STICK_RESPONSE, yielding
        yielding = 1 / (self.body * s + self.torque * self.holding)
        return self.torque * self.stiffness * yielding, yielding

    def noise(self, density: float, vibration: float, rotor_speed: float) -> float:
        """The RMS of the controller's output on the first plant.

        The gyro has white noise of this density [(rad/s)²/Hz], and vibration [rad/s] at the rotors' speed.
        """
        gain = abs(self.feedback / (1 + self.torque[0] * self.holding / (self.body[0] * s)))
        heard = np.pi / self.law.rate.period > FREQUENCY
        white = density * np.trapezoid(gain[heard] ** 2, FREQUENCY[heard]) / (2 * np.pi)
        shaken = self.law.rate.hears_rotors * vibration * np.interp(rotor_speed, FREQUENCY, gain)
        return float(np.sqrt(white + shaken**2))


def loops(law: Law, plants: Plants, axes: Iterable[int] = range(3)) -> dict[str, Loop]:
    """Where D varies in flight, each plant has a row for its least value and another for its highest."""
    found: dict[str, Loop] = {}
    for i in axes:
        found |= Axis.of(law, plants, i).loops()
        if law.rate.peak_d and law.rate.peak_d[0][i] > law.rate.d[i]:
            for name, loop in Axis.of(law, plants, i, peak=True).loops().items():
                found[name] = Loop(
                    np.vstack([found[name].gain, loop.gain]), np.r_[found[name].stable, loop.stable]
                )
    return found
