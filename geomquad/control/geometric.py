"""The geometric controller. Its law is in geomquad/_fast/gq_control.c."""

from collections.abc import Collection

from geomquad._fast.control import Command, Kernel, Reference, State
from geomquad.control.kernel import EXTENSIONS, Options, chosen_gains, kernel_parameters
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains

__all__ = ["Command", "Controller", "Reference", "State"]


class Controller(Kernel):
    """Tracks a Reference: `step(state, reference, dt)` gives a Command, and `reset()` starts afresh.

    `gains` default to the vehicle file's, else to ones derived from the vehicle. `extensions` names what
    is added to the paper's law, from "drag", "trim", "lag", "voltage", "integral" and "rejection";
    with `extensions=()` it is the paper's. Towards a far reference, feedback adds at most `max_tilt` [rad]
    to the reference's own tilt, and `max_speed` [m/s] to its velocity.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        gains: Gains | None = None,
        *,
        extensions: Collection[str] = EXTENSIONS,
        max_tilt: float = Options.max_tilt,
        max_speed: float = Options.max_speed,
    ) -> None:
        options = Options(extensions, max_tilt, max_speed)
        self._gains = chosen_gains(vehicle, gains, options)
        super().__init__(kernel_parameters(vehicle, self._gains, options))

    @property
    def gains(self) -> Gains:
        """The gains in use. For others, make another controller."""
        return self._gains
