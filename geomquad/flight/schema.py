"""The schema of a flight, logged or simulated.

All signals share one increasing `time` coordinate [s]. A signal that was logged more slowly is
interpolated onto it, and its `rate` attribute keeps the truth. A missing sample is NaN. `pwm` at a
row is the command that holds until the next row.

Attributes of the dataset, each optional:
    source          the file's name, with the log's number if the file holds several
    log_format      such as "PX4 ULog"
    warnings        what the reader wants the user to know, one to a line
    layout          the layout that the log implies; `spin_reversed` (0 or 1) only if the log says so
    layout_evidence the autopilot's settings that state both the motor order and the spin, if any do
    min_pwm, max_pwm   the limits within which the autopilot kept the motors in flight
    logging_advice  the autopilot's settings that would log what is absent or slow
    simulated       1 if no vehicle flew
    autopilot, autopilot_*   its kind and settings, which `Autopilot.from_attrs` reads
`pwm` has the attribute `before_compensation` = 1 if the firmware went on to correct it for voltage.
`gyro` and `acc` have the attribute `delay` [s] if they were logged behind a known filter, and are that late.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1

_SCATTERED = np.arange(1000) * (5**0.5 - 1) / 2 % 1  # evenly from 0 to 1, and in step with no pattern


@dataclass(frozen=True)
class Signal:
    units: str
    dimension: str | None  # the second, after time


LABELS: dict[str, list[Any]] = {"axis": list("xyz"), "component": list("xyzw"), "rotor": [1, 2, 3, 4]}
SIGNALS = {
    "gyro": Signal("rad/s", "axis"),
    "acc": Signal("m/s^2", "axis"),  # specific force
    "pwm": Signal("1", "rotor"),
    "rotor_speed": Signal("rad/s", "rotor"),
    "position": Signal("m", "axis"),
    "velocity": Signal("m/s", "axis"),  # world frame
    "quaternion": Signal("1", "component"),
    "voltage": Signal("V", None),
}
# What the autopilot's own loops asked for and saw, in our frames. The model is not fitted to these.
LOOP_SIGNALS = {
    "attitude_setpoint": Signal("1", "component"),
    "rate_setpoint": Signal("rad/s", "axis"),
    "loop_gyro": Signal("rad/s", "axis"),  # the gyro as the rate loop read it, behind its filters
    "loop_gyro_slope": Signal("rad/s^2", "axis"),  # the rate of change on which its D term acted
    # The mixer's inputs. Their scale is the autopilot's own, on which a motor spans 0 to 1.
    "torque_setpoint": Signal("1", "axis"),  # the rate loop's output
    "torque_feed": Signal("1", "axis"),  # the part of that which came straight from the sticks
    "thrust_setpoint": Signal("1", None),
}


def sample_rate(time: Array) -> float:
    """The rate [Hz] of these time stamps, leaving out gaps; 0 for a single sample."""
    steps = np.diff(time)
    if not (rising := steps > 0).all():
        steps = steps[rising]
    if not steps.size:
        return 0.0
    some = np.sort(steps if len(steps) <= len(_SCATTERED) else steps[(_SCATTERED * len(steps)).astype(int)])
    usual = steps <= 1.5 * (some[len(some) // 2] + some[(len(some) - 1) // 2])  # three times the median
    # A mean, unlike a median, is not fooled by a clock that ticks in whole milliseconds.
    return float(1 / (steps if usual.all() else steps[usual]).mean())


def make_continuous(quaternions: Array) -> None:
    """Undo changes of sign in [N, 4], in place, passing over NaN. No attitude lies between q and -q."""
    valid = np.asarray(np.isfinite(quaternions).all(axis=1))
    known = quaternions if valid.all() else quaternions[valid]
    flips, flipped = np.einsum("ij,ij->i", known[1:], known[:-1]) < 0, np.zeros(len(valid), dtype=bool)
    flipped[np.flatnonzero(valid)[1:]] = np.logical_xor.accumulate(flips)
    np.negative(quaternions, out=quaternions, where=flipped[:, None])


def make_flight(
    time: ArrayLike, signals: Mapping[str, ArrayLike], rates: Mapping[str, float] | None = None, **attrs: Any
) -> xr.Dataset:
    """A flight from signals already in SI units and our frames. `rates` [Hz] default to that of `time`."""
    import xarray as xr  # slow to load, and planning a flight does without it

    time = np.asarray(time, dtype=float)
    rate = sample_rate(time)
    variables, coords = {}, {"time": ("time", time, {"units": "s"})}
    labels = {}
    for name, values in signals.items():
        signal = SIGNALS.get(name) or LOOP_SIGNALS[name]
        dims = ("time", signal.dimension) if signal.dimension else ("time",)
        about = {"units": signal.units, "rate": float((rates or {}).get(name, rate))}
        variables[name] = (dims, np.asarray(values, dtype=float), about)
        if signal.dimension:
            labels[signal.dimension] = LABELS[signal.dimension]
    return xr.Dataset(variables, {**coords, **labels}, {"format": FORMAT, **attrs})


def warnings_of(data: xr.Dataset) -> list[str]:
    return str(data.attrs.get("warnings", "")).splitlines()
