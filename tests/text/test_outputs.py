import os
import signal
from pathlib import Path

import pytest

from geomquad.errors import InputError
from geomquad.text.outputs import write_files


@pytest.fixture
def folder(tmp_path):
    write_files({tmp_path / name: "old" for name in "abc"})
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_interruption_while_writing_changes_nothing(folder):
    def half_written(path):
        path.write_text("ne")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_files({folder / "a": "new", folder / "b": half_written})
    assert contents(folder) == dict.fromkeys("abc", b"old")


def test_an_interruption_while_moving_files_in_leaves_no_mixture(folder, monkeypatch):
    move = Path.replace

    def interrupted(source, target):
        move(source, target)
        if target.name == "a":
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files({folder / name: "new" for name in "abc"})
    assert contents(folder) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_to_a_command_leaves_its_earlier_outputs_whole(run, monkeypatch, number, status):
    run("trajectory", "hover")
    before, write = contents(Path()), Path.write_bytes

    def interrupted(path, data):
        write(path, data[:10])
        os.kill(os.getpid(), number)

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    # A shell starts its background jobs with SIGINT ignored, and a terminal does not.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        run("trajectory", "hover", "--rate", 7, status=status)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert contents(Path()) == before


def test_an_input_is_not_overwritten_under_another_name(folder):
    (folder / "link").symlink_to(folder / "a")
    with pytest.raises(InputError, match="is an input"):
        write_files({folder / "b": "new", folder / "a": "new"}, [folder / "link"])
    assert set(contents(folder).values()) == {b"old"}


def test_a_place_that_cannot_be_written_is_named(folder):
    with pytest.raises(InputError, match="cannot be written"):
        write_files({folder / "b": "new", folder / "a" / "inside": "new"})
    assert contents(folder) == dict.fromkeys("abc", b"old")
