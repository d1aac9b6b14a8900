"""The Crazyflie, through cflib. The stock firmware gets thrust and rates, and our controller references."""

import logging
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from math import degrees, inf, isfinite, radians, sqrt
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from geomquad._fast.control import Reference
from geomquad.arrays import Array
from geomquad.autopilots.crazyflie import FULL, likeliest_platform
from geomquad.errors import import_extra
from geomquad.link.autopilot import AutopilotLink, Numbers, Telemetry, heading
from geomquad.link.clock import Clock
from geomquad.link.errors import PreflightError
from geomquad.text.units import GRAVITY
from geomquad.vehicle import Vehicle

CONNECT_TIME, TABLES_TIME = 5.0, 60.0  # s for a first answer, and for the tables of variables
OLDEST_PROTOCOL = 12
LANDING_SPEED = 0.3  # m/s on average
_PID, _OUT_OF_TREE, _KALMAN = 1, 6, 2
_THRUST_RANGE = 10001, 60000  # what cflib's 0 and 100% stand for
_USUAL_HOVER = 0.5  # of full scale
_HIGH_LEVEL, _LINK, _LAND = 8, 15, 8
_CAN_FLY, _FLYING, _TUMBLED, _LOCKED, _CRASHED = (1 << bit for bit in range(3, 8))  # of supervisor.info
_STOPS = {"locked": _LOCKED, "tumbled": _TUMBLED, "crashed": _CRASHED}
_STATE = [f"stateEstimateZ.{name}" for name in ("x", "y", "z", "vx", "vy", "vz", "quat")]
_STATE += [f"stateEstimateZ.rate{name}" for name in ("Roll", "Pitch", "Yaw")]
_MOTORS = {
    **{f"acc.{axis}": "FP16" for axis in "xyz"},
    **{f"controller.{axis}Rate": "FP16" for axis in ("roll", "pitch", "yaw")},
    **dict.fromkeys(["motor.m1", "motor.m2", "motor.m3", "motor.m4", "pm.vbatMV", "supervisor.info"]),
}


class CrazyflieLink(AutopilotLink):
    """cflib's threads only queue what arrives. `poll` reads it."""

    KIND = "crazyflie"
    EMPTY_CELL = 2.9  # its small cell sags far
    TOP_THROTTLE = _THRUST_RANGE[1] / FULL
    REACH = 32.0  # values travel as 16 bits of thousandths

    def __init__(self, uri: str, vehicle: Vehicle, clock: Clock) -> None:
        super().__init__(vehicle, clock, Telemetry(clock))
        crtp = import_extra("cflib.crtp", "crazyflie", "A link to a Crazyflie")
        from cflib.crazyflie import Crazyflie
        from cflib.utils.encoding import decompress_quaternion

        if not crtp.CLASSES:
            crtp.init_drivers()
        logging.getLogger("cflib.crazyflie.toccache").setLevel(logging.ERROR)  # we keep no cache
        self.cf, self._decompress = Crazyflie(), decompress_quaternion
        self._inbox: deque[Callable[[], None]] = deque()
        self._read, self._has_read = 0, threading.Condition()
        self._ticks, self._info = 0, 0
        self._releasing, self._landing_since, self._floor = False, inf, 0.0
        try:
            self._connect(uri)
            self._start_logs(uri)
        except BaseException:
            self.close()
            raise
        self._values = {
            f"{group}.{name}": float(value)
            for group, values in self.cf.param.values.items()
            for name, value in values.items()
        }
        is_ours = self._values.get("stabilizer.controller") == _OUT_OF_TREE
        self.runs_our_controller = is_ours and "geomquad.mass" in self._values
        # The firmware does not report its THRUST_MAX. The take-off corrects a wrong guess.
        stated = vehicle.autopilot.parameters if vehicle.autopilot else {}
        self.use_thrust_curve({**likeliest_platform(vehicle), **stated}, _USUAL_HOVER)

    def problems(self) -> Iterator[str]:
        controller = self._values.get("stabilizer.controller", 0)
        if controller != _PID and not self.runs_our_controller:
            yield (
                f"stabilizer.controller is {controller:g}, which ignores roll and pitch rates. Set it to 1, "
                "or flash the controller that `geomquad export` writes."
            )
        if self._values.get("stabilizer.estimator", 0) < _KALMAN:
            yield "stabilizer.estimator is not 2, so it has no position. Set it to 2, the Kalman filter."
        if self._info & (_TUMBLED | _LOCKED | _CRASHED):
            yield "The Crazyflie is locked, or has tumbled. Put it down level and restart it."
        if self._info & _FLYING:
            yield "The Crazyflie is flying already. Land it first."

    def poll(self) -> None:
        with self._has_read:
            self._has_read.wait_for(lambda: self._read >= self.clock.delivered, timeout=2.0)
        while self._inbox:
            self._inbox.popleft()()
        self._ticks += 1
        if self._ticks % 10 == 0:
            from cflib.crtp.crtpstack import CRTPPacket

            # The Crazyflie echoes it. cflib's own pings begin with 0.
            self.cf.send_packet(CRTPPacket(_LINK << 4, struct.pack("<Bd", 1, self.clock.now())))

    def engage(self, elapsed: float) -> bool:
        if self._ticks % 20 == 0:
            self.cf.supervisor.send_arming_request(True)
        return bool(self._info & _CAN_FLY)

    def send_rates(self, thrust: float, rates: Numbers | Array) -> None:
        self.cf.commander.send_setpoint_manual(*map(degrees, rates), self._percent(thrust), True)

    def send_reference(self, reference: Reference) -> None:
        """The packet has no jerk, so the attitude and the body rates that go with the reference carry it."""
        r = reference
        force = np.add(r.acceleration, [0, 0, GRAVITY])
        up = force / (size := max(sqrt(force @ force), 1e-6))
        left = np.cross(up, [np.cos(r.yaw), np.sin(r.yaw), 0])
        left /= max(sqrt(left @ left), 1e-6)
        ahead = np.cross(left, up)
        quaternion = Rotation.from_matrix(np.column_stack([ahead, left, up])).as_quat()
        rates = -left @ r.jerk / size, ahead @ r.jerk / size, r.yaw_rate * up[2]
        vectors = np.clip([r.position, r.velocity, r.acceleration, rates], -self.REACH, self.REACH)
        self.cf.commander.send_full_state_setpoint(*vectors[:3], quaternion, *vectors[3])

    def send_pose(self, position: Array, quaternion: Array) -> None:
        self.cf.extpos.send_extpose(*position, *quaternion)

    def release(self, elapsed: float, thrust: float, floor: float) -> bool:
        """The landing is planned before the stream lets go, for with no plan the motors would stop."""
        commander, seen, now = self.cf.commander, self.telemetry, self.clock.now()
        self._floor = floor
        if seen.control == "other":  # its supervisor has stopped the motors
            return True
        if not thrust:
            self._releasing = True
            if elapsed < 0.3:
                commander.send_stop_setpoint()
                commander.send_notify_setpoint_stop()
                self.cf.supervisor.send_arming_request(False)
            return elapsed >= 0.3
        position = seen.newest["position"][1]
        if elapsed < 0.025:  # what it obeys until then, or if the link dies now
            if self.runs_our_controller and all(map(isfinite, position)):
                self.send_reference(Reference(position, yaw=heading(seen.newest["quaternion"][1])))
            else:
                commander.send_setpoint_manual(0, 0, 0, self._percent(thrust), False)
            return False
        self._releasing = True
        # A landing that is asked for again after it has ended would start the motors.
        if self._landing_since == inf and elapsed < 2.0:
            duration = max((position[2] - floor) / LANDING_SPEED, 2.5)
            self.cf.high_level_commander.land(floor - 0.05, duration, yaw=None)
        if 0.055 < elapsed < 2.0 and now - self._landing_since < 0.2:
            commander.send_notify_setpoint_stop()
        return now - self._landing_since >= 0.2

    def close(self) -> None:
        """cflib says goodbye with a setpoint of no thrust, so its driver is taken away first."""
        if self._releasing and not self.telemetry.armed and self._is_down:
            self.cf.supervisor.send_arming_request(False)
        driver, self.cf.link = self.cf.link, None
        closing = threading.Thread(target=lambda: (driver and driver.close(), self.cf.close_link()))
        closing.daemon = True
        closing.start()
        if not self.clock.delivered:  # it takes up to two seconds, which a rehearsal need not wait for
            closing.join()

    @property
    def _is_down(self) -> bool:
        state = self.telemetry.state()
        return self.telemetry.age < 0.5 and abs(state.position[2] - self._floor) < 0.15

    def _connect(self, uri: str) -> None:
        cf, failures, connected = self.cf, list[str](), threading.Event()
        cf.connection_failed.add_callback(lambda _, text: failures.append(text))
        cf.connection_lost.add_callback(lambda _, text: failures.append(text))
        cf.fully_connected.add_callback(lambda _: connected.set())
        cf.link_statistics.start = lambda: None  # its pings come from a thread that outlives the program
        cf.add_port_callback(_HIGH_LEVEL, lambda packet: self._queue(self._on_answer, packet.data))
        cf.add_header_callback(lambda packet: self._queue(self._on_echo, packet.data), _LINK, 0)
        cf.add_header_callback(self._count, 0, 0, 0, 0)  # last, and for every packet
        cf.open_link(uri)
        start = time.monotonic()
        while not connected.is_set():
            if failures or time.monotonic() - start > (TABLES_TIME if self._read else CONNECT_TIME):
                cause = " ".join(failures[0].split("\n\n")[0].split()) if failures else "it did not answer"
                raise PreflightError(
                    f"{uri}: no link to a Crazyflie ({cause}). Check the address, that the vehicle is on, "
                    "and that no other program holds the radio."
                )
            self.clock.idle()
        if (version := cf.platform.get_protocol_version()) < OLDEST_PROTOCOL:
            raise PreflightError(
                f"{uri} speaks version {version} of the protocol, and we need {OLDEST_PROTOCOL}. "
                "Update its firmware."
            )

    def _start_logs(self, uri: str) -> None:
        from cflib.crazyflie.log import LogConfig

        blocks: list[tuple[Callable[..., None], int, dict[str, Any]]] = [
            (self._on_state, 10, dict.fromkeys(_STATE)),
            (self._on_motors, 10, _MOTORS),
            (self._on_variances, 200, dict.fromkeys(f"kalman.var{axis}" for axis in "XYZ")),
        ]
        for handler, period, variables in blocks:
            block = LogConfig(handler.__name__, period)
            for name, kind in variables.items():
                if (known := self.cf.log.toc.get_element_by_complete_name(name)) is None:
                    raise PreflightError(f"{uri} cannot log {name}. Flash a firmware with the Kalman filter.")
                block.add_variable(name, kind or known.ctype)
            self.cf.log.add_config(block)
            block.data_received_cb.add_callback(partial(self._queue_log, handler))
            block.start()
            start = time.monotonic()
            while not block.started and time.monotonic() - start < CONNECT_TIME:
                self.clock.idle()

    def _count(self, _: object) -> None:
        with self._has_read:
            self._read += 1
            self._has_read.notify()

    def _queue(self, handler: Callable[..., None], *arguments: object) -> None:
        self._inbox.append(partial(handler, *arguments))

    def _queue_log(self, handler: Callable[..., None], stamp: int, data: dict[str, float], _: object) -> None:
        self._queue(handler, stamp / 1e3, list(data.values()))

    def _percent(self, thrust: float) -> float:
        low, high = _THRUST_RANGE
        return min(max(100 * (FULL * self.throttle(thrust) - low) / (high - low), 0.0), 100.0)

    def _on_state(self, stamp: float, values: list[int]) -> None:
        x, y, z, u, v, w, _, p, q, r = (value / 1e3 for value in values)
        self.telemetry.add("position", stamp, (x, y, z))
        self.telemetry.add("velocity", stamp, (u, v, w))
        self.telemetry.add("quaternion", stamp, self._decompress(values[6]).tolist())
        self.telemetry.add("gyro", stamp, (p, -q, r))  # its pitch is nose up

    def _on_motors(self, stamp: float, values: list[float]) -> None:
        seen, (roll, pitch, yaw) = self.telemetry, map(radians, values[3:6])
        seen.add("acc", stamp, [GRAVITY * g for g in values[:3]])
        if not self.runs_our_controller:
            seen.add("rate_setpoint", stamp, (roll, -pitch, yaw))
        seen.add("pwm", stamp, [ratio / FULL for ratio in values[6:10]])
        seen.add("voltage", stamp, [values[10] / 1e3])
        self._info = info = int(values[11])
        # It stays armed after a landing, so then the motors tell.
        seen.armed = bool(info & _CAN_FLY and (not self._releasing or (info & _FLYING and any(values[6:10]))))
        stopped = [name for name, bit in _STOPS.items() if info & bit]
        seen.control = "other" if stopped else "landing" if self._landing_since < inf else "ours"
        seen.mode, seen.mode_time = (*stopped, seen.control)[0], self.clock.now()

    def _on_variances(self, stamp: float, values: list[float]) -> None:
        is_good = all(variance < 0.25 for variance in values)
        self.telemetry.estimate_problem = None if is_good else "the Crazyflie is not sure of its position"

    def _on_answer(self, data: bytes) -> None:
        if len(data) == 4 and data[0] == _LAND and data[3] in (0, 1):  # 1: it is landing already
            self._landing_since = min(self._landing_since, self.clock.now())

    def _on_echo(self, data: bytes) -> None:
        if len(data) == 9 and data[0] == 1:
            self.telemetry.round_trips.append(self.clock.now() - struct.unpack("<d", data[1:])[0])
