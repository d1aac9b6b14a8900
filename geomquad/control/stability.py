"""The conditions of the paper's stability proof, and the margins that lag and delay leave."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad._fast.control import State, desired_attitude
from geomquad.arrays import Array, finite_array
from geomquad.control.geometric import Controller
from geomquad.control.hover_law import HoverLaw
from geomquad.control.kernel import chosen_gains
from geomquad.control.linear import Hover, Loop
from geomquad.errors import InputError
from geomquad.text.units import GRAVITY
from geomquad.trajectory.piecewise import Trajectory
from geomquad.vehicle import Vehicle
from geomquad.vehicle.flown import known_pwm
from geomquad.vehicle.gains import Gains

_SAMPLES_A_PIECE = 16


@dataclass(frozen=True)
class Margins:
    """Of one loop at hover. All three margins are 0 if it is unstable."""

    stable: bool
    phase: float  # rad
    delay: float  # s that can be added
    gain: float  # factor by which the loop's gain can grow
    crossover: float  # rad/s

    @classmethod
    def worst(cls, loop: Loop) -> "Margins":
        """The least of each over the loop's plants."""
        phase, delay, crossover = (float(values.min()) for values in loop.crossovers())
        return cls(bool(loop.stable.all()), phase, delay, float(loop.gain_margin().min()), crossover)


@dataclass(frozen=True)
class Condition:
    """It holds if value < bound."""

    meaning: str
    value: float
    bound: float

    @property
    def holds(self) -> bool:
        return self.value < self.bound


@dataclass(frozen=True)
class Stability:
    """True if the paper's conditions hold and every loop is stable with the vehicle's lag and delay."""

    conditions: dict[str, Condition]
    margins: dict[str, Margins]

    def __bool__(self) -> bool:
        conditions, margins = self.conditions.values(), self.margins.values()
        return all(c.holds for c in conditions) and all(m.stable for m in margins)

    def __str__(self) -> str:
        lines = [
            f"{'holds' if c.holds else 'FAILS'}: {c.meaning}: {c.value:.3g} < {c.bound:.3g}"
            for c in self.conditions.values()
        ]
        for name, m in self.margins.items():
            margins = f"phase margin {np.degrees(m.phase):.0f}°, delay margin {m.delay * 1e3:.0f} ms"
            lines.append(f"{name}: {margins if m.stable else 'UNSTABLE'}")
        return "\n".join(lines)


def stability_margins(
    vehicle: Vehicle, gains: Gains | None = None, *, dt: float = 0.002
) -> dict[str, Margins]:
    """Margins of "roll", "pitch", "yaw", "x", "y" and "z" with the vehicle's motor lag and delay.

    The controller runs every dt seconds, which delays it by half of that. With estimates, each margin is
    the least of three cases: with the accelerometer, with measured rotor speeds too, and with neither.
    """
    gains = chosen_gains(vehicle, gains)
    if finite_array("dt", dt, ()) < 0:
        raise InputError(f"dt is {dt}, but must not be negative.")
    loops = HoverLaw(Hover.of([vehicle], dt / 2), Hover.of([vehicle]), dt).loops(gains)
    return {name: Margins.worst(loop) for name, loop in loops.items()}


def check_stability(
    vehicle: Vehicle,
    trajectory: Trajectory,
    gains: Gains | None = None,
    *,
    initial: State | None = None,
    dt: float = 0.002,
) -> Stability:
    """The paper's conditions for this flight, from `initial` or from the reference, beside the margins.

    The conditions are sufficient, not necessary: the controller also recovers from outside them. The
    bound B on the force is the rotors' known thrust, and the bound on the rate takes J's largest moment.
    """
    gains = chosen_gains(vehicle, gains)
    force = _needed_force(vehicle, trajectory)
    full_thrust = float(vehicle.thrust(known_pwm(vehicle)) * vehicle.rotor_gains.sum())
    psi, rate_error = (0.0, 0.0) if initial is None else _initial_errors(vehicle, gains, trajectory, initial)
    least_gain = min(gains.axes(name).min() for name in ("kr", "kv", "kR", "kw"))
    most_rate = 2 * gains.axes("kR").min() * (1 - psi) / np.linalg.eigvalsh(vehicle.inertia)[-1]
    conditions = {
        "gains": Condition("kr, kv, kR and kw are positive", 0.0, float(least_gain)),
        "force": Condition("|m g e3 + m a_d| stays below full thrust [N]", float(force.max()), full_thrust),
        "direction": Condition("that force never vanishes [N]", 1e-3 * vehicle.weight, float(force.min())),
        "attitude": Condition("the initial attitude error Ψ is below 1", psi, 1.0),
        "rate": Condition(
            "|e_ω(0)|² is below 2 kR (1 - Ψ) / λmax(J) [rad²/s²]", rate_error, float(most_rate)
        ),
    }
    return Stability(conditions, stability_margins(vehicle, gains, dt=dt))


def _needed_force(vehicle: Vehicle, trajectory: Trajectory) -> Array:
    breaks = trajectory.breaks
    samples = int(np.clip(_SAMPLES_A_PIECE * len(breaks), 2000, 1e6))
    times = np.interp(np.linspace(0, len(breaks) - 1, samples), np.arange(len(breaks)), breaks)
    acceleration = trajectory.derivatives(times)[:, 2, :3]
    return vehicle.mass * np.linalg.norm(acceleration + np.array([0, 0, GRAVITY]), axis=1)


def _initial_errors(vehicle: Vehicle, gains: Gains, trajectory: Trajectory, x: State) -> tuple[float, float]:
    """Ψ and |e_ω|², from the R_d that the position error asks for."""
    Rd, omega_d = desired_attitude(Controller(vehicle, gains, extensions=()).step(x, trajectory(0.0), 0.0))
    R = Rotation.from_quat(x.quaternion.copy()).as_matrix()
    e_omega = x.angular_velocity - R.T @ Rd @ omega_d
    return float(np.trace(np.eye(3) - Rd.T @ R) / 2), float(e_omega @ e_omega)
