"""What a fleet's identification returns."""

from dataclasses import dataclass, field

from identification.findings import Finding
from identification.result import Estimate


@dataclass(frozen=True)
class Oddity:
    """One way in which a vehicle stands apart from the rest."""

    quantity: str  # such as "Jxx", "rotor_gain_3" or "motor_speed_3"
    difference: float  # as a fraction: of the other three rotors, of the arm, or of the fleet's median
    description: str


@dataclass(frozen=True)
class Member:
    name: str  # its folder's
    estimates: dict[str, Estimate] = field(default_factory=dict)  # fit.json's parameters and derived values
    warnings: tuple[str, ...] = ()
    oddities: tuple[Oddity, ...] = ()
    error: str = ""  # why it could not be fitted
    reused: bool = False  # finished by an earlier run, and unchanged since
    simulated: bool = False
    findings: tuple[Finding, ...] = ()

    @property
    def blockers(self) -> tuple[Finding, ...]:
        """What must be settled before our controller drives its motors, the likeliest cause first."""
        return tuple(finding for finding in self.findings if "motors" in finding.blocks)

    @property
    def status(self) -> str:
        return "failed" if self.error else "odd" if self.oddities else "fitted"

    def fitted(self, name: str) -> tuple[float, float] | None:
        """A value and its standard deviation, if the data gave them."""
        estimate = self.estimates.get(name)
        if estimate is None or estimate.status != "fitted" or estimate.value is None:
            return None
        return estimate.value, estimate.std or 0.0


@dataclass(frozen=True)
class Fleet:
    name: str  # its folder's
    members: tuple[Member, ...]
    warnings: tuple[str, ...] = ()
