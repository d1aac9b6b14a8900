import ast
import runpy
import tomllib
from dataclasses import replace
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest
from rotorpy.vehicles.multirotor import Multirotor

from geomquad import Vehicle
from geomquad.export.simulators import TERMS
from geomquad.export.targets import export_files, export_folders, export_to
from geomquad.vehicle.flown import Flown
from geomquad.vehicle.parameters import PARAMETERS
from identification import read_cad
from tests.export.simulators import (
    REVERSED,
    RIGID,
    mujoco_accelerations,
    ours,
    random_states,
    rotorpy_accelerations,
    worst_error,
)
from tests.vehicles import BRUSHED, FLEET, random_vehicle

FILES = {
    "rotorpy": "rotorpy/params.py",
    "mujoco": "mujoco/vehicle.xml",
    "urdf": "urdf/vehicle.urdf",
    "gazebo": "gazebo/model.sdf",
    "crazyflow": "crazyflow/params.toml",
}
XML = ("mujoco", "urdf", "gazebo")
IMPOSSIBLE = replace(REVERSED, inertia=[1.43e-5, 1.43e-5, 3.2e-5])


def text(vehicle, target):
    return export_files(vehicle, [target])[FILES[target]]


def error(accelerations, vehicle, states):
    return worst_error((accelerations(x, w), ours(vehicle, x, w)) for x, w in states)


@pytest.mark.parametrize("vehicle", [replace(RIGID, body_drag=[0.01, 0.02, 0.03]), REVERSED])
def test_rotorpy_gives_our_accelerations(vehicle, tmp_path):
    assert export_to(vehicle, tmp_path, "rotorpy") == ()
    assert error(rotorpy_accelerations(tmp_path), vehicle, random_states(vehicle)) < 1e-6


def test_rotorpy_gives_our_aerodynamics_in_straight_flight(tmp_path):
    vehicle = replace(REVERSED, rotor_drag=[1e-6, 1e-6, 7e-7], translational_lift=2e-3, flapping=[4e-8, 4e-8])
    export_to(vehicle, tmp_path, "rotorpy")
    accelerations = rotorpy_accelerations(tmp_path)
    for x, w in random_states(vehicle):
        x[10:], w[:] = 0, w[0]
        assert accelerations(x, w) == pytest.approx(ours(vehicle, x, w), rel=1e-6, abs=1e-6)


def test_rotorpy_hovers_and_follows_a_step_with_our_lag_up_to_our_top_speed(tmp_path):
    export_to(REVERSED, tmp_path, "rotorpy")
    written = runpy.run_path(str(tmp_path / FILES["rotorpy"]))
    plant, hover = Multirotor(written["quad_params"]), written["hover_state"]
    assert plant.step(hover, {"cmd_motor_speeds": hover["rotor_speeds"]}, 1.0)["x"] == pytest.approx(
        0, abs=1e-6
    )
    after = plant.step(hover, {"cmd_motor_speeds": np.full(4, 1e6)}, REVERSED.motor_time_constant)
    top = REVERSED.rotor_speed(1.0)
    assert after["rotor_speeds"] == pytest.approx(top + (hover["rotor_speeds"] - top) / np.e, rel=1e-3)


@pytest.mark.parametrize(
    "vehicle", [replace(RIGID, rotor_gains=[1.1, 1, 0.95, 1]), replace(REVERSED, motor_time_constant=0)]
)
def test_mujoco_gives_our_accelerations(vehicle, tmp_path):
    assert export_to(vehicle, tmp_path, "mujoco") == ()
    assert error(mujoco_accelerations(tmp_path, vehicle), vehicle, random_states(vehicle)) < 1e-5


def test_mujoco_hovers_on_its_keyframe_and_has_our_lag_and_thrust_limit():
    plant = mujoco.MjModel.from_xml_string(text(RIGID, "mujoco"))
    data = mujoco.MjData(plant)
    mujoco.mj_resetDataKeyframe(plant, data, 0)
    mujoco.mj_step(plant, data, 500)
    assert data.qpos == pytest.approx([0, 0, 1, 1, 0, 0, 0], abs=1e-5)
    hover, data.ctrl[:] = data.act.copy(), 1e3
    mujoco.mj_step(plant, data, round(RIGID.motor_time_constant / plant.opt.timestep))
    assert data.act == pytest.approx(RIGID.thrust(1.0) + (hover - RIGID.thrust(1.0)) / np.e, rel=0.01)


def test_an_inertia_that_mujoco_would_refuse_keeps_the_accelerations_from_rest(tmp_path):
    (warning,) = export_to(IMPOSSIBLE, tmp_path, "mujoco")
    assert "Jzz is 2.8" in warning
    states = [(np.append(x[:10], [0, 0, 0]), w) for x, w in random_states(IMPOSSIBLE)]
    assert error(mujoco_accelerations(tmp_path, IMPOSSIBLE), IMPOSSIBLE, states) < 1e-6


@pytest.mark.parametrize("target", XML)
@pytest.mark.parametrize("vehicle", [RIGID, Vehicle.bumblebee(), random_vehicle(np.random.default_rng(1))])
def test_read_cad_reads_the_xml_files_back(vehicle, target, tmp_path):
    export_to(vehicle, tmp_path, target)
    cad = read_cad(tmp_path / FILES[target])
    assert cad.mass == pytest.approx(vehicle.mass)
    assert cad.inertia == pytest.approx(vehicle.inertia, abs=1e-7 * vehicle.inertia.max())
    assert not cad.warnings


@pytest.mark.parametrize("vehicle", [*FLEET.values(), IMPOSSIBLE, RIGID])
def test_every_link_is_a_possible_body(vehicle):
    mujoco.MjModel.from_xml_string(text(vehicle, "mujoco"))
    keys = [["ixx", "ixy", "ixz"], ["ixy", "iyy", "iyz"], ["ixz", "iyz", "izz"]]
    links = [link.findtext for link in ElementTree.fromstring(text(vehicle, "gazebo")).iter("inertia")]
    for value in (*links, ElementTree.fromstring(text(vehicle, "urdf")).find(".//inertia").get):
        least, middle, most = np.linalg.eigvalsh([[float(value(key)) for key in row] for row in keys])
        assert 0 < least <= most < least + middle


@pytest.mark.parametrize("vehicle", [replace(RIGID, rotor_gains=[1.1, 1, 0.95, 1]), REVERSED])
def test_gazebos_motor_plugins_give_our_thrust_and_torque(vehicle):
    """By the plugin's own equations: thrust along z at its link, and a torque against its spin."""
    root, (x, w) = ElementTree.fromstring(text(vehicle, "gazebo")), next(random_states(vehicle))
    force, torque = np.zeros(3), np.zeros(3)
    for plugin in root.iter("plugin"):
        place = root.findtext(f".//link[@name='{plugin.findtext('linkName')}']/pose").split()[:3]
        speed = w[int(plugin.findtext("motorNumber"))]
        thrust = np.array([0, 0, float(plugin.findtext("motorConstant")) * speed**2])
        spin = {"ccw": 1, "cw": -1}[plugin.findtext("turningDirection")]
        force += thrust
        torque += (
            np.cross(np.double(place), thrust) - spin * float(plugin.findtext("momentConstant")) * thrust
        )
    x[6:] = [0, 0, 0, 1, 0, 0, 0]
    expected = ours(vehicle, x, w)
    assert force / vehicle.mass - [0, 0, 9.81] == pytest.approx(expected[:3])
    assert np.linalg.solve(vehicle.inertia, torque) == pytest.approx(expected[3:])


def test_the_urdf_has_each_value_where_gym_pybullet_drones_looks_for_it():
    properties, base, *others = ElementTree.fromstring(text(REVERSED, "urdf"))
    inertial, _, collision = base
    assert float(inertial[1].get("value")) == REVERSED.mass
    assert float(inertial[2].get("izz")) == pytest.approx(REVERSED.inertia[2, 2])
    assert collision[0].get("xyz") == "0 0 0" and collision[1][0].keys() == ["radius", "length"]
    kf, km, ratio = (float(properties.get(key)) for key in ("kf", "km", "thrust2weight"))
    top_rpm = np.sqrt(ratio * 9.8 * REVERSED.mass / (4 * kf))
    assert top_rpm * np.pi / 30 == pytest.approx(REVERSED.rotor_speed(1.0))
    assert km / kf == pytest.approx(-REVERSED.torque_coefficient / REVERSED.thrust_coefficient)
    places = [np.double(link[0][0].get("xyz").split()) for link in others if link.tag == "link"]
    assert np.sign(places)[:, :2].tolist() == [[1, -1], [-1, -1], [-1, 1], [1, 1], [0, 0]]


def test_the_urdf_drops_products_of_inertia_that_would_turn_the_reported_attitude(tmp_path):
    vehicle = replace(REVERSED, inertia=[[1.4e-5, 1e-8, 0], [1e-8, 1.4e-5, 0], [0, 0, 2e-5]])
    assert "45 degrees" in export_to(vehicle, tmp_path, "urdf")[-1]
    assert read_cad(tmp_path / FILES["urdf"]).inertia[0, 1] == 0


def numbers_in(source, target):
    """All that a program reads in the file."""
    if target in XML:
        return ElementTree.canonicalize(source, strip_text=True)
    return ast.dump(ast.parse(source)) if target == "rotorpy" else tomllib.loads(source)


@pytest.mark.parametrize("target", FILES)
def test_each_term_either_reaches_the_file_or_is_named_as_left_out(target):
    bare = replace(BRUSHED, **{key: getattr(Vehicle(), key) for key in TERMS})
    without = numbers_in(text(bare, target), target)
    for key in TERMS:
        folder = export_folders(replace(bare, **{key: getattr(BRUSHED, key)}), [target])[target]
        source = next(iter(folder.files.values()))
        is_lost = numbers_in(source, target) == without
        assert (f"({key})" in source) == is_lost
        assert any(f"left out: {key}." in warning for warning in folder.warnings) == is_lost


def test_every_term_of_the_model_is_held_by_all_or_listed():
    held_by_all = {"mass", "inertia", "thrust_coefficient", "torque_coefficient"}
    in_the_note_on_pwm = {"speed_offset", "speed_gain", "speed_bend", "voltage_exponent"}
    assert {parameter.key for parameter in PARAMETERS} == TERMS.keys() | held_by_all | in_the_note_on_pwm


@pytest.mark.parametrize("target", FILES)
@pytest.mark.parametrize("name", ["--><a>--", 'a"\nimport os #', "coding: utf-7", "{{ 1 }}\x00Ü\u2028\udcff"])
def test_a_name_stays_text(name, target):
    assert numbers_in(text(replace(RIGID, source=name), target).encode().decode(), target) == numbers_in(
        text(RIGID, target), target
    )


def test_thrust_that_was_never_measured_is_not_handed_on(tmp_path):
    vehicle = replace(RIGID, flown=Flown([0.3, 0.75], float(RIGID.thrust(0.75))))
    assert "To unlock more" in export_to(vehicle, tmp_path, "crazyflow")[0]
    written = tomllib.loads((tmp_path / FILES["crazyflow"]).read_text())["vehicle"]
    assert RIGID.thrust(0.75) <= written["thrust_max"] < 0.7 * RIGID.thrust(1.0)


def test_the_command_writes_all_five_and_names_what_is_undetermined(run, tmp_path):
    replace(BRUSHED, flapping=np.nan, motor_time_constant=np.nan).save("vehicle.toml")
    printed = run("export", "vehicle.toml", *(f"--to={target}" for target in FILES))
    assert "undetermined, and left out: motor_time_constant, flapping" in printed
    for path in FILES.values():
        assert path in printed
        assert "nan" not in (tmp_path / "export" / path).read_text()
    replace(BRUSHED, inertia=np.nan).save("vehicle.toml")
    assert "MuJoCo needs inertia" in run("export", "vehicle.toml", "--to", "mujoco", status=2)
