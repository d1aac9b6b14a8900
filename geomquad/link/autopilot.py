"""What the loop needs of an autopilot, whatever its protocol. Values are in geomquad's frames and units."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from math import inf, isnan, nan, sqrt
from statistics import fmean
from typing import ClassVar, Literal

import numpy as np

from geomquad._fast.control import Reference, State
from geomquad.arrays import Array
from geomquad.autopilots import mixer_of
from geomquad.autopilots.mixing import Mixer, Parameters
from geomquad.link.clock import Clock
from geomquad.link.recording import Recording
from geomquad.text.units import GRAVITY
from geomquad.trajectory.flatness import has_pwm
from geomquad.vehicle import Vehicle

Numbers = Sequence[float]
# Who flies: we, the autopilot's landing, or anyone else, such as the pilot or a failsafe.
Control = Literal["ours", "landing", "other"]

_CLOCK_DRIFT = 1e-3  # s/s: more than any two clocks drift apart
_ON_TIME = 0.05  # s later than the quickest packet, which is about the loop's delay margin
_VOLTAGE_MEMORY = 1.0  # s


class Telemetry:
    """The newest that is known of the vehicle. A stamp is a time on the autopilot's clock [s]."""

    def __init__(self, clock: Clock) -> None:
        self.recording = Recording()
        self.newest: dict[str, tuple[float, Numbers]] = {}  # by signal: its stamp and its values
        self.control: Control = "other"
        self.mode = ""  # the autopilot's own name for it
        self.armed = False
        self.mode_time = -inf  # on our clock, of the last report of the mode
        self.voltage = nan  # V, smoothed
        self.charge = nan  # the fraction that the autopilot believes is left
        self.estimate_problem: str | None = "the autopilot does not report on its state estimate"
        self.said = ""  # the autopilot's last warning
        self.round_trips: deque[float] = deque(maxlen=50)  # s
        self.arrivals: deque[float] = deque(maxlen=200)  # on our clock, of each position
        self._clock, self._last_on_time = clock, -inf
        self._offset, self._offset_time = inf, 0.0  # our clock less the stamp, for the quickest packet

    def add(self, name: str, stamp: float, values: Numbers) -> None:
        self.recording.add(name, stamp, values)
        last = self.newest[name][0] if name in self.newest else -inf
        if stamp <= last:
            return
        self.newest[name] = stamp, values
        if name == "voltage":
            share = 1.0 if isnan(self.voltage) else min((stamp - last) / _VOLTAGE_MEMORY, 1.0)
            self.voltage = values[0] if share == 1 else self.voltage + share * (values[0] - self.voltage)
        elif name == "position":
            now = self._clock.now()
            self.arrivals.append(now)
            self._offset = min(self._offset + _CLOCK_DRIFT * (now - self._offset_time), now - stamp)
            self._offset_time = now
            if now - self._offset - stamp < _ON_TIME:
                self._last_on_time = now

    @property
    def stamp(self) -> float:
        """Of `state`."""
        return max(self.newest["position"][0], self.newest["quaternion"][0])

    @property
    def age(self) -> float:
        """The seconds since a whole state last came on time. One that has queued up does not count."""
        if "position" not in self.newest or "quaternion" not in self.newest:
            return inf
        now = self._clock.now()
        return max(now - self._last_on_time, now - self._offset - self.newest["quaternion"][0])

    @property
    def round_trip(self) -> float:
        return fmean(self.round_trips) if self.round_trips else nan

    @property
    def state_rate(self) -> float:
        """Positions in the last second."""
        since = self._clock.now() - 1.0
        return sum(arrival > since for arrival in self.arrivals)

    def state(self) -> State:
        """Position and attitude come in separate packets, so the older is carried forward to the newer."""
        stamp, newest = self.stamp, self.newest
        (placed, position), velocity = newest["position"], newest["velocity"][1]
        (turned, (x, y, z, w)), gyro = newest["quaternion"], newest["gyro"][1]
        a, b, c = (rate * (stamp - turned) / 2 for rate in gyro)
        quaternion = (
            x + w * a + y * c - z * b,
            y + w * b + z * a - x * c,
            z + w * c + x * b - y * a,
            w - x * a - y * b - z * c,
        )
        moved = [r + v * (stamp - placed) for r, v in zip(position, velocity, strict=True)]
        return State(moved, velocity, quaternion, gyro)

    def acc(self) -> Numbers | None:
        stamp, acc = self.newest.get("acc", (-inf, None))
        return acc if self.stamp - stamp < 0.05 else None


class AutopilotLink(ABC):
    """Opening a link reads the autopilot's settings and starts its telemetry. It never changes a setting."""

    KIND: ClassVar[str]
    EMPTY_CELL: ClassVar[float] = 3.3  # V under load
    SPIN_UP: ClassVar[float] = 1.0  # s after arming until the motors surely obey
    TOP_THROTTLE: ClassVar[float] = 1.0
    REACH: ClassVar[float] = inf  # m from the origin, along each axis, that its packets can hold
    runs_our_controller = False  # and so takes references, and no rates

    def __init__(self, vehicle: Vehicle, clock: Clock, telemetry: Telemetry) -> None:
        self.vehicle, self.clock, self.telemetry = vehicle, clock, telemetry
        self.warnings: list[str] = []  # for the log
        self.turn_limits = np.full(2, inf)  # rad/s² that it lets through to its tilt and its yaw
        self._mixer: Mixer | None = None
        self._hover_throttle = 0.5

    @abstractmethod
    def poll(self) -> None:
        """Take in all that has arrived, and send what keeps the link alive. It does not wait."""

    @abstractmethod
    def problems(self) -> Iterator[str]:
        """What is wrong with the autopilot's settings or state, each with its cure."""

    @abstractmethod
    def engage(self, elapsed: float) -> bool:
        """One tick of taking control and arming, with no thrust. True once both are done."""

    @abstractmethod
    def send_rates(self, thrust: float, rates: Numbers | Array) -> None:
        """[N] and [rad/s]"""

    def send_reference(self, reference: Reference) -> None:
        raise NotImplementedError

    @abstractmethod
    def send_pose(self, position: Array, quaternion: Array) -> None:
        """From motion capture."""

    @abstractmethod
    def release(self, elapsed: float, thrust: float, floor: float) -> bool:
        """One tick of handing the vehicle over to land on the height `floor`. True once it is known to be.

        Until then it is kept level at `thrust` [N], which is 0 for a vehicle that never left the ground.
        """

    def use_thrust_curve(self, parameters: Parameters, hover_throttle: float) -> None:
        """The autopilot's own throttle for a hover serves where the vehicle file has no thrust curve."""
        vehicle, self._hover_throttle = self.vehicle, hover_throttle
        if has_pwm(vehicle) and "thrust_coefficient" not in vehicle.missing:
            self._mixer = mixer_of(self.KIND, "", parameters, vehicle.positions, vehicle.yaw_signs)

    @property
    def agility(self) -> Array:
        """The most that it lets through of each of `route.demands`. The last needs the thrust curve."""
        climb, vehicle = inf, self.vehicle
        if self._mixer and not self.runs_our_controller:
            volts = self.telemetry.voltage if isnan(vehicle.nominal_voltage) else vehicle.nominal_voltage
            climb = 4 * vehicle.thrust(self._mixer.to_pwm(self.TOP_THROTTLE, volts)) / vehicle.mass - GRAVITY
        return np.append(self.turn_limits, climb)

    def throttle(self, thrust: float) -> float:
        """From newtons, through the fitted motors, the battery and the autopilot's thrust curve."""
        vehicle, voltage = self.vehicle, self.telemetry.voltage
        if self._mixer is None or thrust <= 0:
            return min(max(thrust / vehicle.weight * self._hover_throttle, 0.0), 1.0)
        pwm = vehicle.pwm_for(sqrt(thrust / (vehicle.thrust_coefficient * vehicle.rotor_gains.sum())))
        if (ratio := vehicle.nominal_voltage / voltage) > 0:
            exponent = 1.0 if isnan(vehicle.voltage_exponent) else vehicle.voltage_exponent
            pwm = pwm * min(max(ratio, 0.6), 1.6) ** exponent
        return float(self._mixer.to_throttle(pwm, voltage))


def heading(quaternion: Numbers | Array) -> float:
    """The yaw [rad] of the body's forward axis."""
    x, y, z, w = quaternion
    return float(np.arctan2(2 * (x * y + z * w), w * w + x * x - y * y - z * z))


def upright(quaternion: Numbers | Array) -> float:
    """The cosine of the tilt."""
    x, y, z, w = quaternion
    return float((w * w + z * z - x * x - y * y) / (w * w + x * x + y * y + z * z))
