"""RotorPy as a vehicle that we did not write: its aerodynamics, with sensor noise and 4 ms of delay."""

from collections import deque

import casadi as ca
import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles import crazyflie_params, hummingbird_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

import geomquad
from geomquad.flight.schema import make_flight

DT, DELAY_STEPS = 0.002, 2
NOISE = {"x": 0.0005, "v": 0.01, "q": 0.001, "w": 0.02, "acc": 0.3, "rotor_speeds": 2.0}
IDLE = 0.03  # of the top speed: what the speed controller takes off a command


def _numbered_like_a_crazyflie(params, arm, **changes):
    corners = np.array([[1, -1, 0], [-1, -1, 0], [-1, 1, 0], [1, 1, 0]]) * arm / np.sqrt(2)
    rotors = {
        "rotor_pos": dict(zip("1234", corners, strict=True)),
        "rotor_directions": np.array([-1, 1, -1, 1]),
    }
    return {**params, **rotors, "arm": arm, **changes}


VEHICLES = {
    "30 g": _numbered_like_a_crazyflie(crazyflie_params.quad_params, 0.043),
    "500 g": _numbered_like_a_crazyflie(hummingbird_params.quad_params, 0.17),
    "2 kg": _numbered_like_a_crazyflie(
        hummingbird_params.quad_params,
        0.25,
        **{"mass": 2.0, "Ixx": 0.022, "Iyy": 0.024, "Izz": 0.042, "c_Dx": 0.02, "c_Dy": 0.02, "c_Dz": 0.04},
        **{"k_eta": 1.2e-5, "k_m": 2.2e-7, "k_d": 2.2e-4, "k_z": 3e-4, "k_h": 4e-3, "k_flap": 4e-6},
        **{"tau_m": 0.05, "rotor_speed_max": 1000},
    ),
}


def figure_of_eight(laps):
    """3 m long, in laps of 5 s, with the heading swinging a radian either way."""
    phase = 2 * np.pi / 5 * ca.SX.sym("t")
    position = [1.5 * ca.sin(phase), 0.75 * ca.sin(2 * phase), 1]
    return geomquad.from_expression(position, 5.0 * laps, yaw=ca.sin(phase), ramp=2.0)


def first_flight(duration):
    """Swings, climbs and turns, as a pilot might fly them for a log."""
    t = ca.SX.sym("t")
    position = [
        1.2 * ca.sin(1.5 * t) + 0.02 * ca.sin(7.1 * t) + 0.002 * ca.sin(17 * t),
        1.0 * ca.sin(1.8 * t) + 0.02 * ca.sin(8.3 * t) + 0.002 * ca.sin(19 * t),
        1 + 0.5 * ca.sin(1.3 * t) + 0.04 * ca.sin(6.1 * t),
    ]
    return geomquad.from_expression(
        position, duration, yaw=0.6 * ca.sin(1.1 * t) + 0.1 * ca.sin(5 * t), ramp=1.5
    )


def se3_pilot(params, kp_att, kd_att):
    """RotorPy's own controller, which is given the true parameters."""
    controller = SE3Control({**params, "kp_att": kp_att, "kd_att": kd_att})

    def pilot(seen, r):
        flat = {
            "x": r.position,
            "x_dot": r.velocity,
            "x_ddot": r.acceleration,
            "yaw": r.yaw,
            "yaw_dot": r.yaw_rate,
        }
        speed = controller.update(0, seen, flat)["cmd_motor_speeds"]
        return ((speed / params["rotor_speed_max"] + IDLE) / (1 + IDLE)).clip(0, 1)

    return pilot


def our_pilot(controller):
    return lambda seen, r: controller.step(geomquad.State(*(seen[key] for key in "xvqw")), r, DT).pwm


def _turned(q, turn):
    """q after a small turn about the body's axes."""
    (x, y, z, w), (a, b, c) = q, turn / 2
    return q + np.array([[w, -z, y], [z, w, -x], [-y, x, w], [-x, -y, -z]]) @ [a, b, c]


def _steps(params, pilot, trajectory, until=np.inf):
    """At each step: the true state, what the sensors saw with the pilot's answer, and the error [m]."""
    # Left to choose its first step, RotorPy's integrator does twice the work or more for the same flight.
    plant = Multirotor(params, aero=True, integrator_kwargs={"method": "RK23", "first_step": DT})
    hover = np.full(4, np.sqrt(params["mass"] * 9.81 / (4 * params["k_eta"])))
    state = {"x": trajectory(0).position.copy(), "q": np.array([0.0, 0, 0, 1]), "rotor_speeds": hover}
    state |= {key: np.zeros(3) for key in ("v", "w", "wind")}
    rng, queue = np.random.default_rng(0), deque([hover] * DELAY_STEPS)
    for flat in trajectory.derivatives(np.arange(0, min(trajectory.duration, until), DT)):
        reference = geomquad.Reference(*flat[:, :3], *flat[:3, 3])
        seen = {key: rng.normal(state[key], NOISE[key]) for key in ("x", "v", "w", "rotor_speeds")}
        q = _turned(state["q"], rng.normal(0, NOISE["q"], 3))
        seen["q"] = q / np.linalg.norm(q)
        seen["pwm"] = pilot(seen, reference)
        yield state, seen, np.linalg.norm(state["x"] - reference.position)
        queue.append((seen["pwm"] * (1 + IDLE) - IDLE) * params["rotor_speed_max"])
        state = plant.step(state, {"cmd_motor_speeds": queue.popleft()}, DT)


def rms_error(params, pilot, trajectory, *, until=np.inf, give_up=1.5):
    """The true RMS error [m], which is infinite once the vehicle is `give_up` metres off."""
    errors = []
    for _, _, error in _steps(params, pilot, trajectory, until):
        if not error <= give_up:
            return np.inf
        errors.append(error)
    return float(np.sqrt(np.mean(np.square(errors))))


def log(params, pilot, trajectory):
    """The flight as its sensors recorded it."""
    states, rows, _ = zip(*_steps(params, pilot, trajectory), strict=True)
    plant = Multirotor(params, aero=True)
    air = Rotation.from_quat([s["q"] for s in states]).inv().apply([s["v"] for s in states])
    force = [
        plant.compute_body_wrench(s["w"], s["rotor_speeds"], v)[0] for s, v in zip(states, air, strict=True)
    ]
    names = {"x": "position", "v": "velocity", "q": "quaternion", "w": "gyro", "rotor_speeds": "rotor_speed"}
    signals = {names.get(key, key): [row[key] for row in rows] for key in rows[0]}
    signals["acc"] = np.random.default_rng(1).normal(np.array(force) / params["mass"], NOISE["acc"])
    return make_flight(DT * np.arange(len(rows)), signals, source="rotorpy", simulated=1)


def true_vehicle(params):
    """What a perfect fit would give."""
    top, lever = params["rotor_speed_max"], params["arm"] ** 2 / 2
    speeds = 4 * np.sqrt(params["mass"] * 9.81 / (4 * params["k_eta"]))
    return geomquad.Vehicle(
        **{"mass": params["mass"], "arm_length": params["arm"], "layout": "crazyflie"},
        inertia=[params[key] for key in ("Ixx", "Iyy", "Izz")],
        thrust_coefficient=params["k_eta"],
        torque_coefficient=params["k_m"],
        speed_offset=-IDLE * top,
        speed_gain=(1 + IDLE) * top,
        motor_time_constant=params["tau_m"],
        command_delay=DT * DELAY_STEPS,
        rotor_drag=[params[key] for key in ("k_d", "k_d", "k_z")],
        body_drag=[params[key] for key in ("c_Dx", "c_Dy", "c_Dz")],
        translational_lift=4 * params["k_h"],
        rate_damping=speeds * lever * np.array([params["k_z"], params["k_z"], 2 * params["k_d"]]),
        flapping=[-params["k_flap"]] * 2,
    )
