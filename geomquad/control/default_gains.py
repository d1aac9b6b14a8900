"""Gains from the vehicle alone: each loop of the cascade a fixed step slower than the one inside it."""

from typing import Any

import numpy as np

from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.mixer import authority, hover_speed

# Sensor filters, sampling and estimation, which a vehicle file may not hold [s].
HIDDEN_DELAY = 0.005
# No motor is taken to be quicker than this, for a file that claims an ideal one is flown on a real one [s].
SHORTEST_RESPONSE = 0.025


def cascade(vehicle: Vehicle, turning: Array, moving: Array, motor_lead: float, **further: Any) -> Gains:
    """Gains from the corner frequencies [1/s] of each loop, which mean the same on any vehicle.

    The columns are x, y and z. The rows of `turning` are kw / J, kR / kw and kI / kR, and those of
    `moving` kv / m, kr / kv and ki / kr. `further` holds other keywords of Gains.
    """
    kw, kR, kI = np.cumprod(turning, axis=0) * np.diag(vehicle.inertia)
    kv, kr, ki = np.cumprod(moving, axis=0) * vehicle.mass
    return Gains(kr, kv, kR, kw, ki=ki, kI=kI, motor_lead=motor_lead, **further)


def default_corners(vehicle: Vehicle, lead: bool = True) -> tuple[Array, Array, float]:
    """The arguments of `cascade`. Lag and delay bound the rate loop, and authority the angle loop."""
    tau, sway = vehicle.motor_time_constant, _sway(vehicle)
    # Lead leaves 20 ms of lag, or less where flapping sways the vehicle quickly.
    motor_lead = float(max(np.clip(tau / 0.02, 1, 4), min(12 * sway * tau, 8))) if lead else 1.0
    # Lag alone cannot make a rate loop unstable: gains too soft to hold trim are the worse risk.
    lag = tau / (motor_lead if lead else 1.6)
    response = lag + np.nan_to_num(vehicle.loop_delay) + HIDDEN_DELAY
    quickest = 0.6 / max(response, SHORTEST_RESPONSE)
    # Turning at `angle` rad/s, the vehicle must be able to stop well within a radian.
    stoppable = 0.8 * np.sqrt(authority(vehicle)[1:])
    angle = np.minimum(quickest / np.array([3, 3, 5]), stoppable)
    turning = np.array([3 * angle, angle, angle / 8])
    # A tilt loop that is slower than the sway lets the airflow steer, and a tumble ends in a flyaway.
    turning[1, :2] = np.clip(1.25 * sway, angle, np.minimum(1.5 * angle, stoppable))[:2]
    across, up = angle[:2].min() / 2.3, min(quickest / 2, 7.0)
    velocity = np.array([across, across, up])
    return turning, np.array([velocity, velocity / [2.6, 2.6, 2.8], velocity / [10, 10, 9]]), motor_lead


def _sway(vehicle: Vehicle) -> float:
    """How fast flapping alone would upset a hover [1/s]: speed tilts the vehicle, and tilt gives it speed."""
    per_speed = 4 * hover_speed(vehicle) * abs(np.nan_to_num(vehicle.flapping)) / np.diag(vehicle.inertia)[:2]
    return float(np.cbrt(GRAVITY * per_speed.max()))


def default_gains(vehicle: Vehicle, lead: bool = True) -> Gains:
    """Cautious gains that fly the vehicle untuned. Without `lead`, they allow for the motors' whole lag."""
    return cascade(vehicle, *default_corners(vehicle, lead))
