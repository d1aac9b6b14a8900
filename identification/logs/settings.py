"""The settings that a flight keeps of its autopilot, and how late its filters make the sensors."""

import re
from collections.abc import Mapping
from math import isclose, pi, sqrt

import xarray as xr

from geomquad.vehicle.autopilot import LONGEST_DELAY, Autopilot

Parameters = Mapping[str, float]

# Gains, filters, the thrust curve, output limits, and what live flight depends on.
_KEPT = {
    "px4": r"""MC_.* | MPC_(XY|Z)_(P|VEL_.*) | MPC_THR_.* | MPC_TILTMAX_AIR | THR_MDL_FAC | DSHOT_MIN
        | IMU_(GYRO_(CUTOFF|RATEMAX|D?NF.*)|DGYRO_CUTOFF|ACCEL_CUTOFF)
        | CA_ROTOR[0-3]_(PX|PY|KM|CT) | SYS_CTRL_ALLOC | MAV_SYS_ID""",
    "ardupilot": r"""(ATC|PSC|MOT|FSTRATE|INS_HNT(CH|C2)|RATE_(RLL|PIT|YAW)|STB)_.* | INS_(GYRO|ACCEL)_FILTER
        | SCHED_LOOP_RATE | ANGLE_MAX | GUID_OPTIONS""",
    "betaflight": r"""[pidf]_(roll|pitch|yaw) | angle_p_gain | pidsum_limit.* | thrust_linear
        | (d_min|d_max|tpa|iterm|anti_gravity|feedforward|ff|rc_smoothing|simplified|dyn_idle)_.*
        | (dterm|dyn_notch|rpm|gyro_(lpf|lowpass|notch|rpm)\d?)_.* | yaw_lowpass_hz | acc_lpf_hz
        | looptime | gyro_sync_denom | pid_process_denom | vbat_sag_compensation
        | dshot_(idle_value|bidir) | motor_(idle|output_limit|poles)""",
}
_NAME = re.compile(r"\w{1,64}", re.ASCII)
_BUTTERWORTH = sqrt(2)
# The delay of Betaflight's PT1, biquad, PT2 and PT3, as a multiple of that of a first-order filter.
_BETAFLIGHT_TYPES = {0: 1.0, 1: _BUTTERWORTH, 2: 2 / 1.554, 3: 3 / 1.961}
_CRAZYFLIE_GYRO_HZ, _CRAZYFLIE_ACC_HZ = 80, 30


def px4(version: str, parameters: Parameters) -> Autopilot:
    get = parameters.get
    notches = sum(
        _notch(get(f"IMU_GYRO_{name}_{centre}", 0), get(f"IMU_GYRO_{name}_BW", 0))
        for name, centre in (("NF", "FREQ"), ("NF0", "FRQ"), ("NF1", "FRQ"))
    )
    gyro, acc = (_lowpass(get(f"IMU_{sensor}_CUTOFF", 0)) for sensor in ("GYRO", "ACCEL"))
    return _autopilot("px4", version, parameters, gyro + notches, acc)


def ardupilot(version: str, parameters: Parameters) -> Autopilot:
    get = parameters.get
    gyro, acc = (
        _lowpass(get(f"INS_{sensor}_FILTER", get("INS_MPU6K_FILTER", 0))) for sensor in ("GYRO", "ACCEL")
    )
    for name in ("INS_HNTCH", "INS_HNTC2", "INS_NOTCH"):
        if get(f"{name}_ENABLE", 0) > 0:
            harmonics = [k for k in range(1, 17) if int(get(f"{name}_HMNCS", 1)) >> (k - 1) & 1]
            each_motor = 4 if int(get(f"{name}_OPTS", 0)) & 2 else 1
            centre, width = get(f"{name}_FREQ", 0), get(f"{name}_BW", 0)
            gyro += each_motor * sum(_notch(k * centre, k * width) for k in harmonics)
    return _autopilot("ardupilot", version, parameters, gyro, acc)


def betaflight(version: str, parameters: Parameters) -> Autopilot:
    """A filter that moves is taken at its lowest frequency, and the rpm filter at twice that."""

    def get(*names: str) -> float:
        return next((parameters[name] for name in names if parameters.get(name)), 0.0)

    first = get("gyro_lpf1_dyn_min_hz", "gyro_lpf1_static_hz", "gyro_lowpass_dyn_min_hz", "gyro_lowpass_hz")
    second = get("gyro_lpf2_static_hz", "gyro_lowpass2_hz")
    types = get("gyro_lpf1_type", "gyro_lowpass_type"), get("gyro_lpf2_type", "gyro_lowpass2_type")
    gyro = sum(
        _lowpass(hertz, _BETAFLIGHT_TYPES.get(int(kind), 1.0))
        for hertz, kind in zip((first, second), types, strict=True)
    )
    for number in (1, 2):
        centre, edge = get(f"gyro_notch{number}_hz"), get(f"gyro_notch{number}_cutoff")
        gyro += _notch(centre, (centre * centre - edge * edge) / edge) if 0 < edge < centre else 0.0
    if get("dshot_bidir") and (q := get("rpm_filter_q", "gyro_rpm_notch_q") / 100) > 0:
        centre = 2 * get("rpm_filter_min_hz", "gyro_rpm_notch_min")
        harmonics = range(1, min(int(get("rpm_filter_harmonics", "gyro_rpm_notch_harmonics")), 3) + 1)
        gyro += 4 * sum(_notch(k * centre, k * centre / q) for k in harmonics)
    return _autopilot("betaflight", version, parameters, gyro, _lowpass(get("acc_lpf_hz") / 100))


def crazyflie() -> Autopilot:
    """Its logs hold no settings, but its filters are compiled in."""
    return _autopilot("crazyflie", "", {}, _lowpass(_CRAZYFLIE_GYRO_HZ), _lowpass(_CRAZYFLIE_ACC_HZ))


def attach(flight: xr.Dataset, autopilot: Autopilot, delays: Mapping[str, float]) -> xr.Dataset:
    """The flight with these settings, and with the `delays` [s] of its logged sensors."""
    flight.attrs |= autopilot.attrs()
    for name, delay in delays.items():
        if name in flight and delay > 0:
            flight[name].attrs["delay"] = delay
    return flight


def changes(autopilot: Autopilot, at_start: Parameters) -> list[str]:
    """A warning if settings were changed while the log ran. The hover throttle is learnt in flight."""
    names = [
        name
        for name, value in autopilot.parameters.items()
        if not isclose(value, at_start.get(name, value), rel_tol=1e-5) and not name.endswith("_HOVER")
    ]
    listed = ", ".join(names[:6]) + " and more" * (len(names) > 6)
    return [f"{listed} changed while the log ran. The last values were kept."] if names else []


def _autopilot(kind: str, version: str, parameters: Parameters, gyro: float, acc: float) -> Autopilot:
    pattern = re.compile(_KEPT.get(kind, ""), re.VERBOSE)
    kept = {
        name: float(f"{parameters[name]:.7g}")  # they are logged in single precision
        for name in sorted(parameters)
        if pattern.fullmatch(name) and _NAME.fullmatch(name)
    }
    gyro, acc = (round(min(delay, LONGEST_DELAY), 5) for delay in (gyro, acc))
    return Autopilot(kind, version=version, gyro_delay=gyro, acc_delay=acc, parameters=kept)


def _lowpass(hertz: float, order: float = _BUTTERWORTH) -> float:
    """[s] by which it delays slow signals. A cut-off of 0 turns it off."""
    return order / (2 * pi * hertz) if hertz >= 1 else 0.0


def _notch(centre: float, width: float) -> float:
    """[s] by which it delays signals well below its centre [Hz]."""
    return width / (2 * pi * centre * centre) if centre >= 1 and width > 0 else 0.0
