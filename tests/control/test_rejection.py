"""The estimates of force and torque: what they cancel, and how they stand bad sensors and the ground."""

from dataclasses import replace

import numpy as np
import pytest

from geomquad import Controller, Gains, GeomquadError, Reference, State, simulate, stability_margins
from geomquad._fast.control import estimates
from geomquad.control.default_gains import cascade
from geomquad.simulation.closed_loop import position_error
from geomquad.tuning.trials import random_start
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.roughness import Roughness
from tests.vehicles import sized

ORIGIN, DT = Reference([0, 0, 0]), 0.002
VEHICLE = sized(0.8, lag=0.04, command_delay=0.004, flapping=[1e-5, 1e-5])
FILTERS = {"torque_filter": [25, 25, 5], "gyro_filter": 400, "force_filter": 12, "velocity_filter": 1.5}
GAINS = cascade(
    VEHICLE,
    np.array([[14, 14, 8], [9, 9, 2], [0, 0, 0]]),
    np.array([[4, 4, 12], [1.5, 1.5, 4], [0, 0, 0]]),
    5.0,
    **FILTERS,
    **{"motion_filter": [200, 200, 30], "force_lead": 0.5, "force_height": 0.1},
)
ALL = ("acc", "rotor_speed")


def distance(flight):
    return np.linalg.norm(position_error(flight), axis=1)


class Sensing:
    """Flies GAINS on readings that `spoil(time, name, reading)` has had its way with."""

    def __init__(self, spoil=lambda t, name, reading: reading, vehicle=VEHICLE):
        self.controller, self.spoil, self.time = Controller(vehicle, GAINS), spoil, 0.0

    def step(self, state, reference, dt, acc=None, rotor_speed=None):
        self.time += dt
        given = {"acc": acc, "rotor_speed": rotor_speed}
        readings = {name: x if x is None else self.spoil(self.time, name, x) for name, x in given.items()}
        return self.controller.step(state, reference, dt, **readings)


@pytest.mark.parametrize("sensors", [(), ("acc",), ("rotor_speed",), ALL])
def test_a_load_is_estimated_and_cancelled_without_any_integral(sensors):
    pilot = Sensing()
    flight = simulate(VEHICLE, pilot, ORIGIN, duration=7, load=0.2, sensors=sensors)
    force, torque = estimates(pilot.controller)
    weight = 0.2 * VEHICLE.weight
    assert force == pytest.approx([0, 0, -weight], abs=0.01 * weight)
    assert torque == pytest.approx([0, weight * VEHICLE.arm_length / 5, 0], abs=5e-4)
    assert distance(flight)[-1] < 1e-3 and distance(flight).max() < (0.03 if "acc" in sensors else 0.07)


def test_the_accelerometer_and_the_foreseen_torque_each_cut_the_drift_in_a_gust():
    def drift(gains, sensors):
        return distance(
            simulate(VEHICLE, Controller(VEHICLE, gains), ORIGIN, duration=4, gust=(2, 0, 0), sensors=sensors)
        ).max()

    unforeseen = replace(GAINS, force_height=0)
    assert drift(GAINS, ["acc"]) < 0.85 * drift(unforeseen, ["acc"]) < 0.5 * drift(unforeseen, [])


def test_measured_rotor_speeds_steady_a_vehicle_whose_motors_are_slower_than_believed():
    slow, start = replace(VEHICLE, motor_time_constant=0.09), State([0.05, 0, 0])
    ringing = [
        simulate(slow, Controller(VEHICLE, GAINS), ORIGIN, duration=3, initial=start, sensors=sensors)[
            "gyro"
        ][300:, 1].std()
        for sensors in (["acc"], ALL)
    ]
    assert ringing[1] < 0.9 * ringing[0]


def test_an_imu_far_above_the_centre_is_allowed_for():
    high = replace(VEHICLE, roughness=Roughness(imu_height=0.08))
    known, unknown = (
        simulate(high, Controller(v, GAINS), ORIGIN, duration=4, gust=(2, 0, 0)) for v in (high, VEHICLE)
    )
    centred = simulate(VEHICLE, Controller(VEHICLE, GAINS), ORIGIN, duration=4, gust=(2, 0, 0))
    assert abs(known["gyro"] - centred["gyro"]).max() < 0.05 * abs(unknown["gyro"] - centred["gyro"]).max()


def frozen():
    kept = {}
    return lambda t, name, reading: kept.setdefault(name, reading) if t > 1.1 else reading


FAULTS = {
    "frozen": frozen,
    "NaN": lambda: lambda t, name, x: x * np.nan if t > 1.1 else x,
    "NaN now and then": lambda: lambda t, name, x: x * np.nan if np.sin(200 * t) > 0.7 else x,
    "infinite": lambda: lambda t, name, x: x + np.inf if t > 1.1 else x,
    "zero": lambda: lambda t, name, x: 0 * x if t > 1.1 else x,
    "one spike": lambda: lambda t, name, x: x + 400 * (abs(t - 2) < DT / 2) * np.eye(len(x))[0],
    "in g and in rpm": lambda: lambda t, name, x: x * {"acc": 1 / 9.81, "rotor_speed": 9.55}[name],
    "z down": lambda: lambda t, name, x: x * [1, -1, -1] if name == "acc" else x,
    "slow": lambda: (lambda kept: lambda t, name, x: kept.setdefault((name, t // 0.02), x))({}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_accelerometer_and_bad_speeds_are_little_worse_than_none(fault):
    air = {"duration": 4, "rough": True, "gust": (2, 0, 0), "load": 0.1}
    without = distance(simulate(VEHICLE, Controller(VEHICLE, GAINS), ORIGIN, sensors=(), **air))
    spoilt = distance(simulate(VEHICLE, Sensing(FAULTS[fault]()), ORIGIN, **air))
    assert spoilt.max() < 1.3 * without.max() < 0.3


def test_the_estimates_and_the_command_are_bounded_whatever_the_sensors_say():
    rng, controller = np.random.default_rng(0), Controller(VEHICLE, GAINS)
    for _ in range(3000):
        wild = rng.standard_normal(20) * 10.0 ** rng.integers(-3, 4) + np.repeat([0, 9.81, 700], [15, 1, 4])
        state, dt = State(wild[:3], wild[3:6], wild[6:10], wild[10:13]), rng.choice([0, 1e-6, DT, 0.05, 5])
        pwm = controller.step(state, ORIGIN, dt, acc=wild[13:16], rotor_speed=wild[16:]).pwm
        force, torque = estimates(controller)
        assert 0 <= pwm.min() <= pwm.max() <= 1
        assert abs(force).max() <= 0.75 * VEHICLE.weight + 1e-9
        assert abs(torque).max() <= 0.5 * VEHICLE.weight * VEHICLE.arm_length


@pytest.mark.parametrize("target", [(0, 0, -0.5), (0, 0, 1), (0.5, 0, 0), (0.02, 0, -0.05)])
@pytest.mark.parametrize("has_acc", [True, False])
def test_nothing_winds_up_on_a_sloping_ground(target, has_acc):
    rng, q = np.random.default_rng(0), [0.02, 0, 0, 1]
    waited, fresh = Controller(VEHICLE, GAINS), Controller(VEHICLE, GAINS)
    for _ in range(2500):
        state = State(*rng.normal(0, [[0.001], [0.01]], (2, 3)), q, rng.normal(0, 0.02, 3))
        waited.step(state, Reference(target), DT, acc=rng.normal([0, 0.39, 9.8], 0.3) if has_acc else None)
    ours, theirs = (c.step(State([0, 0, 0], None, q), Reference([0, 0, 0.05]), DT) for c in (waited, fresh))
    assert ours.thrust == pytest.approx(theirs.thrust, rel=0.02)
    assert ours.torque == pytest.approx(theirs.torque, abs=0.01 * VEHICLE.weight * VEHICLE.arm_length)


def test_nothing_winds_up_while_the_rotors_are_at_their_limit():
    weak = replace(VEHICLE, max_thrust=1.15 * VEHICLE.weight / 4)
    pilot = Sensing(vehicle=weak)
    flight = simulate(weak, pilot, Reference([0, 0, 30]), initial=State([0, 0, 0]), duration=2)
    assert flight["saturated"].mean() > 0.95
    assert all(abs(estimate).max() < 1e-3 * weak.weight for estimate in estimates(pilot.controller))


@pytest.mark.parametrize("sensors", [(), ALL])
def test_tumbling_starts_reach_the_target(sensors):
    rng, controller = np.random.default_rng(2), Controller(VEHICLE, GAINS)
    for _ in range(20):
        flight = simulate(
            VEHICLE, controller, ORIGIN, 0.004, initial=random_start(rng), duration=12, sensors=sensors
        )
        assert distance(flight)[-1] < 0.1


def test_the_papers_law_and_gains_without_filters_take_no_notice_of_sensors():
    plain = Gains(GAINS.kr, GAINS.kv, GAINS.kR, GAINS.kw)
    for controller, twin in (
        (Controller(VEHICLE, GAINS, extensions=()), Controller(VEHICLE, plain, extensions=())),
        (Controller(VEHICLE, plain), Controller(VEHICLE, plain)),
    ):
        ours, theirs = (
            simulate(VEHICLE, c, ORIGIN, duration=2, load=0.1, rough=True, sensors=sensors)["pwm"]
            for c, sensors in ((controller, ALL), (twin, ()))
        )
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("gyro_delay", [0.0, 0.008])
def test_the_delay_margin_is_the_delay_at_which_a_flight_starts_to_ring(gyro_delay):
    vehicle = replace(VEHICLE, autopilot=Autopilot("px4", gyro_delay=gyro_delay))
    margins = stability_margins(vehicle, GAINS)
    margin = min(margins[name].delay for name in ("roll", "pitch", "yaw", "thrust"))

    def growth(share, sensors):
        options = {"delay": vehicle.command_delay + share * margin, "sensors": sensors, "duration": 8}
        rates = simulate(vehicle, Controller(vehicle, GAINS), ORIGIN, initial=State([1e-5] * 3), **options)[
            "gyro"
        ]
        return float(rates[-500:].std() / rates[500:1000].std())

    inside, outside = ([growth(share, sensors) for sensors in ((), ["acc"], ALL)] for share in (0.93, 1.07))
    assert max(inside) < 1 < max(outside)


@pytest.mark.parametrize(
    "bad", [{"torque_filter": -1}, {"force_lead": 4}, {"force_height": 0.1}, {"motion_filter": np.nan}]
)
def test_impossible_filters_are_refused_by_name(bad):
    with pytest.raises(GeomquadError, match=next(iter(bad))):
        Gains(1, 1, 1, 1, **bad)
