"""Betaflight's PID controller and its mixer."""

from geomquad.arrays import Array
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors
from geomquad.autopilots.versions import since


def mixer(version: str, parameters: Parameters, arms: Array, yaw_signs: Array) -> Mixer:
    """A torque of 1 is a PID sum of 1000."""
    k = parameters.get("thrust_linear", 0) / 100
    cubic = since(version, 2026, 6)
    idle = parameters.get("motor_idle", parameters.get("dshot_idle_value", 550)) / 1e4
    return Mixer(
        corner_factors(arms, yaw_signs),
        lambda m: m * (1 + k * (1 - m) * (1 + k * (1 - 2 * m) if cubic else 1 - m)),
        low=0.0 if parameters.get("dyn_idle_min_rpm", 0) > 0 else idle,
        high=parameters.get("motor_output_limit", 100) / 100,
        airmode=True,
    )
