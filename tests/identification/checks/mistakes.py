"""What a user brings for a vehicle that RotorPy flew, and the mistakes that users make with it."""

from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation

import geomquad
import identification
from identification.bench import UNITS
from identification.cad.bodies import MassProperties
from tests import rotorpy_plant as plant

SECONDS = 12.0  # of each flight
IMU = ["gyro", "acc", "pwm"]
STATE = ["position", "velocity", "quaternion"]
SIGNALS = (IMU, [*IMU, "rotor_speed"], [*IMU, *STATE], [*IMU, *STATE, "rotor_speed"])


@dataclass(frozen=True)
class Attempt:
    params: dict  # of the true plant
    flights: list
    known: dict
    stand: xr.Dataset | None = None
    cad: MassProperties | None = None

    def identify(self):
        bench = [] if self.stand is None else [self.stand]
        return identification.identify(self.flights, bench=bench, cad=self.cad, **self.known)

    def told(self, **facts):
        return replace(self, known=self.known | facts)

    def changed(self, name, change, which=slice(None)):
        """With `change` applied to the values of one signal, in these flights."""
        flights = list(self.flights)
        flights[which] = [f.assign({name: f[name].copy(data=change(f[name].values))}) for f in flights[which]]
        return replace(self, flights=flights)

    def adding(self, params):
        """With a flight of another plant."""
        extra = plant.first_log(params, duration=SECONDS, seed=9)[list(self.flights[0])]
        return replace(self, flights=[*self.flights, extra.assign_attrs(source="odd")])


def stand_of(params, thrust=1.0):
    truth, pwm = plant.true_vehicle(params), np.linspace(0.2, 0.95, 16)
    speed = truth.speed_offset + truth.speed_gain * pwm
    columns = {"rotor_speed": speed, "thrust": thrust * params["k_eta"] * speed**2}
    columns["torque"] = thrust * params["k_m"] * speed**2
    noise = 1 + 0.004 * np.random.default_rng(0).standard_normal((3, len(pwm)))
    columns = {"pwm": pwm} | {name: x * off for (name, x), off in zip(columns.items(), noise, strict=True)}
    variables = {name: ("sample", x, {"units": UNITS[name]}) for name, x in columns.items()}
    return xr.Dataset(variables, attrs={"source": "stand.csv", "kind": "stand"})


def cad_of(params, inertia=1.0):
    moments = [params[key] for key in ("Ixx", "Iyy", "Izz")]
    return MassProperties(params["mass"], inertia * np.diag(moments), "cad.txt")


def hover_log(params):
    return plant.log_of(params, geomquad.hover(duration=SECONDS)).assign_attrs(source="hover")


def excited_log(params, seed):
    """Climbs and wiggles on the spot, where the air adds little to the rotors' force."""
    t = ca.SX.sym("t")
    position = [
        0.03 * ca.sin(7.1 * t) + 0.003 * ca.sin(17 * t),
        0.02 * ca.sin(8.3 * t) + 0.002 * ca.sin(19 * t),
        1 + 0.3 * ca.sin(3.1 * t) + 0.01 * ca.sin(11 * t),
    ]
    path = geomquad.from_expression(position, SECONDS, yaw=0.2 * ca.sin(5 * t), ramp=1.5)
    return plant.log_of(params, path, seed=seed)


@cache
def _flown(seed):
    """Every other vehicle flies in wind."""
    params, air = plant.random_params(seed), (plant.ROUGH, plant.WINDY)[seed % 2]
    logs = [plant.first_log(params, air, duration=SECONDS, seed=2 * seed + i) for i in range(2)]
    return params, [log.assign_attrs(source=f"flight {i}") for i, log in enumerate(logs, 1)]


def careful_attempt(seed, rng, needs=()):
    """Two flights with one of four sets of signals. One user in three has a stand, and one in three CAD."""
    params, logs = _flown(seed)
    sets = [names for names in SIGNALS if "rotor_speed" in names or "rotor_speed" not in needs]
    names = sets[rng.integers(len(sets))]
    stand = stand_of(params, rng.uniform(0.97, 1.03)) if "stand" in needs or rng.random() < 1 / 3 else None
    cad = cad_of(params, rng.uniform(0.93, 1.03)) if "cad" in needs or rng.random() < 1 / 3 else None
    return Attempt(params, [log[names] for log in logs], plant.facts(params), stand, cad)


def _off(rng, least, most):
    """A factor between these two, or its inverse."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most)) * rng.choice([-1, 1])))


def _scaled(name, least, most, which=slice(None), about=0.0):
    def mistake(attempt, rng):
        factor = _off(rng, least, most)
        return attempt.changed(name, lambda x: (x - about) * factor + about, which)

    return mistake


def _typed(key, least, most):
    def mistake(attempt, rng):
        return attempt.told(
            **{key: getattr(plant.true_vehicle(attempt.params), key) * _off(rng, least, most)}
        )

    return mistake


def _wrong_layout(attempt, rng):
    return attempt.told(layout=str(rng.choice(["px4", "ardupilot", "betaflight"])))


def _only_a_hover(attempt, rng):
    hover = hover_log(attempt.params)[list(attempt.flights[0])]
    attempt = replace(attempt, flights=[hover]).told(motor_time_constant=attempt.params["tau_m"])
    return _wrong_layout(attempt, rng) if rng.random() < 0.5 else attempt.told(spin_reversed=True)


def _swapped_motors(attempt, rng):
    order = np.arange(4)
    pair = rng.choice(4, 2, replace=False)
    order[pair] = order[pair[::-1]]
    for name in {"pwm", "rotor_speed"} & set(attempt.flights[0]):
        attempt = attempt.changed(name, lambda x: x[:, order])
    return attempt


def _turned_imu(attempt, rng):
    turn = Rotation.from_euler("z", rng.choice([45, 90, 180, 270]), degrees=True)
    return attempt.changed("gyro", turn.apply).changed("acc", turn.apply)


def _reversed_gyro_axis(attempt, rng):
    signs = np.where(np.arange(3) == rng.integers(3), -1, 1)
    return attempt.changed("gyro", lambda x: x * signs)


def _late_commands(attempt, rng):
    samples = round(rng.uniform(0.01, 0.08) * rng.choice([-1, 1]) / plant.DT)
    return attempt.changed("pwm", lambda x: np.roll(x, samples, axis=0))


def _wrong_clock(attempt, rng):
    factor = _off(rng, 1.1, 2.0)
    return replace(attempt, flights=[f.assign_coords(time=f.time * factor) for f in attempt.flights])


def _loaded(attempt, rng):
    return attempt.adding(attempt.params | {"mass": attempt.params["mass"] * rng.uniform(1.1, 1.4)})


# Each mistake, with what the user must have for it.
MISTAKES = {
    "wrong layout": (_wrong_layout, ()),
    "wrong spin": (lambda attempt, rng: attempt.told(spin_reversed=True), ()),
    "only a hover, with a wrong layout or spin": (_only_a_hover, ("stand", "cad")),
    "two motors' columns swapped": (_swapped_motors, ()),
    "wrong arm length": (_typed("arm_length", 1.2, 2.2), ()),
    "wrong mass": (_typed("mass", 1.1, 2.0), ()),
    "wrong inertia typed": (_typed("inertia", 1.2, 4.0), ()),
    "wrong motor lag typed": (_typed("motor_time_constant", 1.3, 4.0), ()),
    "wrong thrust coefficient typed": (_typed("thrust_coefficient", 1.1, 2.0), ("rotor_speed",)),
    "one log with a load": (_loaded, ()),
    "one log of another vehicle": (lambda a, rng: a.adding(plant.random_params(rng.integers(10**6))), ()),
    "wrong pole count": (_scaled("rotor_speed", 7 / 6, 10.0), ("rotor_speed",)),
    "wrong pole count in one log": (_scaled("rotor_speed", 7 / 6, 2.0, slice(1)), ("rotor_speed",)),
    "accelerometer scaled": (_scaled("acc", 1.1, 2.5), ()),
    "accelerometer scaled, and offset to 1 g": (_scaled("acc", 1.2, 2.5, about=np.array([0, 0, 9.81])), ()),
    "gyro scaled": (_scaled("gyro", 1.2, 4.0), ()),
    "one gyro axis reversed": (_reversed_gyro_axis, ()),
    "IMU mounted askew": (_turned_imu, ()),
    "commands logged early or late": (_late_commands, ()),
    "clock too fast or slow": (_wrong_clock, ()),
    "CAD of another size": (lambda a, rng: replace(a, cad=cad_of(a.params, _off(rng, 1.3, 10.0))), ()),
    "stand with another propeller": (
        lambda a, rng: replace(a, stand=stand_of(a.params, _off(rng, 1.1, 2.0))),
        (),
    ),
}


def mistaken_attempt(seed, name, rng):
    mistake, needs = MISTAKES[name]
    return mistake(careful_attempt(seed, rng, needs), rng)


def holds_control(params, vehicle):
    """Whether its controller flies a figure of eight on the true plant, without whirling or shaking."""
    pilot = plant.our_pilot(geomquad.Controller(vehicle), ["acc"])
    flown = plant.fly(params, pilot, plant.figure_of_eight(laps=1), plant.ROUGH)
    return bool(flown.peak < 0.5 and np.linalg.norm(flown.seen["w"], axis=1).max() < 8.0)
