"""Vehicles and loops near hover, in the frequency domain, with the lag and delay that the proof ignores.

Every array has one row for each of several plants, so that a fit's uncertainty is covered at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array, Mask
from geomquad.control.kernel import acc_lateness, imu_height, sensor_delay
from geomquad.vehicle import Vehicle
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
    delay: Array  # s, from a command to the gyro
    sensor_delay: Array  # s, the part of that which the gyro adds
    acc_delay: Array  # s by which the accelerometer is later than the gyro
    speed_slope: Array  # rad/s for each unit of PWM
    imu_height: Array  # m
    pull: Array  # m/s² downwards, as of a tether: to a vehicle that tilts, it feels like wind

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
        *(
            v.motor_time_constant,
            spin_up_time(v),
            np.nan_to_num(v.command_delay) + sensor_delay(v) + extra_delay,
        ),
        *(sensor_delay(v), acc_lateness(v), hover_slope(v), imu_height(v), 0.0),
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


def closed(feedback: Response, body: Response, order: int, integrators: int) -> Loop:
    """Stability by the argument principle: a root to the right turns body + feedback the wrong way."""
    characteristic = body + feedback
    turned = np.angle(characteristic[:, 1:] * characteristic[:, :-1].conj()).sum(axis=1)
    expected = (order + integrators) * np.pi / 2
    gain = feedback / body
    return Loop(gain, (abs(turned - expected) < np.pi / 4) & (abs(gain[:, -1]) < 1))
