"""The fitted thrust and yaw-torque curves, with the flights' and the benches' measurements."""

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from geomquad import model
from geomquad.arrays import Array
from identification.fit import bench_rows
from identification.fit.equations import Prediction, Values
from identification.fit.problem import Problem, hover_speed, numeric_model
from identification.fit.reach import flown_range, pwm_at
from identification.fit.solution import Solution
from identification.fit.windows import THRUST, WINDOW, YAW, Windows
from identification.result import Curve, Estimate, Points

MOST_POINTS = 800
AVERAGED = 20  # samples to a point


def curves(problem: Problem, solution: Solution, parameters: Mapping[str, Estimate]) -> tuple[Curve, ...]:
    prediction = Prediction(problem.windows, solution.values) if problem.windows else None
    found = []
    if parameters["thrust_coefficient"].value is not None:
        if parameters["speed_gain"].value is not None:
            curve, flown = (
                _thrust(problem, prediction, solution.values, by_speed=False),
                flown_range(solution),
            )
            found.append(replace(curve, known_to=float(flown.pwm[1])) if curve and flown else curve)
        found.append(_thrust(problem, prediction, solution.values, by_speed=True))
    if parameters["torque_coefficient"].value is not None:
        found.append(_yaw_torque(problem, prediction if solution.stage_of(YAW) else None, solution.values))
    return tuple(curve for curve in found if curve is not None)


def _thrust(problem: Problem, prediction: Prediction | None, values: Values, by_speed: bool) -> Curve | None:
    c = values["thrust_coefficient"]

    def abscissa(w: Array) -> Array:
        return w if by_speed else np.asarray(pwm_at(values, w))

    points = []
    if prediction is not None:
        windows = prediction.windows
        chosen = (windows.usable[THRUST] > 0) & (
            windows.measured[windows.starts] if by_speed else windows.has_pwm
        )
        squares = np.mean((prediction.rotors if by_speed else prediction.modelled_rotors)[:4] ** 2, axis=0)
        square, force = _sampled(windows, chosen, squares, windows.observed[THRUST])
        points.append(Points("flights", abscissa(np.sqrt(square)), force * values["mass"] / 4))
    m = numeric_model(values)
    for table in problem.bench("thrust", by_speed=True if by_speed else None):
        speeds = np.array([float(w[0]) for w in bench_rows.speeds(m, table)])
        law = next((law for law in problem.bench("speed") if law.source == table.source), None)
        if table.by_speed and not by_speed:  # its own PWM, which the table gives against speed
            if law is None:
                continue
            order = np.argsort(law.effect)
            speeds = np.interp(
                speeds, law.effect[order], np.array(bench_rows.predicted(m, law)).ravel()[order]
            )
        points.append(Points(table.source, abscissa(speeds), table.effect))
    points = [each for each in points if len(each.x)]
    if not points:
        return None
    if by_speed:
        w = np.linspace(0, 1.15 * max(each.x.max() for each in points), 100)
        return Curve(
            "Thrust against rotor speed",
            "rotor speed [rad/s]",
            "thrust of one rotor [N]",
            w,
            c * w**2,
            tuple(points),
        )
    pwm = np.linspace(0, 1, 100)
    thrust = c * np.array(model.steady_speed(m, ca.DM(pwm))).ravel() ** 2
    return Curve(
        "Thrust against PWM",
        "PWM, after the motor's lag and at the nominal voltage",
        "thrust of one rotor [N]",
        pwm,
        thrust,
        tuple(points),
    )


def _yaw_torque(problem: Problem, prediction: Prediction | None, values: Values) -> Curve | None:
    m, points = numeric_model(values), []
    signs = np.array(m.yaw_signs * m.rotor_gains).ravel()
    w = ca.SX.sym("w", 4)
    law = ca.Function("law", [w], [model.yaw_torque(m, w)])
    if prediction is not None:
        windows = prediction.windows
        unexplained = values["Jzz"] * (windows.observed[YAW] - prediction.sensed(YAW))
        *squares, rest = _sampled(windows, windows.usable[YAW] > 0, *prediction.rotors[:4] ** 2, unexplained)
        if len(rest):  # what is left of the measured torque once spin-up, damping and coupling are taken off
            points.append(Points("flights", signs @ squares, np.array(law(np.sqrt(squares))).ravel() + rest))
    for table in problem.bench("yaw_torque", "yaw_acceleration", "torque"):
        squares_by_row = np.array(ca.horzcat(*bench_rows.speeds(m, table))) ** 2
        if table.quantity == "torque":
            points.append(Points(f"{table.source}, one rotor", squares_by_row[0], table.effect))
        else:
            scale = values["Jzz"] if table.quantity == "yaw_acceleration" else 1.0
            points.append(Points(table.source, signs @ squares_by_row, scale * table.effect))
    if not points:
        return None
    reach = np.concatenate([each.x for each in points])
    x = np.linspace(reach.min(), reach.max(), 101)
    # Rotor speeds whose signed squares sum to x.
    speeds = np.sqrt(
        (hover_speed(values) ** 2 + abs(x).max() + np.outer(np.sign(signs), x / 4)) / abs(signs)[:, None]
    )
    return Curve(
        "Yaw torque",
        "sum of signed squared rotor speeds [rad²/s²]",
        "yaw torque [N m]",
        x,
        np.array(law(speeds)).ravel(),
        tuple(points),
    )


def _sampled(windows: Windows, chosen: np.ndarray, *signals: Array) -> list[Array]:
    """Short means of each signal, spread over the middles of the chosen windows."""
    firsts = (windows.starts[chosen, None] + np.arange(WINDOW // 4, 3 * WINDOW // 4, AVERAGED)).ravel()
    firsts = firsts[:: max(1, -(-len(firsts) // MOST_POINTS))]
    return [signal[firsts[:, None] + np.arange(AVERAGED)].mean(axis=1) for signal in signals]
