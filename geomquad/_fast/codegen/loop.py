"""The plant of the closed loop: motors that lag, driving the rigid body through the air."""

import casadi as ca

from geomquad import model
from geomquad._fast.codegen.emit import PRELUDE, emit

# Long enough for an ideal motor to take its command, and too short for a real one to move [s].
INSTANT = 1e-10
ADVANCE = """\
MODEL_CLONES static void plant_advance(const double *k, double *x, double *w, const double *target,
                                       const double *push, double *sensed) {
    double x_after[13], w_after[4];
    plant_step(k, x, w, target, push, x_after, w_after, sensed, 1);
    for (int i = 0; i < 13; i++) x[i] = x_after[i];
    for (int i = 0; i < 4; i++) w[i] = w_after[i];
}
"""


def header() -> str:
    p = ca.SX.sym("p", len(model.VECTOR))
    m = model.Model.from_vector(p)
    pwm, voltage = ca.SX.sym("pwm", 4), ca.SX.sym("relative_voltage")
    motors = emit(
        "plant_motors",
        {"p": p, "pwm": pwm, "relative_voltage": voltage},
        {"target": model.steady_speed(m, pwm, voltage)},
        shared=["p", "relative_voltage"],
    )
    x, w, wind = ca.SX.sym("x", 13), ca.SX.sym("w", 4), ca.SX.sym("wind", 3)
    inputs = {"p": p, "x": x, "w": w, "wind": wind}
    sense = emit("plant_acc", inputs, {"acc": _acc(m, x, w, wind)}, shared=["p"])
    return f"{PRELUDE}#define PLANT_PARAMETERS {p.numel()}\n{motors}\n{sense}\n{_step(p, m)}\n{ADVANCE}"


def _acc(m: model.Model, x: ca.SX, w: ca.SX, wind: ca.SX) -> ca.SX:
    _, velocity, q, _ = model.split_state(x)
    return model.body_force(m, model.rotation_matrix(q).T @ (velocity - wind), w) * (1 / m.mass)


def _step(p: ca.SX, m: model.Model) -> str:
    """h seconds towards constant target speeds, and what sensors read as the step begins.

    `push` holds the wind, an acceleration in the world frame, and an angular acceleration.
    """
    h, push = ca.SX.sym("h"), ca.SX.sym("push", 9)
    wind, stray = push[:3], ca.vertcat(ca.SX(3, 1), push[3:6], ca.SX(4, 1), push[6:])
    x, w, target = ca.SX.sym("x", 13), ca.SX.sym("w", 4), ca.SX.sym("target", 4)
    start, middle, end = (model.lagged_speed(m, w, target, t) for t in (INSTANT, h / 2, h))
    speed = {0.0: start, 0.5: middle, 1.0: end}
    # The slopes of a parabola through the speeds give the exact impulse, however short the lag.
    change = {0.0: 4 * middle - 3 * w - end, 0.5: end - w, 1.0: w - 4 * middle + 3 * end}
    after = model.runge_kutta(
        lambda x, at: model.dynamics(m, x, speed[at], change[at] * (1 / h), wind) + stray, x, h
    )
    return emit(
        "plant_step",
        {"p": p, "h": h, "x": x, "w": w, "target": target, "push": push},
        {"x_after": after, "w_after": end, "sensed": ca.vertcat(start, _acc(m, x, start, wind))},
        shared=["p", "h"],
    )
