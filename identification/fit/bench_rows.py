"""Bench tables as further rows of the least-squares problem, on the same CasADi model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np
import xarray as xr

from geomquad import model
from geomquad.arrays import Array
from geomquad.text.units import GRAVITY

Quantity = Literal["speed", "thrust", "torque", "yaw_torque", "yaw_acceleration"]

MOST_POINTS = 40  # a stand's thousands of samples repeat a few levels
# A stand differs from the vehicle in flight: blockage, ground effect, another supply, calibration.
TABLE_ERROR = 0.03


@dataclass(frozen=True)
class Relation:
    """One quantity of one table, against rotor speed where the table has it and else against PWM."""

    source: str
    quantity: Quantity
    by_speed: bool
    cause: Array  # [n, 4] rotor speed or PWM
    voltage: Array  # [n] relative to the nominal
    effect: Array  # [n]


def relations(table: xr.Dataset, source: str, mass: float, nominal_voltage: float) -> list[Relation]:
    """All that one bench table says."""
    columns = {str(name): table[name].to_numpy().astype(float) for name in table.data_vars}
    if "scale_reading" in columns:
        # Once the scale reads zero the vehicle hangs on its tethers, and the reading means nothing.
        reading = np.where(columns["scale_reading"] > 0, columns["scale_reading"], np.nan)
        columns["thrust"] = (mass - reading) * GRAVITY / 4
    battery = columns.get("voltage", np.full(table.sizes["sample"], np.nan)) / nominal_voltage
    battery = np.where(battery > 0.05, battery, 1.0)

    def relation(quantity: Quantity, effect: str, cause: str) -> Relation | None:
        if effect not in columns or cause not in columns:
            return None
        x, y = columns[cause], columns[effect]
        if x.ndim == 1:
            good = np.isfinite(x + y) & (x > 0) & (y > 0)
            if good.any():  # stopped rotors, and a load cell's noise about zero, are off the curve
                good &= y > (0.1 if quantity == "speed" else 0.005) * y[good].max()
            x = np.repeat(x[:, None], 4, axis=1)
        else:
            good = np.isfinite(x.sum(axis=1) + y)
        if not good.any():
            return None
        return _thinned(Relation(source, quantity, cause == "rotor_speed", x[good], battery[good], y[good]))

    found = [
        relation("speed", "rotor_speed", "pwm"),
        relation("thrust", "thrust", "rotor_speed") or relation("thrust", "thrust", "pwm"),
        relation("torque", "torque", "rotor_speed") or relation("torque", "torque", "pwm"),
        relation("yaw_torque", "yaw_torque", "rotor_pwm")
        or relation("yaw_acceleration", "yaw_acceleration", "rotor_pwm"),
    ]
    return [each for each in found if each is not None]


def speeds(m: model.Model, relation: Relation) -> list[model.Expr]:
    """The four rotor speeds of each row."""
    if relation.by_speed:
        return [ca.DM(row) for row in relation.cause]
    return [model.steady_speed(m, ca.DM(u), v) for u, v in zip(relation.cause, relation.voltage, strict=True)]


def predicted(m: model.Model, relation: Relation) -> model.Expr:
    """[n] the model's value for each row."""
    laws: dict[Quantity, Callable[[model.Expr], model.Expr]] = {
        "speed": lambda w: w[0],
        "thrust": lambda w: ca.sum1(model.rotor_thrusts(m, w)) / 4,
        "torque": lambda w: m.torque_coefficient * w[0] ** 2,
        "yaw_torque": lambda w: model.yaw_torque(m, w),
        "yaw_acceleration": lambda w: model.yaw_torque(m, w) / m.inertia[2, 2],
    }
    return ca.vertcat(*map(laws[relation.quantity], speeds(m, relation)))


def residual_function(tables: Sequence[Relation]) -> ca.Function:
    """p -> [Jacobian, residual], weighted so that each whole table is good to TABLE_ERROR."""
    p = ca.SX.sym("p", len(model.VECTOR))
    m = model.Model.from_vector(p)
    residual = ca.vertcat(
        *((predicted(m, r) - r.effect) / (TABLE_ERROR * np.linalg.norm(r.effect) + 1e-30) for r in tables)
    )
    return ca.Function("bench", [p], [ca.horzcat(ca.jacobian(residual, p), residual)])


def _thinned(relation: Relation) -> Relation:
    """Medians of equal groups, which also sets aside the transients of a step test."""
    if len(relation.effect) <= MOST_POINTS:
        return relation
    is_yaw = relation.quantity.startswith("yaw")
    order = np.argsort(relation.effect if is_yaw else relation.cause[:, 0], kind="stable")
    groups = np.array_split(order, MOST_POINTS)

    def middle(values: Array) -> Array:
        return np.array([np.median(values[group], axis=0) for group in groups])

    return replace(
        relation,
        cause=middle(relation.cause),
        voltage=middle(relation.voltage),
        effect=middle(relation.effect),
    )
