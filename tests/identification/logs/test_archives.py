import gzip
import io
import shutil
import tarfile
import tempfile
import zipfile

import pytest

from geomquad.errors import InputError
from identification import read_logs
from identification.inputs.gather import gather
from identification.logs import archives
from tests.identification.logs.flights import assert_same
from tests.identification.logs.test_csv import GYRO, PWM, table


@pytest.fixture
def log(flight):
    return table(f"t,{GYRO},{PWM}", flight.time, flight.gyro, flight.pwm).encode()


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("unpacked")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.iterdir())


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_an_archive_is_read_like_its_folder(kind, flight, log, tmp_path):
    (folder := tmp_path / "day").mkdir()
    (folder / "a.csv.gz").write_bytes(gzip.compress(log.replace(b"t,", b"clk,", 1)))
    (folder / "cut.csv").write_bytes(log.partition(b"\n")[0])
    (folder / "stand.csv").write_text("PWM [%],Thrust [g]\n10,1.5\n20,4\n")
    (folder / "vehicle.toml").write_text('mass = 0.7\narm_length = 0.12\n[columns]\ntime = "clk"')
    archive = shutil.make_archive(tmp_path / "logs", kind, tmp_path, "day")
    inputs = gather([archive])
    assert_same(inputs.flights[0], flight, ["gyro", "pwm"])
    assert (inputs.known["mass"], len(inputs.bench), inputs.flights[0].source) == (0.7, 1, "a.csv.gz")
    assert all(str(path).startswith(archive) for path in inputs.paths)
    assert f"Skipped: {archive}/day/cut.csv is empty" in read_logs(archive)[0].attrs["warnings"]


def test_a_log_beside_its_packed_copy_counts_once(log, tmp_path):
    (tmp_path / "a.csv").write_bytes(log)
    zipped(tmp_path / "backup.zip", {"a.csv": log, "__MACOSX/._a.csv": b"\0\5"})
    inputs = gather([tmp_path], options={"mass": 0.7, "arm_length": 0.12})
    assert len(inputs.flights) == 1
    assert [file.reason for file in inputs.files if not file.used] == ["a copy of a.csv"]


def test_an_error_names_the_file_inside_the_archive(tmp_path, log):
    archive = zipped(tmp_path / "a.zip", {"a.csv": log, "vehicle.toml": "mas = 1"})
    with pytest.raises(InputError, match=f'^{archive}/vehicle.toml: "mas"'):
        gather([archive])


def test_names_and_links_lead_nowhere_outside(log, tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w") as file:
        link, member = tarfile.TarInfo("link"), tarfile.TarInfo(f"../../..{tmp_path}/out.csv")
        link.type, link.linkname, member.size = tarfile.SYMTYPE, str(tmp_path), len(log)
        file.addfile(link)
        file.addfile(member, io.BytesIO(log))
    assert [flight.source for flight in read_logs(tmp_path / "a.tar")] == ["out.csv"]
    assert [path.name for path in tmp_path.iterdir()] == ["a.tar"]


def test_an_archive_past_a_limit_or_cut_off_is_refused(log, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 10**6)
    half = gzip.compress(bytes(600_000))
    cases = {
        "big.zip": (zipped(tmp_path / "x", {"a": bytes(2 * 10**6)}).read_bytes(), "limit of 1 MB"),
        "nested.zip": (zipped(tmp_path / "x", {"a": half, "b": half}).read_bytes(), "limit of 1 MB"),
        "many.zip": (zipped(tmp_path / "x", dict.fromkeys(map(str, range(1001)), "")).read_bytes(), "1,000"),
        "empty.zip": (zipped(tmp_path / "x", {}).read_bytes(), "empty archive"),
        "big.gz": (gzip.compress(bytes(2 * 10**6)), "limit of 1 MB"),
        "joined.gz": (2 * half, "limit of 1 MB"),
        "deep.gz": (gzip.compress(gzip.compress(gzip.compress(gzip.compress(log)))), "archives within"),
        "cut.gz": (gzip.compress(log)[:-50], "cut.off"),
    }
    for name, (content, message) in cases.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=f"{name} .*{message}"):
            read_logs(tmp_path / name)


def test_a_telemetry_log_is_named_with_the_log_to_give_instead(tmp_path):
    heartbeat = bytes.fromhex("fe09000101000000000002035104037ddd")
    (tmp_path / "flight").write_bytes(20 * ((1_700_000_000 * 10**6).to_bytes(8, "big") + heartbeat))
    with pytest.raises(InputError, match=r"telemetry log \(\.tlog\).*\.bin file for ArduPilot"):
        gather([tmp_path])
