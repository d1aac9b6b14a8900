"""A virtual Crazyflie, after the firmware's CRTP services, commander.c, planner.c and supervisor.c.

A datagram is one packet: a header that holds the port and the channel, and up to 30 bytes.
"""

import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from errno import E2BIG, EBUSY, EEXIST, ENOENT, ENOEXEC
from math import atan2, degrees, inf, radians, sqrt
from zlib import crc32

import numpy as np
from numpy.polynomial.polynomial import polyval

from geomquad._fast.control import Reference, State
from geomquad.arrays import Array
from geomquad.autopilots.crazyflie import likeliest_platform, platform
from geomquad.control.geometric import Controller
from geomquad.link.virtual.airframe import STEP, Airframe

PARAM, COMMANDER, MEMORY, LOG, LOCALIZATION, GENERIC, HIGH_LEVEL, SUPERVISOR = range(2, 10)
PLATFORM, LINK = 13, 15
PROTOCOL_VERSION = 12
PID, OUT_OF_TREE = 1, 6  # values of stabilizer.controller
LEVEL_AFTER, STOP_AFTER = 0.5, 2.0  # s without a setpoint

_LOG_FORMATS = {1: "B", 2: "H", 3: "I", 4: "b", 5: "h", 6: "i", 7: "f", 8: "e"}
_LOG_TABLE = {  # the type of each variable, in the order of `_log_values`
    **{f"stateEstimateZ.{name}": 5 for name in ("x", "y", "z", "vx", "vy", "vz")},
    "stateEstimateZ.quat": 3,
    **{f"stateEstimateZ.rate{name}": 5 for name in ("Roll", "Pitch", "Yaw")},
    **{f"acc.{name}": 7 for name in "xyz"},
    **{f"motor.m{name}": 2 for name in "1234"},
    **{f"controller.{name}Rate": 7 for name in ("roll", "pitch", "yaw")},
    **{f"kalman.var{name}": 7 for name in "XYZ"},
    **{"pm.vbat": 7, "pm.vbatMV": 2, "supervisor.info": 2},
}
_LONGEST_BLOCK = 26  # bytes


@dataclass
class _Block:
    variables: list[tuple[int, str]] = field(default_factory=list)  # index, and the format to fetch it as
    period: int = 0  # in 10 ms; 0 while it is stopped


@dataclass(frozen=True)
class _Setpoint:
    """Roll and pitch with a thrust, or a place. With neither, the motors stop."""

    turn: Array | None = None  # rad or rad/s, forward, left, up; yaw is always a rate
    are_rates: bool = False
    thrust: int = 0
    place: Reference | None = None


class Crazyflie:
    """The stock firmware on its PID controller. With `stabilizer.controller` 6, it runs our exported one."""

    CELLS = 1
    ANGLE_GAIN = (0.0, 0.0, 6.0)  # a yaw rate moves a yaw angle
    ORDERED = True  # the radio sends one packet at a time

    def __init__(
        self, frame: Airframe, parameters: Mapping[str, float], send: Callable[[bytes, bool], None]
    ) -> None:
        self.frame, self._send = frame, send
        self.parameters = {
            "stabilizer.controller": PID,
            "stabilizer.estimator": 2,
            "kalman.resetEstimation": 0,
        }
        self.parameters |= {name: int(parameters[name]) for name in self.parameters if name in parameters}
        self._onboard = None
        if self.parameters["stabilizer.controller"] == OUT_OF_TREE:
            self._onboard, self.parameters["geomquad.mass"] = Controller(frame.vehicle), 0
        # A Crazyflie's thrust curve is compiled in. On a larger frame, such as a Bolt's, a command is PWM.
        stated = {**likeliest_platform(frame.vehicle), **parameters}
        stock, self._compensates = platform(stated), stated.get("THRUST_MAX", 0) > 0
        self._volts = np.linspace(0, 5, 501)
        self._commands = 65535 * polyval(self._volts, stock.thrust) / stock.max_thrust
        self.armed = self.locked = self.tumbled = self.needs_mocap = self.estimate_lost = False
        self._streamed = False  # streamed setpoints outrank the high-level commander
        self._setpoint, self._setpoint_time = _Setpoint(), 0.0
        self._landing: tuple[float, float, Array, float] | None = None  # start, duration, from, to height
        self._blocks: dict[int, _Block] = {}
        self._ticks, self._thrust_time, self._pose_time = 0, -inf, -inf

    @staticmethod
    def is_reliable(data: bytes) -> bool:
        """The radio repeats a packet until it arrives. Only what a later packet replaces is ever lost."""
        port, channel = data[0] >> 4, data[0] & 3
        return port in (PARAM, MEMORY, PLATFORM) or (port, channel) in ((LOG, 0), (LOG, 1), (LINK, 1))

    @property
    def mode(self) -> str:
        if self.locked or self.tumbled:
            return "LOCKED" if self.locked else "TUMBLED"
        if self._streamed:
            return "LEVELLING" if self.frame.time - self._setpoint_time > LEVEL_AFTER else "STREAMED"
        return "LAND" if self._landing else "IDLE"

    def pilot_takes_over(self) -> None:
        """It has no second radio, so the pilot's way is to catch it and turn it over."""
        self.tumbled, self.armed = True, False

    def receive(self, data: bytes) -> None:
        if not 1 < len(data) <= 31:
            return
        port, channel, body = data[0] >> 4, data[0] & 3, data[1:]
        services = {
            PARAM: self._parameters,
            COMMANDER: self._legacy,
            LOG: self._log,
            LOCALIZATION: self._pose,
            GENERIC: self._commander,
            HIGH_LEVEL: self._high_level,
            SUPERVISOR: self._supervisor,
        }
        fixed = {
            (LINK, 0): body,
            (LINK, 1): b"Bitcraze Crazyflie".ljust(30, b"\0"),
            (PLATFORM, 1): bytes([0, PROTOCOL_VERSION]),
            (MEMORY, 0): bytes([1, 0]),
        }
        with suppress(struct.error, IndexError):  # a packet of the wrong length
            if answer := services[port](channel, body) if port in services else fixed.get((port, channel)):
                self._reply(port, channel, answer)

    def tick(self) -> None:
        """Every 10 ms."""
        frame = self.frame
        if not self._streamed:
            self._setpoint, self._setpoint_time = self._planned(), frame.time
        if frame.time - self._setpoint_time > STOP_AFTER and self._is_flying:
            self.locked, self.armed = True, False
        if frame.upright < -0.2:
            self.tumbled, self.armed = True, False
        self._control()
        if frame.pwm.any():
            self._thrust_time = frame.time
        self._ticks += 1
        due = [
            (n, block) for n, block in self._blocks.items() if block.period and not self._ticks % block.period
        ]
        values = self._log_values() if due else []
        for number, block in due:
            stamp = (round(1e3 * frame.time) % 2**24).to_bytes(3, "little")
            packed = b"".join(_packed(kind, values[index]) for index, kind in block.variables)
            self._reply(LOG, 2, bytes([number]) + stamp + packed)

    def step(self) -> None:
        """The exported controller runs at every step of the airframe."""
        if self._onboard and self.armed and self._setpoint.place:
            x = self.frame.sensed()
            state = State(x[:3], x[3:6], x[6:10], x[10:13])
            self.frame.set_motors(self._onboard.step(state, self._setpoint.place, STEP, acc=x[13:]).pwm)

    @property
    def _is_flying(self) -> bool:
        return self.frame.time - self._thrust_time < 2.0

    def _reply(self, port: int, channel: int, body: bytes) -> None:
        packet = bytes([port << 4 | 0x0C | channel]) + body
        self._send(packet, self.is_reliable(packet))

    def _control(self) -> None:
        frame, wanted = self.frame, self._setpoint
        levelling = frame.time - self._setpoint_time > LEVEL_AFTER
        if not self.armed or not (wanted.place or wanted.thrust):
            frame.stop_motors()
            if self._onboard:
                self._onboard.reset()
        elif wanted.place is None:
            assert wanted.turn is not None
            volts = float(np.interp(wanted.thrust, self._commands, self._volts))
            pwm = min(volts / frame.voltage, 1.0) if self._compensates else wanted.thrust / 65535
            if levelling or (wanted.are_rates and self.parameters["stabilizer.controller"] != PID):
                frame.tilt_towards([0, 0, 1], pwm)
            elif wanted.are_rates:
                frame.set_rates(wanted.turn, pwm)
            else:
                yaw, (roll, pitch, _) = 2 * atan2(frame.state[8], frame.state[9]), wanted.turn
                across = complex(np.tan(pitch), -np.tan(roll)) * np.exp(1j * yaw)
                frame.tilt_towards([across.real, across.imag, 1], pwm)
        elif not self._onboard:  # the PID controller ignores a setpoint's velocity and acceleration
            error = wanted.place.position - frame.state[:3] - frame.estimate_error
            frame.move((error * ([np.nan, np.nan, 2] if levelling else [1, 1, 2])).clip(-1, 1))

    def _stream(self, setpoint: _Setpoint) -> None:
        self._setpoint, self._setpoint_time = setpoint, self.frame.time
        self._streamed, self._landing = True, None
        self._control()

    def _legacy(self, channel: int, body: bytes) -> None:
        roll, pitch, yaw, thrust = struct.unpack("<fffH", body)
        self._stream(_Setpoint(np.radians([roll, -pitch, -yaw]), False, min(thrust, 60000)))

    def _commander(self, channel: int, body: bytes) -> None:
        if channel == 1:
            self._streamed &= body[0] != 0
        elif body[0] == 11:  # pitch is nose up
            roll, pitch, yaw, thrust, are_rates = struct.unpack("<fffHB", body[1:])
            self._stream(_Setpoint(np.radians([roll, -pitch, yaw]), are_rates == 1, thrust))
        elif body[0] == 7:
            *position, yaw = struct.unpack("<4f", body[1:])
            self._stream(_Setpoint(place=Reference(position, yaw=radians(yaw))))
        elif body[0] == 6:
            self._stream(_Setpoint(place=_full_state(body[1:])))
        else:
            self._stream(_Setpoint())

    def _high_level(self, channel: int, body: bytes) -> bytes:
        result = ENOEXEC
        if body[0] == 8:
            _, height, _, _, duration = struct.unpack("<Bff?f", body[1:])
            result = EBUSY if not self.armed else 1 if self._landing else 0
            if result == 0:
                self._landing = self.frame.time, duration, self.frame.sensed()[:10].copy(), height
        return body[:3] + bytes([result])

    def _planned(self) -> _Setpoint:
        """With no plan, the high-level commander stops the motors."""
        if self._landing is None or (share := (self.frame.time - self._landing[0]) / self._landing[1]) > 1:
            self._landing = None
            return _Setpoint()
        _, duration, start, height = self._landing
        done = share**4 * (35 - 84 * share + 70 * share**2 - 20 * share**3)
        drop, speed = height - start[2], 140 * (share * (1 - share)) ** 3 / duration
        position, yaw = [*start[:2], start[2] + drop * done], 2 * atan2(start[8], start[9])
        return _Setpoint(place=Reference(position, [0, 0, drop * speed], yaw=yaw))

    def _supervisor(self, channel: int, body: bytes) -> bytes | None:
        if (channel, body[0]) == (1, 1):
            allowed = not body[1] or not (self.locked or self.tumbled)
            self.armed = bool(body[1]) and allowed
            return bytes([0x81, allowed, self.armed])
        if (channel, body[0]) == (1, 3):
            self.locked, self.armed = True, False
        return struct.pack("<BH", 0x8C, self._info) if (channel, body[0]) == (0, 12) else None

    @property
    def _info(self) -> int:
        sound = not (self.locked or self.tumbled)
        bits = sound, self.armed, False, self.armed, self._is_flying and self.armed, self.tumbled, self.locked
        return sum(bit << i for i, bit in enumerate(bits)) | (self._landing is not None) << 8

    def _pose(self, channel: int, body: bytes) -> None:
        if self.needs_mocap and (channel == 0 or body[0] == 8):
            seen = struct.unpack("<3f", body) if channel == 0 else struct.unpack("<7f", body[1:])[:3]
            self._pose_time = self.frame.time
            self.frame.estimate_error += 0.2 * (seen - self.frame.state[:3] - self.frame.estimate_error)

    def _parameters(self, channel: int, body: bytes) -> bytes | None:
        if channel == 0:
            return _table({name: 6 if name.endswith("mass") else 8 for name in self.parameters}, body)
        name = list(self.parameters)[int.from_bytes(body[:2], "little")]
        value = struct.pack("<f", self.frame.vehicle.mass) if name.endswith("mass") else None
        return body[:2] + b"\0" + (value or bytes([self.parameters[name]])) if channel == 1 else None

    def _log(self, channel: int, body: bytes) -> bytes | None:
        if channel == 0:
            return _table(_LOG_TABLE, body)
        if body[0] == 5:
            self._blocks.clear()
            return bytes([5, 0, 0])
        return bytes([body[0], body[1], self._log_setting(body[0], body[1], body[2:])])

    def _log_setting(self, command: int, number: int, rest: bytes) -> int:
        if command == 6:
            if number in self._blocks:
                return EEXIST
            self._blocks[number] = _Block()
        if (block := self._blocks.get(number)) is None:
            return ENOENT
        if command in (6, 7):
            for kind, index in struct.iter_unpack("<BH", rest[: len(rest) // 3 * 3]):
                if index >= len(_LOG_TABLE) or kind & 15 not in _LOG_FORMATS:
                    return ENOENT
                formats = [*(each for _, each in block.variables), _LOG_FORMATS[kind & 15]]
                if struct.calcsize("<" + "".join(formats)) > _LONGEST_BLOCK:
                    return E2BIG
                block.variables.append((index, formats[-1]))
        elif command == 2:
            del self._blocks[number]
        else:
            block.period = rest[0] if command == 3 else 0
        return 0

    def _log_values(self) -> list[float]:
        frame, x = self.frame, self.frame.sensed()
        (p, q, r), (roll, pitch, yaw) = (1e3 * x[10:13]).tolist(), frame.inputs["rates"].tolist()
        lost = self.estimate_lost or (self.needs_mocap and frame.time - self._pose_time > 1.0)
        return [
            *(1e3 * x[:6]).tolist(),
            *(_compressed(x[6:10].tolist()), p, -q, r),
            *(x[13:] / 9.81).tolist(),
            *(65535 * frame.pwm).tolist(),
            *(degrees(roll), -degrees(pitch), degrees(yaw)),
            *[25.0 if lost else 1e-4] * 3,
            *(frame.voltage, 1e3 * frame.voltage, self._info),
        ]


def _table(types: Mapping[str, int], body: bytes) -> bytes:
    """A table of contents: its size for command 3, and one entry for command 2."""
    if body[0] == 3:
        return struct.pack("<BHI", 3, len(types), crc32(repr(types).encode()))
    name = list(types)[int.from_bytes(body[1:3], "little")]
    return body[:3] + bytes([types[name]]) + name.replace(".", "\0").encode() + b"\0"


def _packed(kind: str, value: float) -> bytes:
    """As a cast in C would: an integer is cut, and wraps around."""
    if kind in "fe":
        return struct.pack(f"<{kind}", value)
    size = struct.calcsize(kind)
    return (int(value) % 256**size).to_bytes(size, "little")


def _compressed(q: list[float]) -> int:
    """The index of the largest component, then a sign and 9 bits for each of the others."""
    packed = largest = max(range(4), key=lambda i: abs(q[i]))
    for i in range(4):
        if i != largest:
            packed = packed << 10 | (q[i] * q[largest] < 0) << 9 | round(511 * sqrt(2) * abs(q[i]))
    return packed


def _full_state(body: bytes) -> Reference:
    """As our adapter reads it: the roll and pitch rates stand for the jerk."""
    *millimetres, packed, p, q, r = struct.unpack("<9hI3h", body)
    position, velocity, acceleration = np.reshape(millimetres, (3, 3)) / 1e3
    rest = [
        (packed >> shift & 511) / 511 / sqrt(2) * (-1) ** (packed >> shift + 9 & 1) for shift in (20, 10, 0)
    ]
    x, y, z, w = np.insert(rest, packed >> 30, sqrt(max(1 - np.dot(rest, rest), 0)))
    ahead = np.array([1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)])
    left = np.array([2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)])
    jerk = np.linalg.norm(np.add(acceleration, [0, 0, 9.81])) * (q * ahead - p * left) / 1e3
    return Reference(position, velocity, acceleration, jerk, yaw=atan2(ahead[1], ahead[0]), yaw_rate=r / 1e3)
