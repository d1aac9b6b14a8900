"""An integration of the model that shares nothing with flatness."""

import casadi as ca
import numpy as np

from geomquad import model


def state_vectors(states):
    return np.hstack([states[name].values for name in ("position", "velocity", "quaternion", "gyro")])


def play_pwm(vehicle, x0, w0, times, pwm, start, seconds, dt=1e-3):
    """The times and states [T, 13] of the model under linearly interpolated PWM, with lag and delay."""
    m, lag = model.Model.of(vehicle), vehicle.motor_time_constant
    z, u = ca.SX.sym("z", 17), ca.SX.sym("u", 4, 3)

    def derivative(z, fraction):
        target = model.steady_speed(m, u[:, int(2 * fraction)])
        w, dw = (z[13:], (target - z[13:]) / lag) if lag else (target, model.STEADY)
        return ca.vertcat(model.dynamics(m, z[:13], w, dw), dw)

    steps = round(seconds / dt)
    when = start + dt * (np.arange(steps)[:, None] + [0, 0.5, 1]).ravel() - vehicle.command_delay
    commands = np.array([np.interp(when, times, column) for column in np.transpose(pwm)])
    flight = ca.Function("step", [z, u], [model.runge_kutta(derivative, z, dt)]).mapaccum(steps)
    return start + dt * np.arange(1, steps + 1), flight(np.append(x0, w0), commands).full().T[:, :13]
