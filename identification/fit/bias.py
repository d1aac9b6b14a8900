"""A fit's whole uncertainty, with the errors that stay however long the flight."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from geomquad.text.units import GRAVITY
from geomquad.vehicle.parameters import BY_NAME, is_positive
from identification.fit.covariance import Covariance, covariance
from identification.fit.problem import hover_speed
from identification.fit.solver import weights
from identification.fit.sources import TERMS, neutral
from identification.fit.stand_in import MOTORS_DIFFER
from identification.fit.weights import beyond_noise
from identification.fit.windows import PITCH, ROLL, SPEEDS, THRUST, YAW, Windows

if TYPE_CHECKING:
    from identification.fit.solution import Solution

ACCELEROMETER_SCALE = 0.005  # of a calibrated MEMS sensor, with the spread of local gravity
LEAST_BIAS = 0.004  # of any gain: filters and interpolation are no better
TERM_FORM = 0.03  # an aerodynamic term's formula is only the first of a series
TIME_STAMPS = 1e-3  # s
# That bias varies over the band, which a lag can mimic. On Crazyflie logs that also have rotor speeds,
# the lag from roll and pitch alone is off by about this many times as much as the gain.
LAG_BY_TILT = 5.0
# Noise that slow logging folds into the motors biases a gain by all of the unexplained share, and always
# downwards. So more than the usual half of that share counts as one standard deviation.
ALIASED = 0.75

WIDEST = 0.4  # relative standard deviation, beyond which a number says nothing
WIDEST_TIME = 0.008  # s: a lag known this well is of use, however short it is


def is_vague(name: str, value: float, std: float) -> bool:
    if name == "motor_time_constant":
        return not std < max(WIDEST * value, WIDEST_TIME)
    if name == "command_delay":
        return not std < 2 * WIDEST_TIME
    return is_positive(name) and not std < WIDEST * value


def spread_of(solution: Solution) -> Covariance:
    """The covariance of a solution, with every source of error."""
    windows, values, stages = solution.problem.windows, solution.values, list(solution.stages.values())
    if windows is None:
        return covariance(None, stages, values, {})
    fitted = [name for name, source in solution.sources.items() if source == "data"]
    biases = _feedback_biases(windows, solution)
    spread = covariance(windows, stages, values, {name: biases[name] for name in fitted if name in biases})
    in_newtons = [
        name for name in spread.names if name in BY_NAME and BY_NAME[name].unit.startswith(("N", "kg"))
    ]
    scale = {
        name: ACCELEROMETER_SCALE * values[name] for name in in_newtons if solution.sources[name] != "cad"
    }
    forms = [{name: TERM_FORM * (values[name] - neutral(name))} for names in TERMS.values() for name in names]
    hover_torque = values["torque_coefficient"] * hover_speed(values) ** 2
    return spread.plus(
        scale if solution.stage_of(THRUST) and "thrust_coefficient" in fitted else {},
        {"command_delay": TIME_STAMPS},
        {"motor_time_constant": TIME_STAMPS * (2 if windows.aliased else 0.2)},
        {"torque_offset": 0.02 * abs(values["torque_offset"]) + 1e-3 * hover_torque},
        *forms,
        *_air_errors(windows, solution),
        *({name: share * values[name]} for name, share in solution.widened.items()),
    )


def _air_errors(windows: Windows, solution: Solution) -> list[dict[str, float]]:
    """Of an unknown wind, and of a rotor whose speed was not measured."""
    problem, values = solution.problem, solution.values
    by_airspeed = [name for name in values if name.startswith(("rotor_drag", "body_drag", "flapping"))]
    unmeasured = problem.stand_in_share * MOTORS_DIFFER / 2  # as a share of all four rotors' thrust
    lift = np.hypot(unmeasured, _unexplained_lift(windows, solution))
    return [
        {name: problem.wind.drag_doubt * values[name] for name in by_airspeed},
        {"thrust_coefficient": lift * values["thrust_coefficient"]},
        *({f"center_of_mass_{axis}": unmeasured * problem.arm} for axis in "xy"),
    ]


def _unexplained_lift(windows: Windows, solution: Solution) -> float:
    """In g. A force that comes and goes unexplained may well have a steady part, which passes for thrust."""
    if (stage := solution.stage_of(THRUST)) is None:
        return 0.0
    weight = weights(windows, stage, solution.values)[THRUST][:, :1]
    error = solution.prediction.spectrum(THRUST) - windows.spectra[THRUST]
    return beyond_noise(error, weight * windows.bins(THRUST)) / GRAVITY / 3


def _feedback_biases(windows: Windows, solution: Solution) -> dict[str, float]:
    """Gusts and noise that the autopilot answers can bias a gain by the share of the variance that the
    model leaves unexplained: that is how far regressing y on x and x on y lie apart. Half of it
    counts as one standard deviation.
    """
    values, prediction, evidence = solution.values, solution.prediction, solution.evidence

    def share(equation: int, first_bin: int = 0) -> float:
        stage = solution.stage_of(equation)
        if stage is None or not stage.bins[equation][:, 1:].any():
            return LEAST_BIAS
        weight = weights(windows, stage, values)[equation] * windows.bins(equation, first_bin)
        trust = np.divide(weight, weight.max(axis=0), out=np.zeros_like(weight), where=weight > 0)
        unexplained = min(1 - prediction.explains(equation, trust)[0], 1.0)
        is_aliased = windows.aliased and windows.fast[equation].any()
        return float(np.hypot(LEAST_BIAS, unexplained * (ALIASED if is_aliased else 0.5)))

    yaw = share(YAW)
    # The commands are known exactly, so only aliasing and the law's curvature bias the motors' slope.
    slope = (
        share(SPEEDS[0], evidence.speeds.first_bin) / 2
        if evidence.speeds.shows
        else share(THRUST, evidence.thrust.first_bin)
    )
    roll, pitch = share(ROLL), share(PITCH)
    by_tilt = solution.fitted_in("motor_time_constant") == "tilt"
    lag = LAG_BY_TILT * (max(roll, pitch) - LEAST_BIAS) + LEAST_BIAS if by_tilt else slope
    return {
        "Jxx": roll * values["Jxx"],
        "Jyy": pitch * values["Jyy"],
        "Jzz": (yaw if solution.fitted_in("Jzz") == "yaw" else 0.01) * values["Jzz"],
        "torque_coefficient": yaw
        * values["torque_coefficient"]
        * (solution.fitted_in("torque_coefficient") == "yaw"),
        "rotor_inertia": yaw * values["rotor_inertia"],
        "speed_offset": slope * abs(hover_speed(values) - values["speed_offset"]),
        "motor_time_constant": lag * values["motor_time_constant"],
    }
