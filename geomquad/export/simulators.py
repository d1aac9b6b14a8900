"""What the simulator files share: the nearest vehicle that a simulator can hold, and notes on the rest."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomquad import __version__
from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.export.folder import Folder, name_of
from geomquad.vehicle import RIGID_BODY, Vehicle
from geomquad.vehicle.flown import known_pwm, unknown_thrust

# The terms of the model that a simulator may lack, as a note names them.
TERMS = {
    "motor_time_constant": "the motors' lag",
    "command_delay": "the delay from a command to the motor",
    "torque_offset": "the offset of the yaw torque",
    "rotor_inertia": "the torque of rotors that speed up or tilt",
    "rotor_gains": "the differences between the rotors",
    "center_of_mass": "the offset of the centre of mass",
    "rotor_drag": "rotor drag",
    "body_drag": "the frame's drag",
    "translational_lift": "the extra lift in forward flight",
    "rate_damping": "the air's damping of rotation",
    "flapping": "blade flapping",
}
SHORTEST_LAG = 0.001  # s, for simulators that divide by it
RPM = np.pi / 30  # rad/s
_THINNEST = 1e-3  # of the inertia's trace: so far from a flat plate, rounding cannot make a body impossible


@dataclass(frozen=True)
class Held:
    """A vehicle as one simulator holds it."""

    vehicle: Vehicle
    simulator: str
    lacking: tuple[str, ...]  # keys of TERMS that the simulator has no place for
    changes: tuple[str, ...]  # sentences on how this vehicle differs from the one given

    def changed(self, why: str, **values: Any) -> "Held":
        """With other values. `why` joins the changes if they differ from the present ones."""
        if not any(_differs(getattr(self.vehicle, key), value) for key, value in values.items()):
            return self
        return replace(self, vehicle=replace(self.vehicle, **values), changes=(*self.changes, why))

    @property
    def arms(self) -> Array:
        """[4, 3] each rotor's place, from the centre of mass [m]."""
        return np.column_stack([self.vehicle.positions - self.vehicle.center_of_mass, np.zeros(4)])

    @property
    def reach(self) -> float:
        """The mean distance of the rotors from their middle [m]."""
        return float(np.linalg.norm(self.arms - self.arms.mean(axis=0), axis=1).mean())

    @property
    def speeds(self) -> Array:
        """[2] the lowest rotor speed, and the highest that is known to be in reach [rad/s]."""
        return self.vehicle.rotor_speed([self.vehicle.min_pwm, known_pwm(self.vehicle)])

    def notes(self, remarks: Sequence[str]) -> list[str]:
        """The paragraphs at the head of the file. `remarks` hold for every vehicle in this simulator."""
        v, terms = self.vehicle, "; ".join(f"{TERMS[key]} ({key})" for key in self.lacking)
        drive = f"pwm / (1 + {v.speed_bend:.6g} pwm)" if v.speed_bend else "pwm"
        voltage = "" if np.isnan(v.nominal_voltage) else f" at {v.nominal_voltage:.3g} V"
        return [
            f"The vehicle of {name_of(v)} for {self.simulator}, written by geomquad {__version__}.",
            "The body frame is forward, left, up, and its origin is the centre of mass. The frame is "
            "rigid, and all four rotors lie in its x-y plane.",
            f"{self.simulator} cannot hold these terms of geomquad's model: {terms}.",
            "Nor does it hold the battery or the PWM curve. In geomquad, a rotor's speed in rad/s"
            f"{voltage} is {v.speed_offset:.6g} + {v.speed_gain:.6g} {drive}.",
            *remarks,
            *self.changes,
        ]

    def folder(self, files: Mapping[str, str]) -> Folder:
        return Folder(dict(files), tuple(f"{self.simulator}: {change}" for change in self.changes))


def holding(vehicle: Vehicle, simulator: str, terms: Collection[str]) -> Held:
    """The vehicle with only these `TERMS`, and with nothing undetermined."""
    vehicle.require(*RIGID_BODY, "speed_offset", "speed_gain", "speed_bend", purpose=f"export to {simulator}")
    blank, changes = Vehicle(), []
    if unknown := [key for key in TERMS if key in vehicle.missing]:
        vehicle = replace(vehicle, **{key: getattr(blank, key) for key in unknown})
        changes.append(f"These terms are undetermined, and left out: {', '.join(unknown)}.")
    # The gains' common part belongs to the coefficients, which every simulator holds.
    gain = vehicle.rotor_gains.mean()
    vehicle = replace(
        vehicle,
        thrust_coefficient=gain * vehicle.thrust_coefficient,
        torque_coefficient=gain * vehicle.torque_coefficient,
        rotor_gains=vehicle.rotor_gains / gain,
    )
    lacking = tuple(key for key in TERMS if key not in terms)
    if lost := [key for key in lacking if _differs(getattr(vehicle, key), getattr(blank, key))]:
        changes.append(f"This vehicle has terms that are left out: {', '.join(lost)}.")
    if limit := unknown_thrust(vehicle):
        changes.append(limit)
    vehicle = replace(vehicle, **{key: getattr(blank, key) for key in lacking})
    return Held(vehicle, simulator, lacking, tuple(changes))


def with_some_lag(held: Held) -> Held:
    lag = max(held.vehicle.motor_time_constant, SHORTEST_LAG)
    return held.changed(f"Motors need some lag here, so they have {lag:g} s.", motor_time_constant=lag)


def with_level_mean(held: Held, key: str) -> Held:
    """For a simulator that has one value of this term for both x and y."""
    value = np.array(getattr(held.vehicle, key))
    value[:2] = value[:2].mean()
    return held.changed(f"{key} has one value for x and y here, which is their mean.", **{key: value})


def with_possible_inertia(held: Held) -> Held:
    """For a simulator that refuses a principal moment above the sum of the other two.

    Flight shows only the ratio of the yaw torque to Jzz, so both change alike.
    """
    v = held.vehicle
    if _thickness(v.inertia) > _THINNEST / 100:
        return held
    (Jxx, Jyy, Jzz), inertia = np.diag(v.inertia), np.array(v.inertia)
    for moment in sorted(np.linspace(abs(Jxx - Jyy), Jxx + Jyy, 501), key=lambda moment: abs(moment - Jzz)):
        inertia[2, 2] = moment
        if _thickness(inertia) >= _THINNEST:
            why = (
                f"No rigid body has this inertia, so Jzz is {moment:.4g} kg m^2 in place of {Jzz:.4g}. "
                "The yaw torque is scaled alike, which keeps the yaw acceleration."
            )
            return held.changed(why, inertia=inertia, torque_coefficient=v.torque_coefficient * moment / Jzz)
    raise InputError(
        f"{v.source}: no rigid body has this inertia, and {held.simulator} would refuse it. "
        "Check its products, Jxy, Jxz and Jyz."
    )


def second_moments(inertia: Array) -> Array:
    """[3, 3] the integral of r rᵀ dm [kg m²]. A body is possible if no eigenvalue is negative."""
    return np.trace(inertia) / 2 * np.eye(3) - inertia


def _differs(one: Any, other: Any) -> bool:
    return np.shape(one) != np.shape(other) or not np.allclose(one, other, rtol=1e-9, atol=0)


def _thickness(inertia: Array) -> float:
    return float(np.linalg.eigvalsh(second_moments(inertia))[0] / np.trace(inertia))
