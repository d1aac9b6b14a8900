import numpy as np
import pytest

from geomquad.errors import InputError, UnknownFormatError
from identification.logs import read_log
from tests.identification.logs.flights import assert_same, waves

GYRO, PWM = "gyro_x [rad/s],gyro_y [rad/s],gyro_z [rad/s]", "pwm1,pwm2,pwm3,pwm4"


def table(header, *columns):
    rows = np.column_stack(columns).tolist()
    return (
        "\n".join([header, *(",".join(f"{value:.12g}".replace("nan", "") for value in row) for row in rows)])
        + "\n"
    )


def each(pattern, parts):
    return ",".join(pattern.format(part) for part in parts)


@pytest.mark.parametrize(
    ("signal", "header", "factor", "offset"),
    [
        ("acc", each("Acc{} (g)", "XYZ"), 1 / 9.81, 0),
        ("acc", each("acc_{}", "xyz"), 1 / 9.81, 0),
        ("acc", each("a{}_body", "xyz"), 1, 0),
        ("acc", each("ACCEL {} [M/S²]", "XYZ"), 1, 0),
        ("pwm", each("PWM {} [%]", "1234"), 100, 0),
        ("pwm", each("pwm{} (µs)", "0123"), 1000, 1000),
        ("pwm", each("motor_{}_us", "1234"), 1000, 1000),
        ("pwm", each("pwm{} [1100-1900]", "1234"), 800, 1100),
        ("pwm", each("m{} [0-65535]", "1234"), 65535, 0),
        ("rotor_speed", each("rpm{}", "1234"), 30 / np.pi, 0),
        ("rotor_speed", each("rpm{} [rad/s]", "1234"), 1, 0),
        ("rotor_speed", each("m{}_rads", "1234"), 1, 0),
        ("rotor_speed", each("Motor {} (RPM)", "1234"), -30 / np.pi, 0),
        ("position", each("{} / mm", "xyz"), 1000, 0),
        ("velocity", each("vel_{} [km/h]", "xyz"), 3.6, 0),
        ("voltage", "vbat_mV", 1000, 0),
    ],
)
def test_units_in_the_header_are_converted(signal, header, factor, offset, flight, read):
    header = f"Time (µs),{each('Gyro {} [°/s]', 'XYZ')},{header}"
    got = read(table(header, flight.time * 1e6, np.degrees(flight.gyro), flight[signal] * factor + offset))
    assert_same(got, flight, ["gyro", signal])


@pytest.mark.parametrize(
    ("header", "signal", "factor", "message"),
    [
        (PWM, "pwm", 100, r'"pwm1" reaches 70.*pwm1 \[%\]'),
        (each("pwm{} [us]", "1234"), "pwm", 100, "outside 1000 to 2000"),
        (each("rotor_speed_{}", "1234"), "rotor_speed", 1, "rpm or in rad/s"),
        (each("erpm{}", "1234"), "rotor_speed", 1, "poles"),
        (each("acc_{}", "xyz"), "acc", 208, r"acc_z \[g\]"),
        (each("acc_{} [g]", "xyz"), "acc", 1, "gravity alone"),
        (each("acc_{}", "xyz"), "acc", -1, "points down"),
        (each("acc_{} [furlong]", "xyz"), "acc", 1, '"furlong" is no unit of acceleration'),
        ("roll,pitch,yaw", "velocity", 1, "degrees or in radians"),
        ("voltage", "voltage", 1000, r"voltage \[mV\]"),
    ],
)
def test_a_doubtful_unit_stops_with_the_column_and_the_cure(header, signal, factor, message, flight, read):
    with pytest.raises(InputError, match=message):
        read(table(f"t,{GYRO},{header}", flight.time, flight.gyro, flight[signal] * factor))


def test_a_gyro_or_a_clock_without_a_unit_is_never_misread_silently(flight, read):
    bare = "t,gyro_x,gyro_y,gyro_z"
    with pytest.raises(InputError, match=r'"gyro_x" reaches 115, too large for rad/s.*"gyro_x \[deg/s\]"'):
        read(table(bare, flight.time, np.degrees(flight.gyro)))
    with pytest.raises(InputError, match=r'"t" steps by 2.*"t \[ms\]"'):
        read(table(bare, flight.time * 1000, flight.gyro))
    assert "read as rad/s" in read(table(bare, flight.time, flight.gyro)).attrs["warnings"]
    time = np.arange(1000) / 100
    yawing = np.outer(np.sin(0.1 * time), [0, 0, 1, 0]) + np.outer(np.cos(0.1 * time), [0, 0, 0, 1])
    rates = np.outer(time * 0 + 0.2, [0, 0, 1])
    assert "warnings" not in read(table(f"{bare},qx,qy,qz,qw", time, rates, yawing)).attrs
    with pytest.raises(InputError, match="faster than the attitude"):
        read(table(f"{bare},qx,qy,qz,qw", time, np.degrees(rates), yawing))


@pytest.mark.parametrize("style", ["held", "empty"])
def test_a_slower_signal_keeps_its_rate(style, read):
    flight = waves(2000, rate=250)
    rows = np.arange(2000)
    pwm = flight.pwm.values[rows // 25 * 25]
    pwm[(rows % 25 > 0) & (style == "empty")] = np.nan
    got = read(table(f"t,{GYRO},{PWM}", flight.time, flight.gyro, pwm))
    assert (got.gyro.attrs["rate"], got.pwm.attrs["rate"]) == pytest.approx((250, 10))
    np.testing.assert_allclose(got.pwm[10], 0.6 * flight.pwm[0] + 0.4 * flight.pwm[25])


def test_commands_of_a_slower_controller_stay_held(flight, read):
    pwm = flight.pwm.values[np.arange(400) // 5 * 5]
    got = read(table(f"t,{GYRO},{PWM}", flight.time, flight.gyro, pwm))
    assert got.pwm.attrs["rate"] == pytest.approx(100)
    np.testing.assert_allclose(got.pwm, pwm)


def test_a_damaged_clock_costs_only_its_rows(flight, read):
    time = flight.time.values.copy()
    time[[50, 120, 200, 399]] = 9e5, 0, time[199], 7e4
    got = read(table(f"t,{GYRO}", time, flight.gyro))
    assert_same(got, flight.drop_isel(time=[50, 120, 200, 399]), ["gyro"])


def test_a_clock_may_wrap_run_backwards_or_restart(read, tmp_path):
    flight = waves(start=(2**32 - 300_000) / 1e6)
    assert_same(
        read(table(f"t [us],{GYRO}", np.rint(flight.time * 1e6) % 2**32, flight.gyro)), flight, ["gyro"]
    )
    assert_same(read(table(f"t,{GYRO}", flight.time[::-1], flight.gyro[::-1])), flight, ["gyro"])
    (tmp_path / "two").write_text(2 * table(f"t,{GYRO}", flight.time, flight.gyro))
    flights = read_log(tmp_path / "two")
    assert [one.attrs["source"] for one in flights] == ["two #1", "two #2"]
    assert_same(flights[1], flight, ["gyro"])


def test_tables_that_are_no_quadcopters_flight_are_told_apart(flight, read):
    with pytest.raises(InputError, match="hexacopter"):
        read(table(f"t,{GYRO},{PWM},pwm5,pwm6", flight.time, flight.gyro, flight.pwm, flight.pwm[:, :2]))
    with pytest.raises(InputError, match="no column of times"):
        read(table(f"{GYRO},{PWM}", flight.gyro, flight.pwm))
    with pytest.raises(InputError, match="empty below its header"):
        read(f"t,{GYRO},{PWM}\n")
    with pytest.raises(UnknownFormatError):
        read(table("t,x,y,z", flight.time, flight.position))
    with pytest.raises(UnknownFormatError, match="planned trajectory"):
        read(table("t,ax,ay,az,wx,wy,wz,f1,f2,f3,f4", flight.time, flight.acc, flight.gyro, flight.pwm))


def test_gps_columns_stay_behind(flight, read):
    got = read(table(f"t,{GYRO},lat,lon", flight.time, flight.gyro, flight.position[:, :2]))
    assert list(got.data_vars) == ["gyro"]
