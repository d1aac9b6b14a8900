"""From findings to a verdict for each way of flying. Nothing else has a say in it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from identification.findings import CODES, Finding, Way
from identification.result import Fit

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
    "spin-contradicted": ("yaw-torque-assumed", *_UNCONFIRMED),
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
    def status(self) -> str:
        return "ready" if self.ready else "not ready"

    @property
    def title(self) -> str:
        return WAYS[self.way]


def verdicts(fit: Fit) -> dict[Way, Verdict]:
    """For each way of flying that this vehicle's autopilot offers, as far as the logs name one."""
    offered = {
        "motors": True,
        "link": fit.vehicle.rate_loop or any(each.code == "rate-lag-unknown" for each in fit.findings),
        "stock": fit.vehicle.autopilot,
    }
    return {
        way: Verdict(way, tuple(each for each in fit.findings if way in each.blocks))
        for way in WAYS
        if offered[way]
    }


def sections(fit: Fit) -> dict[str, list[Finding]]:
    """The blockers under their headings, each once: with the first way of flying that it rules out."""
    found: dict[str, list[Finding]] = {}
    offered = verdicts(fit)
    is_grounded = not any(verdict.ready for verdict in offered.values())
    for way, verdict in offered.items():
        heading = "What to settle " + (
            "before flying" if is_grounded and way == "motors" else f"for {verdict.title}"
        )
        found[heading] = [
            each for each in verdict.blockers if not any(each in shown for shown in found.values())
        ]
    return {heading: blockers for heading, blockers in found.items() if blockers}


def with_findings(fit: Fit, more: Iterable[Finding]) -> Fit:
    """The fit with these findings too. Its warnings, doubts and advice are their texts."""
    findings = ranked([*fit.findings, *more])
    grounding = [each for each in findings if "motors" in each.blocks]
    return replace(
        fit,
        findings=findings,
        warnings=tuple(str(each) for each in findings if each.severity == "warning" or each in grounding),
        doubts=tuple(str(each) for each in grounding if each.code not in UNDETERMINED),
        advice=tuple(dict.fromkeys(each.cure for each in findings if each.code in UNDETERMINED)),
    )


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Causes first and without their symptoms, and each once, with all the files that it is true of."""
    merged: dict[tuple[str, str, str], Finding] = {}
    for finding in findings:
        first = merged.setdefault(key := (finding.code, finding.text, finding.cure), finding)
        merged[key] = replace(first, files=tuple(dict.fromkeys(first.files + finding.files)))
    explained = {symptom for code, _, _ in merged for symptom in SYMPTOMS.get(code, ())}
    kept = (finding for finding in merged.values() if finding.code not in explained)
    return tuple(sorted(kept, key=lambda finding: CODES.index(finding.code)))
