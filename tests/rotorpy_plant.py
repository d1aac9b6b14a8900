"""RotorPy as a vehicle that we did not write, with noisy sensors, 4 ms of delay, and calm or rough air.

RotorPy's own code for forces and torques is traced into CasADi once, which makes a flight some twenty times
quicker. `test_rotorpy_plant.py` holds the result to RotorPy's own step. Only public names of geomquad are
imported at the top, so that the benchmarks can fly the first release here too.
"""

import operator
from collections import deque
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles import crazyflie_params, hummingbird_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import geomquad

DT, DELAY_STEPS = 0.002, 2
NOISE = {"x": 0.0005, "v": 0.01, "q": 0.001, "w": 0.02, "acc": 0.3, "rotor_speeds": 2.0}
IDLE = 0.03  # of the top speed: what the speed controller takes off a command
VIBRATION = {"acc": 1.0, "w": 0.03}  # amplitudes, from each rotor at its own speed
EVENT = 1.0  # s: when a gust or a load arrives
TURBULENCE_MEMORY, STRAY_MEMORY = 1.0, 0.25  # s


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


def hover_speed(params):
    return np.sqrt(params["mass"] * 9.81 / (4 * params["k_eta"]))


def flapping_of(mass):
    """[rad/s² for each m/s] 30 at 30 g and 3 at 2 kg."""
    return 30 * (mass / 0.03) ** (np.log(0.1) / np.log(2 / 0.03))


def with_flapping(params, share=1.0):
    """Flapping that turns the nose up in forward flight, as real rotors do."""
    torque = share * flapping_of(params["mass"]) * params["Ixx"]
    return {**params, "k_flap": -torque / (4 * hover_speed(params))}


def random_params(seed, lightest=0.03, heaviest=3.0):
    """A vehicle with the proportions of real frames."""
    rng = np.random.default_rng([seed, 1])
    mass = float(np.exp(rng.uniform(np.log(lightest), np.log(heaviest))))
    arm = 0.17 * mass**0.37 * rng.uniform(0.85, 1.2)
    Ixx, Iyy = mass * arm**2 * rng.uniform(0.14, 0.26) * rng.uniform(0.9, 1.1, 2)
    k_eta = 3.4e-3 * arm**4 * rng.uniform(0.7, 1.4)
    hover = hover_speed({"mass": mass, "k_eta": k_eta})
    drag, body = rng.uniform(0.1, 0.4) * mass / (4 * hover), rng.uniform(0.005, 0.02) * mass
    params = _numbered_like_a_crazyflie(
        hummingbird_params.quad_params,
        arm,
        **{"mass": mass, "Ixx": Ixx, "Iyy": Iyy, "Izz": (Ixx + Iyy) * rng.uniform(0.75, 0.98)},
        **{"k_eta": k_eta, "k_m": k_eta * arm * rng.uniform(0.08, 0.16), "k_d": drag, "k_z": drag / 2},
        **{"c_Dx": body, "c_Dy": body, "c_Dz": 2 * body, "k_h": rng.uniform(0, 0.005) * mass},
        **{"tau_m": rng.uniform(0.015, 0.07), "rotor_speed_max": hover / rng.uniform(0.45, 0.65)},
    )
    return with_flapping(params, rng.uniform(0.2, 1.0))


@dataclass(frozen=True)
class Air:
    wind: float = 0.0  # m/s, along x
    turbulence: float = 0.0  # m/s RMS, along each axis
    gust: float = 0.0  # m/s along x, from EVENT on
    load: float = 0.0  # of the weight, hung a fifth of the arm ahead of the centre, from EVENT on
    stray: float = 0.0  # m/s: roll and pitch torque as large as the flapping at this airspeed
    vibration: float = 0.0  # of VIBRATION


CALM, ROUGH = Air(), Air(stray=0.2, vibration=1.0)
WINDY = replace(ROUGH, wind=1.5, turbulence=0.8)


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


def rough_cases():
    """For each name: the trajectory, the air, and which of a flight's errors counts."""
    hover = geomquad.hover(duration=5.0)
    return {
        "gust": (hover, replace(ROUGH, gust=2.0), "peak"),
        "load": (hover, replace(ROUGH, load=0.2), "peak"),
        "turbulence": (figure_of_eight(laps=2), WINDY, "rms"),
    }


def our_pilot(controller, sensors=()):
    """`sensors` names what else the controller is given: "acc", "rotor_speed" or both."""
    keys = {name: {"acc": "acc", "rotor_speed": "rotor_speeds"}[name] for name in sensors}

    def pilot(seen, r):
        state = geomquad.State(seen["x"], seen["v"], seen["q"], seen["w"])
        return controller.step(state, r, DT, **{name: seen[key] for name, key in keys.items()}).pwm

    return pilot


class _Traced:
    """A CasADi scalar that NumPy treats as a plain object."""

    def __init__(self, value):
        self.value = value

    def __neg__(self):
        return _Traced(-self.value)


def _traced_operator(function):
    def apply(a, b):
        if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
            return NotImplemented
        return _Traced(function(*(x.value if isinstance(x, _Traced) else float(x) for x in (a, b))))

    return apply, lambda a, b: apply(b, a)


for _name in ("add", "sub", "mul", "pow"):
    for _side, _method in zip(("", "r"), _traced_operator(getattr(operator, _name)), strict=True):
        setattr(_Traced, f"__{_side}{_name}__", _method)


def _turn(q, v):
    return v + 2 * ca.cross(q[:3], ca.cross(q[:3], v) + q[3] * v)


def step_function(params):
    """From [x v q w rotor_speeds] and [speed commands, wind, torque, load] to the next state and its acc."""
    plant, J = Multirotor(params, aero=True), ca.DM(Multirotor(params).inertia)
    state, given = ca.SX.sym("state", 17), ca.SX.sym("given", 11)
    command, wind, stray, load = ca.vertsplit(given, [0, 4, 7, 10, 11])
    command = ca.fmin(ca.fmax(command, plant.rotor_speed_min), plant.rotor_speed_max)

    def rates(s):
        _, v, q, w, speeds = ca.vertsplit(s, [0, 3, 6, 10, 13, 17])
        back = ca.vertcat(-q[:3], q[3])
        inputs = (np.array([*map(_Traced, ca.vertsplit(x))]) for x in (w, speeds, _turn(back, v - wind)))
        force, torque = (ca.vertcat(*(x.value for x in part)) for part in plant.compute_body_wrench(*inputs))
        hung = _turn(back, load * ca.DM(plant.weight))
        torque += stray + ca.cross(ca.DM([params["arm"] / 5, 0, 0]), hung)
        acc = (force + hung) / plant.mass
        turning = ca.vertcat(q[3] * w + ca.cross(q[:3], w), -ca.dot(q[:3], w)) / 2
        alpha = ca.inv(J) @ (torque - ca.cross(w, J @ w))
        change = (v, _turn(q, acc) - ca.DM([0, 0, plant.g]), turning, alpha, (command - speeds) / plant.tau_m)
        return ca.vertcat(*change), acc

    derivative = ca.Function("rates", [state, given], [*rates(state)], {"cse": True})
    k1 = derivative(state, given)[0]
    k2 = derivative(state + DT / 2 * k1, given)[0]
    k3 = derivative(state + DT / 2 * k2, given)[0]
    after = state + DT / 6 * (k1 + 2 * k2 + 2 * k3 + derivative(state + DT * k3, given)[0])
    after[6:10] /= ca.norm_2(after[6:10])
    return ca.Function("step", [state, given], [ca.densify(ca.vertcat(after, derivative(after, given)[1]))])


def _coloured(rng, steps, memory):
    """[steps, 3] noise of unit variance that forgets in `memory` seconds."""
    kept = np.exp(-DT / memory)
    white, start = rng.standard_normal((steps, 3)), rng.standard_normal((1, 3))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, axis=0, zi=kept * start)[0]


def _surroundings(params, air, times, rng):
    """[steps, 7] wind, stray torque and load."""
    after = times[:, None] >= EVENT
    wind = (air.wind + air.gust * after) * [1, 0, 0]
    wind = wind + air.turbulence * _coloured(rng, len(times), TURBULENCE_MEMORY)
    size = air.stray * abs(params["k_flap"]) * 4 * hover_speed(params) * np.array([1, 1, 0])
    return np.hstack([wind, size * _coloured(rng, len(times), STRAY_MEMORY), air.load * after])


_PLACES = {"x": (0, 3), "v": (3, 6), "q": (6, 10), "w": (10, 13), "rotor_speeds": (13, 17), "acc": (17, 20)}
_SIGNALS = {"x": "position", "v": "velocity", "q": "quaternion", "w": "gyro", "rotor_speeds": "rotor_speed"}


@dataclass(frozen=True)
class Flown:
    seen: dict  # what the sensors read at each step, and the pilot's "pwm"
    errors: np.ndarray  # m, true; the last is infinite if the vehicle was lost

    @property
    def peak(self):
        return float(self.errors.max())

    @property
    def rms(self):
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def jitter(self):
        """The RMS of the PWM about its own mean over 20 ms."""
        pwm = self.seen["pwm"]
        mean = lfilter(np.ones(11) / 11, 1, pwm, axis=0)
        return float(np.sqrt(np.mean((pwm[5:-5] - mean[10:]) ** 2)))

    def log(self):
        """The flight as its sensors recorded it."""
        from geomquad.flight.schema import make_flight

        signals = {_SIGNALS.get(key, key): value for key, value in self.seen.items()}
        return make_flight(DT * np.arange(len(signals["pwm"])), signals, source="rotorpy", simulated=1)


def fly(params, pilot, trajectory, air=CALM, *, seed=0, until=np.inf, give_up=1.5):
    """Fly from a level hover at the trajectory's start. `pilot(seen, reference)` answers with PWM."""
    times, rng = np.arange(0, min(trajectory.duration, until), DT), np.random.default_rng(seed)
    flats, around = trajectory.derivatives(times), _surroundings(params, air, times, rng)
    sizes = [NOISE[key] / (2 if key == "q" else 1) for key, (a, b) in _PLACES.items() for _ in range(a, b)]
    readings = rng.standard_normal((len(times), 20)) * sizes  # noise, to which the truth is added
    shake, angles = np.zeros((20, 4)), rng.uniform(0, 2 * np.pi, 4)
    for key, size in VIBRATION.items():
        directions = Rotation.random(4, rng).apply([1, 0, 0]).T
        shake[slice(*_PLACES[key])] = air.vibration * size * directions
    hover = np.full(4, hover_speed(params))
    now = np.hstack([flats[0, 0, :3], 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, hover, 0, 0, 9.81])
    given, after, queue = np.zeros(11), np.zeros(20), deque([hover] * DELAY_STEPS)
    buffer, step = step_function(params).buffer()
    buffer.set_arg(0, memoryview(now[:17]))
    buffer.set_arg(1, memoryview(given))
    buffer.set_res(0, memoryview(after))
    pwm, errors = np.zeros((len(times), 4)), np.zeros(len(times))
    for i, (flat, reading) in enumerate(zip(flats, readings, strict=True)):
        angles += DT * now[13:17]
        reading += now + shake @ np.sin(angles)
        reading[6:10] /= np.sqrt(reading[6:10] @ reading[6:10])
        seen = {key: reading[a:b] for key, (a, b) in _PLACES.items()}
        pwm[i] = pilot(seen, geomquad.Reference(*flat[:, :3], *flat[:3, 3]))
        off = now[:3] - flat[0, :3]
        errors[i] = np.sqrt(off @ off)
        if not errors[i] <= give_up:
            errors[i] = np.inf
            break
        queue.append((pwm[i] * (1 + IDLE) - IDLE) * params["rotor_speed_max"])
        given[:4], given[4:] = queue.popleft(), around[i]
        step()
        now[:] = after
    seen = {key: readings[: i + 1, a:b] for key, (a, b) in _PLACES.items()}
    return Flown(seen | {"pwm": pwm[: i + 1]}, errors[: i + 1])


def rms_error(params, pilot, trajectory, **options):
    """The true RMS error [m], which is infinite once the vehicle is lost."""
    return fly(params, pilot, trajectory, **options).rms


def log_of(params, trajectory, air=CALM, *, seed=0):
    """A log of this trajectory, flown on default gains by a controller that knows the vehicle."""
    pilot = our_pilot(geomquad.Controller(true_vehicle(params)))
    flown = fly(params, pilot, trajectory, air, seed=seed, give_up=5.0)
    assert np.isfinite(flown.peak)
    return flown.log()


def first_log(params, air=ROUGH, *, duration=20.0, seed=0):
    return log_of(params, first_flight(duration), air, seed=seed)


def facts(params):
    """What the user would type."""
    return {"mass": params["mass"], "arm_length": params["arm"], "layout": "crazyflie"}


def true_vehicle(params):
    """What a perfect fit would give."""
    top, lever = params["rotor_speed_max"], params["arm"] ** 2 / 2
    speeds = 4 * hover_speed(params)
    return geomquad.Vehicle(
        **facts(params),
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
