"""The fitted model on a floor, behind a rate loop, with the simple position hold of an autopilot."""

from dataclasses import replace
from math import ceil, isnan

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from geomquad import model
from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from geomquad.trajectory.excitation import completed
from geomquad.trajectory.flatness import has_pwm, plannable
from geomquad.vehicle import Vehicle
from geomquad.vehicle.mixer import hover_speed, mixer, require_hover, spin_up_time
from geomquad.vehicle.rate_loop import typical_lag

STEP = 0.002  # s
TYPICAL_MOTOR_LAG, TYPICAL_HOVER_PWM = 0.04, 0.55  # where the vehicle file does not say
SHORTEST_LAG = 0.015  # s
_INTEGRAL = 1.5  # 1/s, of the rate loop
_NOISE = np.repeat([0.001, 0.005, 0.0005, 0.005, 0.05], [3, 3, 4, 3, 3])  # of the state and of acc
_OFF, _RATES, _MOTORS = 0, 1, 2
_INPUTS = {"mode": 1, "rates": 3, "pwm": 4, "voltage": 1, "slew": 3, "wind": 3}


def whole(vehicle: Vehicle) -> Vehicle:
    """With typical values for all that a simulation needs and the vehicle file lacks."""
    vehicle = plannable(completed(vehicle)[0])
    if not has_pwm(vehicle):
        gain = hover_speed(vehicle) / TYPICAL_HOVER_PWM
        vehicle = replace(vehicle, speed_offset=0.0, speed_gain=gain, speed_bend=0.0)
        vehicle = replace(vehicle, motor_time_constant=vehicle.motor_time_constant or np.nan)
    typical = {"motor_time_constant": TYPICAL_MOTOR_LAG, "command_delay": 0.0, "voltage_exponent": 1.0}
    vehicle = vehicle.with_values({key: value for key, value in typical.items() if key in vehicle.missing})
    require_hover(vehicle)
    return vehicle


class Airframe:
    """Everything is in geomquad's frames. The firmware files convert."""

    def __init__(self, vehicle: Vehicle, cells: int, angle_gain: ArrayLike, rng: np.random.Generator) -> None:
        """`angle_gain` [1/s] is for firmware that makes up the angle by which the rates fall behind."""
        self.vehicle = vehicle = whole(vehicle)
        lag = vehicle.rate_loop.lag if vehicle.rate_loop else typical_lag(vehicle.mass)
        self.lag = max(lag, SHORTEST_LAG)
        self.time = 0.0  # s since power-on
        self.hardest_touch = 0.0  # m/s
        self.estimate_error = np.zeros(3)  # m, added to the position that it reports and steers by
        # The battery sags to the nominal voltage under load.
        nominal = vehicle.nominal_voltage
        cells = max((ceil(v / 4.36) for v in (nominal, vehicle.max_voltage) if not isnan(v)), default=cells)
        self.loaded_voltage = 3.8 * cells if isnan(nominal) else nominal
        self.rest_voltage = max(4.1 * cells, self.loaded_voltage)
        self.charge = 0.9
        self._rng = rng
        function = _step_function(vehicle, self.lag, np.minimum(angle_gain, 0.2 / self.lag))
        self._now, self._next = np.zeros((2, function.size1_in(0)))
        self._given = np.zeros(function.size1_in(1))
        parts = np.split(self._given, np.cumsum(list(_INPUTS.values()))[:-1])
        self.inputs = dict(zip(_INPUTS, parts, strict=True))
        self.inputs["voltage"][:], self.inputs["slew"][:] = 1.0, 1e6
        self.state, self.acc, self.pwm = self._now[:13], self._now[13:16], self._now[16:20]
        self.state[9], self.acc[2] = 1.0, GRAVITY
        self._buffer, self._step = function.buffer()
        self._buffer.set_arg(0, self._now.data)
        self._buffer.set_arg(1, self._given.data)
        self._buffer.set_res(0, self._next.data)
        self._sensed, self._sensed_at = np.zeros(16), -1.0

    def step(self) -> None:
        self._step()
        if self._next[2] <= 0 < self._now[2]:
            self.hardest_touch = max(self.hardest_touch, float(np.linalg.norm(self.state[3:6])))
        self._now[:] = self._next
        self.time += STEP

    @property
    def on_ground(self) -> bool:
        return bool(self.state[2] <= 0)

    @property
    def running(self) -> bool:
        return bool(self.inputs["mode"][0] != _OFF)

    @property
    def voltage(self) -> float:
        return self.loaded_voltage if self.running else self.rest_voltage

    @property
    def upright(self) -> float:
        """The cosine of the tilt."""
        return float(1 - 2 * (self.state[6] ** 2 + self.state[7] ** 2))

    def sensed(self) -> Array:
        """[16] the state and the specific force, with noise."""
        if self._sensed_at != self.time:
            self._sensed, self._sensed_at = self._now[:16] + _NOISE * self._rng.standard_normal(16), self.time
            self._sensed[:3] += self.estimate_error
            self._sensed[6:10] /= np.linalg.norm(self._sensed[6:10])
        return self._sensed

    def stop_motors(self) -> None:
        self.inputs["mode"][0] = _OFF

    def set_motors(self, pwm: ArrayLike) -> None:
        self.inputs["mode"][0], self.inputs["pwm"][:] = _MOTORS, pwm

    def set_rates(self, rates: ArrayLike, pwm: float) -> None:
        """The rate loop adds its torque to the thrust that this PWM gives."""
        self.inputs["mode"][0], self.inputs["rates"][:], self.inputs["pwm"][:] = _RATES, rates, pwm

    def pwm_for(self, thrust: float) -> float:
        """For a total thrust [N]."""
        newtons = self.vehicle.thrust_coefficient * self.vehicle.rotor_gains.sum()
        return float(self.vehicle.pwm_for(np.sqrt(max(thrust, 0.0) / newtons)))

    def tilt_towards(self, up: ArrayLike, pwm: float) -> None:
        """Turn the thrust to this direction in the world, and hold the heading."""
        (x, y, z, w), (a, b, c) = self.state[6:10], np.asarray(up) / np.linalg.norm(up)
        ahead = (1 - 2 * (y * y + z * z)) * a + 2 * (x * y + z * w) * b + 2 * (x * z - y * w) * c
        left = 2 * (x * y - z * w) * a + (1 - 2 * (x * x + z * z)) * b + 2 * (y * z + x * w) * c
        gain = min(0.4 / self.lag, 8.0)
        self.set_rates([-gain * left, gain * ahead, 0.0], pwm)

    def move(self, velocity: ArrayLike) -> None:
        """Fly at this velocity [m/s]. An axis that is NaN is left to drift."""
        quick = min(0.15 / self.lag, 3.0)
        force = np.nan_to_num((velocity - self.state[3:6]) * [quick, quick, 4.0]).clip(-5, 5)
        force[2] += GRAVITY
        self.tilt_towards(force, self.pwm_for(self.vehicle.mass * force[2] / max(self.upright, 0.5)))


def _rate_gains(vehicle: Vehicle, lag: float, angle_gain: float) -> tuple[float, float]:
    """kp [1/s] and kd. From 1 to 4 Hz, the loop is like a delay and a time constant that add up to `lag`."""
    # The derivative term hurries motors that would make the rates overshoot.
    kd = max(3 * vehicle.motor_time_constant / (lag + 2 * vehicle.command_delay) - 1, 0)
    w = 2 * np.pi * np.array([[1.0], [2.5], [4.0]])
    s, kp = 1j * w, (1 + kd) / lag * np.geomspace(0.7, 3, 400)
    body = s * ((vehicle.motor_time_constant * s + 1) * np.exp(s * vehicle.command_delay) + kd)
    inverse = 1 + body / (kp * (1 + _INTEGRAL / s) * (1 + angle_gain / s))
    fall = np.clip(abs(inverse[2] / inverse[0]) ** 2, 1, 15)
    T = np.sqrt((fall - 1) / (w[2] ** 2 - fall * w[0] ** 2))
    lags = T + (np.angle(inverse[1]) % (2 * np.pi) - np.arctan(w[1] * T)) / w[1]
    return float(kp[abs(lags - lag).argmin()]), kd


def _step_function(vehicle: Vehicle, lag: float, angle_gain: Array) -> ca.Function:
    """From [state, acc, pwm, rotor speeds, the loop's memory, the commands under way] to the same."""
    m, waiting = model.Model.of(vehicle), round(vehicle.command_delay / STEP)
    sizes = [13, 3, 4, 4, 3, 3, 3, 3, 1, 4 * waiting]
    now, given = ca.SX.sym("now", sum(sizes)), ca.SX.sym("given", sum(_INPUTS.values()))
    x, _, _, w, integral, shaped, behind, alpha, yaw_torque, queue = _split(now, sizes)
    mode, asked, pwm, voltage, slew, wind = _split(given, list(_INPUTS.values()))
    omega, flying = x[10:], (x[2] > 0) * (mode == _RATES)

    # Some firmware limits how fast the setpoint changes, and makes up the angle that the rates fall behind.
    shaped += ca.fmin(ca.fmax(asked - shaped, -slew * STEP), slew * STEP)
    behind = flying * ca.fmin(ca.fmax(behind + STEP * (shaped - omega), -0.5), 0.5)
    error = shaped + ca.DM(angle_gain) * behind - omega
    integral = flying * ca.fmin(ca.fmax(integral + STEP * _INTEGRAL * error, -3), 3)
    kp, kd = _rate_gains(vehicle, lag, angle_gain[0])
    torque = m.inertia @ (kp * (error + integral) - kd * alpha)
    yaw_torque += (torque[2] - yaw_torque) * STEP / (spin_up_time(vehicle) + STEP)
    trim = vehicle.torque_offset * (ca.tanh(1e3 * yaw_torque) if vehicle.torque_offset_signed else 1)
    thrust = ca.sum1(model.rotor_thrusts(m, model.steady_speed(m, pwm, voltage)))
    allocation = ca.DM(mixer(vehicle))
    forces = allocation[:, :3] @ ca.vertcat(thrust, torque[:2])
    room = ca.fmax(ca.mmin(forces), 0) / abs(mixer(vehicle)[:, 3]).max()  # yaw gives way
    forces += allocation[:, 3] * ca.fmin(ca.fmax(yaw_torque - trim, -room), room)
    rise = ca.sqrt(ca.fmax(forces, 0) / (m.thrust_coefficient * m.rotor_gains)) - m.speed_offset
    mixed = rise / ca.fmax(m.speed_gain - m.speed_bend * rise, 1e-6) / voltage**m.voltage_exponent
    pwm = (mode != _OFF) * ca.fmin(ca.fmax(ca.if_else(mode == _RATES, mixed, pwm), 0), vehicle.max_pwm)

    queue = ca.vertcat(queue, pwm)
    target = (ca.sum1(queue[:4]) > 0) * model.steady_speed(m, queue[:4], voltage)
    middle, end = (model.lagged_speed(m, w, target, t) for t in (STEP / 2, STEP))
    after = model.runge_kutta(lambda x, _: model.dynamics(m, x, middle, (end - w) / STEP, wind), x, STEP)
    acc = model.body_force(m, model.rotation_matrix(after[6:10]).T @ (after[3:6] - wind), end) / m.mass
    level = ca.vertcat(0, 0, x[8:10] / ca.fmax(ca.norm_2(x[8:10]), 1e-9))
    resting = ca.vertcat(x[:2], ca.DM.zeros(4), level, ca.DM.zeros(3), 0, 0, GRAVITY)
    after = ca.if_else(after[2] > 0, ca.vertcat(after, acc), resting)
    memory = integral, shaped, behind, (after[10:13] - omega) / STEP, yaw_torque, queue[4:, :]
    return ca.Function("step", [now, given], [ca.densify(ca.vertcat(after, pwm, end, *memory))])


def _split(column: ca.SX, sizes: list[int]) -> list[ca.SX]:
    return ca.vertsplit(column, np.cumsum([0, *sizes]).tolist())
