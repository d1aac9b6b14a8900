"""Vehicles that span what users fly."""

from dataclasses import replace

import numpy as np

from geomquad import Vehicle


def sized(mass, *, thrust_to_weight=2.5, lag=0.03, drag=0.3, **terms):
    """A plausible vehicle of this mass. `drag` is its deceleration at 1 m/s [1/s]."""
    arm, hover = 0.15 * mass**0.35, 700 * mass**-0.27
    c = mass * 9.81 / (4 * hover**2)
    table = {
        "mass": mass,
        "arm_length": arm,
        "layout": "crazyflie",
        "inertia": mass * arm**2 * np.array([0.22, 0.25, 0.44]),
        "thrust_coefficient": c,
        "torque_coefficient": c * 0.11 * arm,
        "speed_offset": -0.05 * hover,
        "speed_gain": hover * (thrust_to_weight**0.5 + 0.05),
        "motor_time_constant": lag,
        "rotor_drag": drag * mass / (4 * hover) * np.array([1, 1, 0.7]),
    }
    return Vehicle(**{**table, **terms})


PLAIN = sized(0.8, lag=0.0, drag=0.0, thrust_to_weight=4.0)
# A brushed Crazyflie, with every term of the model.
BRUSHED = Vehicle(
    mass=0.03,
    arm_length=0.046,
    layout="crazyflie",
    inertia=[[1.4e-5, 4e-7, 3e-7], [4e-7, 1.5e-5, -5e-7], [3e-7, -5e-7, 2.5e-5]],
    thrust_coefficient=2e-8,
    torque_coefficient=1.3e-10,
    torque_offset=4e-5,
    speed_offset=400,
    speed_gain=2600,
    speed_bend=0.18,
    motor_time_constant=0.072,
    command_delay=0.005,
    nominal_voltage=3.7,
    voltage_exponent=0.8,
    rotor_inertia=4e-8,
    rotor_gains=[1, 1.05, 0.95, 1],
    center_of_mass=[0.001, -0.002],
    rotor_drag=[1e-6, 1.1e-6, 0.7e-6],
    body_drag=[3e-4, 3e-4, 6e-4],
    translational_lift=5e-4,
    rate_damping=[2e-5, 2e-5, 1e-5],
    flapping=[2e-8, 2e-8],
)
# Real Crazyflies flap this much: 1 m/s of air turns them as hard as a tenth of their authority.
FLAPPING = replace(BRUSHED, flapping=[6e-8, 7e-8], command_delay=0.01)
FLEET = {
    "bumblebee": Vehicle.bumblebee(),
    "bumblebee with a dead band": replace(Vehicle.bumblebee(), torque_offset_signed=True),
    "brushed": BRUSHED,
    "strong flapping": FLAPPING,
    "27 g, slow and weak": sized(0.027, thrust_to_weight=1.5, lag=0.11, command_delay=0.006),
    "racer": sized(0.6, thrust_to_weight=9, lag=0.015, rotor_inertia=6e-6, max_body_rate=[15, 15, 3]),
    "2 kg": sized(2.0, thrust_to_weight=2.0, lag=0.06, command_delay=0.01, min_pwm=0.12, max_pwm=0.95),
    "3 kg, slow, no drag": sized(3.0, thrust_to_weight=1.7, lag=0.11, drag=0.0, layout="px4"),
}
RACER = Vehicle(
    mass=0.85,
    arm_length=0.15,
    layout="px4",
    inertia=[1.0e-3, 1.0e-3, 1.7e-3],
    thrust_coefficient=1.71975e-6,
    torque_coefficient=8.59875e-8,
    speed_offset=0.0,
    speed_gain=2000.0,
    max_body_rate=[15, 15, 3],
)
# A brushed Crazyflie with a thrust of 1.3 times its weight.
WEAK = Vehicle(
    mass=0.035,
    arm_length=0.046,
    layout="crazyflie",
    inertia=[1.7e-5, 1.8e-5, 3.2e-5],
    thrust_coefficient=2e-8,
    torque_coefficient=1.2e-10,
    speed_offset=300.0,
    speed_gain=np.sqrt(1.3 * 0.035 * 9.81 / 4 / 2e-8) - 300.0,
    motor_time_constant=0.07,
)
EVERY_TERM = replace(
    WEAK,
    inertia=[[1.7e-5, 1e-6, -5e-7], [1e-6, 1.8e-5, 8e-7], [-5e-7, 8e-7, 3.2e-5]],
    speed_gain=3500.0,
    speed_bend=0.2,
    torque_offset=2e-5,
    command_delay=0.004,
    rotor_inertia=4e-8,
    rotor_gains=[1.03, 0.95, 1.0, 1.02],
    center_of_mass=[1e-3, -5e-4],
    rotor_drag=[1.2e-6, 1.5e-6, 8e-7],
    body_drag=[1e-3, 1e-3, 2e-3],
    translational_lift=2e-3,
    rate_damping=[2e-5, 2e-5, 1e-5],
    flapping=[2e-8, 3e-8],
)
CRAZYFLIE = Vehicle(
    mass=0.034,
    arm_length=0.046,
    layout="crazyflie",
    inertia=[1.7e-5, 1.8e-5, 3e-5],
    thrust_coefficient=2e-8,
    torque_coefficient=1.3e-10,
    speed_offset=400,
    speed_gain=2400,
    motor_time_constant=0.06,
    nominal_voltage=3.7,
)
CRAZYFLIE_WITH_EVERY_TERM = replace(
    CRAZYFLIE,
    layout="betaflight",
    torque_offset=1e-5,
    speed_gain=2900,
    speed_bend=0.2,
    command_delay=0.004,
    voltage_exponent=0.8,
    rotor_inertia=5e-8,
    rotor_gains=[1.03, 0.95, 1, 1.02],
    center_of_mass=[1e-3, -5e-4],
    rotor_drag=[1e-6, 1.2e-6, 5e-7],
    body_drag=[1e-3, 1e-3, 2e-3],
    translational_lift=1e-3,
    rate_damping=[1e-5, 1e-5, 1e-6],
    flapping=[2e-8, 2e-8],
    max_body_rate=[12, 12, 4],
)
DESIGN = Vehicle.bumblebee().with_values(
    {"torque_coefficient": 9.8e-9, "torque_offset": 0.0, "motor_time_constant": 0.03, "command_delay": 0.004}
    | {"rotor_drag_x": 4e-5, "rotor_drag_y": 4e-5, "rotor_inertia": 6e-6}
)


def random_vehicle(rng, mass=None):
    """30 g to 3 kg, with the proportions of real frames, a torque offset, lag, delay and drag."""
    mass = mass or float(np.exp(rng.uniform(np.log(0.03), np.log(3.0))))
    arm = 0.15 * mass**0.37 * rng.uniform(0.85, 1.2)
    Jxx, Jyy = mass * arm**2 * rng.uniform(0.14, 0.26) * rng.uniform(0.9, 1.1, 2)
    c = 3.4e-3 * arm**4 * rng.uniform(0.7, 1.4)
    b1 = c * arm * rng.uniform(0.08, 0.16)
    hover = np.sqrt(mass * 9.81 / 4 / c)
    offset = hover * rng.uniform(-0.12, 0.2)
    return Vehicle(
        mass=mass,
        arm_length=arm,
        layout=str(rng.choice(["crazyflie", "px4", "betaflight"])),
        inertia=[Jxx, Jyy, (Jxx + Jyy) * rng.uniform(0.75, 0.98)],
        thrust_coefficient=c,
        torque_coefficient=b1,
        torque_offset=b1 * hover**2 * rng.uniform(0.05, 0.3) * rng.choice([-1, 1]),
        speed_offset=offset,
        speed_gain=(hover - offset) / rng.uniform(0.35, 0.55),
        motor_time_constant=rng.uniform(0.015, 0.08),
        command_delay=rng.uniform(0, 0.006),
        rotor_drag=np.array([1, 1, 0.5]) * rng.uniform(0.1, 0.4) * mass / (4 * hover),
    )
