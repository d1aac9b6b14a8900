"""The error and the motors' jitter that gains give in rough air, from spectra near hover.

A forecast takes a small share of a simulation's time, and changes smoothly with the gains.
"""

from collections.abc import Sequence

import numpy as np

from geomquad.arrays import Array
from geomquad.control.hover_law import Channel
from geomquad.control.linear import FREQUENCY
from geomquad.simulation.air import LOAD_OFFSET, TURBULENCE_MEMORY, Air
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed, mixer

# What gains are chosen for, beside the vehicle's own roughness. Both change as turbulence does.
TURBULENCE = 0.8  # m/s RMS on each axis
CHANGING_LOAD = 0.08  # of the weight, RMS

_AVERAGED = 0.0025  # s: as in air.h, a longer step reads the mean of the vibration
_WIDTH = np.gradient(FREQUENCY)
_SENSORS = {"position": 0, "velocity": 3, "attitude": 6, "gyro": 9, "acc": 16}  # places in `Air.noise`
# For each channel: its column of the mixer, the axis that it turns about and the one that it moves along.
_AXES = {"z": (0, None, 2), "roll": (1, 0, 1), "pitch": (2, 1, 0), "yaw": (3, 2, None)}


class Forecast:
    """Each spectrum holds the variance that lies at each of FREQUENCY."""

    def __init__(self, vehicle: Vehicle, air: Air, accelerations: Array, step: float, dt: float) -> None:
        """`accelerations` [T, 4] are those of the reference's x, y, z and yaw, `step` seconds apart."""
        stray = air.size[..., None] ** 2 * _forgetting(air.memory[..., None])
        slow, reference = _forgetting(TURBULENCE_MEMORY), _spectra(accelerations, step)
        lever = LOAD_OFFSET * np.hypot(*vehicle.positions.T).mean()
        turn = CHANGING_LOAD * vehicle.weight * lever / np.diag(vehicle.inertia) * [1, 1, 0.1]
        self._causes: dict[str, dict[str, Array]] = {}
        self._noise: dict[str, dict[str, Array]] = {}
        for name, (_, about, along) in _AXES.items():
            causes = self._causes[name] = {"reference": reference[3 if along is None else along]}
            if about is not None:
                causes["torque"] = stray[2, about] + stray[4, about] + turn[about] ** 2 * slow
            if along is not None:
                load = CHANGING_LOAD * GRAVITY * (along == 2)
                causes["force"] = stray[1, along] + stray[3, along] + load**2 * slow
                causes["wind"] = TURBULENCE**2 * slow
            axes = {key: about if key in ("attitude", "gyro") else along for key in _SENSORS}
            self._noise[name] = {
                key: _sensor_spectrum(air, key, axis, hover_speed(vehicle), dt)
                for key, axis in axes.items()
                if axis is not None
            }
        # A rotor's speed changes by half the share that its thrust does.
        self._shares = np.mean(mixer(vehicle) ** 2, axis=0) / (vehicle.weight / 2) ** 2

    def variances(self, channels: Sequence[Channel]) -> tuple[float, float]:
        """Of the error, on the mean plant, and of the rotors' relative speed in a hover, on the first."""
        error = jitter = 0.0
        for channel in channels:
            name = next(iter(channel.loops))
            noise = sum(_squared(gain) * self._noise[name][key] for key, gain in channel.inputs.items())
            error += np.mean(_squared(channel.to_error) @ np.ravel(noise))
            error += sum(
                np.mean(_squared(gain) @ self._causes[name][key]) for key, gain in channel.errors.items()
            )
            jitter += _squared(channel.to_rotors[0]) @ np.ravel(noise) * self._shares[_AXES[name][0]]
        return float(error), float(jitter)


def _squared(response: np.ndarray) -> Array:
    return response.real**2 + response.imag**2


def _forgetting(memory: float | Array) -> Array:
    """The spectrum of a random process of unit variance that forgets its past in `memory` seconds."""
    return 2 / np.pi * memory / (1 + (memory * FREQUENCY) ** 2) * _WIDTH


def _sensor_spectrum(air: Air, sensor: str, axis: int, rotor_speed: float, dt: float) -> Array:
    nyquist = np.pi / dt
    spectrum = air.noise[_SENSORS[sensor] + axis] ** 2 * _WIDTH / nyquist * (nyquist > FREQUENCY)
    if sensor in ("gyro", "acc"):
        # Sampling folds the rotors' frequency down. It may fold to anywhere as their speed changes.
        speeds = rotor_speed * np.linspace(0.85, 1.15, 31)
        kept = np.sinc(speeds * dt / (2 * np.pi)) if dt > _AVERAGED else 1.0
        heard = abs((speeds + nyquist) % (2 * nyquist) - nyquist)
        places = np.searchsorted(FREQUENCY, heard.clip(nyquist / 30, FREQUENCY[-1]))
        np.add.at(spectrum, places, (kept * air.vibration[int(sensor == "acc"), axis]) ** 2 / len(heard))
    return spectrum


def _spectra(signals: Array, step: float) -> Array:
    """[signals, frequencies]. A finite flight has little below its own length's frequency."""
    count = 4 * len(signals)
    power = 2 * abs(np.fft.rfft(signals * np.hanning(len(signals))[:, None] ** 0.25, count, axis=0)) ** 2
    below = np.cumsum(power, axis=0) / (count * len(signals))
    edges = np.concatenate([[0], FREQUENCY + _WIDTH / 2])
    frequency = 2 * np.pi * np.fft.rfftfreq(count, step)
    return np.array([np.diff(np.interp(edges, frequency, total)) for total in below.T])
