"""What screening says of each sensor, on flights that RotorPy flew or that are written out in closed form."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from geomquad.flight.schema import make_flight
from identification.screening.channels import sound_signals
from identification.screening.free_flight import FREE, REASONS, classify, flights_in
from identification.screening.recording import resample

G = 9.81
IMU = ["gyro", "acc", "pwm"]


def weave(seconds=14.0, hover=0.39, size=1.0, seed=0):
    """A vehicle that points its thrust along a known path, with thrust ~ speed² and speed ~ PWM."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, seconds, 0.005)
    w, amplitude = np.array([1.9, 2.7, 3.3]), size * np.array([0.6, 0.35, 0.2])
    phase = w * time[:, None] + rng.uniform(0, 6, 3)
    force = [0, 0, G] - amplitude * w**2 * np.sin(phase)
    thrust = np.linalg.norm(force, axis=1, keepdims=True)
    axis = np.cross([0, 0, 1], force / thrust)
    attitude = Rotation.from_quat(np.column_stack([axis, 1 + force[:, 2] / thrust[:, 0]]))
    gyro = np.pad((attitude[:-2].inv() * attitude[2:]).as_rotvec() / 0.01, ((1, 1), (0, 0)), "edge")
    pwm = hover * np.sqrt(thrust / G) * (1 + 0.02 * size * np.sin(np.outer(time, [9, 11, 13, 15])))
    signals = {
        "gyro": gyro + rng.normal(0, 0.01, gyro.shape),
        "acc": thrust * [0, 0, 1] + rng.normal(0, 0.1, gyro.shape),
        "pwm": pwm + rng.normal(0, 0.002, pwm.shape),
        "rotor_speed": 3000 * pwm + rng.normal(0, 1, pwm.shape),
        "velocity": amplitude * w * np.cos(phase),
        "quaternion": attitude.as_quat(),
    }
    return make_flight(time, signals)


def ground(seconds, pwm=0.0, up=1.0):
    time = np.arange(0, seconds, 0.005)
    noise = np.random.default_rng(1).normal(size=(len(time), 3))
    commands = np.full((len(time), 4), pwm) * (1 + 0.001 * noise[:, [0, 1, 2, 0]])
    return make_flight(time, {"gyro": 0.01 * noise, "acc": [0, 0, up * G] + 0.1 * noise, "pwm": commands})


def joined(*parts):
    log = xr.concat([part[IMU] for part in parts], "time")
    return log.assign_coords(time=0.005 * np.arange(log.sizes["time"]))


def screened(flight):
    return sound_signals(resample(flight, "log"))[0]


def codes(recording):
    return [finding.code for finding in recording.findings]


def free_seconds(log):
    """Of each flight."""
    recording = screened(log)
    labels = classify(recording)
    return [np.count_nonzero(labels[rows] == FREE) / 100 for rows in flights_in(recording, labels)]


def test_sound_sensors_are_confirmed_and_nothing_is_found():
    recording = screened(weave())
    assert not recording.findings
    assert set(recording.confirmed) == {"acc scale", "acc axes", "gyro scale", "gyro axes"}
    assert set(screened(weave()[IMU]).confirmed) == {"acc scale", "acc axes"}


@pytest.mark.parametrize("size", [0.0, 0.2, 1.0])
@pytest.mark.parametrize("hovers", [(0.39, 0.56), (0.56, 0.39), (0.39, 0.43)])
@pytest.mark.parametrize("landing", [0, 4])
def test_two_hovers_in_one_log_are_two_flights(size, hovers, landing):
    first, second = (weave(hover=hover, size=size) for hover in hovers)
    assert free_seconds(joined(first, *[ground(4)][:landing], second)) == pytest.approx([12.7, 12.7], abs=1.3)


@pytest.mark.parametrize(
    "stretch",
    [ground(40, 0.15), ground(20, 0.28), ground(40, 1.0, up=-1), weave(30, hover=0.9, size=2.0)],
    ids=["idling", "a motor test", "on its back at full power", "a hard and heavy flight"],
)
def test_another_stretch_takes_nothing_from_a_good_flight(stretch):
    recording = screened(joined(weave(), ground(2), stretch))
    labels = classify(recording)
    assert not recording.findings
    assert (labels[:1350] == FREE).all()
    assert (labels[1400:] == FREE).any() == ("velocity" in stretch)


def test_a_brief_descent_at_a_lower_throttle_is_no_change_of_load():
    assert len(free_seconds(joined(weave(size=0.2), weave(5, hover=0.33, size=0.2), ground(3)))) == 1


def test_stairs_of_throttle_on_the_ground_are_no_flights():
    assert free_seconds(joined(*(ground(5, pwm) for pwm in (0.2, 0.25, 0.3, 0.36, 0.42)))) == [0]


def test_only_the_time_at_which_the_gyro_is_at_its_limit_is_cut():
    flight = weave()[IMU]
    flip = 25 * np.exp(-(((flight.time.values - 7) / 0.2) ** 2))
    flight.gyro[:, 0] = (flight.gyro[:, 0] + flip).clip(max=np.radians(1000))
    labels = classify(screened(flight))
    assert REASONS[labels[700]] == "sensor at its limit"
    assert np.count_nonzero(labels != FREE) < 50


@pytest.mark.parametrize(
    ("signals", "scale", "offset"),
    [(IMU, 0.5, 0), (IMU, 2, 0), (IMU, 0.85, 0), (None, 0.5, 0), (None, 0.5, 0.5), (None, 2, -1)],
)
def test_an_accelerometer_at_the_wrong_scale_is_rescaled(signals, scale, offset):
    flight = weave()[signals] if signals else weave().drop_vars("rotor_speed")
    recording = screened(flight.assign(acc=flight.acc * scale + np.array([0, 0, offset * G])))
    assert codes(recording) == ["accelerometer-rescaled"]
    assert recording.signals["acc"] == pytest.approx(screened(flight).signals["acc"], abs=0.1)


def test_an_offset_accelerometer_that_the_rotors_contradict_is_refused_with_the_reason():
    flight = weave()[[*IMU, "rotor_speed"]]
    recording = screened(flight.assign(acc=(flight.acc + np.array([0, 0, G])) / 2))
    assert not recording.has("acc")
    assert not recording.confirmed
    assert "scale is wrong" in recording.why_unusable("acc").text


@pytest.mark.parametrize("factor", [0.5, 3.28])
def test_a_velocity_in_the_wrong_unit_is_not_blamed_on_the_accelerometer(factor):
    flight = weave()
    recording = screened(flight.assign(velocity=flight.velocity * factor))
    assert recording.why_unusable("velocity")
    assert recording.signals["acc"] == pytest.approx(screened(flight).signals["acc"])


@pytest.mark.parametrize(
    "mistake",
    [np.eye(3) * 0.7, np.eye(3) * 1.4, np.diag([1, -1, -1]), np.eye(3)[[1, 0, 2]]],
    ids=["low", "high", "forward-right-down", "swapped"],
)
def test_a_gyro_that_the_attitude_contradicts_is_never_used_unremarked(mistake):
    flight = weave(size=0.3)
    flight.gyro[:] = flight.gyro.values @ mistake
    assert screened(flight).why_unusable("gyro")
    assert codes(screened(flight.drop_vars("velocity"))) == ["sensors-disagree"]


@pytest.mark.parametrize(
    ("fault", "words"), [("frozen", "is frozen for 3"), ("half", "disagrees"), ("empty", "has no value")]
)
def test_one_bad_speed_channel_is_named_and_leaves_three(fault, words):
    flight = weave()
    channel = flight.rotor_speed.values[:, 1]
    if fault == "frozen":
        channel[900:1830] = channel[900]
    else:
        channel *= 0.5 if fault == "half" else np.nan
    recording = screened(flight)
    (finding,) = recording.findings
    assert (finding.code, finding.evidence["rotor"], recording.bad_rotor) == ("bad-channel", 2, 1)
    assert words in finding.text
    assert np.isfinite(recording.signals["rotor_speed"]).mean(axis=0).tolist() == [1, 0, 1, 1]
    assert screened(flight.drop_vars("pwm")).why_unusable("rotor_speed")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("pwm", np.nan, "no values"),
        ("pwm", 0.0, "never pass"),
        ("pwm", 1.0, "never change"),
        ("acc", 0, "0 g"),
    ],
)
def test_a_signal_that_is_logged_but_useless_comes_with_its_reason(name, value, words):
    flight = weave()
    flight[name][:] = value
    assert words in screened(flight).why_unusable(name).text
