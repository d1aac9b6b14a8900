"""A program written against a release keeps working. The records of past releases are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import geomquad
from tests.export.builds import STRICT, cc
from tests.promises import surface

HERE = Path(__file__).parent
RECORDS = [json.loads(path.read_text()) for path in sorted(HERE.glob("surface_*.json"))]


def broken_calls(before, now):
    """What stops a call that the arguments `before` took from meaning the same `now`."""
    old, new = ({line.split()[0]: line.split(maxsplit=2)[1:] for line in lines} for lines in (before, now))
    for place, (name, (kind, default)) in enumerate(old.items()):
        if name not in new:
            yield f"{name} is gone"
        elif "POSITIONAL" in kind and (list(new).index(name) != place or new[name][0] == "KEYWORD_ONLY"):
            yield f"{name} has moved"
        elif default != "required" and new[name][1] != default:
            yield f"{name} has another default"
    for name, (kind, default) in new.items():
        if name not in old and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_each_kind_of_break_is_noticed():
    def call(a, b=1, *, c=2): ...

    changes = [
        lambda a, *, c=2: 0,
        lambda b, a, *, c=2: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, b=1, *, c=2, d: 0,
    ]
    assert all(list(broken_calls(surface.arguments(call), surface.arguments(each))) for each in changes)
    assert not list(broken_calls(surface.arguments(call), surface.arguments(lambda a, b=1, d=0, *, c=2: 0)))


@pytest.mark.parametrize("record", RECORDS)
def test_every_released_name_takes_the_same_calls(record):
    today, released = surface.python(), {name: record[name] for name in record if name[0] != "$"}
    assert len(released) > 100
    assert not released.keys() - today.keys()
    assert not [f"{name}: {why}" for name in released for why in broken_calls(released[name], today[name])]


@pytest.mark.parametrize("record", RECORDS)
def test_every_released_command_takes_the_same_flags(record):
    today = surface.commands()
    for name, flags in ((name[2:], flags) for name, flags in record.items() if name[0] == "$"):
        before, now = ({flag.removesuffix(" required") for flag in each} for each in (flags, today[name]))
        assert before <= now, name
        assert {flag for flag in today[name] if flag.endswith("required")} <= set(flags), name


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_c_program_for_the_first_release_builds_and_gets_the_same_commands(tmp_path):
    geomquad.export_c(geomquad.Vehicle.load(HERE / "format_1" / "every_key.toml"), tmp_path)
    sources = [HERE / "format_1" / "program.c", tmp_path / "c" / "gq_control.c"]
    cc("-std=c99", *STRICT, "-I", tmp_path / "c", *sources, "-lm", "-o", tmp_path / "program")
    printed = np.loadtxt(cc(compiler=tmp_path / "program").splitlines())
    np.testing.assert_allclose(printed, np.loadtxt(HERE / "format_1" / "program.txt"), 1e-4, 1e-5)


def test_the_compiled_classes_take_their_released_keywords():
    """Compiled classes have no signature to record."""
    motion = dict.fromkeys(("position", "velocity"), (0, 0, 1))
    state = geomquad.State(**motion, quaternion=(0, 0, 0, 1), angular_velocity=(0, 0, 0))
    higher = dict.fromkeys(("acceleration", "jerk", "snap"), (0, 0, 0))
    reference = geomquad.Reference(**motion, **higher, yaw=0, yaw_rate=0, yaw_acceleration=0)
    controller = geomquad.Controller(geomquad.Vehicle.bumblebee())
    command = controller.step(state=state, reference=reference, dt=0.002, voltage=16.0)
    assert controller.step(state, reference, 0.002, 16.0).thrust == pytest.approx(0.605 * 9.81)
    names = ("thrust", "torque", "rotor_speed", "pwm", "saturated", "fallback", "limited", "rotor_thrust")
    values = {name: getattr(command, name) for name in names}
    np.testing.assert_array_equal(geomquad.Command(**values).pwm, geomquad.Command(*values.values()).pwm)
