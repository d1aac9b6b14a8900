"""Flies a log's own setpoints again, through its autopilot's law and the fitted vehicle.

A stock loop follows its setpoint even on a vehicle that is quite wrong, so a close replay proves little by
itself. The same setpoints are therefore flown on rival vehicles too, and the fitted one has to beat them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np
import xarray as xr
from scipy.signal import butter, sosfiltfilt

from geomquad import model
from geomquad.arrays import Array
from geomquad.autopilots.law_check import levelling_in, output_r_squared
from geomquad.autopilots.rate_loop import RunningRates
from geomquad.autopilots.settings import Settings
from geomquad.autopilots.windows import LENGTH, Stretch, Windows, liveliest_first
from geomquad.vehicle import Vehicle
from geomquad.vehicle.autopilot import Autopilot

Outcome = Literal["passed", "failed", "undecided"]

# Each rival's torque and motor lag, as multiples of the fitted ones. Twice the torque is all the gain margin.
RIVALS = {"twice the torque": (2.0, 1.0), "half the torque": (0.5, 1.0), "three times the lag": (1.0, 3.0)}
EXPLAINED = 0.5  # the R² from which a replay is said to explain a flight
LAW_HOLDS = 0.7  # the R² of the controller's output, below which the law cannot be the one that flew
_CLEARLY_BETTER, _BETTER = 0.6, 0.9  # ratios of two replays' squared errors
_LIVELY = 0.3  # rad/s RMS of setpoint, which outweighs what rough air does
_BAND = 0.5, 12.0  # Hz. Trim and wind lie below it, and vibration above.
_SHAKING = 30.0  # Hz, above which the gyro is smoothed away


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


def replay(vehicle: Vehicle, stretches: Iterable[Stretch]) -> Replay | None:
    """Each stretch of free flight is a log, a start and an end, in seconds from the log's first sample.

    Gives None if none has its rate setpoints logged fast enough.
    """
    found = liveliest_first(stretches)
    if not found or not (logged := _autopilot(vehicle, found[0].flight)):
        return None
    settings = Settings.of(replace(vehicle, autopilot=logged))
    law, flights = settings.law(), {id(w.flight): w.flight for w in found}
    if not law.has_rate_mode:
        return None
    alike = {key for key, flight in flights.items() if _is_alike(settings, _autopilot(vehicle, flight))}
    windows = Windows([w for w in found if id(w.flight) in alike], law.rate.period)
    asked = windows.signal("rate_setpoint")
    real = sosfiltfilt(butter(4, _SHAKING, fs=1 / windows.dt, output="sos"), windows.signal("gyro"), axis=0)
    rates, setpoints = _fly(settings, windows, real, asked)

    def power(values: Array) -> Array:
        return windows.power(values, _BAND).mean(axis=-2)

    misses, first, shown = power(rates - real[:, None]), windows.each[0], slice(windows.warm, None)
    return Replay(
        title=settings.firmware.title,
        seconds=LENGTH * len(windows.each),
        r_squared=1 - misses[0] / power(real),
        real_error=np.sqrt(power(asked - real)),
        predicted_error=np.sqrt(power(setpoints[:, 0] - rates[:, 0])),
        law_r_squared=output_r_squared(law, windows),
        rivals=misses[1:] / misses[0],
        liveliness=np.sqrt(power(asked)),
        flight=str(first.flight.attrs.get("source", "")),
        time=first.start - float(first.flight["time"][0]) + windows.time[shown],
        setpoint=asked[shown, 0],
        measured=real[shown, 0],
        predicted=rates[shown, 0, 0],
        predicted_setpoint=setpoints[shown, 0, 0],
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


def _conditions(settings: Settings, windows: Windows) -> tuple[Array, Array, Array]:
    """The autopilot's thrust [T, windows], the voltage, and the body frame's velocity [T, windows, 3]."""
    voltage = np.nan_to_num(windows.signal("voltage", 1)[..., 0], nan=settings.vehicle.nominal_voltage)
    # The motors' mean holds all that the autopilot did to the thrust on its way to them.
    thrust = settings.mixer.outputs(windows.signal("pwm", 4), voltage)[0]
    thrust = np.where(np.isnan(thrust), windows.signal("thrust_setpoint", 1)[..., 0], thrust)
    q = np.nan_to_num(windows.signal("quaternion", 4))
    velocity = np.nan_to_num(windows.signal("velocity")) * q.any(axis=-1, keepdims=True)
    turned = 2 * np.cross(q[..., :3], velocity)
    airspeed = velocity - q[..., 3:] * turned + np.cross(q[..., :3], turned)
    return np.nan_to_num(thrust, nan=settings.hover), voltage, airspeed


def _fly(settings: Settings, windows: Windows, gyro: Array, asked: Array) -> tuple[Array, Array]:
    """Rates and their setpoints [T, vehicles, windows, 3], for the fitted vehicle and then its rivals.

    Each window warms up on the logged gyro. What the model then misses on average is trim and wind, and
    is added from there on. Where the attitude loop made the setpoint, it answers the replay's own attitude.
    """
    vehicle, law, dt, warm = settings.vehicle, settings.law(), windows.dt, windows.warm
    levelling, feed = levelling_in(law, windows), windows.optional("torque_feed")
    thrust, voltage, airspeed = _conditions(settings, windows)
    scales = np.repeat(np.array([(1.0, 1.0), *RIVALS.values()])[:, None], len(levelling), axis=1)
    plant, shape = _Turning(vehicle, scales, dt), scales.shape[:2]
    loop, cut = RunningRates(law.rate_when(levelling), dt), np.zeros((), bool)
    (rates, setpoints), pwm = np.zeros((2, len(gyro), *shape, 3)), np.zeros((len(gyro), *shape, 4))
    # A step longer than the autopilot's holds each command for longer, which is a delay already.
    age, part = divmod(max(np.nan_to_num(vehicle.command_delay) - (dt - law.rate.period) / 2, 0) / dt, 1)
    omega, behind, trim = np.zeros((3, *shape, 3))
    relative = np.nan_to_num(voltage / vehicle.nominal_voltage, nan=1.0)
    steering = law.attitude.p * levelling[:, None] * [1, 1, law.position is not None]
    for k in range(len(gyro)):
        if k <= warm:
            trim += (k > warm // 4) * (gyro[k] - omega) / (warm - warm // 4)
            omega[:] = gyro[k]
        behind += dt * (gyro[k] - omega)
        rates[k], setpoints[k] = omega, asked[k] + steering * behind
        torque = loop.step(setpoints[k], omega, thrust[k], cut, feed=feed[k])
        throttles, cut = settings.mixer.throttles(thrust[k], torque)
        pwm[k] = settings.mixer.to_pwm(throttles, voltage[k, :, None])
        acting = (1 - part) * pwm[max(k - int(age), 0)] + part * pwm[max(k - int(age) - 1, 0)]
        change = plant.advance(omega, acting, airspeed[k], relative[k], settled=k == 0)
        omega = np.minimum(np.maximum(omega + change + (k >= warm) * trim, -100), 100)
    return rates, setpoints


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
        self._buffer.set_arg(0, self._in.data)
        self._buffer.set_res(0, self._out.data)

    def advance(self, omega: Array, pwm: Array, airspeed: Array, voltage: Array, settled: bool) -> Array:
        """The change of the body rates in one step. The voltage is relative to the nominal one."""
        x = self._in
        x[..., :4], x[..., 4:7], x[..., 7:11], x[..., 11:14] = self._out[..., :4], omega, pwm, airspeed
        x[..., 14], x[..., 17] = voltage, settled
        self._run()
        return self._out[..., 4:]
