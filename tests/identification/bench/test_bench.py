import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geomquad.errors import InputError, UnknownFormatError
from identification import read_bench
from tests.identification.cad.mutation import damaged

PWM = np.array([0.2, 0.4, 0.6, 0.8])
SPEED = -131.538 + 4310.17 * PWM
THRUST = 9.3945e-7 * SPEED**2
RPM, GRAMS = SPEED * 30 / np.pi, THRUST / 9.80665 * 1000


def table(columns, separator=","):
    rows = np.column_stack(np.broadcast_arrays(*columns.values())).tolist()
    cells = [["" if np.isnan(value) else repr(value) for value in row] for row in rows]
    return "".join(separator.join(line) + "\n" for line in [list(columns), *cells])


def coefficient(bench, name="thrust"):
    known = bench[[name, "rotor_speed"]].dropna("sample")
    return float((known[name] * known.rotor_speed**2).sum() / (known.rotor_speed**4).sum())


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(text, encoding="utf-8"):
        path = tmp_path_factory.getbasetemp() / "bench.csv"
        path.write_text(text if isinstance(text, str) else table(text), encoding=encoding)
        return read_bench(path)

    return read


@pytest.mark.parametrize(
    ("name", "c", "b"),
    [
        ("rcbenchmark_rpm.csv", 1.134e-6, None),
        ("rcbenchmark_rads.csv", 1.406e-6, 1.577e-8),
        ("bitcraze.csv", 1.90e-8, None),
        ("typed_table.md", 2.22e-8, None),
    ],
)
def test_real_stands_give_their_reference_coefficients(data, name, c, b):
    bench = read_bench(data / "thrust_stand" / name)
    assert coefficient(bench) == pytest.approx(c, rel=0.005)
    assert b is None or coefficient(bench, "torque") == pytest.approx(b, rel=0.005)


def test_a_wrong_pole_count_is_named(data):
    bench = read_bench(data / "thrust_stand" / "rcbenchmark_step_response.csv")
    assert "pole count (such as 14 for a motor with 12)" in bench.warnings
    assert bench.rotor_speed.max() > 4300  # the electrical speed stays under 3900


def test_a_pusher_without_a_speed_sensor_gives_positive_tared_thrust(data):
    bench = read_bench(data / "thrust_stand" / "rcbenchmark_negative.csv")
    assert "rotor_speed" not in bench
    assert abs(bench.thrust[0]) < 0.005 < 5 < bench.thrust.max()


STANDS = {
    "typed": {"Throttle %": PWM * 100, "RPM": RPM, "Thrust per motor (g)": GRAMS},
    "units in names": {"pwm_us": 1000 + 1000 * PWM, "speed_rad_s": SPEED, "total_thrust_n": 4 * THRUST},
    "a stated range": {"PWM [1100-1900 us]": 1100 + 800 * PWM, "RPM": RPM, "Thrust [kgf]": GRAMS / 1000},
    "eight bits": {"DUTY [0-255]": 255 * PWM, "Average RPM": RPM, "THRUST (G)": 4 * GRAMS},
    "rcbenchmark": {
        "ESC signal": 48 + 1999 * PWM,
        "Thrust (gf)": GRAMS,
        "Motor Electrical Speed (RPM)": RPM,
        "Motor Optical Speed (RPM)": 0,
    },
    "two marks on the rotor": {
        "ESC A (µs)": 1000 + 1000 * PWM,
        "Thrust A (N)": -THRUST,
        "Thrust B (N)": 0,
        "Motor Electrical Speed A (RPM)": RPM,
        "Motor Optical Speed A (RPM)": 2 * RPM,
    },
    "tyto": {
        "Time (s)": PWM,
        "Powertrain 1 - ESC throttle (μs)": 1000 + 1000 * PWM,
        "Powertrain 1 - force Fz (thrust) (N)": THRUST,
        "Powertrain 1 - torque MZ (torque) (N⋅m)": -0.01 * THRUST,
        "Powertrain 1 - rotation speed (rpm)": RPM,
        "Powertrain 1 - propeller efficiency (N/W)": 1,
    },
    "bitcraze with a dead sensor": {"thrust[g]": 4 * GRAMS, "pwm": 65535 * PWM, "vbat[V]": 3.7, "rpm1": 0}
    | dict.fromkeys(["rpm2", "rpm3", "rpm4"], RPM),
}


@pytest.mark.parametrize("form", STANDS)
@pytest.mark.parametrize(("separator", "mark", "encoding"), [(",", ".", "utf-8"), (";", ",", "utf-16")])
def test_every_stand_gives_the_same_rotor(read, form, separator, mark, encoding):
    bench = read(table(STANDS[form], separator).replace(".", mark), encoding)
    assert bench.kind == "stand"
    np.testing.assert_allclose([bench.pwm, bench.rotor_speed, bench.thrust], [PWM, SPEED, THRUST])
    np.testing.assert_allclose(bench.get("torque", 0.01 * THRUST), 0.01 * THRUST)


@given(st.floats(0.2, 50), st.sampled_from([-1, 1]), st.sampled_from([-1, 1]))
def test_tare_and_sign_do_not_matter(read, tare, side, sign):
    bench = read({"PWM [%]": np.r_[0, PWM * 100], "Thrust [N]": side * tare + sign * np.r_[0, THRUST]})
    np.testing.assert_allclose(bench.thrust[1:], THRUST)
    assert "at rest" in bench.warnings


def test_an_empty_cell_is_a_missing_sample(read):
    bench = read({"PWM [%]": PWM * 100, "RPM": np.where(PWM == 0.4, np.nan, RPM), "Thrust [N]": THRUST})
    assert np.isnan(bench.rotor_speed).values.tolist() == [False, True, False, False]
    assert bench.thrust[1] == pytest.approx(THRUST[1])


@pytest.mark.parametrize("header", ["Mass (kg)", "Total mass [kg]", "Weight, kg"])
def test_hover_with_weights_gives_a_quarter_of_the_weight(read, header):
    bench = read(table({header: 4 * THRUST / 9.81, "PWM [%]": PWM * 100}, "\t"))
    assert bench.kind == "hover_weights"
    np.testing.assert_allclose([bench.pwm, bench.thrust], [PWM, THRUST])


@pytest.mark.parametrize("header", ["Scale [g]", "Scale reading (g)", "Mass [g]"])
def test_a_reading_that_falls_with_the_command_is_a_scale(read, header):
    bench = read({"PWM": PWM / 10, header: [600, 580, 540, 480]})
    assert bench.kind == "scale"
    np.testing.assert_allclose(bench.scale_reading, [0.6, 0.58, 0.54, 0.48])


@pytest.mark.parametrize("ballast", [{"Total mass [kg]": 5.0}, {}])
def test_a_scale_with_ballast_or_zeroed_gives_thrust(read, ballast):
    bench = read({"PWM": PWM, "Scale [kg]": 5.0 * bool(ballast) - 4 * THRUST / 9.81} | ballast)
    np.testing.assert_allclose(bench.thrust, THRUST)


@pytest.mark.parametrize(
    "commands",
    [
        {"PWM 1 [%]": PWM * 100, "PWM 2 [%]": 30, "PWM 3 [%]": PWM * 100, "PWM 4 [%]": 30},
        {"m4": 0.3, "m3": PWM, "m2": 0.3, "m1": PWM},
        {"PWM 1+3": PWM, "PWM 2+4": 0.3},
    ],
)
def test_a_yaw_table_keeps_each_rotor_and_the_sign(read, commands):
    bench = read(commands | {"Yaw acceleration [deg/s²]": [-180, 90, 180, 360]})
    assert bench.kind == "yaw"
    np.testing.assert_allclose(bench.rotor_pwm.T, [PWM, [0.3] * 4] * 2)
    np.testing.assert_allclose(bench.yaw_acceleration, np.pi * np.array([-1, 0.5, 1, 2]))


@pytest.mark.parametrize(
    ("columns", "assumed"),
    [
        ({"PWM": PWM * 100, "Total thrust [N]": THRUST}, "read as percent"),
        ({"PWM": 1000 + PWM * 1000, "Total thrust [N]": THRUST}, "read as microseconds"),
        ({"PWM": PWM, "Thrust [N]": THRUST}, "one rotor's"),
    ],
)
def test_every_assumption_is_stated(read, columns, assumed):
    bench = read(columns)
    np.testing.assert_allclose(bench.pwm, PWM)
    assert assumed in bench.warnings


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"PWM": PWM * 255, "Thrust [N]": THRUST}, '"PWM" reaches 204.*0-255'),
        ({"PWM [%]": PWM, "Thrust [N]": THRUST}, "does not suit"),
        ({"PWM [us]": 125 + 125 * PWM, "Thrust [N]": THRUST}, "does not suit"),
        ({"PWM": PWM, "Thrust": THRUST}, '"Thrust".*no unit'),
        ({"PWM": PWM, "Speed": RPM}, '"Speed".*no unit'),
        ({"PWM": PWM, "Scale": 600 - GRAMS}, '"Scale".*no unit'),
        ({"PWM": PWM, "Scale [g]": GRAMS}, "rises with the command"),
        ({"PWM": PWM, "Added mass [g]": GRAMS}, "whole flying mass"),
        ({"PWM": PWM, "Yaw torque [N m]": THRUST}, "each rotor"),
        ({"PWM": PWM, "RPM": 0, "Thrust [N]": np.nan}, "no row"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_column(read, columns, cause):
    with pytest.raises(InputError, match=f"bench.csv.*{cause}"):
        read(columns)


@pytest.mark.parametrize(
    "names",
    [
        "t,gyro_x,pwm1,rpm1,thrust",
        "Timestamp,motor.m1,rpm.m1",
        "t,pwm1,pwm2,pwm3,pwm4,rpm1,rpm2,rpm3,rpm4",
        "x,y,z",
    ],
)
def test_flights_and_other_tables_are_foreign(read, names):
    with pytest.raises(UnknownFormatError):
        read(dict.fromkeys(names.split(","), PWM))


FUZZED = STANDS | {
    "scale": {"PWM": PWM, "Scale [g]": 5000 - GRAMS, "Mass [kg]": 5},
    "yaw": {"PWM 1+3": PWM, "PWM 2+4": 0.3, "alpha [rad/s^2]": PWM},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FUZZED)
def test_a_damaged_table_gives_samples_or_our_error(read, form):
    for text in damaged(table(FUZZED[form]), 100):
        try:
            bench = read(text)
        except InputError as error:
            assert "bench.csv" in str(error)
        else:
            assert bench.sizes["sample"] > 0
            assert not any(np.isinf(values).any() for values in bench.values())
