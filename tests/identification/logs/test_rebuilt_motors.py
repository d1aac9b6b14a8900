"""Motor commands that are rebuilt from the rate loop's output, and the fits that they give."""

import numpy as np
import pytest

from identification import identify, read_logs
from tests.identification.logs import write_ardupilot
from tests.identification.logs.flights import ORDER, waves
from tests.identification.logs.write_rate_loop import ardupilot, px4

TRUTH = {"Jxx": 2.4e-3, "Jyy": 2.9e-3, "motor_time_constant": 0.030}


@pytest.fixture
def flight():
    return waves(4000)


def error_of(got, flown):
    wanted = flown.pwm.interp(time=got.time).values[:, ORDER["px4"]]
    return np.nanmax(abs(got.pwm.values - wanted)[20:-20])


def known_fit(data, folder, write):
    for number, flight in enumerate(read_logs(data / "known_truth/excited")):
        flight = flight.drop_vars("rotor_speed").assign_coords(time=flight.time + 20)
        (folder / f"log{number}").write_bytes(write(flight))
    return identify(read_logs(folder), mass=0.72, arm_length=0.14)


def test_the_known_flights_as_ardupilot_logs_give_inertia_and_lag_within_5_percent(data, tmp_path):
    fit = known_fit(data, tmp_path, ardupilot)
    for name, value in TRUTH.items():
        assert fit.parameters[name].value == pytest.approx(value, rel=0.05), name
    assert fit.warnings == ()
    # The 20 Hz filter is the gyro's delay, and no part of the motors' 4 ms.
    assert fit.vehicle.autopilot.gyro_delay == pytest.approx(0.0113, abs=2e-4)
    assert fit.vehicle.command_delay == pytest.approx(0.004, abs=0.001)


@pytest.mark.parametrize("hertz", [50, 20])
def test_the_known_flights_as_default_px4_logs_give_them_within_15_percent(hertz, data, tmp_path):
    fit = known_fit(data, tmp_path, lambda flight: px4(flight, hertz))
    for name, value in TRUTH.items():
        estimate = fit.parameters[name]
        assert estimate.status == "fitted", name
        assert abs(estimate.value - value) < min(0.15 * value, 2 * estimate.std), name


@pytest.mark.parametrize(("write", "rate", "error"), [(ardupilot, 500, 0.002), (px4, 50, 0.005)])
def test_slow_outputs_are_replaced_by_the_mixers(write, rate, error, flight, read):
    got = read(write(flight))
    assert got.pwm.attrs["rate"] == pytest.approx(rate)
    assert error_of(got, flight) < error


@pytest.mark.parametrize(("resting", "options", "used"), [(15.5, 0, 15.5), (0.0, 0, 14.0), (15.5, 1, 14.0)])
def test_ardupilots_battery_compensation_is_followed(resting, options, used, flight, read, monkeypatch):
    def with_resting_voltage(*arguments, **parameters):
        *others, (_, _, _, columns) = messages(*arguments, **parameters)
        return [*others, ("BAT", "QBff", "TimeUS,Inst,Volt,VoltR", [*columns, 0 * columns[2] + resting])]

    messages = write_ardupilot.messages
    monkeypatch.setattr(write_ardupilot, "messages", with_resting_voltage)
    flight = flight.assign(voltage=0 * flight.voltage + 14.0)
    got = read(ardupilot(flight, boost=16.8 / used, MOT_BAT_VOLT_MAX=16.8, MOT_OPTIONS=options))
    assert error_of(got, flight) < 0.002


@pytest.mark.parametrize(
    "write",
    [
        lambda flight: ardupilot(flight, FRAME_TYPE=3),  # the rotors spin the other way
        lambda flight: ardupilot(flight, MOT_THST_EXPO=-0.5),
        lambda flight: px4(flight, CA_ROTOR0_PY=-0.1, CA_ROTOR2_PY=0.1, CA_ROTOR1_PY=0.1, CA_ROTOR3_PY=-0.1),
    ],
)
def test_a_mixer_that_the_outputs_do_not_bear_out_is_not_used(write, flight, read):
    got = read(write(flight))
    assert got.pwm.attrs["rate"] == pytest.approx(10)
    assert "mixer does not turn it into the logged motor commands" in got.attrs["warnings"]


def test_outputs_that_leave_the_mixer_are_not_made_up(flight, read, monkeypatch):
    """As when the motors are stopped, or a test drives one, while the rate loop runs on."""

    def with_other_outputs(flown, **parameters):
        pwm = flown.pwm.copy()
        pwm[1000:1500], pwm[2500:3000, 0] = 0.0, 0.95
        return messages(flown.assign(pwm=pwm), **parameters)

    messages = write_ardupilot.messages
    monkeypatch.setattr(write_ardupilot, "messages", with_other_outputs)
    got = read(ardupilot(flight))
    assert (got.pwm[1050:1450] == 0).all()
    assert got.pwm[2550:2950].isnull().all()
    assert error_of(got.isel(time=slice(3100, None)), flight) < 0.002


def test_ardupilot_is_advised_only_what_it_lacks(flight, read):
    assert "logging_advice" not in read(ardupilot(flight)).attrs
    advice = read(ardupilot(flight, rate_hz=10, LOG_BITMASK=442366)).attrs["logging_advice"]
    assert advice.startswith("Add 1 to LOG_BITMASK")
    assert "262144" not in advice
    assert "ESC" not in advice
    assert read(ardupilot(flight, rate_hz=25)).attrs["logging_advice"].startswith("Update ArduCopter")
