"""What the virtual PX4 and ArduCopter share: MAVLink 2, parameters, streams, landing and a pilot.

On the wire the world is north, east, down, the body is forward, right, down, and a quaternion is w x y z.
"""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import inf
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from geomquad.errors import import_extra
from geomquad.link.virtual.airframe import Airframe

SYSTEM, COMPONENT = 1, 1
ACCEPTED, TEMPORARILY_REJECTED, DENIED, UNSUPPORTED, FAILED = range(5)
LANDING_SPEED = 0.5  # m/s
_ESTIMATING_ALL, _WITHOUT_POSITION = 0b0011_1111, 0b1010_0101  # bits of ESTIMATOR_STATUS_FLAGS
_PILOT_HOVERS = 1.0  # s before the pilot brings it down


class MavlinkFirmware(ABC):
    CELLS = 4
    ANGLE_GAIN = (0.0, 0.0, 0.0)
    ORDERED = False  # datagrams can overtake one another
    AUTOPILOT: ClassVar[int]
    MODES: ClassVar[dict[str, int]]  # custom_mode by name; the first is that at power-on, for a pilot
    PARAMETERS: ClassVar[dict[str, float]]  # an int is an integer parameter

    def __init__(
        self, frame: Airframe, parameters: Mapping[str, float], send: Callable[[bytes, bool], None]
    ) -> None:
        dialect = import_extra("pymavlink.dialects.v20.ardupilotmega", "link", "A virtual PX4 or ArduPilot")
        self.mav = dialect.MAVLink(SimpleNamespace(write=lambda data: send(data, False)), SYSTEM, COMPONENT)
        self.mav.robust_parsing = True
        self.frame, self.parameters = frame, {**self.PARAMETERS, **parameters}
        self.mode = self.pilots_mode = next(iter(self.MODES))
        self.armed = self.needs_mocap = self.estimate_lost = False
        self.target: Any = None  # the last SET_ATTITUDE_TARGET that was accepted
        self.target_time = self.mode_time = self.pose_time = self.armed_time = -inf
        self._grounded_since = 0.0
        self._streams: dict[int, Callable[[], None]] = {
            0: self._heartbeat,
            1: self._status,
            31: self._attitude,
            32: self._position,
            36: self._outputs,
            **self.own_streams(),
        }
        self._intervals, self._due = {0: 1.0}, {0: 0.0}

    @staticmethod
    def is_reliable(data: bytes) -> bool:
        return False

    @abstractmethod
    def own_streams(self) -> dict[int, Callable[[], None]]: ...

    @abstractmethod
    def ask_mode(self, message: Any) -> int:
        """The result of MAV_CMD_DO_SET_MODE."""

    @abstractmethod
    def attitude_target(self, message: Any) -> None: ...

    @abstractmethod
    def failsafes(self) -> None: ...

    @abstractmethod
    def follow_target(self) -> None:
        """Fly in the mode that obeys the ground station."""

    @abstractmethod
    def pulses(self) -> list[int]:
        """The eight outputs."""

    @property
    def has_position(self) -> bool:
        return not self.estimate_lost and (not self.needs_mocap or self.frame.time - self.pose_time < 1.0)

    def set_mode(self, name: str) -> None:
        if name != self.mode:
            self.mode, self.mode_time = name, self.frame.time

    def pilot_takes_over(self) -> None:
        self.set_mode(self.pilots_mode)

    def receive(self, data: bytes) -> None:
        for message in self.mav.parse_buffer(data) or ():
            is_ours = getattr(message, "target_system", 0) in (0, SYSTEM)
            if is_ours and getattr(message, "target_component", 0) in (0, COMPONENT):
                self.handle(message.get_type(), message)

    def handle(self, kind: str, message: Any) -> None:
        if kind == "SET_ATTITUDE_TARGET":
            self.attitude_target(message)
            self.control()
        elif kind == "COMMAND_LONG":
            self.mav.command_ack_send(message.command, self._command(message))
        elif kind == "PARAM_REQUEST_READ" and message.param_index == -1:
            self._parameter(message.param_id)
        elif kind == "TIMESYNC" and message.tc1 == 0:
            self.mav.timesync_send(round(1e9 * self.frame.time), message.ts1)
        elif kind == "VISION_POSITION_ESTIMATE" and self.needs_mocap:
            self.pose_time = self.frame.time
            seen = np.array([message.x, -message.y, -message.z]) - self.frame.state[:3]
            self.frame.estimate_error += 0.2 * (seen - self.frame.estimate_error)

    def tick(self) -> None:
        """Every 10 ms."""
        frame = self.frame
        if not frame.on_ground or not self.armed:
            self._grounded_since = frame.time
        rested = frame.time - max(self._grounded_since, self.mode_time)
        if rested > (0.5 if self.mode == "LAND" else 2.0 if self.mode == self.pilots_mode else 10.0):
            self.armed = False
        if self.armed:
            self.failsafes()
        self.control()
        for number, interval in self._intervals.items():
            if frame.time >= self._due[number] - 1e-6:
                self._due[number] = max(self._due[number], frame.time - interval) + interval
                self._streams[number]()

    def control(self) -> None:
        frame = self.frame
        descends = self.mode == "LAND" or frame.time - self.mode_time > _PILOT_HOVERS
        if not self.armed:
            frame.stop_motors()
        elif self.mode in ("OFFBOARD", "GUIDED"):
            self.follow_target()
        elif frame.on_ground:
            frame.set_motors(0.5 * frame.pwm_for(frame.vehicle.weight))
        else:
            frame.move([0, 0, -LANDING_SPEED * (descends and self.mode in ("LAND", self.pilots_mode))])

    def hold_attitude(self, q: list[float], pwm: float) -> None:
        w, x, y, z = q
        down = [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)]
        self.frame.tilt_towards([-down[0], down[1], down[2]], pwm)

    def estimator_flags(self) -> int:
        return _ESTIMATING_ALL if self.has_position else _WITHOUT_POSITION

    def tell(self, text: str) -> None:
        self.mav.statustext_send(2, text.encode())

    def _command(self, m: Any) -> int:
        if m.command == 176:
            return self.ask_mode(m) if int(m.param1) & 1 else UNSUPPORTED
        if m.command == 400:
            return self._arm(m.param1 == 1, forced=m.param2 == 21196)
        if m.command not in (511, 512):
            return UNSUPPORTED
        if (number := int(m.param1)) not in self._streams:
            return DENIED
        if m.command == 512:
            self._streams[number]()
            return ACCEPTED
        return self.set_interval(number, m.param2 / 1e6)

    def set_interval(self, number: int, seconds: float) -> int:
        self._intervals.pop(number, None)
        if seconds > 0:
            self._intervals[number], self._due[number] = seconds, self.frame.time
        return ACCEPTED

    def _arm(self, arm: bool, forced: bool) -> int:
        if arm and not self.armed and (self.mode == "LAND" or not self.has_position):
            self.tell(
                "Arming denied: " + ("mode not armable" if self.has_position else "no position estimate")
            )
            return FAILED
        if not arm and not self.frame.on_ground and not forced:
            return FAILED
        self.armed_time = self.armed_time if self.armed else self.frame.time
        self.armed = arm
        return ACCEPTED

    def _parameter(self, name: str) -> None:
        if (value := self.parameters.get(name)) is None:
            return
        kind = 6 if isinstance(self.PARAMETERS.get(name), int) else 9
        if kind == 6 and self.AUTOPILOT == 12:  # PX4 sends an integer's bytes, and ArduPilot its value
            (value,) = struct.unpack("<f", struct.pack("<i", int(value)))
        index = list(self.parameters).index(name)
        self.mav.param_value_send(name.encode(), value, kind, len(self.parameters), index)

    def _heartbeat(self) -> None:
        base, status = (1 | 128, 4) if self.armed else (1, 3)
        self.mav.heartbeat_send(2, self.AUTOPILOT, base, self.MODES[self.mode], status)

    def _status(self) -> None:
        millivolts, percent = round(1e3 * self.frame.voltage), round(100 * self.frame.charge)
        self.mav.sys_status_send(0, 0, 0, 200, millivolts, -1, percent, 0, 0, 0, 0, 0, 0)

    def _attitude(self) -> None:
        x, y, z, w, p, q, r = self.frame.sensed()[6:13].tolist()
        self.mav.attitude_quaternion_send(round(1e3 * self.frame.time), w, x, -y, -z, p, -q, -r)

    def _position(self) -> None:
        north, west, up, u, v, w = self.frame.sensed()[:6].tolist()
        self.mav.local_position_ned_send(round(1e3 * self.frame.time), north, -west, -up, u, -v, -w)

    def _outputs(self) -> None:
        self.mav.servo_output_raw_send(round(1e6 * self.frame.time) % 2**32, 0, *self.pulses())
