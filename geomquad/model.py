"""The quadcopter's dynamics on SE(3), in CasADi. They are written nowhere else.

Every function takes symbols or numbers. With all further terms at zero, this is the paper's model.
A state x is [position, velocity, quaternion (x y z w, body to world), angular velocity].
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from geomquad.vehicle.parameters import NAMES, PARAMETERS

if TYPE_CHECKING:
    from geomquad.vehicle import Vehicle

Expr = Any  # ca.SX, ca.MX or ca.DM

E3 = ca.DM([0, 0, 1])
STILL_AIR = ca.DM.zeros(3)
STEADY = ca.DM.zeros(4)  # rotors that neither speed up nor slow down

# The order of the parameter vector that generated code takes.
VECTOR = (*NAMES, *(f"{key}_{i}" for key in ("x", "y", "yaw_sign") for i in "1234"), "torque_offset_signed")


@dataclass(frozen=True)
class Model:
    """The parameters as CasADi values. `geomquad.vehicle.parameters` gives their units."""

    mass: Expr
    inertia: Expr  # [3, 3]
    thrust_coefficient: Expr
    torque_coefficient: Expr
    torque_offset: Expr
    speed_offset: Expr
    speed_gain: Expr
    motor_time_constant: Expr
    command_delay: Expr
    voltage_exponent: Expr
    rotor_inertia: Expr
    rotor_gains: Expr
    center_of_mass: Expr
    rotor_drag: Expr
    body_drag: Expr
    translational_lift: Expr
    rate_damping: Expr
    flapping: Expr
    speed_bend: Expr
    rotor_x: Expr
    rotor_y: Expr
    yaw_signs: Expr
    torque_offset_signed: Expr  # 0 or 1

    @classmethod
    def from_vector(cls, p: Expr) -> Model:
        """From a column in the order of `VECTOR`."""
        sizes = [len(parameter.names) for parameter in PARAMETERS] + [4, 4, 4, 1]
        mass, moments, *rest = ca.vertsplit(p, np.cumsum([0, *sizes]).tolist())
        xx, yy, zz, xy, xz, yz = ca.vertsplit(moments)
        return cls(mass, ca.blockcat([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]), *rest)

    @classmethod
    def of(cls, vehicle: Vehicle) -> Model:
        """With the vehicle's numbers, so that terms at zero vanish from the expressions."""
        return cls.from_vector(ca.DM(parameter_vector(vehicle)))


def parameter_vector(vehicle: Vehicle, changes: Mapping[str, float] | None = None) -> Array:
    """The vehicle's numbers in the order of `VECTOR`. Unknown ones are NaN."""
    values = {**vehicle.values(), **(changes or {})}
    geometry = [*vehicle.positions.T.ravel(), *vehicle.yaw_signs, vehicle.torque_offset_signed]
    return np.array([*(values[name] for name in NAMES), *geometry], dtype=float)


def split_state(x: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    return x[0:3], x[3:6], x[6:10], x[10:13]


def rotation_matrix(q: Expr) -> Expr:
    """R, body to world, of a unit quaternion."""
    x, y, z, w = ca.vertsplit(q)
    return ca.blockcat(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def quaternion_product(a: Expr, b: Expr) -> Expr:
    return ca.vertcat(
        a[3] * b[:3] + b[3] * a[:3] + ca.cross(a[:3], b[:3]), a[3] * b[3] - ca.dot(a[:3], b[:3])
    )


def quaternion_from_euler(angles: Expr) -> Expr:
    """From the paper's roll, pitch and yaw [rad]: R = Rz(yaw) Ry(pitch) Rx(roll)."""
    about = [ca.vertcat(ca.DM.eye(3)[:, i] * ca.sin(angles[i] / 2), ca.cos(angles[i] / 2)) for i in range(3)]
    return quaternion_product(about[2], quaternion_product(about[1], about[0]))


def euler_from_quaternion(q: Expr) -> Expr:
    """The paper's roll, pitch and yaw [rad]. Pointing straight up or down, roll is taken as zero."""
    R = rotation_matrix(q)
    level = ca.sqrt(R[0, 0] ** 2 + R[1, 0] ** 2)
    roll = ca.if_else(level > 1e-8, ca.atan2(R[2, 1], R[2, 2]), 0)
    yaw = ca.if_else(level > 1e-8, ca.atan2(R[1, 0], R[0, 0]), ca.atan2(-R[0, 1], R[1, 1]))
    return ca.vertcat(roll, ca.atan2(-R[2, 0], level), yaw)


def steady_speed(m: Model, pwm: Expr, relative_voltage: Expr = None) -> Expr:
    """The speed [rad/s] that a PWM leads to. The voltage is relative to the nominal one."""
    drive = pwm if relative_voltage is None else pwm * relative_voltage**m.voltage_exponent
    return ca.fmax(m.speed_offset + m.speed_gain * drive / (1 + m.speed_bend * drive), 0)


def lagged_speed(m: Model, w: Expr, target: Expr, t: Expr) -> Expr:
    """Rotor speeds after t > 0 seconds of dw/dt = (target - w) / T. It holds for T = 0 too."""
    return target + (w - target) * ca.exp(-t / ca.fmax(m.motor_time_constant, 1e-12))


def rotor_thrusts(m: Model, w: Expr) -> Expr:
    """[4] thrust of each rotor [N]."""
    return m.thrust_coefficient * m.rotor_gains * w**2


def yaw_torque(m: Model, w: Expr) -> Expr:
    """The rotors' drag torque with the paper's offset [N m]."""
    torque = m.torque_coefficient * ca.dot(m.yaw_signs * m.rotor_gains, w**2)
    signed = ca.sign(torque) * ca.fmax(ca.fabs(torque) + m.torque_offset, 0)
    return m.torque_offset_signed * signed + (1 - m.torque_offset_signed) * (torque + m.torque_offset)


def aerodynamic_force(m: Model, v: Expr, total_speed: Expr) -> Expr:
    """Drag and translational lift [N] at body-frame airspeed v, where total_speed is sum(w)."""
    airspeed = ca.sqrt(ca.sumsqr(v) + 1e-12)  # differentiable at rest
    drag = (total_speed * m.rotor_drag + airspeed * m.body_drag) * v
    return m.translational_lift * ca.sumsqr(v[:2]) * E3 - drag


def aerodynamic_torque(m: Model, v: Expr, omega: Expr, total_speed: Expr) -> Expr:
    """Blade flapping and rate damping [N m]."""
    return total_speed * ca.vertcat(m.flapping[0] * v[1], -m.flapping[1] * v[0], 0) - m.rate_damping * omega


def body_force(m: Model, v: Expr, w: Expr) -> Expr:
    """Every force but gravity, in the body frame [N]."""
    return ca.sum1(rotor_thrusts(m, w)) * E3 + aerodynamic_force(m, v, ca.sum1(w))


def body_torque(m: Model, v: Expr, omega: Expr, w: Expr, dw: Expr = STEADY) -> Expr:
    """Torque about the centre of mass [N m]; dw is the rotors' acceleration."""
    f = rotor_thrusts(m, w)
    x, y = m.rotor_x - m.center_of_mass[0], m.rotor_y - m.center_of_mass[1]
    rotors = ca.vertcat(ca.dot(y, f), -ca.dot(x, f), yaw_torque(m, w))
    # The rotors' own angular momentum is -rotor_inertia sum(+-w) e3; the body takes up its change.
    reaction = m.rotor_inertia * (ca.dot(m.yaw_signs, dw) * E3 + ca.dot(m.yaw_signs, w) * ca.cross(omega, E3))
    return rotors + reaction + aerodynamic_torque(m, v, omega, ca.sum1(w))


def angular_acceleration(J: Expr, omega: Expr, torque: Expr) -> Expr:
    """Euler's equation in the body frame [rad/s²]."""
    adjugate = ca.horzcat(ca.cross(J[:, 1], J[:, 2]), ca.cross(J[:, 2], J[:, 0]), ca.cross(J[:, 0], J[:, 1]))
    inverse = adjugate / ca.dot(J[:, 0], adjugate[:, 0])
    return inverse @ (torque - ca.cross(omega, J @ omega))


def dynamics(m: Model, x: Expr, w: Expr, dw: Expr = STEADY, wind: Expr = STILL_AIR) -> Expr:
    """dx/dt at rotor speeds w [rad/s], in a wind given in the world frame [m/s]."""
    _, velocity, q, omega = split_state(x)
    R = rotation_matrix(q)
    v = R.T @ (velocity - wind)
    return ca.vertcat(
        velocity,
        R @ (body_force(m, v, w) * (1 / m.mass)) - GRAVITY * E3,
        quaternion_product(q, ca.vertcat(omega / 2, 0)),
        angular_acceleration(m.inertia, omega, body_torque(m, v, omega, w, dw)),
    )


def runge_kutta(derivative: Callable[[Expr, float], Expr], x: Expr, dt: Expr) -> Expr:
    """One RK4 step that keeps the quaternion a unit. `derivative` takes x and the step's fraction."""
    k1 = derivative(x, 0.0)
    k2 = derivative(x + dt / 2 * k1, 0.5)
    k3 = derivative(x + dt / 2 * k2, 0.5)
    k4 = derivative(x + dt * k3, 1.0)
    x = x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return ca.vertcat(x[:6], x[6:10] * (1 / ca.norm_2(x[6:10])), x[10:])


def step(m: Model, x: Expr, w: Expr, previous_w: Expr, dt: Expr) -> Expr:
    """The state after dt at constant rotor speeds. Their change since the last step turns the body."""
    dw = (w - previous_w) * (1 / dt)
    return runge_kutta(lambda x, _: dynamics(m, x, w, dw), x, dt)
