"""The compiled loop against closed forms, against SciPy's integrator on the model, and as a command."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from geomquad import (
    Controller,
    Gains,
    GeomquadError,
    Noise,
    Reference,
    State,
    circle,
    helix,
    line,
    model,
    predict,
    simulate,
    write_trajectory,
)
from geomquad.simulation.closed_loop import tracking_error
from identification import read_logs
from tests.vehicles import BRUSHED, PLAIN

ORIGIN = Reference([0, 0, 0])
SHORT = circle(turns=0.3, speed=1.5, yaw_rate=1, ramp=1)


class Scripted:
    """Sends pwm(t), whatever it sees."""

    def __init__(self, pwm):
        self.pwm, self.time = pwm, 0.0

    def step(self, state, reference, dt, voltage=None):
        self.time += dt
        return SimpleNamespace(pwm=self.pwm(self.time - dt))


def states(flight):
    return np.hstack([flight[name] for name in ("position", "velocity", "quaternion", "gyro")])


def test_a_flight_spans_exactly_the_trajectory_and_has_the_schema():
    flight = simulate(BRUSHED, Controller(BRUSHED), helix(), dt=0.003, voltage=3.7)
    assert flight["time"][0] == 0 and flight["time"][-1] == helix().duration
    assert 0.00299 < np.diff(flight["time"]).min() <= np.diff(flight["time"]).max() <= 0.003 + 1e-12
    for name in ("gyro", "acc", "pwm", "rotor_speed", "position", "velocity", "quaternion", "voltage"):
        assert flight[name].dims[0] == "time" and flight[name].attrs["units"]
        assert flight[name].attrs["rate"] == pytest.approx(1 / 0.003, rel=1e-3)
    wanted = helix().derivatives(flight["time"].to_numpy())[:, 0, :3]
    np.testing.assert_allclose(flight["reference_position"], wanted, atol=1e-12)


def test_a_hover_starts_in_trim_and_stays_there():
    flight = simulate(BRUSHED, Controller(BRUSHED), ORIGIN, duration=2, voltage=3.3)
    assert abs(states(flight) - State([0, 0, 0]).vector).max() < 1e-9
    np.testing.assert_allclose(flight["acc"], np.tile([0, 0, 9.81], (1001, 1)), atol=1e-9)


def test_a_flight_can_start_in_motion():
    def orbit(t):
        derivatives = [
            2**k * np.array([np.cos(2 * t + k * np.pi / 2), np.sin(2 * t + k * np.pi / 2), 0])
            for k in range(5)
        ]
        return Reference(*derivatives)

    assert tracking_error(simulate(PLAIN, Controller(PLAIN), orbit, duration=2)) < 2e-4


@pytest.mark.parametrize("delay", [0, 0.004, 0.0053, 0.0007])
def test_rotors_follow_a_step_with_the_exact_lag_and_delay(delay):
    flight = simulate(BRUSHED, Scripted(lambda t: [0.9] * 4), ORIGIN, delay=delay, duration=0.2)
    start, end = flight["rotor_speed"][0, 0].item(), BRUSHED.rotor_speed(0.9)
    expected = end + (start - end) * np.exp(
        -np.maximum(flight["time"] - delay, 0) / BRUSHED.motor_time_constant
    )
    np.testing.assert_allclose(flight["rotor_speed"][:, 0], expected, rtol=1e-8)


def test_every_row_agrees_with_an_independent_integration_of_the_model():
    wind, delay, volts, m = ca.DM([1, -2, 0.5]), 0.0031, 3.4, model.Model.of(BRUSHED)
    flight = simulate(
        BRUSHED,
        Scripted(lambda t: 0.7 + 0.1 * np.sin(40 * t + np.arange(4.0) ** 2)),
        ORIGIN,
        **{"initial": State([0, 0, 0], [1, 0, 0], [0.1, 0.2, 0, 1], [1, -1, 2]), "duration": 0.1},
        **{"delay": delay, "wind": wind.full()[:, 0], "voltage": volts},
    )
    y, target = ca.SX.sym("y", 17), ca.SX.sym("target", 4)
    dw = (target - y[13:]) / BRUSHED.motor_time_constant
    f = ca.Function("f", [y, target], [ca.vertcat(model.dynamics(m, y[:13], y[13:], dw, wind), dw)])
    time, logged = flight["time"].to_numpy(), np.hstack([states(flight), flight["rotor_speed"]])
    targets = np.vstack([logged[0, 13:], BRUSHED.rotor_speed(flight["pwm"].to_numpy(), volts)])
    now, edges = logged[0], np.union1d(time, time[:-2] + delay)
    for begin, end in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        held = targets[np.searchsorted(time + delay, (begin + end) / 2)]
        now = solve_ivp(lambda _, y, held=held: f(y, held).full()[:, 0], (begin, end), now, rtol=1e-10).y[
            :, -1
        ]
    np.testing.assert_allclose(logged[-1], now, rtol=1e-7, atol=1e-7)
    specific_force = Rotation.from_quat(now[6:10]).inv().apply(f(now, held).full()[3:6, 0] + [0, 0, 9.81])
    np.testing.assert_allclose(flight["acc"][-1], specific_force, atol=1e-6)


def test_with_ideal_motors_a_rows_speeds_lead_to_the_next_row():
    vehicle = replace(PLAIN, rotor_drag=[1e-4] * 3)
    flight = simulate(vehicle, Controller(vehicle), SHORT)
    x, dt = states(flight), flight["time"][1].item()
    np.testing.assert_allclose(vehicle.rotor_speed(flight["pwm"].to_numpy()), flight["rotor_speed"])
    np.testing.assert_allclose(
        predict(vehicle, x[:-1], flight["rotor_speed"].to_numpy()[:-1, None], dt)[:, 0], x[1:], atol=1e-12
    )


def test_an_ideal_motors_jump_in_speed_conserves_angular_momentum():
    vehicle = replace(PLAIN, rotor_inertia=1e-5, torque_coefficient=1e-20)
    flight = simulate(vehicle, Scripted(lambda t: [0.5, 0.6, 0.5, 0.6]), ORIGIN, duration=0.01)
    momentum = vehicle.rotor_inertia * flight["rotor_speed"][-1].to_numpy() @ vehicle.yaw_signs
    assert vehicle.inertia[2, 2] * flight["gyro"][1, 2].item() == pytest.approx(momentum)


def test_a_python_controller_flies_exactly_as_the_compiled_one():
    class Counting(Controller):
        steps = 0

        def step(self, *arguments, **options):
            self.steps += 1
            return super().step(*arguments, **options)

    options, counting = {"noise": Noise.typical(), "voltage": [4.0, 3.5], "seed": 3}, Counting(BRUSHED)
    compiled = simulate(BRUSHED, Controller(BRUSHED), SHORT, 0.005, **options)
    for _ in range(2):
        xr.testing.assert_allclose(simulate(BRUSHED, counting, SHORT, 0.005, **options), compiled, atol=1e-9)
    assert counting.steps == 2 * compiled.sizes["time"]


def test_noise_has_its_stated_size_and_follows_the_seed():
    idle, noise = (
        Controller(PLAIN, Gains(0, 0, 0, 0)),
        Noise(position=0.1, velocity=0.2, attitude=0.01, acc=0.5, rotor_speed=3),
    )
    first, again, other = (simulate(PLAIN, idle, ORIGIN, noise=noise, seed=s, duration=4) for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    turns = Rotation.from_quat(first["quaternion"].to_numpy()).as_rotvec()
    errors = first["position"] - first["true_position"], first["velocity"].diff("time") / 2**0.5, turns
    sizes = [np.std(e).item() for e in (*errors, first["acc"][:, 0], first["rotor_speed"])]
    assert sizes == pytest.approx([0.1, 0.2, 0.01, 0.5, 3], rel=0.06)


def test_past_its_end_a_trajectory_is_held():
    flight = simulate(PLAIN, Controller(PLAIN), line(), duration=line().duration + 2)
    np.testing.assert_allclose(flight["position"][-1], [1, 0, 1], atol=1e-4)


def test_a_diverged_flight_has_an_infinite_error():
    vehicle = replace(PLAIN, inertia=[1e-9, 2e-9, 2.5e-9])
    assert tracking_error(simulate(vehicle, Scripted(lambda t: [1, 0, 0, 0]), ORIGIN, duration=1)) == np.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dt": 0}, "above zero"),
        ({"dt": 1e-9}, "2,000,000 steps"),
        ({"duration": None}, "has no duration"),
        ({"delay": -1}, "delay is -1"),
        ({"wind": 3}, "wind must be 3 numbers"),
        ({"voltage": 0}, "voltage must be above zero"),
        ({"noise": 0.1}, "Give a Noise"),
        ({"noise": Noise.typical(), "seed": -1}, "seed"),
        ({"initial": State([0, 0, np.nan])}, "initial must be finite"),
        ({"trajectory": "helix"}, "is no trajectory"),
        ({"controller": None}, "is no controller"),
        ({"controller": Scripted(lambda t: [np.nan] * 4)}, "pwm at 0.000 s must be finite"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(GeomquadError, match=message):
        simulate(
            **{"vehicle": PLAIN, "controller": Controller(PLAIN), "trajectory": ORIGIN, "duration": 1}
            | changes
        )


@pytest.mark.parametrize("name", ["flight.nc", "flight.csv"])
def test_command_flies_a_trajectory_file_and_writes_a_flight_that_reads_back(run, name):
    BRUSHED.save("v.toml")
    write_trajectory("path.csv", BRUSHED, line())
    assert "cm RMS" in run(
        "simulate", "path.csv", "--vehicle", "v.toml", "--noise", "--wind", 0, -0.5, 0, "--out", name
    )
    (flight,) = read_logs(name)
    assert flight["time"][-1] == pytest.approx(line().duration) and 0.005 < tracking_error(flight) < 0.1
    assert Path("flight.png").read_bytes().startswith(b"\x89PNG")


def test_command_says_when_an_option_has_no_effect_or_the_vehicle_is_lost(run):
    printed = run("simulate", "line", "--wind", 5, 0, 0, "--voltage", 9, "--delay", 0.2)
    assert (
        "wind does not push it" in printed
        and "voltage has no effect" in printed
        and "over 1 m off" in printed
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["helics"], "neither a file nor a shape"),
        (["--out", "flight.txt"], ".nc or .csv"),
        (["--rate", "0"], "--rate is 0"),
        (["--workers", "2"], "only works with --runs"),
        (["--runs", "5", "--controller", "mpc"], "--controller is for one flight"),
        (["--vehicle", "known.toml"], "needs inertia"),
        (["path.csv", "--out", "path.csv"], "would be overwritten"),
    ],
)
def test_command_refuses_bad_input_and_writes_nothing(run, arguments, message):
    Path("known.toml").write_text("mass = 1\n")
    Path("path.csv").write_text("t,x,y,z\n")
    assert message in run("simulate", *arguments, status=2)
    assert len(list(Path().iterdir())) == 2


def test_command_with_runs_reports_their_spread(run):
    assert "0 of 3 runs" in run("simulate", "line", "--runs", 3, "--workers", 1)
    assert Path("simulation.png").exists()
