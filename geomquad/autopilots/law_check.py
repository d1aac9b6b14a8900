"""Whether a rate law, given the logged setpoints and gyro, gives the logged output. It needs no vehicle."""

from dataclasses import replace

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.autopilots.filters import OPEN
from geomquad.autopilots.law import Law
from geomquad.autopilots.rate_loop import RunningRates
from geomquad.autopilots.windows import SLOWEST_SETPOINTS, Windows

# Hz. The integral of a rounded error drifts below this band, and above it a log misses most of the noise.
_BAND = 0.5, 25.0
_FOR_SLOPES = 240.0  # Hz: a slower gyro has lost the vibration on which the D term acted


def levelling_in(law: Law, windows: Windows) -> Mask:
    """[windows] where an attitude loop made the rate setpoint. Angle mode shows by having no feed-forward."""
    if law.angle_mode and law.rate.feed_slope[:2].all():
        return np.asarray((windows.signal("torque_feed")[..., :2] == 0).all(axis=(0, 2)))
    levelling = np.full(len(windows.each), law.position is not None)
    if windows.rate("attitude_setpoint"):
        levelling &= np.isfinite(windows.signal("attitude_setpoint", 4)).all(axis=(0, 2))
    return levelling


def output_r_squared(law: Law, windows: Windows) -> Array:
    """[3] for roll, pitch and yaw; NaN if the log cannot show it.

    Betaflight makes its feed-forward from the radio's packets, which no log holds, so it is taken as logged.
    """
    source = "loop_gyro" if windows.rate("loop_gyro") >= 0.9 * windows.rate("torque_setpoint") else "gyro"
    setpoint, gyro, sent = map(windows.signal, ("rate_setpoint", source, "torque_setpoint"))
    slope, feed = windows.optional("loop_gyro_slope"), windows.optional("torque_feed")
    has_slope = slope[0] is not None or windows.rate(source) >= _FOR_SLOPES
    if windows.rate("torque_setpoint") < SLOWEST_SETPOINTS or not has_slope or np.isnan(gyro + sent).any():
        return np.full(3, np.nan)
    rate = law.rate_when(levelling_in(law, windows))
    loop = RunningRates(replace(rate, gyro=OPEN) if source == "loop_gyro" else rate, windows.dt)
    thrust, cut = np.nan_to_num(windows.signal("thrust_setpoint", 1)[..., 0]), np.zeros((), bool)
    outputs = [
        loop.step(setpoint[k], gyro[k], thrust[k], cut, slope=slope[k], feed=feed[k])
        for k in range(len(sent))
    ]
    return 1 - windows.power(outputs - sent, _BAND).sum(axis=0) / windows.power(sent, _BAND).sum(axis=0)
