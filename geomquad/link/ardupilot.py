"""ArduCopter, in guided mode."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from geomquad.link.autopilot import upright
from geomquad.link.mavlink import LONGEST_TIMEOUT, STATION, MavlinkLink

_RULES = {
    "GUID_OPTIONS": (
        lambda options: int(options) & 8,
        "ArduPilot would take our thrust as a climb rate. Add 8 to it, which sets bit 3.",
    ),
    "GUID_TIMEOUT": (
        lambda seconds: seconds <= LONGEST_TIMEOUT,
        "a vehicle that lost its link would go on turning for that many seconds. Set it to 0.3.",
    ),
    "ATC_RATE_FF_ENAB": (bool, "ArduPilot would follow our rates far too late. Set it to 1."),
    "FS_GCS_ENABLE": (bool, "a vehicle that lost its link would drift away. Set it to 5, which lands."),
    "FS_GCS_TIMEOUT": (
        lambda seconds: seconds <= 5,
        "a vehicle that lost its link would drift for that many seconds. Set it to 2.",
    ),
    "FS_OPTIONS": (
        lambda options: int(options) & 16,
        "a lost link would take the vehicle from its pilot. Add 16 to it, which sets bit 4.",
    ),
}
_THRUST_CURVE = ("MOT_THST_EXPO", "MOT_SPIN_MIN", "MOT_SPIN_MAX", "MOT_THST_HOVER", "ATC_ANGLE_BOOST")
_OPTIONAL = ("MOT_BAT_VOLT_MIN", "MOT_BAT_VOLT_MAX", "MOT_PWM_TYPE", "MOT_PWM_MIN", "MOT_PWM_MAX")
_STATION_NAMES = ("SYSID_MYGCS", "MAV_GCS_SYSID")  # before and from 4.7
_TURN_LIMITS = {"ATC_ACCEL_{}_MAX": 0.01, "ATC_ACC_{}_MAX": 1.0}  # likewise, with their units in °/s²
_MODES = {0: "stabilize", 1: "acro", 2: "alt hold", 3: "auto", 4: "guided", 5: "loiter", 6: "RTL", 9: "land"}
_FIRST_MOTOR, _DSHOT, _PULSE_RANGE = 33, (4, 5, 6, 7), 8
_MILLI_G = 9.80665e-3  # m/s²


class ArdupilotLink(MavlinkLink):
    KIND = "ardupilot"
    OUR_MODE, LAND_MODE = (4, 0), (9, 0)
    SPIN_UP = 3.2  # it holds its motors still for 2 s, and then spools them up
    STREAMS: ClassVar = {"RAW_IMU": 100, "EKF_STATUS_REPORT": 5}

    def read_settings(self) -> None:
        p, names = self.parameters, {pin: f"SERVO{pin}_FUNCTION" for pin in range(1, 17)}
        self.read_parameters([*_RULES, *_THRUST_CURVE, *_OPTIONAL, *_STATION_NAMES, *names.values()])
        self.use_thrust_curve(p, p.get("MOT_THST_HOVER", 0.35))
        for pattern, unit in _TURN_LIMITS.items():
            self.read_parameters(limits := [pattern.format(axis) for axis in "RPY"])
            if limits[0] in p:
                roll, pitch, yaw = (np.radians(unit * p.get(name, 0)) or np.inf for name in limits)
                self.turn_limits = np.array([min(roll, pitch), yaw])
                break
        if pins := self.find_motors({pin: p.get(name) for pin, name in names.items()}, _FIRST_MOTOR):
            ends = [[f"MOT_PWM_{end}"] * 4 for end in ("MIN", "MAX")]
            if p.get("MOT_PWM_TYPE") == _PULSE_RANGE:
                ends = [[f"SERVO{pin}_{end}" for pin in pins] for end in ("MIN", "MAX")]
                self.read_parameters([*ends[0], *ends[1]])
            low, high = np.array([[p.get(name, np.nan) for name in end] for end in ends])
            if p.get("MOT_PWM_TYPE") in _DSHOT:
                low, high = np.full(4, 1000), np.full(4, 2000)
            self.outputs = (pins, low, high) if (low < high).all() else None

    def mode_of(self, custom_mode: int) -> tuple[tuple[int, int], str]:
        return (custom_mode, 0), _MODES.get(custom_mode, str(custom_mode))

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        station = next((name for name in _STATION_NAMES if name in self.parameters), _STATION_NAMES[0])
        if not any(pattern.format("R") in self.parameters for pattern in _TURN_LIMITS):
            yield "The autopilot did not report ATC_ACCEL_R_MAX. Check the link."
        watched = (lambda system: system == STATION, f"its failsafe would not watch us. Set it to {STATION}.")
        any_value = dict.fromkeys(_THRUST_CURVE, (lambda _: True, ""))
        yield from self.setting_problems({**_RULES, station: watched, **any_value})

    def throttle(self, thrust: float) -> float:
        """ArduPilot divides it by the cosine of the tilt, which our law has allowed for already."""
        tilt = upright(self.telemetry.newest["quaternion"][1]) if self.parameters["ATC_ANGLE_BOOST"] else 1.0
        return super().throttle(thrust) * (tilt if 0.1 < tilt <= 1 else 1.0)

    def _on_raw_imu(self, m: Any) -> None:
        if m.id == 0:
            self.telemetry.add("acc", m.time_usec / 1e6, [_MILLI_G * a for a in (m.xacc, -m.yacc, -m.zacc)])

    def _on_ekf_status_report(self, m: Any) -> None:
        self.judge_estimate(m.flags, max(m.velocity_variance, m.pos_horiz_variance, m.pos_vert_variance))
