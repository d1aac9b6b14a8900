"""A ground station: a fixed-rate control loop on 120 Hz motion capture that comes late, or not at all.

It is for firmware of your own that takes PWM. For PX4, ArduPilot or a Crazyflie, use `geomquad.fly`.

Run it as it is, with a simulated vehicle at the other end of the radio:

    python examples/ground_station.py [vehicle.toml]

For a real one, keep `Tracker` and `fly`, and replace `SimulatedLab` with your motion capture and radio.
Put the radio's own delay into the vehicle's command_delay, and tune with --rate 200 --no-acc.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

import geomquad

PERIOD = 1 / 200  # s, of the control loop
CAPTURE_PERIOD = 1 / 120
TIMEOUT = 0.25  # s without a sample, after which extrapolation is not to be trusted

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Sample:
    time: float  # s, when it was captured, on the station's clock
    position: Vector
    quaternion: Vector  # x y z w


class Tracker:
    """Velocity and body rate by differences, and the state carried forward to the present."""

    def __init__(self) -> None:
        self.last: Sample | None = None
        self.velocity, self.rate = np.zeros(3), np.zeros(3)

    def add(self, sample: Sample) -> None:
        """A sample that is older than the last, or in which the markers were hidden, is dropped."""
        if not (np.isfinite([*sample.position, *sample.quaternion]).all() and sample.quaternion.any()):
            return
        if self.last is not None:
            if (gap := sample.time - self.last.time) <= 0:
                return
            turn = Rotation.from_quat(self.last.quaternion).inv() * Rotation.from_quat(sample.quaternion)
            self.velocity, self.rate = (sample.position - self.last.position) / gap, turn.as_rotvec() / gap
        self.last = sample

    def state(self, now: float) -> geomquad.State | None:
        """None if the vehicle has not been seen lately."""
        if self.last is None or (age := now - self.last.time) > TIMEOUT:
            return None
        attitude = Rotation.from_quat(self.last.quaternion) * Rotation.from_rotvec(self.rate * age)
        # Acting on one stale rate for long would turn the vehicle ever faster the other way.
        rate = self.rate if age < 4 * CAPTURE_PERIOD else np.zeros(3)
        return geomquad.State(
            self.last.position + self.velocity * age, self.velocity, attitude.as_quat(), rate
        )


def ticks(lab: "SimulatedLab") -> Iterator[tuple[float, float]]:
    """The time and the time since the last tick. After an overrun it skips ahead, and does not hurry."""
    last = lab.now()
    while True:
        lab.sleep(PERIOD - lab.now() % PERIOD)
        now = lab.now()
        yield now, now - last
        last = now


def fly(lab: "SimulatedLab", controller: geomquad.Controller, trajectory: geomquad.Trajectory) -> bool:
    """Whether the flight reached its end. However it ends, the vehicle is told so."""
    tracker, start = Tracker(), lab.now()
    controller.reset()
    try:
        for now, dt in ticks(lab):
            for sample in lab.receive():
                tracker.add(sample)
            if (state := tracker.state(now)) is not None:
                lab.send(controller.step(state, trajectory(now - start), dt).pwm)
            elif now - start > TIMEOUT:
                return False
            if now - start >= trajectory.duration:
                break
        return True
    finally:
        lab.release()


class SimulatedLab:
    """A vehicle, and cameras whose samples take 3 to 12 ms to arrive. One in twenty never does."""

    def __init__(self, vehicle: geomquad.Vehicle, position: Vector, real_time: bool = True) -> None:
        self.vehicle, self.real_time = vehicle, real_time
        self.x = geomquad.State(position).vector
        self.speed = np.sqrt(vehicle.weight / 4 / (vehicle.thrust_coefficient * vehicle.rotor_gains))
        self.target: Vector | None = None
        self.clock = self.next_capture = 0.0
        self.on_the_way: list[tuple[float, Sample]] = []
        self.rng, self.started = np.random.default_rng(0), time.monotonic()

    def now(self) -> float:
        """On a real station: time.monotonic()."""
        return self.clock

    def sleep(self, seconds: float) -> None:
        """On a real station: time.sleep(seconds). It always wakes a little late."""
        end = self.clock + seconds + self.rng.uniform(1e-5, 5e-4)
        while self.next_capture <= end:
            self._advance(self.next_capture)
            self._capture()
        self._advance(end)
        if self.real_time:
            time.sleep(max(self.started + self.clock - time.monotonic(), 0))

    def receive(self) -> list[Sample]:
        """Every sample that has arrived since the last call. It must not block."""
        arrived = [sample for due, sample in self.on_the_way if due <= self.clock]
        self.on_the_way = [(due, sample) for due, sample in self.on_the_way if due > self.clock]
        return arrived

    def send(self, pwm: Vector) -> None:
        self.target = self.vehicle.rotor_speed(pwm)

    def release(self) -> None:
        """On a real station: hand over to the vehicle's own landing or failsafe."""
        self.target = None

    def _advance(self, until: float) -> None:
        step, self.clock = until - self.clock, until
        if step > 1e-9 and self.target is not None:
            lag = self.vehicle.motor_time_constant
            self.speed = self.target + (self.speed - self.target) * (np.exp(-step / lag) if lag else 0)
            self.x = geomquad.predict(self.vehicle, self.x[None], self.speed[None, None], step)[0, 0]

    def _capture(self) -> None:
        self.next_capture += CAPTURE_PERIOD
        sample = Sample(self.clock, self.rng.normal(self.x[:3], 1e-4), self.rng.normal(self.x[6:10], 2e-4))
        if self.rng.uniform() > 0.05:
            self.on_the_way.append((self.clock + self.rng.uniform(0.003, 0.012), sample))


def main(arguments: list[str]) -> None:
    vehicle = geomquad.Vehicle.load(arguments[0]) if arguments else geomquad.Vehicle.bumblebee()
    # Rates that come from differences of late samples are older than a gyro's, so gains must be lower.
    slowed = replace(vehicle, command_delay=vehicle.command_delay + 0.02)
    trajectory = geomquad.line()
    lab = SimulatedLab(vehicle, trajectory(0).position)
    finished = fly(lab, geomquad.Controller(slowed), trajectory)
    miss = np.linalg.norm(lab.x[:3] - trajectory(trajectory.duration).position)
    print(f"Arrived within {100 * miss:.1f} cm." if finished else "Motion capture was lost.")


if __name__ == "__main__":
    main(sys.argv[1:])
