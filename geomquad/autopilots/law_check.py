"""Whether a rate law, given the logged setpoints and gyro, gives the logged output. It needs no vehicle."""

from dataclasses import dataclass, replace

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.autopilots.filters import OPEN
from geomquad.autopilots.law import Law
from geomquad.autopilots.rate_loop import RunningRates
from geomquad.autopilots.windows import SLOWEST_SETPOINTS, Windows

# Hz. The integral of a rounded error drifts below this band, and above it a log misses most of the noise.
_BAND = 0.5, 25.0
_FOR_SLOPES = 240.0  # Hz: a slower gyro has lost the vibration on which the D term acted


@dataclass(frozen=True)
class LawCheck:
    r_squared: Array  # [3] of the output in roll, pitch and yaw; NaN if the log cannot show it
    levelling: Mask  # [windows] where an attitude loop made the rate setpoint


def check_law(law: Law, windows: Windows) -> LawCheck:
    """A log does not say when a pilot chose angle mode. The mode that fits a window better is taken."""
    levelling = np.full(len(windows.each), law.position is not None)
    if windows.rate("attitude_setpoint"):
        levelling &= np.isfinite(windows.signal("attitude_setpoint", 4)).all(axis=(0, 2))
    source = "loop_gyro" if windows.rate("loop_gyro") >= windows.rate("torque_setpoint") * 0.9 else "gyro"
    setpoint, gyro, sent = map(windows.signal, ("rate_setpoint", source, "torque_setpoint"))
    slope = windows.signal("loop_gyro_slope") if windows.rate("loop_gyro_slope") else None
    has_slope = windows.rate(source) >= _FOR_SLOPES if slope is None else np.isfinite(slope).all()
    if windows.rate("torque_setpoint") < SLOWEST_SETPOINTS or not has_slope or np.isnan(gyro + sent).any():
        return LawCheck(np.full(3, np.nan), levelling)
    modes = np.array([False, True] if law.angle_mode else [False])
    rate = law.rate_when(modes[:, None])
    loop = RunningRates(replace(rate, gyro=OPEN) if source == "loop_gyro" else rate, windows.dt)
    thrust, cut = np.nan_to_num(windows.signal("thrust_setpoint", 1)[..., 0]), np.zeros((), bool)
    outputs = np.zeros((len(sent), len(modes), *sent.shape[1:]))
    for k in range(len(sent)):
        outputs[k] = loop.step(setpoint[k], gyro[k], thrust[k], cut, None if slope is None else slope[k])
    misses = windows.power(outputs - sent[:, None], _BAND)
    best = misses[..., :2].sum(axis=-1).argmin(axis=0)
    missed = misses[best, np.arange(len(best))].sum(axis=0)
    return LawCheck(1 - missed / windows.power(sent, _BAND).sum(axis=0), levelling | modes[best])
