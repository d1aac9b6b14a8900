import numpy as np
import pytest
from numpy.testing import assert_allclose

from geomquad import GeomquadError
from geomquad.trajectory.files.waypoints import read_waypoints

POSITIONS = [[0, 0, 1], [1.5, -2, 1.25]]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "points.csv").write_bytes(text.encode(encoding))
    return read_waypoints(tmp_path / "points.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,z\n0,0,1\n1.5,-2,1.25", "utf-8"),
        ("0 0 1\n1.5 -2 1.25\n", "utf-8"),
        ("X;Y;Z\r\n0;0;1\r\n\r\n1,5;-2;1,25\r\n", "utf-8-sig"),
        ("My course\n\nz [cm]\ty [mm]\tx (m)\n100\t0\t0\n125\t-2000\t1.5\n", "utf-16"),
        ("# gates\nname,x,y,z,yaw,time\nstart,0,0,1,,\nTür,1.5,-2,1.25,,\n", "cp1252"),
    ],
)
def test_waypoints_read_as_people_save_them(text, encoding, tmp_path):
    waypoints = read(tmp_path, text, encoding)
    assert_allclose(waypoints.positions, POSITIONS)
    assert waypoints.yaw is None
    assert waypoints.times is None


def test_yaw_and_time_take_their_units_and_other_columns_are_named(tmp_path):
    waypoints = read(tmp_path, "t [ms],x,y,z,Heading (°),speed\n0,0,0,1,0,1\n2500,1.5,-2,1.25,90,1\n")
    assert_allclose([waypoints.yaw, waypoints.times], [[0, np.pi / 2], [0, 2.5]])
    assert 'Column "speed" is not used' in waypoints.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n1,1\n", "no column z"),
        ("0,0,1,0\n1,1,1,2\n", "4 columns and no header"),
        ("x,y,z\n0,0,1\n1,,1\n2,2,2\n", "line 3: y is missing"),
        ("x,y,z\n0,0,1\n1,1\n2,2,2\n", "line 3"),
        ("x,y,z\n0,0,1\n1,one,1\n2,2,2\n", "line 3"),
        ("x,y,z\n0,0,1\n1,1,1\n2,2", "Line 4, the last, is cut off"),
        ("x,y,z\n0,0,1\n1,inf,1\n2,2,2\n", "line 3"),
        ("x,y,z,yaw\n0,0,1,0\n1,1,1,\n", "line 3: yaw is missing"),
        ("x,y,z,yaw\n0,0,1,0\n1,1,1,90\n", r'line 3: yaw is 90.*"yaw \[deg\]"'),
        ("x,y,z,time\n0,0,1,0\n1,1,1,2\n2,2,1,2\n", "line 4: the time is not after"),
    ],
)
def test_a_wrong_table_is_refused_with_the_place(text, message, tmp_path):
    with pytest.raises(GeomquadError, match=rf"points\.csv.*{message}"):
        read(tmp_path, text)
