import numpy as np
import pytest

from geomquad.errors import InputError
from tests.identification.logs.flights import ORDER, assert_same, waves
from tests.identification.logs.write_px4 import QUAD_X, frd, old, recent, sensor_topics, ulog


def with_outputs(flight, outputs, **parameters):
    topic = ("actuator_outputs", 0, flight.time.values, {"output": outputs})
    return ulog([*sensor_topics(flight), topic], parameters)


def test_one_damaged_message_is_skipped_with_a_warning(flight, read, capsys):
    damaged = read(recent(flight).replace(b"char[3] sys_name", b"char[3]_sys_name"))
    assert_same(damaged, flight, layout="px4")
    assert "damaged message" in damaged.attrs["warnings"]
    assert capsys.readouterr().out == ""


def test_no_angular_acceleration_topic_is_needed_and_the_source_is_named(flight, read):
    assert "the gyro in sensor_combined" in read(old(flight)).attrs["warnings"]
    got = read(ulog([("vehicle_angular_velocity", 0, flight.time.values, {"xyz": frd(flight.gyro)})], {}))
    assert_same(got, flight, ["gyro"])
    assert "the gyro in vehicle_angular_velocity" in got.attrs["warnings"]


def test_outputs_are_unwired_by_their_functions(flight, read):
    # The commands are wrong by a little here, so only the outputs give this result.
    assert_same(read(recent(flight, outputs_every=1, THR_MDL_FAC=0.25)), flight, layout="px4")


def test_slow_motors_keep_their_rate_and_gaps_are_not_bridged(read):
    flight = waves(2500, rate=250)
    rows = np.r_[0:1000:25, 1500:2500:25]
    topic = (
        "actuator_outputs",
        0,
        flight.time.values[rows],
        {"output": 1000 + 1000 * flight.pwm.values[rows]},
    )
    got = read(ulog([*sensor_topics(flight), topic], {}))
    assert (got.gyro.attrs["rate"], got.pwm.attrs["rate"]) == pytest.approx((250, 10))
    np.testing.assert_allclose(got.pwm[rows], flight.pwm[rows], atol=1e-6)
    assert np.flatnonzero(got.pwm[:, 0].isnull()).tolist() == list(range(976, 1500))
    assert "SDLOG_PROFILE 25" in got.attrs["logging_advice"]
    assert "1000 to 2000" in got.attrs["warnings"]


@pytest.mark.parametrize(
    ("full", "parameters"), [(1999, {"DSHOT_CONFIG": 600}), (8191, {"UAVCAN_ENABLE": 3})]
)
def test_digital_outputs_have_their_own_range(full, parameters, flight, read):
    log = with_outputs(flight, flight.pwm.values * full, PWM_MIN=1075, PWM_MAX=1950, **parameters)
    np.testing.assert_allclose(read(log).pwm, flight.pwm, atol=1e-6)


def test_dshot_commands_start_at_idle(flight, read):
    topic = ("actuator_motors", 0, flight.time.values, {"control": np.tile([0, 0.5, 1, np.nan], (400, 1))})
    log = ulog([*sensor_topics(flight), topic], {"PWM_MAIN_TIM0": -3, "DSHOT_MIN": 0.1})
    np.testing.assert_allclose(read(log).pwm[0], [0.1, 0.55, 1, 0])


def test_geometry_and_spin_come_from_the_allocation(flight, read):
    attrs = read(recent(flight)).attrs
    assert attrs["spin_reversed"] == 0
    np.testing.assert_allclose(attrs["rotor_positions"], [0.1, -0.12, -0.1, 0.12, 0.1, 0.12, -0.1, -0.12])
    flipped = {name: -value for name, value in QUAD_X.items() if name.endswith("KM")}
    assert read(recent(flight, **flipped)).attrs["spin_reversed"] == 1
    with pytest.raises(InputError, match="spin the same way"):
        read(recent(flight, CA_ROTOR0_KM=-0.05))


def test_motors_in_no_known_order_are_renumbered(flight, read):
    swapped = {
        name: -value for name, value in QUAD_X.items() if name.startswith(("CA_ROTOR0_P", "CA_ROTOR1_P"))
    }
    got = read(recent(flight, **swapped))
    np.testing.assert_allclose(got.pwm, flight.pwm.values[:, ORDER["px4"]][:, [1, 0, 2, 3]], atol=1e-6)
    assert "motors 2, 1, 3, 4" in got.attrs["warnings"]


def test_old_settings_give_the_layout(flight, read):
    assert read(old(flight, MOT_ORDERING=1)).attrs["layout"] == "betaflight"
    plus = read(old(flight, SYS_AUTOSTART=5001)).attrs["rotor_directions"]
    np.testing.assert_allclose(plus, [0, -1, 0, 1, 1, 0, -1, 0])


@pytest.mark.parametrize(
    ("parameters", "name"),
    [({"MAV_TYPE": 13}, "hexacopter"), ({"CA_ROTOR_COUNT": 6}, "hexacopter"), ({"MAV_TYPE": 1}, "a plane")],
)
def test_other_vehicles_are_refused_by_name(parameters, name, flight, read):
    with pytest.raises(InputError, match=name):
        read(recent(flight, **parameters))
