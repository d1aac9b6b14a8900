"""A finding is one thing that is wrong, or worth knowing. Its code alone says how much it matters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Severity = Literal["blocker", "warning", "note"]
# The ways of flying: our controller drives the motors; it sends thrust and body rates over a link
# to the autopilot; or the autopilot flies alone, with our gains.
Way = Literal["motors", "link", "stock"]

ALL: tuple[Way, ...] = ("motors", "link", "stock")
TORQUES: tuple[Way, ...] = ("motors", "stock")  # the ways that rest on the model of rotation

# The ways of flying that each code blocks. A cause stands before its symptoms, and findings are shown in
# this order, so that the first cure is the likeliest. docs/findings.md explains each.
BLOCKERS: dict[str, tuple[Way, ...]] = {
    "two-vehicles": ALL,
    "masses-differ": ALL,
    "logs-disagree": ALL,
    "layout-contradicted": TORQUES,
    "spin-contradicted": TORQUES,
    "rotor-speed-scale": ALL,
    "sensors-disagree": ALL,
    "given-thrust-differs": ALL,
    "given-value-differs": TORQUES,
    "stand-thrust-differs": ALL,
    "cad-mass-differs": ALL,
    "cad-inertia-differs": TORQUES,
    "stand-torque-differs": TORQUES,
    "implausible-inertia": TORQUES,
    "implausible-torque": TORQUES,
    "implausible-lag": TORQUES,
    "too-little-thrust": ALL,
    "thrust-model-fails": ALL,
    "rotation-model-fails": TORQUES,
    "replay-fails": TORQUES,
    "thrust-undetermined": ALL,
    "rotation-undetermined": TORQUES,
    "thrust-slope-assumed": ALL,
    "yaw-torque-assumed": TORQUES,
    "thrust-unconfirmed": ALL,
    "accelerometer-unconfirmed": ALL,
    "layout-unconfirmed": TORQUES,
    "spin-unconfirmed": TORQUES,
    "torque-unconfirmed": TORQUES,
    "gyro-unconfirmed": TORQUES,
    "tuning-failed": ("motors",),
    "gains-in-doubt": ("motors",),
    "beyond-limits": ("motors", "link"),
    "runs-diverged": ("motors",),
    "runs-strayed": ("motors",),
    "runs-saturated": ("motors",),
    "given-rate-lag-differs": ("link",),
    "rate-lag-unknown": ("link",),
    "link-tuning-failed": ("link",),
    "stock-law-differs": ("stock",),
    "stock-tuning-failed": ("stock",),
    "stock-unconfirmed": ("stock",),
    "stock-gains-in-doubt": ("stock",),
}
WARNINGS = (
    "log-set-aside",
    "file-skipped",
    "log-oddity",
    "signal-ignored",
    "bad-channel",
    "accelerometer-rescaled",
    "layout-inferred",
    "spin-inferred",
    "cad-unused",
    "cad-oddity",
    "earlier-fit",
    "mass-unclaimed",
    "uneven-motor",
    "drag-model-fails",
    "not-validated",
    "tuning-caveat",
    "stock-caveat",
)
NOTES = ("thrust-beyond-flown", "calm-validation", "wind")
CODES = (*BLOCKERS, *WARNINGS, *NOTES)


@dataclass(frozen=True)
class Finding:
    """What a check saw, in which files, and what to do about it."""

    code: str  # one of CODES
    text: str  # what was seen, in whole sentences
    cure: str = ""
    files: tuple[str, ...] = ()  # the `source` of each log or table concerned
    evidence: Mapping[str, float] = field(default_factory=dict)  # the figures behind the text, in SI units

    def __post_init__(self) -> None:
        if self.code not in CODES:
            raise ValueError(f"{self.code} is not the code of a finding.")

    def __str__(self) -> str:
        return f"{self.place} {self.text} {self.cure}".strip()

    @property
    def place(self) -> str:
        """The files and a colon, unless there are several and the text names them all."""
        is_said = len(self.files) > 1 and all(
            re.search(rf"\s{re.escape(f)}[\s,.]", self.text) for f in self.files
        )
        return f"{', '.join(self.files)}:" if self.files and not is_said else ""

    @property
    def severity(self) -> Severity:
        return "blocker" if self.code in BLOCKERS else "warning" if self.code in WARNINGS else "note"

    @property
    def blocks(self) -> tuple[Way, ...]:
        """The ways of flying that must wait until it is settled."""
        return BLOCKERS.get(self.code, ())
