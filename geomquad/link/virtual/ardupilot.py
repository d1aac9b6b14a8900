"""A virtual ArduCopter, after its GCS_MAVLink_Copter.cpp and mode_guided.cpp."""

from collections.abc import Callable
from math import hypot, nan, radians, sqrt
from typing import Any, ClassVar

from geomquad.link.virtual.mavlink import ACCEPTED, FAILED, MavlinkFirmware

_THRUST_AS_THRUST = 8  # in GUID_OPTIONS
_PILOT_GOES_ON = 16  # in FS_OPTIONS
_ARMING_DELAY = 2.0  # s
_CLIMB, _DESCENT = 2.5, 1.5  # m/s at either end of the thrust field, when it is a climb rate


class Ardupilot(MavlinkFirmware):
    AUTOPILOT = 3
    ANGLE_GAIN = (4.5, 4.5, 4.5)  # rate setpoints move an attitude target, within the ATC_ACCEL limits
    MODES: ClassVar = {"LOITER": 5, "GUIDED": 4, "LAND": 9, "BRAKE": 17}
    PARAMETERS: ClassVar = {
        **{"GUID_OPTIONS": 8, "GUID_TIMEOUT": 0.3, "SYSID_MYGCS": 255, "ATC_ANGLE_BOOST": 1},
        **{"FS_GCS_ENABLE": 5, "FS_GCS_TIMEOUT": 2.0, "FS_OPTIONS": 16},
        **{"ATC_ACCEL_R_MAX": 110000.0, "ATC_ACCEL_P_MAX": 110000.0, "ATC_ACCEL_Y_MAX": 27000.0},
        **{"ATC_RATE_FF_ENAB": 1, "MOT_THST_EXPO": 0.65, "MOT_SPIN_MIN": 0.15, "MOT_SPIN_MAX": 0.95},
        **{"MOT_PWM_TYPE": 0, "MOT_PWM_MIN": 1050, "MOT_PWM_MAX": 1950},
        **{f"SERVO{pin}_FUNCTION": 32 + pin if pin <= 4 else 0 for pin in range(1, 9)},
    }
    _station_time: float | None = None  # of the ground station's last heartbeat

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        p, frame = self.parameters, self.frame
        s = (frame.pwm_for(frame.vehicle.weight) - p["MOT_SPIN_MIN"]) / (
            p["MOT_SPIN_MAX"] - p["MOT_SPIN_MIN"]
        )
        p.setdefault("MOT_THST_HOVER", p["MOT_THST_EXPO"] * s * s + (1 - p["MOT_THST_EXPO"]) * s)
        frame.inputs["slew"][:] = [radians(p[f"ATC_ACCEL_{axis}_MAX"] / 100) or 1e6 for axis in "RPY"]

    def own_streams(self) -> dict[int, Callable[[], None]]:
        return {27: self._imu, 193: self._estimator}

    def handle(self, kind: str, message: Any) -> None:
        if kind == "HEARTBEAT" and message.get_srcSystem() == self.parameters["SYSID_MYGCS"]:
            self._station_time = self.frame.time
        super().handle(kind, message)

    def ask_mode(self, message: Any) -> int:
        name = next((name for name, number in self.MODES.items() if number == message.param2), None)
        if name is None or (name != "LAND" and self.armed and not self.has_position):
            return FAILED
        if name != self.mode:
            self.target = None
        self.set_mode(name)
        return ACCEPTED

    def attitude_target(self, message: Any) -> None:
        if self.mode != "GUIDED":
            return
        mask = message.type_mask
        is_sound = not mask & 64 and mask & 7 in (0, 7) and (mask & 128 or abs(hypot(*message.q) - 1) < 1e-3)
        self.target, self.target_time = message if is_sound else None, self.frame.time  # else it restarts

    def failsafes(self) -> None:
        p, heard = self.parameters, self._station_time
        if p["FS_GCS_ENABLE"] and heard is not None and self.frame.time - heard > p["FS_GCS_TIMEOUT"]:
            self._station_time = None
            if self.mode != self.pilots_mode or not int(p["FS_OPTIONS"]) & _PILOT_GOES_ON:
                self.set_mode("LAND")  # which stands for the return home too

    def follow_target(self) -> None:
        frame, target, p = self.frame, self.target, self.parameters
        if frame.time - self.armed_time < _ARMING_DELAY:
            frame.stop_motors()
            return
        if target is None or frame.time - self.target_time > p["GUID_TIMEOUT"]:
            if frame.on_ground:
                frame.set_motors(p["MOT_SPIN_MIN"])
            else:
                frame.move([0, 0, 0] if target is None else [nan, nan, 0])
            return
        if int(p["GUID_OPTIONS"]) & _THRUST_AS_THRUST:
            pwm = self._pwm(target.thrust / max(frame.upright, 0.1) ** p["ATC_ANGLE_BOOST"])
        else:
            stick = 2 * min(max(target.thrust, 0.0), 1.0) - 1
            climb = stick * (_CLIMB if stick > 0 else _DESCENT)
            pwm = frame.pwm_for(frame.vehicle.weight + 4 * frame.vehicle.mass * (climb - frame.state[5]))
        if not target.type_mask & 128:
            self.hold_attitude(target.q, pwm)
        elif target.type_mask & 7:
            frame.set_rates([0, 0, 0], pwm)
        else:
            frame.set_rates([target.body_roll_rate, -target.body_pitch_rate, -target.body_yaw_rate], pwm)

    def _pwm(self, thrust: float) -> float:
        p = self.parameters
        t, expo = min(max(thrust, 0.0), 1.0), p["MOT_THST_EXPO"]
        s = (expo - 1 + sqrt((1 - expo) ** 2 + 4 * expo * t)) / (2 * expo) if expo else t
        if (full := p.get("MOT_BAT_VOLT_MAX", 0)) > 0:
            s *= full / min(max(self.frame.voltage, p.get("MOT_BAT_VOLT_MIN", 0), 0.6 * full), full)
        return p["MOT_SPIN_MIN"] + (p["MOT_SPIN_MAX"] - p["MOT_SPIN_MIN"]) * min(s, 1.0)

    def pulses(self) -> list[int]:
        pwm, p = self.frame.pwm.tolist(), self.parameters
        low, high = (1000, 2000) if 4 <= p["MOT_PWM_TYPE"] <= 7 else (p["MOT_PWM_MIN"], p["MOT_PWM_MAX"])
        motors = (int(p[f"SERVO{pin}_FUNCTION"]) - 33 for pin in range(1, 9))
        return [round(low + (high - low) * pwm[motor]) if 0 <= motor < 4 else 0 for motor in motors]

    def _imu(self) -> None:
        """In thousandths of a g, and of a rad/s."""
        sensed = self.frame.sensed()
        x, y, z = (sensed[13:] * (1e3 / 9.80665)).clip(-32767, 32767).round().astype(int).tolist()
        p, q, r = (sensed[10:13] * 1e3).clip(-32767, 32767).round().astype(int).tolist()
        self.mav.raw_imu_send(round(1e6 * self.frame.time), x, -y, -z, p, -q, -r, 0, 0, 0)

    def _estimator(self) -> None:
        self.mav.ekf_status_report_send(self.estimator_flags(), 0.05, 0.05, 0.05, 0.05, 0.0)
