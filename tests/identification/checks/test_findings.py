import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from geomquad import Vehicle
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.rate_loop import RateLoop
from identification import Fit
from identification.checks.verdict import sections, verdicts, with_findings
from identification.findings import ALL, BLOCKERS, CODES, Finding

ROOT = Path(__file__).parents[3]
BARE = Fit(Vehicle(autopilot=Autopilot("px4"), rate_loop=RateLoop(0.05)), {})
findings = st.lists(st.builds(Finding, st.sampled_from(CODES), st.sampled_from(["One.", "Two."])), max_size=6)


def test_the_manual_explains_every_code_in_order_and_says_what_it_rules_out():
    rows = re.findall(r"^\| `([a-z-]+)` \| ([^|]*) \|", (ROOT / "docs/findings.md").read_text(), re.MULTILINE)
    assert tuple(code for code, _ in rows) == CODES
    ways = {
        code: ALL if cell == "all" else tuple(cell.split(", ")) for code, cell in rows if code in BLOCKERS
    }
    assert ways == BLOCKERS


def test_every_code_is_given_by_some_check():
    paths = [
        p for p in (ROOT / "identification").rglob("*.py") if p.name not in ("findings.py", "verdict.py")
    ]
    source = "".join(path.read_text() for path in paths)
    assert not [code for code in CODES if f'"{code}"' not in source]


@given(findings)
def test_a_way_is_ready_exactly_when_no_finding_blocks_it(some):
    for way, verdict in verdicts(with_findings(BARE, some)).items():
        assert verdict.ready == (not any(way in finding.blocks for finding in some))


@given(findings)
def test_each_blocker_is_shown_once(some):
    fit = with_findings(BARE, some)
    shown = [finding for section in sections(fit).values() for finding in section]
    assert sorted(map(repr, shown)) == sorted(repr(each) for each in fit.findings if each.blocks)


def test_one_finding_about_two_files_names_both():
    fit = with_findings(BARE, [Finding("log-oddity", "Odd.", files=(name,)) for name in "ab"])
    assert fit.warnings == ("a, b: Odd.",)
