"""A vehicle to rehearse on: the fitted model behind a rate loop, speaking MAVLink or CRTP over loopback."""

import heapq
import select
import socket
import threading
import time
from collections.abc import Mapping
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.link.virtual.airframe import STEP, Airframe
from geomquad.link.virtual.ardupilot import Ardupilot
from geomquad.link.virtual.crazyflie import OUT_OF_TREE, Crazyflie
from geomquad.link.virtual.px4 import Px4
from geomquad.vehicle import Vehicle

FIRMWARES: dict[str, tuple[Any, dict[str, float]]] = {
    "px4": (Px4, {}),
    "ardupilot": (Ardupilot, {}),
    "crazyflie": (Crazyflie, {}),
    "crazyflie-exported": (Crazyflie, {"stabilizer.controller": OUT_OF_TREE}),
}
# What is taken from the vehicle file's own autopilot, so that commands mean what they do on the real one.
_CARRIED_OVER = ("THR_MDL_FAC", "ATC_ACCEL_", "MOT_THST_EXPO", "MOT_SPIN_M", "MOT_BAT_VOLT_M", "THRUST_MAX")
_STEPS_PER_TICK = 5


class VirtualVehicle:
    """A simulated "px4", "ardupilot", "crazyflie" or "crazyflie-exported" that `fly` takes as its link.

    Each packet, either way, is `latency` seconds late, with a standard deviation of `jitter`, and the
    fraction `loss` of them is lost. `parameters` changes the autopilot's settings. Its clock is simulated,
    and runs as fast as the computer can, unless it is in `real_time`: then any client can talk to its `uri`.
    Use it in a `with` block, which frees its port.
    """

    def __init__(
        self,
        autopilot: str,
        vehicle: Vehicle,
        *,
        latency: float = 0.005,
        jitter: float = 0.0,
        loss: float = 0.0,
        wind: ArrayLike = (0, 0, 0),
        parameters: Mapping[str, float] | None = None,
        real_time: bool = False,
        seed: int = 0,
    ) -> None:
        if autopilot not in FIRMWARES:
            raise InputError(f'There is no virtual "{autopilot}". Use one of: {", ".join(FIRMWARES)}.')
        for name, value in {"latency": latency, "jitter": jitter, "loss": loss}.items():
            if not 0 <= finite_array(name, value, ()) <= 1:
                unit = "a fraction" if name == "loss" else "seconds"
                raise InputError(f"{name} is {value:g}. Give {unit}, from 0 to 1.")
        kind, own = FIRMWARES[autopilot]
        logged = vehicle.autopilot.parameters if vehicle.autopilot else {}
        real = {name: value for name, value in logged.items() if name.startswith(_CARRIED_OVER)}
        sensors, self._rng = np.random.default_rng(seed).spawn(2)
        self.frame = Airframe(vehicle, kind.CELLS, kind.ANGLE_GAIN, sensors)
        self.frame.inputs["wind"][:] = finite_array("wind", wind, (3,))
        self.firmware = kind(self.frame, {**real, **own, **(parameters or {})}, self._send)
        self.latency, self.jitter, self.loss, self.real_time = latency, jitter, loss, real_time
        self.hears = self.speaks = True  # set either to False to cut that direction of the link
        self.delivered = 0  # datagrams sent to the client

        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        address = "{}:{}".format(*self._socket.getsockname())
        self.uri = f"udp://{address}" if kind is Crazyflie else f"udpout:{address}"
        self._client: Any = None
        self._under_way: list[tuple[float, int, bool, bytes]] = []  # a heap of arrival, order, inbound, data
        self._order, self._last_arrival, self._steps = count(), [0.0, 0.0], 0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="virtual vehicle", daemon=True)
        if real_time:
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed.set()
        if self.real_time:
            self._thread.join()
        self._socket.close()

    def pose(self) -> tuple[Array, Array]:
        """The true position and quaternion, as motion capture would give them."""
        return self.frame.state[:3].copy(), self.frame.state[6:10].copy()

    # These three make it the clock of a flight that is not in real time.

    def now(self) -> float:
        return self.frame.time

    def wait_until(self, moment: float) -> None:
        self._listen()
        onboard = getattr(self.firmware, "step", None)
        while self.frame.time < moment - STEP / 2:
            if onboard:
                onboard()
            self.frame.step()
            self._steps += 1
            while self._under_way and self._under_way[0][0] < self.frame.time + STEP / 2:
                self._deliver(*heapq.heappop(self._under_way)[2:])
            if self._steps % _STEPS_PER_TICK == 0:
                self.firmware.tick()

    def idle(self) -> None:
        """Answer a client's own threads, while no time passes."""
        select.select([self._socket], [], [], 0.001)
        self._listen()

    def _run(self) -> None:
        start = time.monotonic()
        while not self._closed.is_set():
            select.select([self._socket], [], [], STEP)
            self.wait_until(time.monotonic() - start)

    def _listen(self) -> None:
        while True:
            try:
                data, self._client = self._socket.recvfrom(2048)
            except (BlockingIOError, ConnectionError):
                return
            if data:
                self._carry(True, data, self.firmware.is_reliable(data))

    def _send(self, data: bytes, reliable: bool) -> None:
        if self._client:
            self._carry(False, bytes(data), reliable)

    def _carry(self, inbound: bool, data: bytes, reliable: bool) -> None:
        if reliable:
            self._deliver(inbound, data)
        elif not self.loss or self._rng.random() >= self.loss:
            late = self._rng.normal(self.latency, self.jitter) if self.jitter else self.latency
            arrival = self.frame.time + max(late, 0.0)
            if self.firmware.ORDERED:
                arrival = self._last_arrival[inbound] = max(arrival, self._last_arrival[inbound])
            heapq.heappush(self._under_way, (arrival, next(self._order), inbound, data))

    def _deliver(self, inbound: bool, data: bytes) -> None:
        if inbound and self.hears:
            self.firmware.receive(data)
        elif not inbound and self.speaks:
            self.delivered += 1
            self._socket.sendto(data, self._client)
