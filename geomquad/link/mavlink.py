"""What PX4 and ArduPilot share: MAVLink 2 through pymavlink.

On the wire the world is north, east, down and the body forward, right, down. So y and z change sign.
"""

import struct
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from math import cos, inf, isfinite, nan, sin
from statistics import fmean
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array
from geomquad.control.rate import PERIOD
from geomquad.errors import import_extra
from geomquad.link.autopilot import AutopilotLink, Numbers, Telemetry, heading
from geomquad.link.clock import Clock
from geomquad.link.errors import PreflightError
from geomquad.vehicle import Vehicle

STATION = 255  # ArduPilot's failsafe watches for this system's heartbeat
LONGEST_TIMEOUT = 0.5  # s for which an autopilot may go on obeying the last rates
CONNECT_TIME = 5.0  # s
_QUADROTOR, _ARMED = 2, 128
_SET_MODE, _ARM, _SET_INTERVAL, _REQUEST_MESSAGE = 176, 400, 511, 512
_ONLY_RATES, _ONLY_ATTITUDE = 128, 7  # masks of what SET_ATTITUDE_TARGET is to ignore
_STREAMS = {"ATTITUDE_QUATERNION": 100, "LOCAL_POSITION_NED": 100, "SERVO_OUTPUT_RAW": 100, "SYS_STATUS": 10}
_SILENCE, _OLD_NEWS, _PATIENCE = 0.5, 0.3, 2.0  # s


class Wire:
    """A port and a MAVLink 2 coder. Only the port is pymavlink's own, whose coder follows the environment."""

    def __init__(self, uri: str, clock: Clock) -> None:
        mavutil = import_extra("pymavlink.mavutil", "link", "A link to PX4 or ArduPilot")
        self.dialect = import_extra("pymavlink.dialects.v20.ardupilotmega", "link", "A MAVLink link")
        self.uri, self.clock = uri, clock
        scheme, _, address = uri.partition(":")
        try:
            if scheme == "serial":
                import_extra("serial", "link", "A serial link")
                device, _, baud = address.rpartition(":")
                self.port = mavutil.mavserial(device, baud=int(baud))
            else:
                self.port = mavutil.mavlink_connection(uri, retries=0)
        except (OSError, OverflowError) as error:
            raise PreflightError(
                f"{uri} cannot be opened: {error}. Check the address or the cable."
            ) from None
        self.mav = self.dialect.MAVLink(self.port, STATION, 190)
        self.mav.robust_parsing = True

    def messages(self) -> Iterator[Any]:
        for _ in range(500):  # a flood must not hold up the loop
            try:
                data = self.port.recv(4096)
            except OSError:  # a pulled cable, which the loop sees as stale state
                return
            if not data:
                return
            yield from self.mav.parse_buffer(data) or ()

    def send_heartbeat(self) -> None:
        self.mav.heartbeat_send(6, 8, 0, 0, 4)  # a ground station, which is no autopilot

    def first_heartbeat(self) -> Any:
        """That of an autopilot, and not of a camera or another ground station."""
        for tick in range(round(CONNECT_TIME / PERIOD)):
            if tick % 25 == 0:
                self.send_heartbeat()
            self.clock.wait_until(self.clock.now() + PERIOD)
            for message in self.messages():
                if message.get_type() == "HEARTBEAT" and message.autopilot != 8:
                    return message
        raise PreflightError(
            f"{self.uri}: no autopilot answered within {CONNECT_TIME:g} s. Check the address, that the "
            "vehicle is on, and that no other program holds the port."
        )


class MavlinkLink(AutopilotLink):
    OUR_MODE: ClassVar[tuple[int, int]]  # the two parameters of MAV_CMD_DO_SET_MODE
    LAND_MODE: ClassVar[tuple[int, int]]
    STREAMS: ClassVar[dict[str, float]]  # further messages, and their rates [Hz]
    WARM_UP: ClassVar[float] = 0.0  # s of setpoints before our mode is accepted
    INTEGERS_AS_BYTES: ClassVar[bool] = False

    def __init__(self, wire: Wire, heartbeat: Any, vehicle: Vehicle) -> None:
        super().__init__(vehicle, wire.clock, Telemetry(wire.clock))
        self.wire, self.mav = wire, wire.mav
        self.target = heartbeat.get_srcSystem(), heartbeat.get_srcComponent()
        self.parameters: dict[str, float] = {}
        self.outputs: tuple[list[int], Array, Array] | None = None  # each motor's pin, lowest and highest
        self._frame_type = heartbeat.type
        self._last_heard, self._sequence = self.clock.now(), 0
        self._sent: dict[str, float] = {}
        self._flights: deque[float] = deque(maxlen=50)  # a packet's arrival by its clock, less its departure
        self._had_control = self._released = self._keeps_quiet = False
        self._handlers: dict[str, Callable[[Any], None]] = {
            name[4:].upper(): getattr(self, name) for name in dir(self) if name.startswith("_on_")
        }
        self._on_heartbeat(heartbeat)
        self.read_settings()
        self._start_streams()

    @abstractmethod
    def read_settings(self) -> None:
        """Fill in `parameters`, `outputs` and the thrust curve."""

    @abstractmethod
    def mode_of(self, custom_mode: int) -> tuple[tuple[int, int], str]:
        """As `OUR_MODE` has it, and by name."""

    def read_parameters(self, names: Iterable[str]) -> None:
        """An autopilot does not answer for a name that it lacks, so each is asked for several times."""
        names = list(names)
        for _ in range(6):
            for name in (name for name in names if name not in self.parameters):
                self.mav.param_request_read_send(*self.target, name.encode(), -1)
                self._wait(PERIOD / 2)  # its queue of requests is short
            self._wait(0.2, lambda: self.parameters.keys() >= set(names))

    def problems(self) -> Iterator[str]:
        if self._frame_type != _QUADROTOR:
            yield f"The autopilot flies no quadcopter (MAV_TYPE {self._frame_type}). Check its frame."
        if self.telemetry.armed:
            yield "The vehicle is armed already. Land and disarm it first."

    def setting_problems(self, rules: dict[str, tuple[Callable[[float], object], str]]) -> Iterator[str]:
        """`rules` has a test for each parameter, and the reason with the cure."""
        for name, (is_right, cure) in rules.items():
            if name not in self.parameters:
                yield f"The autopilot did not report {name}. Check the link, or update the firmware."
            elif not is_right(self.parameters[name]):
                yield f"{name} is {self.parameters[name]:g}, so {cure}"

    def poll(self) -> None:
        now = self.clock.now()
        for message in self.wire.messages():
            if (message.get_srcSystem(), message.get_srcComponent()) == self.target:
                self._last_heard = now
                if (kind := message.get_type()) in self._handlers:
                    self._handlers[kind](message)
        # If we cannot hear the vehicle we fall silent too, so that its failsafe acts.
        if not self._had_control or (now - self._last_heard < _SILENCE and not self._keeps_quiet):
            if self._is_due("heartbeat", 0.5):
                self.wire.send_heartbeat()
            if self._is_due("mode", 0.1):  # PX4 does not stream its heartbeat faster than once a second
                self._command(_REQUEST_MESSAGE, 0)
            if self._is_due("ping", 0.1):
                self.mav.timesync_send(0, round(1e9 * now))

    def engage(self, elapsed: float) -> bool:
        seen = self.telemetry
        self._had_control |= seen.control == "ours"
        self.send_rates(0.0, (0, 0, 0))
        if seen.control == "ours" and not seen.armed and self._is_due("arm", 0.5):
            self._command(_ARM, 1)
        elif not self._had_control and elapsed >= self.WARM_UP and self._is_due("engage", 0.5):
            self._command(_SET_MODE, 1, *self.OUR_MODE)
        return seen.control == "ours" and seen.armed

    def send_rates(self, thrust: float, rates: Numbers | Array) -> None:
        p, q, r = rates
        self._setpoint(_ONLY_RATES, (1, 0, 0, 0), (p, -q, -r), self.throttle(thrust))
        if self._flights:  # it holds for a period from its arrival
            arrival = self.clock.now() + fmean(self._flights) + PERIOD / 2
            self.telemetry.recording.add("rate_setpoint", arrival, (p, q, r))

    def send_pose(self, position: Array, quaternion: Array) -> None:
        if self._is_due("pose", 0.019):
            (x, y, z), (yaw, pitch, roll) = position, Rotation.from_quat(quaternion).as_euler("ZYX")
            stamp, unknown = round(1e6 * self.clock.now()), [nan] + [0.0] * 20
            self.mav.vision_position_estimate_send(stamp, x, -y, -z, roll, -pitch, -yaw, unknown)

    def release(self, elapsed: float, thrust: float, floor: float) -> bool:
        """Land is asked for only on a fresh report of our own mode, so as not to undo a pilot's choice."""
        seen, now = self.telemetry, self.clock.now()
        is_fresh = now - seen.mode_time < min(elapsed, 2 * PERIOD)
        self._released |= seen.control != "ours" and (self._had_control or elapsed > _SILENCE)
        # With old news, or an autopilot that will not land, its failsafe decides better than we can.
        is_behind = bool(seen.round_trips) and seen.round_trips[-1] > _OLD_NEWS
        self._keeps_quiet = not self._released and (is_behind or elapsed > _PATIENCE)
        if self._released:
            return True
        if elapsed < 0.2 or (now - self._last_heard < _SILENCE / 2 and not self._keeps_quiet):
            yaw = -heading(seen.newest["quaternion"][1])
            level = (cos(yaw / 2), 0, 0, sin(yaw / 2)) if isfinite(yaw) else (1, 0, 0, 0)
            self._setpoint(_ONLY_ATTITUDE, level, (0, 0, 0), self.throttle(thrust))
            if self._is_due("mode", 0.02):
                self._command(_REQUEST_MESSAGE, 0)
        if is_fresh and not is_behind and seen.control == "ours" and self._is_due("land", 0.1):
            self._command(_SET_MODE, 1, *self.LAND_MODE)
        return False

    def judge_estimate(self, flags: int, worst_ratio: float, accuracy: float = 0.0) -> None:
        """From the flags that ESTIMATOR_STATUS and EKF_STATUS_REPORT share."""
        problem = None
        if flags & 0b10_0111 != 0b10_0111 or not flags & 0b1_1000 or flags & 0b1000_0000:
            problem = "the autopilot has no valid position and velocity"
        elif worst_ratio > 1:
            problem = "the autopilot's sensors disagree with its estimate"
        elif accuracy > 1:
            problem = f"the autopilot knows its position only to {accuracy:.1f} m"
        self.telemetry.estimate_problem = problem

    def _start_streams(self) -> None:
        """Each is asked for several times, since an acknowledgement does not say which request it answers."""
        for _ in range(4):
            for name, rate in (_STREAMS | self.STREAMS).items():
                number = getattr(self.wire.dialect, f"MAVLINK_MSG_ID_{name}")
                self._command(_SET_INTERVAL, number, 1e6 / rate)
                self._wait(PERIOD)

    def _wait(self, seconds: float, until: Callable[[], bool] = bool) -> None:
        end = self.clock.now() + seconds
        while self.clock.now() < end - 1e-6 and not until():
            self.clock.wait_until(self.clock.now() + PERIOD / 2.5)
            self.poll()

    def _is_due(self, what: str, interval: float) -> bool:
        now = self.clock.now()
        if is_due := now - self._sent.get(what, -inf) >= interval - 1e-6:
            self._sent[what] = now
        return is_due

    def _command(self, command: int, *values: float) -> None:
        self.mav.command_long_send(*self.target, command, 0, *values, *[0] * (7 - len(values)))

    def _setpoint(self, mask: int, q: Numbers, rates: Numbers, throttle: float) -> None:
        stamp = round(1e3 * self.clock.now()) % 2**32
        self.mav.set_attitude_target_send(stamp, *self.target, mask, q, *rates, throttle)

    def _on_heartbeat(self, m: Any) -> None:
        seen, now = self.telemetry, self.clock.now()
        if now - seen.mode_time < 0.1 and (m.get_seq() - self._sequence) % 256 > 192:
            return  # overtaken on the way
        mode, seen.mode = self.mode_of(m.custom_mode)
        seen.control = "ours" if mode == self.OUR_MODE else "landing" if mode == self.LAND_MODE else "other"
        seen.armed, seen.mode_time, self._sequence = bool(m.base_mode & _ARMED), now, m.get_seq()

    def _on_param_value(self, m: Any) -> None:
        is_bytes = self.INTEGERS_AS_BYTES and m.param_type == 6
        as_integer = struct.unpack("<i", struct.pack("<f", m.param_value))[0]
        self.parameters[m.param_id] = as_integer if is_bytes else m.param_value

    def _on_statustext(self, m: Any) -> None:
        if m.severity <= 4:  # a warning, or worse
            self.telemetry.said = "".join(filter(str.isprintable, m.text))

    def _on_timesync(self, m: Any) -> None:
        if m.tc1 and 0 <= (trip := self.clock.now() - m.ts1 / 1e9) < 2:  # else it is not our ping
            self.telemetry.round_trips.append(trip)
            self._flights.append((m.tc1 - m.ts1) / 1e9)

    def _on_attitude_quaternion(self, m: Any) -> None:
        self.telemetry.add("quaternion", m.time_boot_ms / 1e3, (m.q2, -m.q3, -m.q4, m.q1))
        self.telemetry.add("gyro", m.time_boot_ms / 1e3, (m.rollspeed, -m.pitchspeed, -m.yawspeed))

    def _on_local_position_ned(self, m: Any) -> None:
        self.telemetry.add("position", m.time_boot_ms / 1e3, (m.x, -m.y, -m.z))
        self.telemetry.add("velocity", m.time_boot_ms / 1e3, (m.vx, -m.vy, -m.vz))

    def _on_sys_status(self, m: Any) -> None:
        seen = self.telemetry
        seen.charge = m.battery_remaining / 100 if m.battery_remaining >= 0 else nan
        if "gyro" in seen.newest and 0 < m.voltage_battery < 0xFFFF:  # it has no stamp of its own
            seen.add("voltage", seen.newest["gyro"][0], [m.voltage_battery / 1e3])

    def _on_servo_output_raw(self, m: Any) -> None:
        if self.outputs and m.port == 0 and "gyro" in self.telemetry.newest:
            pins, low, high = self.outputs
            raw = [getattr(m, f"servo{pin}_raw") for pin in pins]
            wrap, stamp = 2**32 / 1e6, m.time_usec / 1e6  # it has 32 bits
            stamp += wrap * round((self.telemetry.newest["gyro"][0] - stamp) / wrap)
            self.telemetry.add("pwm", stamp, np.maximum((raw - low) / (high - low), 0).tolist())

    def find_motors(self, functions: dict[int, float | None], first: int) -> list[int] | None:
        """The pin of each motor, from each pin's function and that of the first motor."""
        pins = {function: pin for pin, function in reversed(functions.items())}
        found = [pins[first + i] for i in range(4) if first + i in pins]
        return found if len(found) == 4 else None
