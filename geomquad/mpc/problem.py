"""The optimal control problem of the MPC. The vehicle is a parameter, so one solver serves them all.

A state is the model's 13 numbers and the four rotor speeds. An input is the four speeds that the
motors are told to reach. Speeds are divided by the hover speed, which keeps every vehicle well scaled.
"""

from dataclasses import astuple, dataclass, fields

import casadi as ca
import numpy as np

from geomquad import model
from geomquad.arrays import Array
from geomquad.model import Expr, Model
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed

STATES, INPUTS = 17, 4
# In a node's parameters: the outside force [N] and torque [N m], then what balances that torque, as a change
# of each rotor's squared speed.
DISTURBANCE = slice(1 + STATES, 1 + STATES + 10)
# Short steps first, where the command is decided, and long ones to see a corner coming [s].
STEP_LENGTHS = np.geomspace(0.02, 0.1, 10)


@dataclass(frozen=True)
class Tolerances:
    """The errors that all cost the same. Tighter ones track better only if the model is right."""

    position: Expr = 0.12  # m
    velocity: Expr = 1.0  # m/s
    tilt: Expr = 0.5  # rad
    yaw: Expr = 0.15  # rad
    body_rate: Expr = 3.0  # rad/s
    angular_acceleration: Expr = 25.0  # rad/s²
    rotor_speed: Expr = 0.3  # of the hover speed
    command: Expr = 0.3  # of the hover speed


def node_parameters(vehicle: Vehicle, tolerances: Tolerances) -> Array:
    """[nodes, P] in the order of `Problem.p`. The step length, reference and disturbance are zero."""
    fixed = [*astuple(tolerances), hover_speed(vehicle), *model.parameter_vector(vehicle)]
    return np.tile([0.0] * DISTURBANCE.stop + fixed, (len(STEP_LENGTHS) + 1, 1))


@dataclass(frozen=True)
class Problem:
    """CasADi expressions of one node. The cost is the sum of the squared residuals."""

    x: Expr
    u: Expr
    p: Expr
    next_x: Expr
    residuals: Expr
    final_residuals: Expr


def problem() -> Problem:
    x, u = ca.SX.sym("x", STATES), ca.SX.sym("u", INPUTS)
    h, reference = ca.SX.sym("h"), ca.SX.sym("reference", STATES)
    tolerances, hover = ca.SX.sym("tolerances", len(fields(Tolerances))), ca.SX.sym("hover")
    vector = ca.SX.sym("vehicle", len(model.VECTOR))
    m, tolerance = Model.from_vector(vector), Tolerances(*ca.vertsplit(tolerances))

    force, torque, balance = ca.SX.sym("force", 3), ca.SX.sym("torque", 3), ca.SX.sym("balance", 4)
    planned, reference = reference, leaning(reference, force / (m.mass * GRAVITY), balance)

    mean, end = motor_response(m, x[13:], u, h)
    # The body feels the mean speed, and the reaction to the whole change.
    w, dw, rest = hover * mean, hover * (end - x[13:]) / h, ca.DM.zeros(3)
    pushed = ca.vertcat(rest, force / m.mass, rest, 0, model.angular_acceleration(m.inertia, rest, torque))
    body = model.runge_kutta(lambda state, _: model.dynamics(m, state, w, dw) + pushed, x[:13], h)
    tracking = tracking_errors(x[:13], reference[:13], tolerance)
    effort = ca.vertcat(
        # This keeps the feedback of a very agile vehicle slower than the lag that its file leaves out.
        (turning(m, hover * mean) - turning(m, hover * reference[13:])) / tolerance.angular_acceleration,
        (mean - reference[13:]) / tolerance.rotor_speed,
        (u - reference[13:]) / tolerance.command,
    )
    return Problem(
        x=x,
        u=u,
        p=ca.vertcat(h, planned, force, torque, balance, tolerances, hover, vector),
        next_x=ca.cse(ca.vertcat(body, end)),
        residuals=ca.sqrt(h) * ca.vertcat(tracking, effort),
        final_residuals=ca.sqrt(h) * tracking,
    )


def leaning(reference: Expr, force: Expr, balance: Expr) -> Expr:
    """The attitude and the rotor speeds that hold the planned path against a force, given in weights."""
    q, squares = reference[6:10], reference[13:] ** 2
    up, thrust = model.rotation_matrix(q)[:, 2], ca.fmax(ca.sum1(squares) / 4, 0.1)
    needed = thrust * up - force
    size = ca.sqrt(ca.sumsqr(needed) + 1e-12)
    turn = ca.vertcat(ca.cross(up, needed), size + ca.dot(up, needed) + 1e-6)
    speeds = ca.sqrt(ca.fmax(squares + size - thrust + balance, 1e-4))
    return ca.vertcat(
        reference[:6], model.quaternion_product(turn / ca.norm_2(turn), q), reference[10:13], speeds
    )


def motor_response(m: Model, w: Expr, target: Expr, h: Expr) -> tuple[Expr, Expr]:
    """The mean and the last rotor speed over h seconds. Both are exact, however quick the motor is."""
    end = model.lagged_speed(m, w, target, h)
    return target + (w - end) * m.motor_time_constant / h, end


def turning(m: Model, w: Expr) -> Expr:
    """The angular acceleration that these rotor speeds give a vehicle at rest [rad/s²]."""
    rest = ca.DM.zeros(3)
    return model.angular_acceleration(m.inertia, rest, model.body_torque(m, rest, rest, w))


def tracking_errors(x: Expr, reference: Expr, tolerance: Tolerances) -> Expr:
    position, velocity, _, omega = model.split_state(x - reference)
    turn = 2 * model.quaternion_product(reference[6:10] * ca.DM([-1, -1, -1, 1]), x[6:10])
    return ca.vertcat(
        position / tolerance.position,
        velocity / tolerance.velocity,
        turn[:2] / tolerance.tilt,
        turn[2] / tolerance.yaw,
        omega / tolerance.body_rate,
    )
