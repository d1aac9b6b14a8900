"""The paper's flight experiment, simulated: the Bumblebee on a helix with four pairs of position gains.

The paper defines neither its helix nor what its hardware did that its model does not, so both are
assumed here, as round figures that are not fitted to its table.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.control.geometric import Controller
from geomquad.simulation.closed_loop import Noise, position_error, simulate
from geomquad.trajectory.shapes import helix
from geomquad.vehicle import Vehicle
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.mixer import hover_speed

KR, KW = 0.6, 0.15
# (kr, kv): the RMS error that the paper measured along x, y and z [m].
PUBLISHED = {
    (4, 2): (0.0878, 0.0384, 0.0147),
    (6, 3): (0.0662, 0.0301, 0.0151),
    (8, 4): (0.0562, 0.0281, 0.0147),
    (10, 5): (0.0533, 0.0275, 0.0133),
}
DRAG = 0.3  # 1/s: deceleration for each m/s, of the order usual for this size
LAG, DELAY = 0.01, 0.002  # s
THRUST_ERROR = 0.02
ASSUMPTIONS = (
    "The helix is ours: radius 1 m, two turns, 1 m of climb, 1 m/s, fixed yaw.",
    "The controller is the paper's law with its printed parameters, at 500 Hz, and no extension.",
    f"The plant adds what that law ignores: rotor drag of {DRAG} m/s² for each m/s, a motor lag of "
    f"{LAG * 1e3:g} ms, {DELAY * 1e3:g} ms of delay, {THRUST_ERROR:.0%} less thrust and sensor noise.",
)


@dataclass(frozen=True)
class Experiment:
    kr: float
    kv: float
    flight: xr.Dataset

    @property
    def rms(self) -> Array:
        """[3] error along x, y and z [m]."""
        return np.sqrt(np.mean(position_error(self.flight) ** 2, axis=0))


def reproduce() -> list[Experiment]:
    printed, path = Vehicle.bumblebee(), helix()
    drag = DRAG * printed.mass / (4 * hover_speed(printed))
    real = replace(
        printed,
        rotor_drag=np.array([drag, drag, 0]),
        rotor_gains=np.full(4, 1 - THRUST_ERROR),
        motor_time_constant=LAG,
        command_delay=DELAY,
    )
    controllers = {pair: Controller(printed, Gains(*pair, KR, KW), extensions=()) for pair in PUBLISHED}
    return [
        Experiment(kr, kv, simulate(real, controller, path, noise=Noise.typical()))
        for (kr, kv), controller in controllers.items()
    ]
