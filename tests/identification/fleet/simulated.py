"""A fleet of one design, with the spread of real builds, flying the excitation flight."""

import numpy as np

import geomquad
from geomquad.flight.files import write_flight
from tests.vehicles import DESIGN

# Standard deviations from build to build, as fractions.
SPREAD = {"mass": 0.02, "thrust_coefficient": 0.02, "torque_coefficient": 0.03, "speed_gain": 0.015}
SPREAD |= {"Jxx": 0.03, "Jyy": 0.03, "Jzz": 0.02, "motor_time_constant": 0.05}
SPREAD |= {f"rotor_gain_{rotor}": 0.01 for rotor in range(1, 5)}
BATTERY_PLACEMENT = 0.0007  # m: the standard deviation of the centre of mass


def built(rng, weak_rotor=None):
    values = DESIGN.values()
    changes = {name: values[name] * (1 + spread * rng.standard_normal()) for name, spread in SPREAD.items()}
    changes |= {f"center_of_mass_{axis}": BATTERY_PLACEMENT * rng.standard_normal() for axis in "xy"}
    if weak_rotor:
        changes[f"rotor_gain_{weak_rotor}"] *= 0.9
    return DESIGN.with_values(changes)


def write_fleet(folder, count, weak, seed, signals=("gyro", "acc", "pwm")):
    """`weak` maps a vehicle's index to its weak rotor. All fly on the design's controller."""
    rng, trajectory = np.random.default_rng(seed), geomquad.excite(DESIGN)
    controller = geomquad.Controller(DESIGN)
    for index in range(count):
        vehicle, home = built(rng, weak.get(index)), folder / f"quad{index:02}"
        flight = geomquad.simulate(
            vehicle, controller, trajectory, noise=geomquad.Noise.typical(), seed=index + 1000 * seed
        )
        write_flight(flight[list(signals)], home / "flight.nc")
        (home / "vehicle.toml").write_text(f"mass = {vehicle.mass:.3f}\n")
    (folder / "vehicle.toml").write_text('arm_length = 0.125\nlayout = "crazyflie"\nspin_reversed = true\n')
