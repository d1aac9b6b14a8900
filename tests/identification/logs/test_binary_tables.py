import matio
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from geomquad.errors import InputError
from geomquad.text.binary_tables import open_tables
from identification import read_bench, read_logs
from tests.identification.logs.flights import assert_same


def frame(flight):
    names = ["gyro_x", "gyro_y", "gyro_z", "pwm1", "pwm2", "pwm3", "pwm4"]
    return pd.DataFrame(np.hstack([flight.gyro, flight.pwm]), columns=names).assign(
        t=flight.time, mode="hover"
    )


def matrices(flight):
    return {"t": flight.time.values, "gyro": flight.gyro.values, "pwm": flight.pwm.values.T, "mass": 0.7}


def dated(flight):
    return frame(flight).drop(columns="t").set_index(pd.to_datetime(flight.time.values, unit="s"))


WRITERS = {
    "columns.parquet": lambda f, path: frame(f).to_parquet(path),
    "dated.parquet": lambda f, path: dated(f).to_parquet(path),
    "lists.parquet": lambda f, path: pd.DataFrame(
        {"t": f.time, "gyro": f.gyro.values.tolist(), "pwm": f.pwm.values.tolist()}
    ).to_parquet(path),
    "variables.mat": lambda f, path: savemat(path, matrices(f), do_compression=True),
    "struct.mat": lambda f, path: savemat(path, {"run3": matrices(f)}),
    "table.mat": lambda f, path: matio.save_to_mat(
        str(path), {"T": frame(f).drop(columns="mode")}, version="v7"
    ),
    "hdf.mat": lambda f, path: matio.save_to_mat(str(path), {"T": frame(f).drop(columns="mode")}),
    "sheet.xlsx": lambda f, path: frame(f).to_excel(path, index=False, startrow=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_table_in_any_format_gives_back_the_flight_or_one_clear_error(name, flight, tmp_path):
    WRITERS[name](flight, path := tmp_path / name)
    assert_same(read_logs(path)[0], flight, ["gyro", "pwm"])
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match=f"{name} is a damaged or cut-off"):
        read_logs(path)


def test_variables_of_different_lengths_are_named(flight, tmp_path):
    savemat(tmp_path / "a.mat", matrices(flight) | {"pwm": flight.pwm.values[::2]})
    with pytest.raises(InputError, match='"pwm_1" has 200 values, and "t" has 400'):
        read_logs(tmp_path / "a.mat")


def test_a_stands_workbook_is_read_as_it_looks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Tested on day", 3, "of", 5])
    sheet = book.create_sheet("Data")
    for row in (["2306 motor"], [], [None, "Throttle", "RPM", "Thrust per rotor (g)"]):
        sheet.append(row)
    for row in ([0, 0, 0], [0.25, 9000, 110.125], [0.5, 15000, "305.5"], [1, 24000, 790]):
        sheet.append([None, *row])
        sheet.cell(sheet.max_row, 2).number_format = "0%"
    book.save(tmp_path / "stand.xlsx")
    stand = read_bench(tmp_path / "stand.xlsx")
    np.testing.assert_allclose(stand.pwm, [0, 0.25, 0.5, 1])
    np.testing.assert_allclose(stand.thrust, np.array([0, 110.125, 305.5, 790]) * 9.80665e-3)
    assert not stand.attrs["warnings"]


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"t": np.zeros(50_000)}, do_compression=True)
    pd.DataFrame({"t": np.zeros(50_000)}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"t": np.zeros(3000)}).to_excel(tmp_path / "a.xlsx")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"unpacks to more than the limit of 0\.1 MB"):
            list(open_tables(path, limit=100_000))
