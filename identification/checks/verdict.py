"""From findings to a verdict for each way of flying. Nothing else has a say in it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from identification.findings import CODES, Finding, Way

WAYS: dict[Way, str] = {
    "motors": "our controller driving the motors",
    "link": "live flight over a link",
    "stock": "our gains on the stock autopilot",
}
UNDETERMINED = ("thrust-undetermined", "rotation-undetermined")
_ROTATION = ("rotation-undetermined", "rotation-model-fails", "yaw-torque-assumed", "torque-unconfirmed")
_UNCONFIRMED = ("layout-unconfirmed", "spin-unconfirmed")
# What a cause brings about. The symptoms' own cures, such as more flying, would not help.
SYMPTOMS: dict[str, tuple[str, ...]] = {
    "layout-contradicted": (*_ROTATION, *_UNCONFIRMED),
    "spin-contradicted": ("yaw-torque-assumed", "spin-unconfirmed"),
    "layout-unconfirmed": ("spin-unconfirmed",),
}


@dataclass(frozen=True)
class Verdict:
    way: Way
    blockers: tuple[Finding, ...]  # the likeliest cause first

    @property
    def ready(self) -> bool:
        return not self.blockers

    @property
    def title(self) -> str:
        return WAYS[self.way]


def verdicts(findings: Iterable[Finding], ways: Iterable[Way]) -> tuple[Verdict, ...]:
    findings = ranked(findings)
    return tuple(Verdict(way, tuple(each for each in findings if way in each.blocks)) for way in ways)


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Causes first and without their symptoms, and each once, with all the files that it is true of."""
    merged: dict[tuple[str, str, str], Finding] = {}
    for finding in findings:
        first = merged.setdefault(key := (finding.code, finding.text, finding.cure), finding)
        merged[key] = replace(first, files=tuple(dict.fromkeys(first.files + finding.files)))
    explained = {symptom for code, _, _ in merged for symptom in SYMPTOMS.get(code, ())}
    kept = (finding for finding in merged.values() if finding.code not in explained)
    return tuple(sorted(kept, key=lambda finding: CODES.index(finding.code)))


def warnings_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(str(each) for each in findings if each.severity == "warning" or "motors" in each.blocks)


def doubts_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The warnings that keep the vehicle on the ground although the values concerned are there."""
    return tuple(str(each) for each in findings if "motors" in each.blocks and each.code not in UNDETERMINED)


def advice_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """What would determine the values that are missing."""
    return tuple(dict.fromkeys(each.cure for each in findings if each.code in UNDETERMINED))
