"""Step responses on a ball joint. The plants are linear, but the law keeps its limits and varying gains."""

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.filters import Running
from geomquad.autopilots.law import Law
from geomquad.autopilots.linear import STICK, Axis, Plants
from geomquad.autopilots.rate_loop import RunningRates

RATE_STEP, ATTITUDE_STEP = np.radians(100), np.radians(2)  # rad/s and rad
_SHOWN_DT = 0.002  # s


@np.errstate(over="ignore", invalid="ignore")  # unstable plants are left out at the end
def step_responses(law: Law, plants: Plants, rates: bool) -> tuple[Array, Array]:
    """Times [T], and the rate or the attitude [3, plants, T] as a share of the step; NaN where unstable."""
    dt, duration = (0.001, 0.3) if rates else (_SHOWN_DT, 1.5)
    hover, attitude, count = plants.hover, law.attitude, len(plants.delay)
    inertia, damping, full = hover.inertia[..., 0].T, hover.damping[..., 0].T, plants.torque[..., 0].real.T
    kept, spin_up = np.exp(-dt / np.maximum(hover.lag, 1e-9)), hover.spin_up * [0, 0, 1]
    age, part = np.divmod(np.maximum(plants.delay / dt - 0.5, 0), 1)  # holding a command is half a step
    age, each = age[:, 0].astype(int), np.arange(count)
    loop, stick = RunningRates(law.rate_when(not rates), dt), Running(STICK, dt)
    sent, responses = np.zeros((2, round(duration / dt) + 2, count, 3))
    omega, angle, behind, torque = np.zeros((4, count, 3))
    for k in range(len(sent)):  # the first step settles the filters at rest
        responses[k] = omega / RATE_STEP if rates else angle / ATTITUDE_STEP
        if rates:
            setpoint = stick(np.full((count, 3), RATE_STEP * (k > 0)))
        else:
            error = ATTITUDE_STEP * (k > 0) - angle
            behind += dt * error
            setpoint = attitude.p * error + attitude.i * behind - attitude.d * omega
        sent[k] = loop.step(setpoint, omega, plants.thrust[:, 0], np.zeros((), bool))
        newer, older = (sent[np.maximum(k - age - back, 0), each] for back in (0, 1))
        change = (1 - kept) * (full * (newer + part * (older - newer)) - torque)
        faster = (dt * (torque + change / 2 - damping * omega) + spin_up * change) / inertia
        angle += dt * (omega + faster / 2)
        omega, torque = np.clip(omega + faster, -1e3, 1e3), torque + change
    axes = (Axis.of(law, plants, i) for i in range(3))
    stable = np.array([(axis.rate_loop() if rates else axis.attitude_loop()).stable for axis in axes])
    shown = np.where(stable[..., None], responses[1 :: round(_SHOWN_DT / dt)].T, np.nan)
    return _SHOWN_DT * np.arange(shown.shape[-1], dtype=np.float64), shown
