"""A stock rate loop, stepped in time. It flies one vehicle, or many at once."""

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.autopilots.filters import Running, first_order
from geomquad.autopilots.law import RatePID

_PEAK_D_FILTERS = first_order(85, 2), first_order(35, 2)  # before and after the size of the slope is taken


class RunningRates:
    """The loop's memory, for steps of dt seconds."""

    def __init__(self, law: RatePID, dt: float) -> None:
        self.law, self.dt = law, dt
        self.integral: Array = np.zeros(3)
        self._gyro, self._setpoint, self._error, self._output = (
            Running(filters, dt) for filters in (law.gyro, law.setpoint, law.error, law.output)
        )
        self._slope, self._setpoint_slope = (
            Running(f, dt, slope=True) for f in (law.slope, law.setpoint_slope)
        )
        self._relax = Running(law.relax[0], dt) if law.relax else None
        self._shaking, self._boost = (Running(filters, dt) for filters in _PEAK_D_FILTERS)

    def step(
        self,
        setpoint: Array,
        gyro: Array,
        thrust: Array,
        cut: Mask,
        *,
        slope: Array | None = None,
        feed: Array | None = None,
    ) -> Array:
        """The torque [..., 3] for rates [..., 3] in rad/s. `cut` [...] is where the mixer last fell short.

        Where a log holds them, `slope` is the gyro's as the D term had it, and `feed` is the feed-forward.
        """
        law = self.law
        r, measured = self._setpoint(setpoint), self._gyro(gyro)
        e = self._error(r - measured)
        slope = self._slope(e if law.d_on_error else -measured) if slope is None else -slope
        p, d = law.p, law.d
        if law.peak_d:
            peak, gain = law.peak_d
            d = d + (peak - d) * np.minimum(self._boost(abs(self._shaking(slope)) * gain), 1)
        if law.attenuation:
            less_p, less_d = law.attenuation(thrust[..., None])
            p, d = p * less_p, d * less_d
        self._integrate(e, r, cut)
        if feed is None:
            feed = law.feed * r + law.feed_slope * self._setpoint_slope(r)
        return _within(self._output(p * e + self.integral + d * slope + feed), law.max_output)

    def _integrate(self, e: Array, r: Array, cut: Mask) -> None:
        law = self.law
        change = law.i * self.dt * e * np.maximum(1 - (e / law.windup_error) ** 2, 0)
        if self._relax and law.relax:
            change = change * np.maximum(1 - abs(r - self._relax(r)) / law.relax[1], 0)
        if cut.any():
            change = np.where(cut[..., None] & (change * self.integral > 0), 0, change)
        self.integral = _within(self.integral + change, law.max_integral)


def _within(values: Array, limit: Array) -> Array:
    return np.minimum(np.maximum(values, -limit), limit)
