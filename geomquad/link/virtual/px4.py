"""A virtual PX4, after its mavlink_receiver.cpp and the manual's page on offboard mode."""

from collections.abc import Callable
from math import inf, sqrt
from typing import Any, ClassVar

from geomquad.link.virtual.mavlink import ACCEPTED, DENIED, FAILED, TEMPORARILY_REJECTED, MavlinkFirmware

_ON_OFFBOARD_LOSS = {4: "LAND", 5: "HOLD"}  # by COM_OBL_RC_ACT; the rest go to the pilot


class Px4(MavlinkFirmware):
    AUTOPILOT = 12
    MODES: ClassVar = {
        "POSITION": 3 << 16,
        "HOLD": 4 << 16 | 3 << 24,
        "LAND": 4 << 16 | 6 << 24,
        "OFFBOARD": 6 << 16,
    }
    PARAMETERS: ClassVar = {
        **{"COM_OF_LOSS_T": 0.3, "COM_OBL_RC_ACT": 4, "THR_MDL_FAC": 0.3, "PWM_MAIN_TIM0": 400},
        **{f"PWM_MAIN_FUNC{pin}": 100 + pin if pin <= 4 else 0 for pin in range(1, 9)},
        **{f"PWM_MAIN_MIN{pin}": 1100 for pin in range(1, 9)},
        **{f"PWM_MAIN_MAX{pin}": 1900 for pin in range(1, 9)},
    }
    _stream_began = _stream_time = -inf

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        s, bend = self.frame.pwm_for(self.frame.vehicle.weight), self.parameters["THR_MDL_FAC"]
        self.parameters.setdefault("MPC_THR_HOVER", bend * s * s + (1 - bend) * s)

    def own_streams(self) -> dict[int, Callable[[], None]]:
        return {105: self._imu, 230: self._estimator}

    def set_interval(self, number: int, seconds: float) -> int:
        return FAILED if number == 0 else super().set_interval(number, seconds)

    def ask_mode(self, message: Any) -> int:
        number = int(message.param2) << 16 | int(message.param3) << 24
        name = next((name for name, known in self.MODES.items() if known == number), None)
        if name is None:
            return DENIED
        now = self.frame.time
        if name == "OFFBOARD" and not (now - self._stream_time < 0.5 and now - self._stream_began >= 1.0):
            return TEMPORARILY_REJECTED
        self.set_mode(name)
        return ACCEPTED

    def attitude_target(self, message: Any) -> None:
        if message.type_mask & 128 and message.type_mask & 3:  # neither an attitude nor rates
            return
        if self.frame.time - self._stream_time > 0.5:
            self._stream_began = self.frame.time
        self._stream_time = self.frame.time
        if self.mode == "OFFBOARD":
            self.target = message

    def failsafes(self) -> None:
        if self.mode == "OFFBOARD" and self.frame.time - self._stream_time > self.parameters["COM_OF_LOSS_T"]:
            action = int(self.parameters["COM_OBL_RC_ACT"])
            self.set_mode(_ON_OFFBOARD_LOSS.get(action, "POSITION"))
            self.armed = action < 6

    def follow_target(self) -> None:
        if (target := self.target) is None:
            self.frame.set_motors(0.0)
            return
        thrust = 0.0 if target.type_mask & 64 else min(max(target.thrust, 0.0), 1.0)
        bend = self.parameters["THR_MDL_FAC"]
        pwm = (sqrt((1 - bend) ** 2 + 4 * bend * thrust) - (1 - bend)) / (2 * bend) if bend else thrust
        if self._has_dshot:
            pwm += self.parameters.get("DSHOT_MIN", 0.055) * (1 - pwm)
        if target.type_mask & 128:
            self.frame.set_rates([target.body_roll_rate, -target.body_pitch_rate, -target.body_yaw_rate], pwm)
        else:  # with an attitude, roll and pitch rates are dropped
            self.hold_attitude(target.q, pwm)

    def pulses(self) -> list[int]:
        pwm, p, pulses = self.frame.pwm.tolist(), self.parameters, []
        for pin in range(1, 9):
            motor = int(p[f"PWM_MAIN_FUNC{pin}"]) - 101
            low, high = (0, 1999) if self._has_dshot else (p[f"PWM_MAIN_MIN{pin}"], p[f"PWM_MAIN_MAX{pin}"])
            pulses.append(round(low + (high - low) * pwm[motor]) if 0 <= motor < 4 and self.armed else 0)
        return pulses

    @property
    def _has_dshot(self) -> bool:
        return self.parameters["PWM_MAIN_TIM0"] < -1

    def _imu(self) -> None:
        p, q, r, x, y, z = self.frame.sensed()[10:].tolist()
        self.mav.highres_imu_send(round(1e6 * self.frame.time), x, -y, -z, p, -q, -r, *[0] * 7, 0b11_1111)

    def _estimator(self) -> None:
        accuracy = 0.03 if self.has_position else 10.0
        ratios = [0.1] * 6
        self.mav.estimator_status_send(
            round(1e6 * self.frame.time), self.estimator_flags(), *ratios, accuracy, 0.03
        )
