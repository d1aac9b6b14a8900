import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose

import geomquad
from geomquad import GeomquadError, read_trajectory, write_trajectory
from tests.vehicles import RACER, WEAK

HELIX = geomquad.helix(yaw_rate=0.5)
COLUMNS = "t x y z vx vy vz ax ay az qx qy qz qw wx wy wz f1 f2 f3 f4 pwm1 pwm2 pwm3 pwm4"
HEADER = "duration," + ",".join(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8))
# 10 m along x in 7 s, from rest to rest at a height of 1 m.
TEN_METRES = [7, 0, 0, 0, 0, 350 / 7**4, -840 / 7**5, 700 / 7**6, -200 / 7**7, *[0] * 8, 1, *[0] * 15]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def zigzag(pieces):
    return geomquad.minimum_snap([[i, i % 2, 1] for i in range(pieces + 1)], 2.0 * np.arange(pieces + 1))


def differences(first, second):
    """[5] the largest, in each derivative."""
    times = np.linspace(0, first.duration, 3001)
    errors = abs(first.derivatives(times) - second.derivatives(times))
    errors[:, 3:, 3] = 0  # a reference has no jerk or snap in yaw
    return errors.max(axis=(0, 2))


def test_a_csv_has_the_promised_columns_and_spans_the_whole_flight():
    write_trajectory("helix.csv", RACER, HELIX, rate=30)
    table = pd.read_csv("helix.csv")
    assert list(table)[:25] == COLUMNS.split()
    assert_allclose(table.t, [*np.arange(len(table) - 1) / 30, HELIX.duration], atol=1e-12)
    assert 0 < np.diff(table.t)[-1] <= 1 / 30
    assert_allclose(table[["x", "y", "z"]], HELIX.derivatives(table.t)[:, 0, :3], atol=1e-10)
    assert_allclose(table.f2, 1.71975e-6 * (2000 * table.pwm2) ** 2)


@pytest.mark.parametrize("trajectory", [HELIX, zigzag(5), geomquad.hover()], ids=["helix", "snap", "hover"])
def test_a_csv_reads_back_between_its_rows_too(trajectory):
    assert write_trajectory("path.csv", RACER, trajectory) == 0
    again = read_trajectory("path.csv")
    assert again.duration == pytest.approx(trajectory.duration)
    assert (differences(trajectory, again) < [1e-9, 1e-8, 1e-6, 1e-5, 1e-3]).all()


@pytest.mark.parametrize("format", ["csv", "crazyswarm", "poly4d"])
def test_the_yaw_manoeuvre_is_still_flyable_when_read_back(format):
    turns = geomquad.yaw_manoeuvre()
    write_trajectory("yaw", RACER, turns, format=format)
    assert differences(turns, read_trajectory("yaw"))[0] < 1e-4
    assert geomquad.check_limits(RACER, read_trajectory("yaw")) == []


def test_netcdf_loses_nothing_and_opens_in_xarray():
    write_trajectory("helix.nc", RACER, HELIX, rate=5)
    assert not differences(HELIX, read_trajectory("helix.nc")).any()
    data = xr.load_dataset("helix.nc")
    assert data["rotor_thrust"].attrs["units"] == "N"
    assert data["time"].values[[0, -1]].tolist() == [0, HELIX.duration]


def test_poly4d_as_the_firmware_reads_it_is_within_the_stated_error():
    stated = write_trajectory("long.poly4d", RACER, long := geomquad.helix(turns=20))
    start, errors = 0.0, []
    for *coefficients, duration in struct.iter_unpack("<33f", Path("long.poly4d").read_bytes()):
        s = np.linspace(0, duration, 200)
        path = polyval(s, np.reshape(coefficients, (4, 8)).T).T
        errors.append(np.linalg.norm(path[:, :3] - long.derivatives(start + s)[:, 0, :3], axis=1).max())
        start += duration
    assert len(errors) == 31
    assert start == pytest.approx(long.duration)
    assert max(errors) == pytest.approx(stated, rel=0.05)
    assert stated < 0.01


@pytest.mark.parametrize("format", ["crazyswarm", "poly4d"])
def test_polynomials_read_back_and_stay_at_rest_at_both_ends(format):
    stated = write_trajectory("helix", RACER, HELIX, format=format)
    again = read_trajectory("helix")
    assert differences(HELIX, again)[0] <= 1.05 * stated < 2e-4
    assert_allclose(again.derivatives([0, again.duration])[:, 1:4], 0, atol=1e-3)


def test_a_header_and_one_row_is_one_piece_of_132_bytes():
    Path("one.csv").write_text(f"{HEADER},\n{','.join(map(str, TEN_METRES))},\n")
    one = read_trajectory("one.csv")
    assert one.breaks.tolist() == [0, 7]
    write_trajectory("one.poly4d", RACER, one)
    assert Path("one.poly4d").read_bytes() == struct.pack("<33f", *TEN_METRES[1:], 7)


def test_polynomial_columns_are_found_by_name_or_else_by_place():
    table = pd.DataFrame([TEN_METRES], columns=HEADER.split(","))
    table.iloc[:, ::-1].to_csv("reversed.csv")
    table.to_csv("bare.csv", header=False, index=False)
    table.drop(columns="z^3").to_csv("lacking.csv", index=False)
    for name in ("reversed.csv", "bare.csv"):
        assert_allclose(read_trajectory(name)(7).position, [10, 0, 1])
    with pytest.raises(GeomquadError, match=r'no column "z\^3"'):
        read_trajectory("lacking.csv")


def test_31_pieces_fill_the_memory_and_32_are_refused_with_the_limit():
    assert write_trajectory("full.poly4d", RACER, zigzag(31)) < 1e-5
    data = Path("full.poly4d").read_bytes()
    assert len(data) == 4092
    Path("over.poly4d").write_bytes(data + data[:132])
    with pytest.raises(GeomquadError, match=r"32 pieces, or 4224 bytes.* 4096 bytes hold at most 31"):
        read_trajectory("over.poly4d")


def test_32_pieces_are_fitted_into_31_or_else_refused_with_the_limit():
    assert 0 < write_trajectory("fitted.poly4d", RACER, zigzag(32)) < 0.01
    assert Path("fitted.poly4d").stat().st_size <= 4092
    with pytest.raises(GeomquadError, match=r"at most 31 pieces \(4096 bytes\)"):
        write_trajectory("long.poly4d", RACER, zigzag(200))
    assert not Path("long.poly4d").exists()


def test_saved_coefficients_keep_the_digits_that_a_long_piece_needs():
    write_trajectory(
        "ten.csv", RACER, geomquad.minimum_snap([[0, 0, 1], [10, 0, 1]], [0, 7]), format="crazyswarm"
    )
    assert Path("ten.csv").read_text().startswith(HEADER + "\n")
    row = np.loadtxt("ten.csv", delimiter=",", skiprows=1)
    assert_allclose(row, TEN_METRES, atol=1e-13)
    assert polyval(7, row[1:9]) == pytest.approx(10, abs=1e-9)
    assert abs(polyval(7, row[1:9].round(6)) - 10) == pytest.approx(0.105, abs=1e-3)


def test_an_unflyable_trajectory_is_written_only_by_force():
    with pytest.raises(GeomquadError, match="total thrust at t = "):
        write_trajectory("fast.csv", WEAK, HELIX.scaled(0.2))
    assert not list(Path().iterdir())
    write_trajectory("fast.csv", WEAK, HELIX.scaled(0.2), force=True)
    assert pd.read_csv("fast.csv").pwm1.max() > 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.csv", {"rate": 1e6}, "over the limit of 10,000,000"),
        ("a.csv", {"rate": 0}, "above zero"),
        ("a.txt", {}, "suffix names no format"),
        ("a.csv", {"format": "json"}, "Use one of"),
        ("a.poly4d", {"rate": 10}, "has no rate"),
    ],
)
def test_a_wrong_request_is_refused(name, options, message):
    with pytest.raises(GeomquadError, match=message):
        write_trajectory(name, RACER, HELIX, **options)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table.assign(x=2 * table.x), r"line \d+: x does not follow"),
        (lambda table: table.assign(t=1000 * table.t), "does not follow"),
        (lambda table: table.assign(vy=table.vy.mask(table.index == 8)), "line 10: vy is missing"),
        (lambda table: table[::-1], "line 3: t does not rise"),
        (lambda table: table[["t", "x", "y", "z"]], "geomquad trajectory waypoints FILE"),
        (lambda table: table[:1], "only one row"),
    ],
)
def test_an_edited_csv_is_refused_with_the_place(edit, message):
    write_trajectory("helix.csv", RACER, HELIX, rate=10, force=True)
    edit(pd.read_csv("helix.csv")).to_csv("helix.csv", index=False)
    with pytest.raises(GeomquadError, match=message):
        read_trajectory("helix.csv")


def test_units_in_the_header_are_converted():
    write_trajectory("helix.csv", RACER, HELIX, rate=20, force=True)
    table = pd.read_csv("helix.csv")
    table = table.assign(t=1000 * table.t, x=100 * table.x, yaw=np.degrees(table.yaw))
    table.rename(columns={"t": "t [ms]", "x": "x [cm]", "yaw": "yaw [deg]"}).to_csv("helix.csv", sep=";")
    assert differences(HELIX, read_trajectory("helix.csv"))[0] < 1e-6


def test_a_later_format_asks_for_an_upgrade():
    write_trajectory("a.nc", RACER, geomquad.hover(), rate=1, force=True)
    xr.load_dataset("a.nc").assign_attrs(trajectory_format=2).to_netcdf("b.nc", engine="h5netcdf")
    with pytest.raises(GeomquadError, match="Upgrade geomquad"):
        read_trajectory("b.nc")


@pytest.mark.parametrize("format", ["csv", "netcdf", "crazyswarm", "poly4d"])
def test_a_damaged_file_gives_a_trajectory_or_a_message_that_names_it(format):
    write_trajectory("whole", RACER, zigzag(3), format=format, rate=4 if format in "csv netcdf" else None)
    whole, rng, refused = Path("whole").read_bytes(), np.random.default_rng(0), 0
    for trial in range(16):
        at = rng.integers(len(whole)) if trial else 0
        Path("damaged").write_bytes(whole[:at] + (rng.bytes(8) + whole[at + 8 :]) * (trial % 2))
        try:
            assert np.isfinite(read_trajectory("damaged").coefficients).all()
        except GeomquadError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 4
