"""How far the data reaches, and what can be said of the thrust beyond that."""

from math import isnan

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.vehicle.flown import Flown
from identification.fit import bench_rows
from identification.fit.equations import Values
from identification.fit.problem import numeric_model
from identification.fit.solution import Solution
from identification.fit.windows import FORWARD, THRUST, WINDOW, Windows
from identification.screening.recording import RATE, smooth

HELD = 0.1  # s for which a level must last, in all, to count as flown
WHOLE = 0.9  # of the highest PWM: data that reaches it covers the whole curve
# Of the further speed that the fitted curve promises beyond the data, real rotors give from a third to all:
# their speed bends over, and the battery sags.
DELIVERED, DELIVERED_STD = 2 / 3, 0.2


def flown_range(solution: Solution) -> Flown | None:
    """None without a thrust curve. A curve that the user typed keeps the range that they typed."""
    problem, curve = solution.problem, ("thrust_coefficient", "speed_offset", "speed_gain")
    if not all(map(solution.knows, curve)) or all(map(problem.given, curve)):
        return problem.known.flown
    m, c = numeric_model(solution.values), solution.values["thrust_coefficient"]
    pwm, thrust, voltage, airspeed = [], [], [], None
    for table in problem.bench("speed") + problem.bench("thrust", by_speed=False):
        pwm += [table.cause.min(), table.cause.max()]
        thrust.append(c * max(float(w[0]) for w in bench_rows.speeds(m, table)) ** 2)
        voltage += [table.voltage.min(), table.voltage.max()]
    if (windows := problem.windows) is not None and (flown := _samples(windows, windows.has_pwm)).any():
        # All four rotors together, since it is their sum that the accelerometer and the battery feel.
        commands = solution.prediction.lagged(windows.drive[:4]).mean(axis=0)
        force = c * np.mean(solution.prediction.rotors[:4] ** 2, axis=0)
        if problem.flew(THRUST):  # a bump is no thrust, and nor is a promise that was not kept
            felt = smooth(windows.observed[THRUST], HELD / 2) * problem.mass / 4
            force = np.where(_samples(windows, windows.usable[THRUST] > 0), np.minimum(force, felt), 0.0)
        pwm += _ends(commands[flown])
        thrust.append(_ends(force[flown])[1])
        voltage += _ends(windows.drive[4, flown])
        if problem.flew(FORWARD):
            moving = _samples(windows, windows.usable[FORWARD] > 0)
            airspeed = round(_ends(np.linalg.norm(windows.motion[:3, moving], axis=0))[1], 2)
    if not pwm or not min(max(pwm), max(thrust)) > 1e-3:
        return None
    volts = np.array([min(voltage), max(voltage)]) * problem.known.nominal_voltage
    return Flown(
        np.clip([min(pwm), max(pwm)], 0, 1).round(3),
        float(f"{max(thrust):.4g}"),
        None if isnan(volts[0]) else volts.round(2),
        airspeed,
    )


def speed_at(values: Values, pwm: float) -> float:
    return values["speed_offset"] + values["speed_gain"] * pwm / (1 + values["speed_bend"] * pwm)


def pwm_at(values: Values, speed: float | Array) -> float | Array:
    straight = (speed - values["speed_offset"]) / values["speed_gain"]
    return straight / np.maximum(1 - values["speed_bend"] * straight, 1e-6)


def _samples(windows: Windows, chosen: Mask) -> Mask:
    """[N] those of the chosen windows."""
    found = np.zeros(len(windows.time), bool)
    found[windows.starts[chosen, None] + np.arange(WINDOW)] = True
    return found


def _ends(values: Array) -> list[float]:
    return np.sort(values)[[round(HELD * RATE), -1 - round(HELD * RATE)]].tolist()
