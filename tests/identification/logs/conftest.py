import pytest

from identification.logs import read_log
from tests.identification.logs.flights import waves


@pytest.fixture
def flight():
    return waves()


@pytest.fixture
def read(tmp_path):
    """Saves bytes or text under a name that tells nothing, and reads its one recording."""

    def read(content, name="log"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        [flight] = read_log(tmp_path / name)
        return flight

    return read
