import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geomquad import Vehicle
from geomquad.errors import InputError
from identification import identify, read_logs
from identification.inputs.gather import gather
from tests.identification.logs.flights import assert_same
from tests.identification.logs.test_csv import GYRO, PWM, each, table

FRD, NED = np.diag([1.0, -1, -1]), np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@pytest.mark.parametrize(
    ("signal", "header", "factor"),
    [
        ("acc", each("imu_acc_{}", "xyz"), 1),
        ("acc", each("field.linear_acceleration.{}", "xyz"), 1),
        ("acc", each("bmi088Accel{}_g", "XYZ"), 1 / 9.81),
        ("pwm", each("motor_motor_m{}", "1234"), 65535),
        ("pwm", each("out/pwm_{}_us", "0123"), None),
        ("rotor_speed", each("telemetry.rpm[{}]", "0123"), 30 / np.pi),
        ("position", each("{}_vicon [mm]", "xyz"), 1000),
        ("position", each("quad7/pose/position/{}", "xyz"), 1),
        ("velocity", each("est_v{}", "xyz"), 1),
        ("quaternion", each("mocap_q{}", "xyzw"), 1),
        ("voltage", "pwr_pm_vbat", 1),
    ],
)
def test_a_usual_name_is_known_between_other_words(signal, header, factor, flight, read):
    values = flight[signal] * factor if factor else 1000 + 1000 * flight[signal]
    gyro = each("imu_gyro_{}_rad_s", "xyz")
    assert_same(
        read(table(f"imu_time,{gyro},{header}", flight.time, flight.gyro, values)), flight, ["gyro", signal]
    )


@pytest.mark.parametrize(
    "pattern",
    [
        "mag_{}",
        "sp_pos_{}",
        "pos_{}_ref",
        "acc_bias_{}",
        "ang_acc_{}",
        "body_vel_{}",
        "force_{}",
        "lin_acc_{}",
        "imu_{}",
    ],
)
def test_what_only_resembles_a_signal_is_named_as_unused(pattern, flight, read):
    got = read(table(f"t,{GYRO},{each(pattern, 'xyz')}", flight.time, flight.gyro, flight.position / 10))
    assert list(got.data_vars) == ["gyro"]
    assert f"These columns were not used: {each(pattern, 'xyz').replace(',', ', ')}." in got.attrs["warnings"]


def test_an_export_of_rostopic_is_read_with_its_nanoseconds(flight, read):
    header = "%time,field.header.seq," + each("field.angular_velocity.{}", "xyz")
    stamps = 1_700_000_000 * 10**9 + 2_000_000 * np.arange(400)
    rows = (f"{t},1,{x},{y},{z}\n" for t, (x, y, z) in zip(stamps, flight.gyro.values, strict=True))
    assert_same(read(f"{header}\n{''.join(rows)}"), flight.assign_coords(time=stamps / 1e9), ["gyro"])


def test_a_row_without_a_time_is_counted(flight, read):
    time = np.where(np.arange(400) == 7, np.nan, flight.time)
    got = read(table(f"t,{GYRO}", time, flight.gyro))
    assert got.attrs["warnings"] == "Left out 1 row(s) without a time. The first is line 9."


@pytest.mark.parametrize("attitude", ["quaternion", "angles"])
@pytest.mark.parametrize("velocity_axes", ["ned", "frd"])
def test_a_mapping_gives_names_units_and_axes(attitude, velocity_axes, flight, tmp_path):
    turn = Rotation.from_matrix(NED @ Rotation.from_quat(flight.quaternion.values).as_matrix() @ FRD)
    velocity = flight.velocity.values @ NED
    columns = [
        flight.time * 1e6,
        np.degrees(flight.gyro.values @ FRD),
        flight.acc.values[:, [1, 0, 2]] * [-1, 1, 1],
        1100 + 800 * flight.pwm,
        flight.position.values @ NED * 100,
        turn.inv().apply(velocity) if velocity_axes == "frd" else velocity,
        turn.as_quat(scalar_first=True),
        turn.as_euler("ZYX", degrees=True)[:, ::-1],
    ]
    header = "clk,P,Q,R,fx,fy,fz,C1,C2,C3,C4,N,E,D,u,v,w,e0,e1,e2,e3,phi,theta,psi"
    (tmp_path / "log.csv").write_text(table(header, *columns))
    (tmp_path / "stand.csv").write_text("PWM [%],Thrust [g]\n10,1.5\n20,4\n")
    lines = {
        "quaternion": '["e1", "e2", "e3", "e0"]',
        "angles": '{ names = "phi, theta, psi", unit = "deg" }',
    }
    (tmp_path / "vehicle.toml").write_text(f"""
        mass = 0.7
        arm_length = 0.12
        [columns]
        axes = "forward-right-down"
        time = "clk [us]"
        gyro = {{ names = ["P", "Q", "R"], unit = "deg/s" }}
        acc = {{ names = "f", axes = "right, forward, up" }}
        pwm = {{ names = "C", unit = "1100-1900" }}
        {attitude} = {lines[attitude]}
        velocity = {{ names = ["u", "v", "w"], axes = "{velocity_axes}" }}
        [columns.position]
        names = ["N", "E", "D"]
        unit = "cm"
    """)
    inputs = gather([tmp_path])
    assert_same(inputs.flights[0], flight, ["gyro", "acc", "pwm", "position", "velocity", "quaternion"])
    assert len(inputs.bench) == 1
    assert read_logs(tmp_path / "log.csv")[0].equals(inputs.flights[0])
    assert Vehicle.load(tmp_path / "vehicle.toml").mass == 0.7


def test_a_vehicle_file_elsewhere_may_hold_the_mapping(flight, tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "a.csv").write_text(
        table(f"t,{GYRO},{PWM}", flight.time, flight.gyro.values @ FRD, flight.pwm)
    )
    (tmp_path / "quad.toml").write_text("mass = 0.7\narm_length = 0.12\n[columns]\naxes = FRD")
    assert_same(
        gather([tmp_path / "logs"], vehicle=tmp_path / "quad.toml").flights[0], flight, ["gyro", "pwm"]
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('giro = "g"', 'Did you mean "gyro"'),
        ("mass = 0.7", r"go above \[columns\]"),
        ('gyro = ["a", "b"]', "one column each for x, y, z"),
        ("gyro = [1, 2, 3]", "as text"),
        ('axes = "fru"', "no right-handed frame"),
        ('pwm = ["pwm1", "pwm2", "pwm3", "pmw4"]', 'takes pwm from "pmw4".*Did you mean "pwm4"'),
        ('gyro = { unit = "furlong" }', '"furlong" is no unit of angular speed'),
    ],
)
def test_a_wrong_mapping_names_the_place_and_the_cure(line, message, flight, read, tmp_path):
    (tmp_path / "vehicle.toml").write_text(f"[columns]\n{line}")
    with pytest.raises(InputError, match=message):
        read(table(f"t,{GYRO},{PWM}", flight.time, flight.gyro, flight.pwm))


def test_nanobench_fits_as_published(data):
    inputs = gather([data / "nanobench"])
    assert "sp_ctrltarget_x" in inputs.flights[0].attrs["warnings"]
    fit = identify(inputs.flights, **inputs.known).parameters
    assert fit["Jxx"].value == pytest.approx(2.7e-5, rel=0.27)
    assert fit["motor_time_constant"].status == "fitted"
