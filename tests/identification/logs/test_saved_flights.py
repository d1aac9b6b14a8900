import numpy as np
import pandas as pd
import pytest
import xarray as xr

from geomquad.errors import InputError, UnknownFormatError
from geomquad.flight.files import write_flight
from geomquad.flight.schema import make_flight
from geomquad.vehicle.autopilot import Autopilot
from identification.logs import read_log
from tests.identification.logs.flights import assert_same


@pytest.fixture
def rich(flight):
    flight["reference_position"] = flight.position.copy(data=flight.position.values + 1)
    flight["saturated"] = ("time", flight.pwm.values[:, 0] > 0.6)
    flight["pwm"].attrs |= {"rate": 10.0, "before_compensation": 1}
    flight["acc"][7] = np.nan
    warnings = 'Two lines, with "quotes"; {braces} and µ\n=1+1'
    return flight.assign_attrs(layout="px4", simulated=1, warnings=warnings, logging_advice="Log faster.")


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_saved_flight_reads_back_whole(suffix, rich, tmp_path):
    write_flight(rich, tmp_path / f"flight{suffix}")
    [back] = read_log(tmp_path / f"flight{suffix}")
    xr.testing.assert_allclose(back, rich, rtol=1e-14, atol=0)
    assert back.attrs.items() >= rich.attrs.items()
    for name, variable in rich.data_vars.items():
        assert (back[name].attrs, back[name].dtype) == (variable.attrs, variable.dtype)


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_the_autopilots_settings_and_signals_survive_saving(suffix, flight, tmp_path):
    parameters = {f"MC_ROLLRATE_P{number}": number / 7 for number in range(300)} | {"pid_rate.roll_kp": 250.0}
    autopilot = Autopilot("px4", version="1.10", gyro_delay=0.005, parameters=parameters)
    loop = {"attitude_setpoint": flight.quaternion, "thrust_setpoint": flight.pwm[:, 0]}
    loop |= {
        "rate_setpoint": flight.gyro + 1,
        "loop_gyro": flight.gyro + 2,
        "torque_setpoint": flight.gyro / 9,
    }
    flight = flight.merge(make_flight(flight.time, loop, {"rate_setpoint": 50})).assign_attrs(
        autopilot.attrs()
    )
    flight["gyro"].attrs["delay"] = 0.005
    write_flight(flight, tmp_path / f"flight{suffix}")
    [back] = read_log(tmp_path / f"flight{suffix}")
    xr.testing.assert_allclose(back, flight, rtol=1e-14, atol=0)
    assert all(back[name].attrs == flight[name].attrs for name in flight)
    assert Autopilot.from_attrs(back.attrs) == autopilot


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_compact_flight_is_smaller_and_loses_less_than_noise(suffix, flight, tmp_path):
    full, compact = tmp_path / f"full{suffix}", tmp_path / f"compact{suffix}"
    write_flight(flight, full)
    write_flight(flight, compact, compact=True)
    assert_same(*read_log(compact), flight)
    assert compact.stat().st_size < 0.7 * full.stat().st_size


def test_other_programs_load_the_csv(rich, tmp_path):
    write_flight(rich, tmp_path / "flight.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "flight.csv")["gyro_y [rad/s]"], rich.gyro[:, 1])
    assert np.loadtxt(tmp_path / "flight.csv", delimiter=",", skiprows=1).shape == (400, 31)


def test_a_newer_format_and_an_unknown_suffix_are_refused(flight, tmp_path, read):
    write_flight(flight, tmp_path / "flight.csv")
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read((tmp_path / "flight.csv").read_text().replace(",1\n", ",2\n"))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read(bytes(flight.assign_attrs(format=2).to_netcdf(engine="scipy")))
    with pytest.raises(InputError, match=r"\.nc or \.csv"):
        write_flight(flight, tmp_path / "flight.xlsx")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_from_elsewhere_is_converted_and_leaves_gps_behind(engine, flight, tmp_path):
    other = flight.sel(component=list("wxyz")).transpose(..., "time").assign(latitude=flight.voltage)
    other["gyro"] = np.degrees(other.gyro).assign_attrs(units="deg/s")
    other["time"] = ("time", flight.time.values * 1000, {"units": "milliseconds since 2025-01-01"})
    other.assign_attrs(home_lat=47.4).to_netcdf(tmp_path / "log", engine=engine)
    [got] = read_log(tmp_path / "log")
    assert_same(got, flight)
    assert "home_lat" not in got.attrs


def test_netcdf_that_is_no_quadcopters_flight_is_told_apart(flight, read, tmp_path):
    with pytest.raises(UnknownFormatError):
        read(bytes(xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(engine="scipy")))
    with pytest.raises(InputError, match="where a quadcopter has 4"):
        read(bytes(flight.reindex(rotor=range(1, 7)).to_netcdf(engine="scipy")))
    write_flight(flight, tmp_path / "whole.nc")
    with pytest.raises(InputError, match="damaged or cut-off"):
        read((tmp_path / "whole.nc").read_bytes()[:5000])
