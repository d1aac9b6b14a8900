"""What a program that calls `step` in a loop relies on."""

import copy
import pickle
import runpy
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from geomquad import Command, Controller, Gains, GeomquadError, Reference, State, Vehicle, line
from tests.vehicles import BRUSHED, PLAIN

OFF, ORIGIN = State([0.1, 0, -0.05]), Reference([0, 0, 0])


def after(controller, steps):
    for _ in range(steps):
        command = controller.step(OFF, ORIGIN, 0.002)
    return command.pwm


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        lambda x: np.array(x, np.float32),
        lambda x: np.array(x, int),
        lambda x: np.array(x, ">f8"),
        lambda x: np.repeat(np.array(x[::-1], float), 2)[::-2],
    ],
)
def test_lists_and_arrays_of_any_kind_mean_the_same(form):
    state = State(form([1, 2, 3]), form([4, 5, 6]), form([7, 8, 9, 10]), form([11, 12, 13]))
    np.testing.assert_array_equal(state.vector, np.arange(1, 14))


@pytest.mark.parametrize(
    "bad", [[1, 2], [1, 2, 3, 4], "123", 5, None, np.zeros((3, 3)), [1, None, 3], {1, 2, 3}]
)
def test_a_wrong_shape_is_named(bad):
    with pytest.raises(GeomquadError, match="position must be 3 numbers"):
        State(bad)


def test_values_are_frozen_and_do_not_alias_their_inputs():
    position = np.zeros(3)
    state = State(position)
    position[0] = 1
    assert state.position[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        state.position[0] = 1
    with pytest.raises(AttributeError):
        state.position = position


def test_values_survive_pickling():
    command = Command(thrust=1, torque=[1, 2, 3], rotor_speed=[4] * 4, pwm=[0.5] * 4, fallback=True)
    for value in (OFF, Reference([1, 2, 3], snap=[4, 5, 6], yaw_rate=7), command):
        assert repr(pickle.loads(pickle.dumps(value))) == repr(value)


def test_a_copy_carries_the_memory_and_then_goes_its_own_way():
    original = Controller(BRUSHED)
    after(original, 100)
    twin = copy.deepcopy(original)
    np.testing.assert_array_equal(after(twin, 100), after(original, 100))
    assert twin.gains == original.gains


def test_controllers_in_threads_share_no_state():
    alone = after(Controller(BRUSHED), 3000)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(after, [Controller(BRUSHED) for _ in range(4)], [3000] * 4))
    np.testing.assert_array_equal(together, [alone] * 4)


def test_a_step_releases_the_gil():
    controller, go, ran = Controller(PLAIN), threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so that the other thread runs only if this one lets go
    try:
        other.start()
        go.set()
        for _ in range(5_000_000):
            controller.step(OFF, ORIGIN, 0.002)
            if ran:
                break
        assert ran
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_stepping_holds_no_growing_memory():
    controller = Controller(BRUSHED)
    tracemalloc.start()
    after(controller, 20_000)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 10_000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Controller(Vehicle(mass=1.0)), "the controller needs inertia"),
        (lambda: Controller(PLAIN, (1, 2, 3, 4)), "Give Gains"),
        (lambda: Controller(PLAIN, extensions="drag"), "Give a list"),
        (lambda: Controller(PLAIN, extensions=["wind"]), "drag, trim"),
        (lambda: Controller(PLAIN, max_tilt=45), "Give radians"),
        (lambda: Controller(PLAIN, max_speed=np.nan), "max_speed"),
        (lambda: Gains(1, 1, -1, 1), "kR must not be negative"),
        (lambda: Gains(1, [1, 2], 1, 1), "kv must be a number or 3 numbers"),
        (lambda: Gains(1, 1, 1, 1, motor_lead=0), "motor_lead"),
    ],
)
def test_a_bad_setting_is_named(make, message):
    with pytest.raises(GeomquadError, match=message):
        make()


@pytest.fixture(scope="module")
def station():
    return SimpleNamespace(
        **runpy.run_path(str(Path(__file__).parents[2] / "examples" / "ground_station.py"))
    )


def test_the_example_arrives_through_late_and_lost_samples(station, capsys, monkeypatch):
    monkeypatch.setattr(station.time, "sleep", lambda _: None)
    station.main([])
    assert float(capsys.readouterr().out.split()[2]) < 2


@pytest.mark.parametrize(("blackout", "finishes"), [(0.1, True), (0.4, False)])
def test_the_example_rides_out_a_short_blackout_and_hands_over_in_a_long_one(station, blackout, finishes):
    path = line(ramp=1, end=(0, 0, 1))
    lab = station.SimulatedLab(PLAIN, path(0).position, real_time=False)
    receive = lab.receive
    lab.receive = lambda: [s for s in receive() if not 0.8 < s.time < 0.8 + blackout]
    assert station.fly(lab, Controller(PLAIN), path) == finishes
    assert lab.target is None
    assert np.linalg.norm(lab.x[:3] - path(lab.now()).position) < 0.1
