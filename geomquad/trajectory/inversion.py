"""The model run backwards, in CasADi: from the flat outputs to attitude, body rates and rotor speeds."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from geomquad import model
from geomquad.arrays import Array
from geomquad.model import E3, Expr, Model
from geomquad.text.units import GRAVITY
from geomquad.trajectory.rowwise import RowFunction
from geomquad.vehicle import Vehicle

_NEWTON_STEPS = 30
_STILL = ca.DM.zeros(3)


@dataclass(frozen=True)
class Motion:
    """What the flat outputs ask of the body, at T times."""

    rotation: Array  # [T, 3, 3] body to world
    demand: Array  # [T, 10] airspeed, body rate and needed torque, all in the body frame, and thrust

    @property
    def gyro(self) -> Array:
        return self.demand[:, 3:6]


class Inverse:
    """The inverse dynamics of one vehicle."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.model = m = Model.of(vehicle)
        demand, yaw_torque = ca.SX.sym("demand", 10), ca.SX.sym("yaw_torque")
        self._squares = RowFunction([demand], [_squared_speeds(m, demand, _rotor_yaw_torque(m, demand))])
        self._squares_at = RowFunction([demand, yaw_torque], [_squared_speeds(m, demand, yaw_torque)])
        w = ca.SX.sym("w", 4)
        self._torque = RowFunction([demand, w], [model.body_torque(m, demand[0:3], demand[3:6], w)])
        self._force = RowFunction([demand[0:3], w], [model.body_force(m, demand[0:3], w)])
        (squares,) = self._squares(np.append(np.zeros(9), vehicle.weight)[None])
        self.hover_speeds = np.sqrt(squares[0].clip(0))
        self._newton, self._motion = _attitude_functions(m, self.hover_speeds.sum() / np.sqrt(vehicle.weight))

    def motion(self, flat: Array) -> Motion:
        """From [T, 5, 4] derivatives. It is NaN in free fall, and where thrust points along the heading."""
        thrust = float(self.model.mass) * (flat[:, 2, :3] + [0, 0, GRAVITY])
        for _ in range(_NEWTON_STEPS):
            (step,) = self._newton(flat, thrust)
            thrust = thrust - step
            unsettled = abs(step).max(axis=1) > 1e-8 * float(self.model.mass)
            if not unsettled.any():
                break
        thrust[unsettled] = np.nan
        rotation, demand = self._motion(flat, thrust)
        return Motion(rotation.reshape(-1, 3, 3).transpose(0, 2, 1), demand)

    def squared_speeds(self, motion: Motion, yaw_torque: Array | None = None) -> Array:
        """[T, 4] w², below zero where a rotor would have to pull.

        `yaw_torque` [T] sets b1 sum(+-w²) in place of the value that steady rotors would need.
        """
        if yaw_torque is None:
            return self._squares(motion.demand)[0]
        return self._squares_at(motion.demand, yaw_torque)[0]

    def body_force(self, airspeed: Array, w: Array) -> Array:
        """[T, 3] every force but gravity [N]."""
        return self._force(airspeed, w)[0]

    def missing_yaw_torque(self, motion: Motion, w: Array) -> Array:
        """[T] what rotors held at speeds w leave of the needed yaw torque [N m]."""
        return motion.demand[:, 8] - self._torque(motion.demand, w)[0][:, 2]


def _attitude_functions(m: Model, speed_per_root_thrust: float) -> tuple[RowFunction, RowFunction]:
    """A Newton step towards the thrust vector F, and the motion at the F that it converges to.

    Drag turns with the body, so F is implicit. Its rate follows from the balance of forces holding always.
    """
    flat, F = ca.SX.sym("flat", 4, 5), ca.SX.sym("F", 3)
    thrust = ca.norm_2(F)
    r3 = F / thrust
    r2 = ca.cross(r3, ca.vertcat(ca.cos(flat[3, 0]), ca.sin(flat[3, 0]), 0))
    r2 = r2 / ca.norm_2(r2)
    R = ca.horzcat(ca.cross(r2, r3), r2, r3)
    v = R.T @ flat[:3, 1]
    # Torque changes sum(w) only in the second order, so for drag the thrust alone gives it.
    drag = R @ model.aerodynamic_force(m, v, speed_per_root_thrust * ca.sqrt(thrust))
    balance = F + drag - m.mass * (flat[:3, 2] + GRAVITY * E3)
    inverse = ca.inv_minor(ca.jacobian(balance, F))
    outputs, rates = ca.vec(flat), ca.vec(ca.horzcat(flat[:, 1:], ca.SX.zeros(4)))
    dF = ca.cse(-inverse @ ca.jtimes(balance, outputs, rates))

    def rate(value: Expr) -> Expr:
        return ca.cse(ca.jtimes(value, ca.vertcat(outputs, F), ca.vertcat(rates, dF)))

    dr2, dr3 = ca.vertsplit(rate(ca.vertcat(r2, r3)), 3)
    omega = ca.vertcat(-ca.dot(r2, dr3), ca.dot(R[:, 0], dr3), -ca.dot(R[:, 0], dr2))
    torque = m.inertia @ rate(omega) + ca.cross(omega, m.inertia @ omega)
    return (
        RowFunction([outputs, F], [inverse @ balance]),
        RowFunction([outputs, F], [R, ca.vertcat(v, omega, torque, thrust)]),
    )


def _rotor_yaw_torque(m: Model, demand: Expr) -> Expr:
    """The b1 sum(+-w²) that gives the needed yaw torque once the offset is added."""
    torque = demand[8] - model.aerodynamic_torque(m, demand[0:3], demand[3:6], 0)[2]
    sign = ca.sign(torque) * (ca.fabs(torque) > 1e-6 * m.inertia[2, 2])  # rounding picks no side
    return torque - m.torque_offset * (sign if m.torque_offset_signed else 1)


def _squared_speeds(m: Model, demand: Expr, yaw_torque: Expr) -> Expr:
    """The paper's linear allocation, corrected for the small torques that are not linear in w²."""
    m = replace(m, torque_offset=0, torque_offset_signed=0)

    def wrench(v: Expr, omega: Expr, w: Expr) -> Expr:
        roll_and_pitch = model.body_torque(m, v, omega, w)[:2]
        return ca.vertcat(roll_and_pitch, model.yaw_torque(m, w), ca.sum1(model.rotor_thrusts(m, w)))

    mixer = ca.horzcat(*(wrench(_STILL, _STILL, w) for w in ca.horzsplit(ca.DM.eye(4))))
    allocation = ca.inv(mixer)
    needed = ca.vertcat(demand[6:8], yaw_torque, demand[9])
    squares = allocation @ needed
    for _ in range(3):
        w = ca.sqrt(ca.fmax(squares, 0))
        squares = allocation @ (needed - wrench(demand[0:3], demand[3:6], w) + mixer @ w**2)
    return squares
