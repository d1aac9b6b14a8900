from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from geomquad.arrays import Array

class State:
    def __init__(
        self,
        position: ArrayLike,
        velocity: ArrayLike | None = None,
        quaternion: ArrayLike | None = None,
        angular_velocity: ArrayLike | None = None,
    ) -> None: ...
    position: Array
    velocity: Array
    quaternion: Array
    angular_velocity: Array
    vector: Array

class Reference:
    def __init__(
        self,
        position: ArrayLike,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
        jerk: ArrayLike | None = None,
        snap: ArrayLike | None = None,
        yaw: float = 0.0,
        yaw_rate: float = 0.0,
        yaw_acceleration: float = 0.0,
    ) -> None: ...
    position: Array
    velocity: Array
    acceleration: Array
    jerk: Array
    snap: Array
    yaw: float
    yaw_rate: float
    yaw_acceleration: float

class Command:
    def __init__(
        self,
        thrust: float,
        torque: ArrayLike,
        rotor_speed: ArrayLike,
        pwm: ArrayLike,
        saturated: bool = False,
        fallback: bool = False,
        limited: bool = False,
        rotor_thrust: ArrayLike = ...,
    ) -> None: ...
    thrust: float
    torque: Array
    rotor_speed: Array
    rotor_thrust: Array
    pwm: Array
    saturated: bool
    limited: bool
    fallback: bool

class RateCommand:
    def __init__(
        self, thrust: float, body_rate: ArrayLike, saturated: bool = False, limited: bool = False
    ) -> None: ...
    thrust: float
    body_rate: Array
    saturated: bool
    limited: bool

class Core:
    def __init__(self, parameters: Mapping[str, Any]) -> None: ...
    def reset(self) -> None: ...

class Kernel(Core):
    def step(
        self,
        state: State,
        reference: Reference,
        dt: float,
        voltage: float | None = None,
        acc: ArrayLike | None = None,
        rotor_speed: ArrayLike | None = None,
    ) -> Command: ...

class RateKernel(Core):
    def __init__(self, parameters: Mapping[str, Any], loop: Mapping[str, Any]) -> None: ...
    def step(
        self, state: State, reference: Reference, dt: float, acc: ArrayLike | None = None
    ) -> RateCommand: ...

class Estimator(Core):
    def update(
        self,
        state: State,
        sent: ArrayLike,
        dt: float,
        acc: ArrayLike | None = None,
        rotor_speed: ArrayLike | None = None,
    ) -> tuple[Array, Array]: ...

def estimates(core: Core) -> tuple[Array, Array]: ...
def desired_attitude(command: Command) -> tuple[Array, Array]: ...
def allocate(
    kernel: Kernel, wrench: ArrayLike, low: ArrayLike, high: ArrayLike
) -> tuple[Array, Array, bool]: ...
