import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from geomquad.cli import main
from tests.identification.logs.first_logs import FIRST_LOGS, write_first_log
from tests.manual.blocks import PAGES, ROOT, blocks

# These fit, tune or fly at full length.
SLOW_PAGES = {*FIRST_LOGS, "batches", "commissioning", "control", "first-flight", "identify", "stock-gains"}


@pytest.fixture(scope="module")
def newcomers_folder(tmp_path_factory):
    """What a reader has after the README: the example, and its fit."""
    folder = tmp_path_factory.mktemp("newcomer")
    for name in ("logs", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    with pytest.raises(SystemExit, match="0"):
        main(["identify", str(folder / "logs"), "--out", str(folder / "fit")])
    return folder


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES))
        for page in PAGES[1:]
        if blocks(page)
    ],
)
def test_every_example_runs(page, newcomers_folder, run, monkeypatch):
    shutil.copytree(newcomers_folder, Path(), dirs_exist_ok=True)
    if page.stem in FIRST_LOGS:
        write_first_log(page, Path())
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        # Commands run in this process where they can, which spares their imports.
        for part in filter(
            str.strip, re.split(r"^(geomquad [^|&>\n]*)$", code.replace("\\\n", ""), flags=re.M)
        ):
            if re.fullmatch(r"geomquad [^|&>\n]*", part):
                run(*shlex.split(part, comments=True)[1:])
            else:
                result = subprocess.run(["bash", "-ec", part], capture_output=True, text=True, check=False)
                assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()]
