"""Files that a release wrote open whole. The samples are never regenerated."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geomquad import Vehicle
from identification import read_logs

STORED = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["vehicle.toml", "every_key.toml"])
def test_a_stored_vehicle_keeps_every_value(name):
    stored = tomllib.loads((STORED / name).read_text())
    assert stored.pop("format") == 1
    assert Vehicle.load(STORED / name).table() == stored


@pytest.mark.parametrize("name", ["flight.nc", "flight.csv"])
def test_a_stored_flight_keeps_every_signal(name):
    stored, [flight] = xr.load_dataset(STORED / "flight.nc"), read_logs(STORED / name)
    xr.testing.assert_allclose(flight, stored, rtol=1e-12)
    assert {key: flight[key].attrs for key in stored} == {key: stored[key].attrs for key in stored}
    np.testing.assert_allclose(flight["gyro"][:, 1], pd.read_csv(STORED / "flight.csv")["gyro_y [rad/s]"])
    assert flight.attrs["simulated"] == 1
