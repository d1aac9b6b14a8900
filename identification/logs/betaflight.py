"""What the fields of a Betaflight blackbox log mean, whether binary or decoded to CSV."""

import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from math import isfinite, pi
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geomquad.arrays import Array
from geomquad.text.units import GRAVITY, si_factor, spelling
from identification.logs import blackbox_headers, mixing, settings
from identification.logs.advice import advise
from identification.logs.airframes import multirotor_name, refuse, refuse_reversing
from identification.logs.clock import unwrapped
from identification.logs.streams import Stream, assemble

_LOG_FASTER = "Set blackbox_sample_rate for 500 Hz or more, and leave the gyro and the motors in the log."
_CURES = {"gyro": _LOG_FASTER, "pwm": _LOG_FASTER}
_TERMS = ("axisP", "axisI", "axisD", "axisF")
_GROUPS = {"gyroADC": 3, "gyroUnfilt": 3, "accSmooth": 3, "imuQuaternion": 3, "motor": 4, "eRPM": 4}
_GROUPS |= {"gyroData": 3, "setpoint": 4} | dict.fromkeys(_TERMS, 3)
FIELDS = ["time", "vbatLatest", "vbat", "rcCommand[3]"]
FIELDS += [f"{name}[{index}]" for name, count in _GROUPS.items() for index in range(count)]

_HEADERS_CURE = "Give the original log, or decode it with --save-headers and keep that file beside this one."
_DSHOT_RANGE, _PULSE_RANGE = (48, 2047), (1000, 2000)
_SHORTEST_PULSE_US = 900
_FEATURE_3D = 1 << 12
_ACC_SCALES = np.array([256, 512, 1024, 2048, 4096])
_PID_SCALE = 1000  # the sum of the terms that spans a motor's range
_EMPTIEST_CELL_V = 3.0
_HIGHEST_6S_V, _HIGHEST_BATTERY_V = 26.5, 60.0


@dataclass(frozen=True)
class Session:
    """One log of a file, as the firmware stored it."""

    headers: Mapping[str, str]  # by names in lower case; a CSV file may have none
    names: list[str]  # of all its fields
    fields: dict[str, NDArray[Any]]  # those among FIELDS
    units: Mapping[str, str] = field(default_factory=dict)  # of the fields that a decoder converted
    warnings: list[str] = field(default_factory=list)

    def number(self, header: str, index: int = 0) -> float | None:
        with suppress(KeyError, IndexError, ValueError):
            value = float(self.headers[header].split(",")[index])
            return value if isfinite(value) else None
        return None

    @property
    def version(self) -> tuple[int, ...]:
        match = re.search(r"(\d{1,4})\.(\d{1,3})(?:\.(\d{1,3}))?", self.headers.get("firmware revision", ""))
        return tuple(int(part) for part in match.groups() if part) if match else ()

    def take(self, group: str) -> Array | None:
        """[N, parts] of a group of fields, which are then let go."""
        names = [f"{group}[{index}]" for index in range(_GROUPS[group])]
        if not self.fields.keys() >= set(names):
            return None
        return np.stack([self.fields.pop(name) for name in names], axis=1, dtype=float)

    def factor(self, name: str, quantity: str) -> float | None:
        return si_factor(self.units.get(name, ""), quantity)


def flight(path: Path, source: str, session: Session, log_format: str) -> xr.Dataset:
    _check_vehicle(path, session)
    time = _time(session)
    signals = _gyros(session)
    is_filtered = signals.get("gyro") is signals.get("loop_gyro")
    if not (loop := _rate_loop(session)):
        signals.pop("loop_gyro", None)
    readers = {  # the widest first, which keeps the peak of memory low
        "pwm": _pwm,
        "rotor_speed": _rotor_speed,
        "acc": _acc,
        "quaternion": _attitude,
        "voltage": _voltage,
    }
    signals |= loop | {
        name: values for name, read in readers.items() if (values := read(session)) is not None
    }
    streams = {name: Stream(time, values) for name, values in signals.items()}
    limits = _limits(session)
    attrs = {"layout": "betaflight", **limits, **mixing.mixer_evidence(streams, "betaflight")}
    del signals, loop
    session.fields.clear()
    result = advise(assemble(source, streams, session.warnings, log_format=log_format, **attrs), _CURES)
    # Other firmware writes this format too, with other laws behind the same names.
    if not session.headers.get("firmware revision", "betaflight").lower().startswith("betaflight"):
        return result
    version = ".".join(map(str, session.version))
    autopilot = settings.betaflight(version, blackbox_headers.parameters(session.headers, limits))
    return settings.attach(
        result, autopilot, {"gyro": autopilot.gyro_delay * is_filtered, "acc": autopilot.acc_delay}
    )


def _check_vehicle(path: Path, session: Session) -> None:
    motors = sum(bool(re.fullmatch(r"motor\[\d+\]", name, re.IGNORECASE)) for name in session.names)
    if "rotorflight" in session.headers.get("firmware revision", "").lower():
        refuse(path, "a helicopter", "its firmware is Rotorflight")
    if motors not in (0, 4):
        is_plane = motors < 3 and any(name.lower().startswith("servo[") for name in session.names)
        refuse(path, "a plane" if is_plane else multirotor_name(motors), f"it logs {motors} motor(s)")
    if int(session.number("features") or 0) & _FEATURE_3D:
        refuse_reversing(path, "the feature 3D is on")


def _time(session: Session) -> Array:
    ticks, factor = session.fields.pop("time"), session.factor("time", "time") or 1e-6
    if factor != 1e-6:
        return np.asarray(ticks * factor)
    return (unwrapped(ticks, 32) if (ticks[1:] < ticks[:-1]).any() else ticks) / 1e6


def _gyros(session: Session) -> dict[str, Array]:
    """`gyro` is the unfiltered one if that was logged, since the filters delay the other."""
    gyros: dict[str, Array] = {}
    for name, group in (("loop_gyro", "gyroData"), ("loop_gyro", "gyroADC"), ("gyro", "gyroUnfilt")):
        if (rates := session.take(group)) is not None and (name == "loop_gyro" or rates.any()):
            scale = session.factor(f"{group}[0]", "angular_speed") or _gyro_scale(session) * pi / 180
            rates *= scale / _resolution(session)
            gyros |= {"gyro": rates, name: rates}
    return gyros


def _rate_loop(session: Session) -> dict[str, Array]:
    """A term whose gain is zero is not logged."""
    signals = {}
    if (setpoints := session.take("setpoint")) is not None:
        signals["rate_setpoint"] = np.radians(setpoints[:, :3]) / _resolution(session)
        signals["thrust_setpoint"] = setpoints[:, 3] / _PID_SCALE
    if (sums := session.take(_TERMS[0])) is not None:
        signals["torque_feed"] = feed = np.zeros_like(sums)
        for axis in range(3):
            feed[:, axis] = session.fields.get(f"axisF[{axis}]", 0) / _PID_SCALE
        for term, axis in product(_TERMS[1:], range(3)):
            sums[:, axis] += session.fields.pop(f"{term}[{axis}]", 0)
        sums /= _PID_SCALE
        signals["torque_setpoint"] = sums
    return signals


def _gyro_scale(session: Session) -> float:
    """Degrees a second for each count: 1 from Betaflight 3.1 on. The header holds the bits of a float."""
    with suppress(ValueError, struct.error):
        bits = int(session.headers.get("gyro_scale", session.headers.get("gyro.scale", "")), 16)
        return float(struct.unpack("<f", struct.pack("<I", bits))[0])
    return 1.0


def _resolution(session: Session) -> int:
    """High resolution multiplies the gyro by ten, and the throttle stick too."""
    if session.headers:
        return 10 if session.number("blackbox_high_resolution") == 1 else 1
    if "rcCommand[3]" in session.fields:
        return 10 if np.nanmedian(session.fields["rcCommand[3]"]) > 5000 else 1
    session.warnings.append(f"The gyro was read as if blackbox_high_resolution were off. {_HEADERS_CURE}")
    return 1


def _acc(session: Session) -> Array | None:
    counts = session.take("accSmooth")
    if counts is None or not counts.any():
        session.warnings.append(
            "The log has no accelerometer. Turn it on, and leave blackbox_disable_acc off."
        )
        return None
    factor, one_g = session.factor("accSmooth[0]", "acceleration"), session.number("acc_1g")
    if not factor and not one_g:
        # Sensors differ by powers of two, and a vehicle feels about 1 g most of the time.
        ratios = np.nanmedian(np.linalg.norm(counts[:: max(len(counts) // 10_000, 1)], axis=1)) / _ACC_SCALES
        matches = _ACC_SCALES[(ratios > 0.8) & (ratios < 1.3)]
        outcome = f"gravity shows it to be {matches[0]}" if len(matches) else "the accelerometer was left out"
        session.warnings.append(f"The file does not give acc_1G: {outcome}. {_HEADERS_CURE}")
        if not len(matches):
            return None
        one_g = matches[0]
    counts *= factor or GRAVITY / (one_g or 1)
    return counts


def _pwm(session: Session) -> Array | None:
    """The header's lowest output is idle, not zero. It only tells DShot from pulses."""
    outputs = session.take("motor")
    if outputs is None:
        return None
    lowest = session.number("motoroutput")
    if lowest is None:
        lowest = float(np.min(outputs, where=outputs > 0, initial=_PULSE_RANGE[1]))
        if lowest >= _SHORTEST_PULSE_US and not session.headers:
            session.warnings.append(
                f"The motors were read as pulses of 1000 to 2000 µs, not DShot. {_HEADERS_CURE}"
            )
    low, high = _DSHOT_RANGE if lowest < _SHORTEST_PULSE_US else _PULSE_RANGE
    outputs -= low
    outputs /= high - low
    return outputs.clip(0, 1, out=outputs)


def _limits(session: Session) -> dict[str, float]:
    """The PWM at idle and at full throttle, which motor_output_limit may have lowered."""
    low, high = (
        session.number("motoroutput", end) or session.number(name) or 0
        for end, name in enumerate(("minthrottle", "maxthrottle"))
    )
    zero, full = _DSHOT_RANGE if low < _SHORTEST_PULSE_US else _PULSE_RANGE
    idle, top = (round(min(max((output - zero) / (full - zero), 0), 1), 4) for output in (low, high))
    return {"min_pwm": idle, "max_pwm": top} if low and idle < top else {}


def _rotor_speed(session: Session) -> Array | None:
    """The log holds hundreds of electrical revolutions a minute."""
    electrical, poles = session.take("eRPM"), session.number("motor_poles")
    if electrical is None or not electrical.any():
        return None
    if not poles or poles < 2:
        session.warnings.append(
            f"eRPM was left out, because the file does not give motor_poles. {_HEADERS_CURE}"
        )
        return None
    electrical *= 100 / (poles / 2) * pi / 30
    return electrical


def _attitude(session: Session) -> Array | None:
    vector = session.take("imuQuaternion")
    if vector is None or not vector.any():
        return None
    vector /= 32767
    return np.column_stack([vector, np.sqrt((1 - np.einsum("ij,ij->i", vector, vector)).clip(0))])


def _voltage(session: Session) -> Array | None:
    name = next((name for name in ("vbatLatest", "vbat") if name in session.fields), None)
    if name is None:
        return None
    values = session.fields.pop(name).astype(float)
    version = session.version
    if factor := session.factor(name, "voltage"):
        return _decoded_voltage(session, values * factor, version, spelling(session.units[name]))
    full_cell, divider = session.number("vbatcellvoltage", 2), session.number("vbatscale")
    if name == "vbat" or (full_cell or 0) > 100 or (not full_cell and (version or (4, 0)) >= (4, 0)):
        return values / 100
    # Up to 3.0.1 these are counts of a 12-bit converter on 3.3 V, but builds that call themselves 3.0 differ.
    counted = values * 3.3 / 4095 * (divider or 0) / 10
    if version < (3, 1) and np.nanmedian(counted) > _EMPTIEST_CELL_V:
        return counted
    return values / 10


def _decoded_voltage(session: Session, volts: Array, version: tuple[int, ...], unit: str) -> Array | None:
    """blackbox_decode prints ten times the voltage for Betaflight 4.0 to 4.2, and in mV for later ones."""
    usual = np.nanmedian(volts)
    if usual > _HIGHEST_BATTERY_V:
        return volts / 10
    if usual > _HIGHEST_6S_V and not version:
        session.warnings.append(
            f"The voltage was left out: {usual:.0f} V may be ten times too high. {_HEADERS_CURE}"
        )
        return None
    is_tenfold = version >= (4, 0) and (version < (4, 3) or unit == "mv")
    return volts / 10 if is_tenfold and usual > _HIGHEST_6S_V else volts
