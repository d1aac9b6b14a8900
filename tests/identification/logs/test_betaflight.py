import numpy as np
import pytest

from geomquad.errors import InputError
from identification.logs import read_log
from tests.identification.logs.flights import assert_same, waves
from tests.identification.logs.write_betaflight import HEADERS, blackbox, decoded, fields_of, saved_headers

SIGNALS = ["gyro", "acc", "pwm", "rotor_speed", "quaternion", "voltage"]


@pytest.fixture
def fields(flight):
    return fields_of(flight)


@pytest.mark.parametrize(("poles", "rpm"), [(14, 10000), (12, 11667)])
def test_erpm_is_in_hundreds_and_divided_by_the_pole_pairs(poles, rpm, fields, read):
    fields["eRPM[0]"][:] = 700
    assert read(blackbox(fields, motor_poles=poles)).rotor_speed[0, 0] * 30 / np.pi == pytest.approx(
        rpm, abs=0.5
    )


def test_unknown_poles_are_not_guessed(fields, read):
    for content in (blackbox(fields, motor_poles=None), decoded(fields)):
        got = read(content)
        assert "rotor_speed" not in got
        assert "motor_poles" in got.attrs["warnings"]


def test_a_csv_without_headers_says_what_it_inferred(flight, fields, read):
    got = read(decoded(fields))
    assert_same(got, flight, [name for name in SIGNALS if name != "rotor_speed"], "betaflight")
    assert "acc_1G: gravity shows it to be 2048" in got.attrs["warnings"]


def test_the_explorers_export_has_its_headers_on_top(flight, fields, read):
    settings = HEADERS | {f"setting{n}": "45,80,30" if n % 3 else n for n in range(150)}
    lines = [
        f'"{key}",{value}' if isinstance(value, int) else f'"{key}","{value}"'
        for key, value in settings.items()
    ]
    lines.append(",".join(f'"{name}"' for name in fields))
    lines += [",".join(map(str, row)) for row in zip(*fields.values(), strict=True)]
    assert_same(read("\n".join(lines)), flight, SIGNALS, "betaflight")


def test_the_decoders_tenfold_voltage_is_undone_or_left_out(flight, fields, read, tmp_path):
    np.testing.assert_allclose(read(decoded(fields, 0.1)).voltage, flight.voltage, atol=0.01)
    fields["vbatLatest"][:] = 420
    assert "voltage" not in read(decoded(fields, 0.1))
    (tmp_path / "log.headers.csv").write_text(saved_headers(**{"Firmware revision": "Betaflight 4.2.11"}))
    assert read(decoded(fields, 0.1), "log.csv").voltage[0] == pytest.approx(4.2)


def test_headers_set_the_scales(flight, fields, read):
    fields["motor[0]"][:], fields["vbatLatest"][:] = 1250, 168
    old = {"motorOutput": "1070,2000", "vbatcellvoltage": "33,35,43", "blackbox_high_resolution": None}
    got = read(blackbox(fields, acc_1G=4096, **old))
    assert (got.pwm[0, 0], got.voltage[0]) == pytest.approx((0.25, 16.8))
    np.testing.assert_allclose(got.gyro, 10 * flight.gyro, atol=0.01)
    np.testing.assert_allclose(got.acc, flight.acc / 2, atol=0.01)


def test_a_file_gives_each_of_its_logs(flight, fields, tmp_path):
    second = waves(200, start=3)
    empty = blackbox({name: values[:0] for name, values in fields.items()})
    (tmp_path / "all").write_bytes(
        b"noise" + blackbox(fields) + b"\xff" * 999 + empty + blackbox(fields_of(second))
    )
    flights = read_log(tmp_path / "all")
    assert [one.attrs["source"] for one in flights] == ["all #1", "all #3"]
    assert "empty or damaged: 2" in flights[0].attrs["warnings"]
    assert_same(flights[1], second, SIGNALS, "betaflight")


def test_the_log_goes_on_after_the_clock_wraps(read):
    flight = waves(600, start=(2**32 - 300_000) / 1e6)
    got = read(blackbox(fields_of(flight)))
    assert got.sizes["time"] >= 600 - 32
    assert_same(got, flight.sel(time=got.time, method="nearest"), SIGNALS, "betaflight")


def test_the_log_goes_on_after_a_long_dropout(read):
    flight = waves(5600)
    rows = np.r_[0:200, 5376:5600]
    got = read(blackbox({name: values[rows] for name, values in fields_of(flight).items()}))
    assert got.time[-1] == pytest.approx(flight.time[-1].item())
    assert_same(got, flight.sel(time=got.time, method="nearest"), SIGNALS, "betaflight")


@pytest.mark.parametrize("write", [blackbox, decoded])
def test_a_hexacopter_is_refused_by_name(write, fields, read):
    with pytest.raises(InputError, match="hexacopter"):
        read(write(fields | {"motor[4]": fields["motor[0]"], "motor[5]": fields["motor[1]"]}))
