import numpy as np
import pytest

from geomquad.errors import InputError, UnknownFormatError
from geomquad.flight.schema import SIGNALS, warnings_of
from identification import read_logs
from identification.logs import read_files, read_log
from tests.identification.logs.flights import assert_same, waves
from tests.identification.logs.formats import FORMATS


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_back_the_flight(name, flight, tmp_path, capfd):
    kind = FORMATS[name]
    [read] = read_logs(kind.write(flight, tmp_path))
    assert_same(read, flight, [signal for signal in SIGNALS if signal not in kind.lacks], kind.layout)
    assert read.attrs["layout"] == kind.layout
    assert "logging_advice" not in read.attrs  # every signal is there, and fast
    assert [line for line in warnings_of(read) if not line.startswith(("Body rate", "motor.m1"))] == []
    for signal, variable in read.data_vars.items():
        assert (variable.units, variable.rate) == (SIGNALS[signal].units, pytest.approx(500))
    assert capfd.readouterr() == ("", "")


def test_a_folder_gives_its_flights_and_a_reason_for_every_other_file(flight, tmp_path):
    FORMATS["usd_2"].write(flight, tmp_path)
    FORMATS["usd_2"].write(flight, tmp_path / "deeper")
    (tmp_path / "empty").touch()
    (tmp_path / "cut").write_bytes((tmp_path / "log").read_bytes()[:40])
    (tmp_path / "bench.csv").write_text("PWM [%],Thrust [g]\n10,1.5\n20,4\n")
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    found = read_files([tmp_path, tmp_path / "log"])
    assert len(found.flights) == 1
    assert {file.path.name: file.status for file in found.files} == {
        **{"log": "used", "bench.csv": "foreign", "photo.png": "foreign"},
        **{"empty": "unusable", "cut": "unusable", "link": "unusable"},
    }
    assert all(file.path.name in file.reason for file in found.files if file.status != "used")
    assert "empty is an empty log" in read_logs(tmp_path)[0].attrs["warnings"]


def test_with_no_flight_the_error_says_why(tmp_path):
    with pytest.raises(InputError, match="No flight log"):
        read_logs(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_logs(tmp_path / "typo")
    (tmp_path / "log00").touch()
    (tmp_path / "notes.txt").write_text("windy")
    with pytest.raises(InputError, match=r"(?s)log00 is an empty log.*notes.txt is not a flight log"):
        read_logs(tmp_path)
    with pytest.raises(UnknownFormatError):
        read_logs(tmp_path / "notes.txt")


def test_a_file_over_2_gb_is_refused_unread(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(2_100_000_000)
    with pytest.raises(InputError, match=r"2\.1 GB, over the limit of 2 GB"):
        read_log(tmp_path / "big")


@pytest.mark.parametrize(
    ("binary", "decoded"), [("blackbox", "blackbox_csv"), ("dataflash", "dataflash_text")]
)
def test_a_log_beside_its_decoded_copy_counts_once(binary, decoded, flight, tmp_path):
    folders = [FORMATS[name].write(flight, tmp_path / name) for name in (decoded, binary)]
    found = read_files(folders)
    assert len(found.flights) == 1
    assert "is a decoded copy of log" in found.files[0].reason


def test_a_flight_given_twice_is_pointed_out(flight, tmp_path):
    folders = [
        FORMATS["usd_2"].write(one, tmp_path / str(n)) for n, one in enumerate([flight, waves(300), flight])
    ]
    assert ["same samples" in one.attrs.get("warnings", "") for one in read_logs(folders)] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("name", FORMATS)
def test_a_cut_off_log_gives_its_whole_records(name, flight, tmp_path):
    FORMATS[name].write(flight, tmp_path)
    [whole] = read_logs(tmp_path)
    path = min(tmp_path.iterdir())
    path.write_bytes(path.read_bytes()[:-29])
    [cut] = read_logs(tmp_path)
    assert 398 <= cut.sizes["time"] <= 400
    for signal in whole.data_vars:
        np.testing.assert_allclose(cut[signal][:397], whole[signal][:397])
