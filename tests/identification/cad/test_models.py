"""URDF, SDF and MJCF, against sums over point masses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from geomquad.errors import InputError
from identification import read_cad

KEYS = {"ixx": (0, 0), "iyy": (1, 1), "izz": (2, 2), "ixy": (0, 1), "ixz": (0, 2), "iyz": (1, 2)}
INERTIAL = "<inertial><mass>1</mass><inertia><ixx>1</ixx><iyy>1</iyy><izz>1</izz></inertia></inertial>"


def inertia_of(points, mass):
    r = points - points.mean(axis=0)
    return mass / len(r) * ((r**2).sum() * np.eye(3) - r.T @ r)


def words(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def chain(seed):
    """Three links of 1 kg, each placed in the one before, and the inertia of all their points."""
    rng = np.random.default_rng(seed)
    links, cloud, position, turn = [], [], np.zeros(3), Rotation.identity()
    for index in range(3):
        xyz, rpy = rng.uniform(-1, 1, (2, 3)) * (index > 0)
        position, turn = position + turn.apply(xyz), turn * Rotation.from_euler("xyz", rpy)
        points = rng.normal(size=(5, 3))
        cloud.append(position + turn.apply(points))
        J = inertia_of(points, 1.0)
        links.append((xyz, rpy, points.mean(axis=0), {key: float(J[at]) for key, at in KEYS.items()}))
    return links, inertia_of(np.vstack(cloud), 3.0)


def urdf(links):
    text = ""
    for index, (xyz, rpy, centre, J) in enumerate(links):
        moments = " ".join(f'{key}="{value}"' for key, value in J.items())
        text += f'<link name="l{index}"><inertial><origin xyz="{words(centre)}"/><mass value="1"/>'
        text += f"<inertia {moments}/></inertial></link>"
        if index:
            text += f'<joint name="j{index}"><parent link="l{index - 1}"/><child link="l{index}"/>'
            text += f'<origin xyz="{words(xyz)}" rpy="{words(rpy)}"/></joint>'
    return f'<?xml version="1.0" encoding="utf-8"?>\n<robot>{text}</robot>'


def sdf(links):
    text = ""
    for index, (xyz, rpy, centre, J) in enumerate(links):
        pose = [
            "",
            f'<pose degrees="true">{words([xyz, np.degrees(rpy)])}</pose>',
            '<pose relative_to="l1" rotation_format="quat_xyzw">'
            f"{words(xyz)} {words(Rotation.from_euler('xyz', rpy).as_quat())}</pose>",
        ][index]
        moments = "".join(f"<{key}>{value}</{key}>" for key, value in J.items())
        link = f'<link name="l{index}">{pose}<inertial><pose>{words(centre)} 0 0 0</pose><mass>1</mass>'
        text = f"{link}<inertia>{moments}</inertia></inertial></link>{text}"
    return f'<!-- a -- b --><sdf><model gz:x="1"><pose>1 2 3 0.1 0.2 0.3</pose>{text}</model></sdf>'


def mjcf(links):
    text = ""
    for xyz, rpy, centre, J in reversed(links):
        inertial = f'<inertial pos="{words(centre)}" mass="1" fullinertia="{words(list(J.values()))}"/>'
        text = f'<body pos="{words(xyz)}" euler="{words(np.degrees(rpy))}">{inertial}{text}</body>'
    return f'<mujoco><compiler eulerseq="XYZ"/><worldbody>{text}</worldbody></mujoco>'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(text):
        path = tmp_path_factory.getbasetemp() / "model.xml"
        path.write_text(text)
        return read_cad(path)

    return read


@pytest.mark.parametrize("write", [urdf, sdf, mjcf])
@given(seed=st.integers(0, 1000))
def test_links_combine_as_their_point_masses_do(read, write, seed):
    links, expected = chain(seed)
    cad = read(write(links))
    assert cad.mass == pytest.approx(3.0)
    np.testing.assert_allclose(cad.inertia, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("geom", "inside"),
    [
        ('type="box" size=".9 .5 .3"', lambda x, y, z: (abs(x) < 0.9) & (abs(y) < 0.5) & (abs(z) < 0.3)),
        ('size=".8"', lambda x, y, z: x**2 + y**2 + z**2 < 0.64),
        ('type="ellipsoid" size="1 .8 .5"', lambda x, y, z: x**2 + (y / 0.8) ** 2 + (z / 0.5) ** 2 < 1),
        ('type="cylinder" size=".8 .3" zaxis="1 0 0"', lambda x, y, z: (y**2 + z**2 < 0.64) & (abs(x) < 0.3)),
        (
            'type="capsule" size=".4" fromto="0 -.5 0 0 .5 0"',
            lambda x, y, z: x**2 + z**2 + (y - y.clip(-0.5, 0.5)) ** 2 < 0.16,
        ),
    ],
)
def test_a_geom_weighs_as_a_grid_of_points_does(read, geom, inside):
    grid = np.mgrid[-0.99:1:0.02, -0.99:1:0.02, -0.99:1:0.02].reshape(3, -1)
    points = grid.T[inside(*grid)]
    mass = 50 * 0.02**3 * len(points)
    cad = read(
        '<mujoco><default><geom density="0"/><default class="solid"><geom density="50"/></default></default>'
        f'<worldbody><body><geom type="mesh" mesh="hull"/><geom class="solid" {geom}/></body>'
        "</worldbody></mujoco>"
    )
    assert cad.mass == pytest.approx(mass, rel=0.01)
    np.testing.assert_allclose(cad.inertia, inertia_of(points, mass), rtol=0.02, atol=1e-9)


def test_a_nested_model_is_placed_and_an_included_one_is_named(read):
    cad = read(
        f'<sdf><model><link name="a">{INERTIAL}</link><include><uri>model://gps</uri></include>'
        f'<model name="m"><pose>0 0 1 0 0 0</pose><link name="a"><pose>0 0 1 0 0 0</pose>{INERTIAL}</link>'
        "</model></model></sdf>"
    )
    np.testing.assert_allclose(cad.inertia, np.diag([4, 4, 2]))
    assert "model://gps" in cad.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE robot [<!ENTITY a "1">]><robot name="&a;"/>', "entities"),
        ('<!DOCTYPE robot [<!ENTITY a SYSTEM "other.txt">]><robot>&a;</robot>', "entities"),
        ("<robot>\n<link>\n</robot>", "line 3"),
        ("<robot>" + "<a>" * 200, "nest"),
        ("<robot>" + "<link/>" * 10_001 + "</robot>", "limit"),
        ("<robot><xacro:rotor/></robot>", "xacro"),
        ('<robot><link name="a"/></robot>', "no part has a mass"),
        ('<robot><link name="a"/><link name="b"/></robot>', "2 root links"),
        ('<robot><link name="a"><inertial><inertia ixx="x"/></inertial></link></robot>', 'ixx of link "a"'),
        ("<sdf><model><include><uri>model://base</uri></include></model></sdf>", "model://base"),
        (f'<sdf><model><link name="a"><pose relative_to="a"/>{INERTIAL}</link></model></sdf>', "itself"),
        ('<mujoco><worldbody><body><geom type="mesh"/></body></worldbody></mujoco>', "mesh"),
    ],
)
def test_a_model_that_cannot_be_weighed_is_refused(read, text, cause):
    with pytest.raises(InputError, match=f"model.xml.*{cause}"):
        read(text)
