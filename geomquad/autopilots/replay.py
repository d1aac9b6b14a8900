"""Flies a log's own setpoints again, through its autopilot's law and the fitted vehicle.

A stock loop follows its setpoint even on a vehicle that is quite wrong, so a close replay proves little by
itself. The same setpoints are therefore flown on rival vehicles too, and the fitted one has to beat them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np
import xarray as xr

from geomquad import model
from geomquad.arrays import Array
from geomquad.autopilots.rate_loop import RunningRates
from geomquad.autopilots.settings import Settings
from geomquad.vehicle import Vehicle
from geomquad.vehicle.autopilot import Autopilot

Outcome = Literal["passed", "failed", "undecided"]

SLOWEST_SETPOINTS = 40.0  # Hz
# Each rival's torque and motor lag, as multiples of the fitted ones. Twice the torque is all the gain margin.
RIVALS = {"twice the torque": (2.0, 1.0), "half the torque": (0.5, 1.0), "three times the lag": (1.0, 3.0)}
EXPLAINED = 0.5  # the R² from which a replay is said to explain a flight
LAW_HOLDS = 0.7  # the R² of the controller's output, below which the law cannot be the one that flew
_CLEARLY_BETTER, _BETTER = 0.6, 0.9  # ratios of two replays' squared errors
_LIVELY = 0.3  # rad/s RMS of setpoint, which outweighs what rough air does
_BAND = 0.5, 12.0  # Hz. Trim and wind lie below it, and vibration above.
_WARM_UP, _WINDOW, _MOST_WINDOWS = 0.4, 2.0, 20  # s, s


@dataclass(frozen=True)
class Replay:
    """Figures are for roll, pitch and yaw, over all windows. The excerpt is the liveliest window."""

    title: str  # of the autopilot
    seconds: float  # of flight that were replayed
    r_squared: Array  # [3] of the body rates
    real_error: Array  # [3] rad/s RMS by which the vehicle missed its rate setpoint
    predicted_error: Array  # [3] the same in the replay
    law_r_squared: Array  # [3] of the controller's output, on the logged gyro; NaN if that was not logged
    rivals: Array  # [rivals, 3] the squared error of each rival's replay, over that of the fitted vehicle
    liveliness: Array  # [3] rad/s RMS of the setpoint
    flight: str  # the `source` of the excerpt
    time: Array  # [T] s from the start of the recording
    setpoint: Array  # [T, 3] rad/s
    measured: Array
    predicted: Array
    predicted_setpoint: Array  # it differs where the attitude loop made the setpoint

    @property
    def faults(self) -> list[str]:
        """What speaks against the model in roll or pitch, in whole sentences."""
        return [fault for axis in range(2) if (fault := self._fault(axis))]

    @property
    def law_fails(self) -> bool:
        return bool((self.law_r_squared[:2] < LAW_HOLDS).any())

    @property
    def outcome(self) -> Outcome:
        if self.faults:
            return "failed"
        is_best = (self.rivals[:, :2] > 1 / _BETTER).all() and (self.r_squared[:2] > EXPLAINED).all()
        return "passed" if is_best else "undecided"

    def recorded_in(self, vehicle: Vehicle) -> Vehicle:
        """The vehicle with this outcome under [autopilot], where tuning looks for it."""
        outcome = "" if self.outcome == "undecided" else self.outcome
        return replace(vehicle, autopilot=vehicle.autopilot and replace(vehicle.autopilot, replay=outcome))

    def _fault(self, axis: int) -> str:
        name, explained = ("roll", "pitch")[axis], self.r_squared[axis]
        best = int(np.argmin(self.rivals[:, axis]))
        ratio = self.rivals[best, axis]
        if (law := self.law_r_squared[axis]) < LAW_HOLDS:
            return f"These settings of {self.title} do not give the logged {name} output (R² {law:.2f})."
        if ratio < _CLEARLY_BETTER and 1 - ratio * (1 - explained) > EXPLAINED:
            return f"In {name}, a vehicle with {list(RIVALS)[best]} replays the flight much better."
        if explained < (EXPLAINED if self.liveliness[axis] > _LIVELY else -1):
            return f"In {name}, the replay does not follow the real flight (R² {explained:.2f})."
        return ""


@dataclass(frozen=True)
class _Window:
    flight: xr.Dataset
    start: float  # s on the flight's clock
    liveliness: float


def replay(vehicle: Vehicle, stretches: Iterable[tuple[xr.Dataset, float, float]]) -> Replay | None:
    """Each stretch of free flight is a log, a start and an end, in seconds from the log's first sample.

    Gives None if none has its rate setpoints logged fast enough.
    """
    windows = sorted((w for stretch in stretches for w in _windows(*stretch)), key=lambda w: -w.liveliness)
    if not windows or not (logged := _autopilot(vehicle, windows[0].flight)):
        return None
    settings = Settings.of(replace(vehicle, autopilot=logged))
    windows = [w for w in windows if _is_alike(settings, _autopilot(vehicle, w.flight))][:_MOST_WINDOWS]
    dt = float(np.clip(settings.law().rate.period, 0.001, 0.0025))
    time = np.arange(-round(_WARM_UP / dt), round(_WINDOW / dt)) * dt
    each = [_signals(settings, w.flight, w.start + _WARM_UP + time) for w in windows]
    logs = {name: np.stack([signals[name] for signals in each], axis=1) for name in each[0]}
    rates, setpoints, outputs = (values[time >= 0] for values in _fly(settings, logs, dt))
    real, asked, sent = (logs[name][time >= 0] for name in ("gyro", "rate_setpoint", "torque_setpoint"))

    def power(values: Array, band: tuple[float, float] = _BAND) -> Array:
        return _power(values, dt, band) + 1e-12

    misses = power(rates - real[:, None])
    first = windows[0].flight
    heard = 0.0, first["torque_setpoint"].attrs["rate"] / 2 if "torque_setpoint" in first else np.inf
    return Replay(
        title=settings.firmware.title,
        seconds=_WINDOW * len(windows),
        r_squared=1 - misses[0] / power(real),
        real_error=np.sqrt(power(asked - real)),
        predicted_error=np.sqrt(power(setpoints[:, 0] - rates[:, 0])),
        law_r_squared=1 - power(outputs - sent, heard) / power(sent, heard),
        rivals=misses[1:] / misses[0],
        liveliness=np.sqrt(power(asked)),
        flight=str(first.attrs.get("source", "")),
        time=windows[0].start + _WARM_UP - float(first["time"][0]) + time[time >= 0],
        setpoint=asked[:, 0],
        measured=real[:, 0],
        predicted=rates[:, 0, 0],
        predicted_setpoint=setpoints[:, 0, 0],
    )


def _autopilot(vehicle: Vehicle, flight: xr.Dataset) -> Autopilot | None:
    """What this flight logged counts first, since the settings may have changed since."""
    logged, kept = Autopilot.from_attrs(flight.attrs), vehicle.autopilot
    if logged and kept and logged.kind == kept.kind:
        return replace(
            kept, version=logged.version or kept.version, parameters={**kept.parameters, **logged.parameters}
        )
    return logged or kept


def _is_alike(settings: Settings, other: Autopilot | None) -> bool:
    """The hover thrust is learnt in flight, and is no part of the rate loop."""
    flown, curve = settings.vehicle.autopilot, settings.firmware.curve
    if not other or not flown or other.kind != flown.kind:
        return False
    names = settings.firmware.complete(settings.version, {}).keys() - {curve and curve.hover}
    return all(other.parameters.get(name) == flown.parameters.get(name) for name in names)


def _windows(flight: xr.Dataset, start: float, end: float) -> Iterator[_Window]:
    thrust = "thrust_setpoint" if "thrust_setpoint" in flight else "pwm"
    if not all(name in flight for name in ("rate_setpoint", "gyro", thrust)):
        return
    if min(flight[name].attrs.get("rate", np.inf) for name in ("rate_setpoint", "gyro")) < SLOWEST_SETPOINTS:
        return
    time, signals = (
        flight["time"].to_numpy(),
        [flight[name].to_numpy() for name in ("rate_setpoint", "gyro", thrust)],
    )
    for begin in time[0] + np.arange(start, end - _WARM_UP - _WINDOW, _WINDOW):
        rows = slice(*np.searchsorted(time, [begin, begin + _WARM_UP + _WINDOW]))
        is_whole = np.diff(np.r_[begin, time[rows], begin + _WARM_UP + _WINDOW]).max() < 2 / SLOWEST_SETPOINTS
        if is_whole and all(np.isfinite(values[rows]).all() for values in signals):
            yield _Window(flight, float(begin), float(signals[0][rows, :2].std(axis=0).sum()))


def _signals(settings: Settings, flight: xr.Dataset, time: Array) -> dict[str, Array]:
    """[T, ...] each at these times, and NaN where it was not logged."""
    clock = flight["time"].to_numpy()
    rows = slice(max(np.searchsorted(clock, time[0]) - 1, 0), np.searchsorted(clock, time[-1] + 0.2) + 1)

    def sampled(name: str, width: int) -> Array:
        if name not in flight:
            return np.full((len(time), width), np.nan)
        late, columns = (
            flight[name].attrs.get("delay", 0.0),
            flight[name].to_numpy()[rows].reshape(-1, width).T,
        )
        return np.column_stack([np.interp(time + late, clock[rows], column) for column in columns])

    signals = {name: sampled(name, 3) for name in ("gyro", "rate_setpoint", "torque_setpoint")}
    voltage = np.nan_to_num(sampled("voltage", 1)[:, 0], nan=settings.vehicle.nominal_voltage)
    # The motors' mean holds all that the autopilot did to the thrust on its way to them.
    thrust, asked = settings.mixer.outputs(sampled("pwm", 4), voltage)[0], sampled("thrust_setpoint", 1)[:, 0]
    q = np.nan_to_num(sampled("quaternion", 4))
    velocity = np.nan_to_num(sampled("velocity", 3)) * q.any(axis=1, keepdims=True)
    turned = 2 * np.cross(q[:, :3], velocity)
    levels = settings.law().position is not None
    if "attitude_setpoint" in flight:
        levels &= bool(np.isfinite(sampled("attitude_setpoint", 4)).all())
    return signals | {
        "thrust": np.where(np.isnan(thrust), asked, thrust),
        "voltage": voltage,
        "airspeed": velocity - q[:, 3:] * turned + np.cross(q[:, :3], turned),
        "levels": np.full((len(time), 1), float(levels)),
    }


def _fly(settings: Settings, logs: dict[str, Array], dt: float) -> tuple[Array, Array, Array]:
    """Rates and their setpoints [T, vehicles, windows, 3], and the law's output on the logged gyro.

    Each window warms up on the logged gyro. What the model then misses on average is trim and wind, and
    is added from there on. Where the attitude loop made the setpoint, it answers the replay's own attitude.
    """
    vehicle, law = settings.vehicle, settings.law()
    steps, count = logs["thrust"].shape
    scales = np.array([(1.0, 1.0), (1.0, 1.0), *RIVALS.values()])  # the first row stays on the logged gyro
    plant = _Turning(vehicle, np.repeat(scales[:, None], count, axis=1), dt)
    loop, cut = RunningRates(law.rate, dt), np.zeros((), bool)
    rates, setpoints, outputs = np.zeros((3, steps, len(scales), count, 3))
    pwm = np.zeros((steps, len(scales), count, 4))
    # A step longer than the autopilot's holds each command for longer, which is a delay already.
    age, part = divmod(max(np.nan_to_num(vehicle.command_delay) - (dt - law.rate.period) / 2, 0) / dt, 1)
    warm, (omega, behind, trim) = round(_WARM_UP / dt), np.zeros((3, len(scales), count, 3))
    relative = np.nan_to_num(logs["voltage"] / vehicle.nominal_voltage, nan=1.0)
    steering = law.attitude.p * logs["levels"][0]
    for k in range(steps):
        gyro, thrust = logs["gyro"][k], logs["thrust"][k]
        if k <= warm:
            trim += (k > warm // 4) * (gyro - omega) / (warm - warm // 4)
        omega[: len(scales) if k <= warm else 1] = gyro
        behind += dt * (gyro - omega)
        rates[k], setpoints[k] = omega, logs["rate_setpoint"][k] + steering * behind
        outputs[k] = loop.step(setpoints[k], omega, thrust, cut)
        throttles, cut = settings.mixer.throttles(thrust, outputs[k])
        pwm[k] = settings.mixer.to_pwm(throttles, logs["voltage"][k, :, None])
        acting = (1 - part) * pwm[max(k - int(age), 0)] + part * pwm[max(k - int(age) - 1, 0)]
        change = plant.advance(omega, acting, logs["airspeed"][k], relative[k], settled=k == 0)
        omega = np.minimum(np.maximum(omega + change + (k >= warm) * trim, -100), 100)
    return rates[:, 1:], setpoints[:, 1:], outputs[:, 0]


class _Turning:
    """The motors and the rotation of many vehicles, each with its own multiple of the torque and the lag."""

    def __init__(self, vehicle: Vehicle, scales: Array, dt: float) -> None:
        x = ca.SX.sym("x", 18)
        w, omega, pwm, airspeed, voltage, torque, lag, settled = ca.vertsplit(
            x, [0, 4, 7, 11, 14, 15, 16, 17, 18]
        )
        m = model.Model.from_vector(ca.DM(np.nan_to_num(model.parameter_vector(vehicle))))
        m = replace(m, motor_time_constant=lag * m.motor_time_constant)
        target = model.steady_speed(m, pwm, voltage)
        w = ca.if_else(settled, target, w)
        middle, end = (model.lagged_speed(m, w, target, t) for t in (dt / 2, dt))
        turning = torque * model.body_torque(m, airspeed, omega, middle, (end - w) / dt)
        after = ca.vertcat(end, dt * model.angular_acceleration(m.inertia, omega, turning))
        self._in, self._out = np.zeros((*scales.shape[:2], 18)), np.zeros((*scales.shape[:2], 7))
        self._in[..., 15:17] = scales
        self._buffer, self._run = ca.Function("turning", [x], [after]).map(scales[..., 0].size).buffer()
        self._buffer.set_arg(0, memoryview(self._in))
        self._buffer.set_res(0, memoryview(self._out))

    def advance(self, omega: Array, pwm: Array, airspeed: Array, voltage: Array, settled: bool) -> Array:
        """The change of the body rates in one step. The voltage is relative to the nominal one."""
        x = self._in
        x[..., :4], x[..., 4:7], x[..., 7:11], x[..., 11:14] = self._out[..., :4], omega, pwm, airspeed
        x[..., 14], x[..., 17] = voltage, settled
        self._run()
        return self._out[..., 4:]


def _power(values: Array, dt: float, band: tuple[float, float]) -> Array:
    """The mean square of [T, ..., windows, 3] within the band, without each window's mean."""
    spectrum, frequency = np.fft.rfft(values, axis=0) / len(values), np.fft.rfftfreq(len(values), dt)
    kept = (frequency > 0) & (frequency >= band[0] - 1e-3) & (frequency <= band[1])
    return 2 * (abs(spectrum[kept]) ** 2).sum(axis=0).mean(axis=-2)
