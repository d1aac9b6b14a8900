"""Whatever happens to a file, reading gives a well-formed flight or one of our errors, and prints nothing."""

import os
import random
import re

import numpy as np
import pytest

from geomquad.flight.files import write_flight
from geomquad.flight.schema import SIGNALS
from identification.logs import read_files
from tests.identification.logs.flights import waves
from tests.identification.logs.formats import FORMATS
from tests.identification.logs.mutations import mutated

ROUNDS = int(os.environ.get("GEOMQUAD_FUZZ_ROUNDS", "60"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*FORMATS, "saved.csv"])
def test_damaged_logs_never_crash(name, tmp_path, capfd):
    if name in FORMATS:
        FORMATS[name].write(waves(40), tmp_path)
    else:
        write_flight(waves(40).assign(saturated=lambda f: f.voltage > 15), tmp_path / name, compact=True)
    originals, rng = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}, random.Random(name)
    for _ in range(ROUNDS):
        path = rng.choice(list(originals))
        path.write_bytes(mutated(originals[path], rng))
        found = read_files([tmp_path])
        for flight in found.flights:
            assert (np.diff(flight.time) > 0).all()
            for signal in SIGNALS.keys() & flight.data_vars.keys():
                assert not np.isinf(flight[signal]).any()
                assert flight[signal].attrs["rate"] > 0
        assert all(re.search(r"log|csv", file.reason) for file in found.files if file.error)
        path.write_bytes(originals[path])
    assert capfd.readouterr() == ("", "")
