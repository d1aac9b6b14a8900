"""The closed loop near hover, in the frequency domain, with the lag and delay that the proof ignores.

Every array has one row for each of several plants, so that a fit's uncertainty is covered at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.mixer import hover_slope, hover_speed, spin_up_time

Response = NDArray[np.complex128]

# Close together where loops cross over, and reaching low enough to see every integrator [rad/s].
FREQUENCY = np.concatenate([np.geomspace(1e-3, 0.3, 30, endpoint=False), np.geomspace(0.3, 3e3, 220)])
s = 1j * FREQUENCY


@dataclass(frozen=True)
class Hover:
    """Vehicles linearised at hover. Each field is [..., plants, 1], with the axis first if it has one."""

    mass: Array  # kg
    inertia: Array  # kg m², about x, y, z
    drag: Array  # N s/m, along x, y, z
    damping: Array  # N m s, about x, y, z
    flapping: Array  # N m for each m/s, about x and y
    thrust_slope: Array  # N for each unit of PWM
    torque_slope: Array  # N m for each unit of PWM
    lag: Array  # s
    spin_up: Array  # s
    delay: Array  # s

    @classmethod
    def of(cls, vehicles: Sequence[Vehicle], extra_delay: float = 0.0) -> "Hover":
        columns = zip(*(_linearised(vehicle, extra_delay) for vehicle in vehicles), strict=True)
        return cls(*(np.nan_to_num(column).T[..., None] for column in columns))


def _linearised(v: Vehicle, extra_delay: float) -> tuple[float | Array, ...]:
    w = hover_speed(v)
    slope = 2 * w * hover_slope(v) * v.rotor_gains.mean()
    return (
        *(v.mass, np.diag(v.inertia), 4 * w * v.rotor_drag, v.rate_damping, 4 * w * v.flapping),
        *(slope * v.thrust_coefficient, slope * v.torque_coefficient),
        *(v.motor_time_constant, spin_up_time(v), np.nan_to_num(v.command_delay) + extra_delay),
    )


@dataclass(frozen=True)
class Loop:
    gain: Response  # [plants, frequencies] L, where the closed loop is L / (1 + L)
    stable: Mask  # [plants]

    @property
    def clearance(self) -> Array:
        """[plants] how near L comes to -1: one over the peak of the sensitivity. Negative if unstable."""
        nearest = abs(1 + self.gain).min(axis=1)
        return np.where(self.stable, nearest, -nearest)

    def crossovers(self) -> tuple[Array, Array, Array]:
        """[plants] phase margin [rad], delay margin [s] and highest crossover [rad/s]; 0 if unstable."""
        plant, gain, frequency = self._where_zero(np.log(abs(self.gain) + 1e-300))
        phase, delay = np.full((2, len(self.stable)), np.inf)
        highest = np.zeros(len(self.stable))
        np.minimum.at(phase, plant, abs(np.angle(-gain)))
        np.minimum.at(delay, plant, np.angle(-gain) % (2 * np.pi) / frequency)
        np.maximum.at(highest, plant, frequency)
        return np.where(self.stable, phase, 0.0), np.where(self.stable, delay, 0.0), highest

    def gain_margin(self) -> Array:
        """[plants] the factor by which L can grow; 0 if unstable."""
        plant, gain, _ = self._where_zero(np.sin(np.angle(self.gain)))
        critical = (gain.real < 0) & (abs(gain) < 1)
        margin = np.full(len(self.stable), np.inf)
        np.minimum.at(margin, plant[critical], 1 / abs(gain[critical]))
        return np.where(self.stable, margin, 0.0)

    def _where_zero(self, curve: Array) -> tuple[NDArray[np.intp], Response, Array]:
        """The plant, L and the frequency at each of the curve's changes of sign."""
        plant, i = np.nonzero(curve[:, :-1] * curve[:, 1:] < 0)
        part = curve[plant, i] / (curve[plant, i] - curve[plant, i + 1])
        gain = self.gain[plant, i] * (self.gain[plant, i + 1] / self.gain[plant, i]) ** part
        return plant, gain, FREQUENCY[i] * (FREQUENCY[i + 1] / FREQUENCY[i]) ** part


def loops(plant: Hover, believed: Hover, gains: Gains, pinned: bool = False) -> dict[str, Loop]:
    """Roll, pitch, yaw and z, each cut at the motors, and x and y, cut at the desired tilt.

    The controller was made for `believed`. On a ball joint (`pinned`) there are only the first three.
    """
    kr, kv, ki, kR, kw, kI = (gains.axes(name) for name in ("kr", "kv", "ki", "kR", "kw", "kI"))
    lead = gains.motor_lead * (believed.lag * s + 1) / (believed.lag * s + gains.motor_lead)
    motors = lead * np.exp(-plant.delay * s) / (plant.lag * s + 1)
    thrust = motors * (plant.thrust_slope / believed.thrust_slope)
    reaction = (plant.spin_up * s + 1) / (believed.spin_up * s + 1)
    torque = (thrust, thrust, motors * reaction * (plant.torque_slope / believed.torque_slope))
    found = {}
    for i, name in enumerate(("roll", "pitch", "yaw")):
        body, stiffness = (plant.inertia[i] * s + plant.damping[i]) * s, kR[i] + kI[i] / s
        if pinned or name == "yaw":
            found[name] = closed(torque[i] * (stiffness + kw[i] * s), body, 2, int(kI[i] > 0))
            continue
        j = 1 - i  # rolling moves the vehicle along y, and pitching along x
        sliding = (s + plant.drag[j] / plant.mass) * s / GRAVITY  # tilt = this times position
        steering = torque[i] * stiffness * (kv[j] * s + kr[j] + ki[j] / s) / (believed.mass * GRAVITY)
        holding = torque[i] * ((stiffness + kw[i] * s) * sliding - believed.flapping[i] * s)
        free = body * sliding + plant.flapping[i] * s
        found[name] = closed(holding + steering, free, 4, int(kI[i] > 0) + int(ki[j] > 0))
        found["xy"[j]] = Loop(steering / (free + holding), found[name].stable)
    if not pinned:
        climbing = (plant.mass * s + plant.drag[2]) * s
        found["z"] = closed(thrust * (kv[2] * s + kr[2] + ki[2] / s), climbing, 2, int(ki[2] > 0))
    return {name: found[name] for name in ("roll", "pitch", "yaw", "x", "y", "z") if name in found}


def closed(feedback: Response, body: Response, order: int, integrators: int) -> Loop:
    """Stability by the argument principle: a root to the right turns body + feedback the wrong way."""
    characteristic = body + feedback
    turned = np.angle(characteristic[:, 1:] * characteristic[:, :-1].conj()).sum(axis=1)
    expected = (order + integrators) * np.pi / 2
    gain = feedback / body
    return Loop(gain, (abs(turned - expected) < np.pi / 4) & (abs(gain[:, -1]) < 1))
