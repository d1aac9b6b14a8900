"""The time that a flight runs on: the computer's, or a virtual vehicle's."""

import time
from typing import Protocol


class Clock(Protocol):
    delivered: int  # packets that must have been read by now; always 0 in real time

    def now(self) -> float: ...

    def wait_until(self, moment: float) -> None: ...

    def idle(self) -> None:
        """Let a client library's own threads work for a moment."""


class RealClock:
    delivered = 0

    def now(self) -> float:
        return time.perf_counter()

    def wait_until(self, moment: float) -> None:
        time.sleep(max(moment - self.now(), 0.0))

    def idle(self) -> None:
        time.sleep(0.001)
