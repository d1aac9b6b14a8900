import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geomquad.errors import InputError
from identification import read_logs
from tests.identification.logs.flights import assert_same, waves
from tests.identification.logs.write_crazyflie import client_blocks, usd, variables_of

TIME = np.arange(10) / 100


def constants(code, **values):
    return {name.replace("_", ".", 1): (code, np.full(10, value)) for name, value in values.items()}


def motors(pattern, code, values):
    return {pattern.format(n): (code, np.full(10, value)) for n, value in enumerate(values, 1)}


def save(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


def test_an_empty_log_is_called_so(read):
    for content in (b"", bytes(512), usd(TIME[:0], {"gyro.x": ("f", [])})):
        with pytest.raises(InputError, match="empty log"):
            read(content)


@pytest.mark.parametrize("padding", [b"", bytes(300)])
def test_a_log_cut_mid_record_keeps_its_whole_records_and_warns(padding, flight, read):
    cut = read(usd(flight.time.values, variables_of(flight))[:-30] + padding)
    assert_same(cut, flight.isel(time=slice(cut.sizes["time"])))
    assert cut.sizes["time"] == 399
    assert "truncated" in cut.attrs["warnings"]


def test_reading_resumes_after_lost_bytes(flight, read):
    whole = usd(flight.time.values, variables_of(flight), event_every=5)
    damaged = read(whole[:9000] + whole[9517:])
    assert damaged.sizes["time"] > 390
    assert_same(damaged, flight.sel(time=damaged.time, method="nearest"))
    assert "damaged" in damaged.attrs["warnings"]


def test_a_newer_version_is_refused(read):
    with pytest.raises(InputError, match="version 3"):
        read(usd(TIME, constants("f", gyro_x=1), version=3))


@pytest.mark.parametrize("group", ["stabilizer", "stateEstimate"])
def test_the_firmware_negates_pitch_and_its_rate(group, read):
    angles = constants("f", **{f"{group}_roll": 0, f"{group}_pitch": 10, f"{group}_yaw": 0})
    rates = constants(
        "h", stateEstimateZ_rateRoll=500, stateEstimateZ_ratePitch=1000, stateEstimateZ_rateYaw=0
    )
    flight = read(usd(TIME, angles | rates))
    np.testing.assert_allclose(flight.quaternion[0], [0, -0.0872, 0, 0.9962], atol=1e-4)
    np.testing.assert_allclose(flight.gyro[0], [0.5, -1, 0])


def test_compressed_state_and_world_acceleration_give_the_same_flight(read):
    flight = waves(1500)

    def compress(q):
        largest = int(np.argmax(abs(q)))
        bits = largest
        for part in np.delete(q * np.sign(q[largest]), largest):
            bits = bits << 10 | int(part < 0) << 9 | int(511 * abs(part) * np.sqrt(2) + 0.5)
        return bits

    turned = Rotation.from_rotvec(np.outer(np.linspace(0, 6, 1500), [0.6, -0.5, 0.62]))
    flight["quaternion"].values = turned.as_quat()
    state = np.hstack([flight.position, flight.velocity, turned.apply(flight.acc.values)])
    names = [f"stateEstimateZ.{kind}{axis}" for kind in ("", "v", "a") for axis in "xyz"]
    variables = {name: ("h", np.rint(1000 * part)) for name, part in zip(names, state.T, strict=True)}
    variables["stateEstimateZ.quat"] = ("I", [compress(q) for q in turned.as_quat()])
    got = read(usd(flight.time.values, variables))
    assert_same(got.drop_vars("acc"), flight, ["position", "velocity", "quaternion"])
    np.testing.assert_allclose(got.acc, flight.acc, atol=0.05)
    assert abs(got.quaternion.diff("time")).max() < 0.01


def test_the_estimate_of_vertical_acceleration_lacks_gravity(read):
    level = constants("f", stateEstimate_qx=0, stateEstimate_qy=0, stateEstimate_qz=0, stateEstimate_qw=1)
    climbing = constants("f", stateEstimate_ax=0, stateEstimate_ay=0, stateEstimate_az=0.5)
    np.testing.assert_allclose(read(usd(TIME, level | climbing)).acc[0], [0, 0, 1.5 * 9.81])


def test_old_firmware_gives_the_pwm_after_compensation(read):
    before, after = motors("motor.m{}", "I", [30000] * 4), motors("pwm.m{}_pwm", "I", [39321] * 4)
    volts = constants("f", pm_vbat=3.7)
    assert read(usd(TIME, before | after)).pwm[0, 0] == pytest.approx(0.6)
    assert "before battery compensation" in read(usd(TIME, before | volts)).attrs["warnings"]
    one_applied = {"pwm.m1_pwm": after["pwm.m1_pwm"]}
    assert read(usd(TIME, before | one_applied)).pwm.attrs["before_compensation"] == 1


def test_requests_are_capped_as_the_firmware_caps_them(read):
    pwm = read(usd(TIME, motors("motor.m{}req", "i", [70000, 70000, 60000, -5]))).pwm[0]
    np.testing.assert_allclose(pwm * 65535, [65535, 65535, 55535, 0])


def test_invalid_dshot_telemetry_is_missing_and_an_absent_deck_is_ignored(read):
    variables = motors("motor.m{}_rpm", "H", [3000, 65535, 6000, 9000]) | motors("rpm.m{}", "H", [0] * 4)
    np.testing.assert_allclose(read(usd(TIME, variables)).rotor_speed[0] / np.pi, [100, np.nan, 200, 300])


def test_a_family_logged_in_part_is_named(flight, read):
    variables = variables_of(flight)
    del variables["motor.m3"]
    assert "motor.m3 was not logged" in read(usd(flight.time.values, variables)).attrs["warnings"]


def test_blocks_merge_across_rates_and_the_wrap_of_the_clock(tmp_path):
    flight = waves(1000, rate=100, start=2**24 / 1000 - 0.016)
    variables = variables_of(flight)
    slow = {"pm.vbatMV": ("H", variables.pop("pm.vbatMV")[1][5::10])}
    save(tmp_path, client_blocks(flight.time.values, variables))
    (tmp_path / "battery.csv").write_text(*client_blocks(flight.time.values[5::10], slow).values())
    [merged] = read_logs(tmp_path)
    merged["time"] = merged.time - merged.time[0] + flight.time[0].item()
    assert_same(merged.drop_vars("voltage"), flight.drop_vars("voltage"))
    np.testing.assert_allclose(merged.voltage[5::10], flight.voltage[5::10], atol=1e-3)
    assert merged.voltage.attrs["rate"] == pytest.approx(10)


@pytest.mark.parametrize("names", [("20250301T10-00-00", "20250301T11-00-00"), ("first", "second")])
def test_blocks_of_two_flights_with_overlapping_clocks_stay_apart(names, tmp_path):
    flights = [waves(300, rate=100, start=20), waves(280, rate=100, start=20.5)]
    for flight, name in zip(flights, names, strict=True):
        save(tmp_path, client_blocks(flight.time.values, variables_of(flight), name))
    for got, flown in zip(read_logs(tmp_path), flights, strict=True):
        assert_same(got, flown)
