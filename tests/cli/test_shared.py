"""What every command shares."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.promises.surface import commands


def test_every_command_with_out_also_takes_o():
    with_out = {name: flags for name, flags in commands().items() if "--out takes 1" in flags}
    assert len(with_out) > 5
    assert not [name for name, flags in with_out.items() if "-o takes 1" not in flags]


@pytest.mark.parametrize(
    ("typed", "offered"), [("geomquad comm", "commission"), ("geomquad identify --ar", "--arm-length")]
)
def test_bash_completes_commands_and_options(typed, offered):
    script = f"""
        eval "$(geomquad --show-completion)"
        COMP_WORDS=({typed}); COMP_CWORD={typed.count(" ")}
        $(complete -p geomquad | sed 's/.*-F \\([^ ]*\\).*/\\1/') geomquad
        echo "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = subprocess.check_output(["bash", "-ec", script], env=os.environ | {"PATH": path}, text=True)
    assert printed.split() == [offered]
