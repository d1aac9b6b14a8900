import numpy as np
import pytest

from geomquad.errors import InputError
from identification.logs import records
from tests.identification.logs.flights import ORDER, assert_same
from tests.identification.logs.write_ardupilot import LATITUDE, binary, messages, text


@pytest.mark.parametrize(
    ("frame_type", "layout", "spin_reversed"),
    [
        (1, "ardupilot", 0),
        (3, "ardupilot", 1),
        (12, "betaflight", 0),
        (18, "betaflight", 1),
        (14, "crazyflie", 0),
    ],
)
def test_the_frame_type_gives_the_layout(frame_type, layout, spin_reversed, flight, read):
    got = read(binary(messages(flight, layout, FRAME_TYPE=frame_type)))
    assert (got.attrs["layout"], got.attrs["spin_reversed"]) == (layout, spin_reversed)
    assert_same(got, flight, layout=layout)


def test_the_dji_order_is_renumbered(flight, read):
    got = read(binary(messages(flight, "crazyflie", FRAME_TYPE=13)))
    np.testing.assert_allclose(got.pwm, flight.pwm[:, [0, 2, 1, 3]], atol=1e-3)


def test_old_versions_take_the_range_from_the_throttle_stick(flight, read):
    got = read(binary(messages(flight, MOT_PWM_MIN=0, MOT_PWM_MAX=0, RC3_MIN=900, RC3_MAX=3300)))
    np.testing.assert_allclose(got.pwm, flight.pwm[:, ORDER["ardupilot"]] / 2, atol=1e-3)


@pytest.mark.parametrize("write", [binary, text])
@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"FRAME_CLASS": 2}, "hexacopter"),
        ({"firmware": "ArduPlane V4.4.4"}, "a plane"),
        ({"firmware": "Frame: OCTA_QUAD"}, "octocopter"),
    ],
)
def test_other_vehicles_are_refused_by_name(write, changes, name, flight, read):
    with pytest.raises(InputError, match=name):
        read(write(messages(flight, **changes)))


def test_gps_coordinates_stay_behind(flight, read):
    got = read(binary(messages(flight)))
    assert str(LATITUDE)[:6] not in str(got.attrs)
    assert not any(np.isclose(values, LATITUDE, atol=1e-3).any() for values in got.data_vars.values())


def test_reading_resumes_after_damage_wherever_the_chunks_end(flight, read, monkeypatch):
    monkeypatch.setattr(records, "_CHUNK_BYTES", 1001)
    whole = binary(messages(flight))
    assert_same(read(whole + b"\xff" * 2000), flight, layout="ardupilot")
    damaged = read(whole[:9000] + bytes(100) + whole[9300:])
    assert 390 < damaged.sizes["time"] < 400
    assert_same(damaged, flight.sel(time=damaged.time, method="nearest"), layout="ardupilot")
    assert "damaged bytes" in damaged.attrs["warnings"]


def test_a_text_log_reads_in_any_encoding_and_past_a_damaged_line(flight, read):
    log = text(messages(flight)).replace("BAT, 20100000,", "BAT, 201x0000,")
    got = read(log.encode("utf-16"))
    assert_same(got, flight, layout="ardupilot")
    assert "1 damaged line" in got.attrs["warnings"]
