"""PX4, in offboard mode."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from geomquad.link.mavlink import LONGEST_TIMEOUT, MavlinkLink

_RULES = {
    "COM_OF_LOSS_T": (
        lambda seconds: seconds <= LONGEST_TIMEOUT,
        "a vehicle that lost its link would go on turning for that many seconds. Set it to 0.3.",
    ),
    "COM_OBL_RC_ACT": (
        lambda action: action in (0, 3, 4, 5),
        "a vehicle that lost its link would drift or fall. Set it to 4, which lands.",
    ),
}
_MODES = {1: "manual", 2: "altitude", 3: "position", 5: "acro", 6: "offboard", 7: "stabilized"}
_AUTO_MODES = {2: "take-off", 3: "hold", 4: "mission", 5: "return", 6: "land"}
_AUTO, _FIRST_MOTOR, _FULL_DSHOT = 4, 101, 1999


class Px4Link(MavlinkLink):
    KIND = "px4"
    OUR_MODE, LAND_MODE = (6, 0), (_AUTO, 6)
    STREAMS: ClassVar = {"HIGHRES_IMU": 100, "ESTIMATOR_STATUS": 5}
    WARM_UP, SPIN_UP = 1.2, 1.5
    INTEGERS_AS_BYTES = True

    def read_settings(self) -> None:
        self.read_parameters([*_RULES, "THR_MDL_FAC", "MPC_THR_HOVER"])
        self.use_thrust_curve(self.parameters, self.parameters.get("MPC_THR_HOVER", 0.5))
        for driver in ("PWM_MAIN", "PWM_AUX"):
            names = {pin: f"{driver}_FUNC{pin}" for pin in range(1, 9)}
            self.read_parameters(names.values())
            functions = {pin: self.parameters.get(name) for pin, name in names.items()}
            if pins := self.find_motors(functions, _FIRST_MOTOR):
                self._read_outputs(driver, pins)
                break

    def _read_outputs(self, driver: str, pins: list[int]) -> None:
        ends = [[f"{driver}_{end}{pin}" for pin in pins] for end in ("MIN", "MAX")]
        self.read_parameters([f"{driver}_TIM0", *ends[0], *ends[1]])
        low, high = np.array([[self.parameters.get(name, np.nan) for name in end] for end in ends])
        if self.parameters.get(f"{driver}_TIM0", 0) < -1:  # DShot, whose idle is inside its range
            self.read_parameters(["DSHOT_MIN"])
            low, high = np.zeros(4), np.full(4, _FULL_DSHOT)
            self._mixer = self._mixer and replace(self._mixer, low=self.parameters.get("DSHOT_MIN", 0.0))
        if driver == "PWM_MAIN" and (low < high).all():  # only the first driver's outputs are streamed
            self.outputs = pins, low, high

    def mode_of(self, custom_mode: int) -> tuple[tuple[int, int], str]:
        main, sub = custom_mode >> 16 & 255, custom_mode >> 24 & 255
        return (main, sub), (_AUTO_MODES.get(sub) if main == _AUTO else _MODES.get(main)) or f"{main}.{sub}"

    def problems(self) -> Iterator[str]:
        yield from super().problems()
        yield from self.setting_problems(_RULES | {"THR_MDL_FAC": (lambda _: True, "")})

    def _on_highres_imu(self, m: Any) -> None:
        self.telemetry.add("acc", m.time_usec / 1e6, (m.xacc, -m.yacc, -m.zacc))

    def _on_estimator_status(self, m: Any) -> None:
        ratios = np.nan_to_num([m.vel_ratio, m.pos_horiz_ratio, m.pos_vert_ratio])  # NaN for an unused sensor
        self.judge_estimate(m.flags, ratios.max(), m.pos_horiz_accuracy)
