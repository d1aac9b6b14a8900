"""What an identification returns: plain values, for the terminal, fit.json and the report."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from geomquad.arrays import Array
from geomquad.vehicle import Vehicle
from identification.findings import Finding

if TYPE_CHECKING:
    from geomquad.autopilots.replay import Replay

Status = Literal["fitted", "assumed", "undetermined"]
Outcome = Literal["holds", "calm", "fails"]
Origin = Literal["data", "user", "cad", "prior", "default"]


@dataclass(frozen=True)
class Estimate:
    """One number, how sure it is, and where it came from."""

    value: float | None
    std: float | None  # one standard deviation, in the unit of value
    unit: str
    status: Status
    origin: Origin = "data"  # "default": a term left out of the model
    note: str = ""  # where it came from, or what would determine it


@dataclass(frozen=True)
class Span:
    """A stretch of one recording, and what became of it."""

    flight: str  # its `source`
    start: float  # s from the start of the recording
    end: float
    use: Literal["fitted", "validation", "dropped"]
    reason: str = ""  # why it was dropped


@dataclass(frozen=True)
class Points:
    """Measurements behind a curve, from the flights or from one bench table."""

    label: str
    x: Array
    y: Array


@dataclass(frozen=True)
class Curve:
    """A fitted relation, and the data that it should pass through."""

    title: str
    x_label: str  # with its unit
    y_label: str
    x: Array
    y: Array
    points: tuple[Points, ...]
    known_to: float | None = None  # beyond this x, the curve is a guess


@dataclass(frozen=True)
class Validation:
    """One signal, measured against predicted on data that the fit did not see."""

    signal: str  # such as "roll acceleration"
    unit: str
    r_squared: float  # over all such data
    rms_error: float
    flight: str  # the `source` of the excerpt below
    time: Array  # s
    measured: Array
    predicted: Array
    equation: str = ""  # "thrust", "roll", "pitch", "yaw", "drag" or "speed"
    # "calm": the signal held too little beyond noise to judge the model by.
    outcome: Outcome = "holds"
    parameters: tuple[str, ...] = ()  # those that rest on this equation


@dataclass(frozen=True)
class FlightValues:
    """The key values from one flight alone. A log holds a flight for each take-off."""

    flight: str  # the log's name, and a number if it holds several
    log: str  # its `source`
    start: float  # s from the start of the recording
    end: float
    # Those that it shows of hover_pwm, thrust_coefficient, speed_per_pwm, Jxx, Jyy and motor_time_constant.
    values: dict[str, Estimate]
    used: bool = True  # false if it disagrees with the others, and was set aside


@dataclass(frozen=True)
class Term:
    """A model term beyond the paper's, and whether cross-validation kept it."""

    name: str
    kept: bool
    improvement: float  # fraction by which it lowers the error on left-out data


@dataclass(frozen=True)
class Fit:
    """A fitted vehicle, with the evidence for it."""

    vehicle: Vehicle  # partial where the data is
    parameters: dict[str, Estimate]  # arm_length and every name in geomquad.parameters.NAMES
    derived: dict[str, Estimate] = field(default_factory=dict)  # hover_pwm, yaw_gain (b1/Jzz) and the like
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # those of the warnings that should keep the vehicle on the ground
    advice: tuple[str, ...] = ()  # what to fly or log next, most useful first
    timeline: tuple[Span, ...] = ()  # covers every recording from end to end
    curves: tuple[Curve, ...] = ()
    validation: tuple[Validation, ...] = ()
    terms: tuple[Term, ...] = ()
    unused: dict[str, str] = field(default_factory=dict)  # source of a flight or table: why not
    simulated: bool = False
    findings: tuple[Finding, ...] = ()  # warnings, doubts and advice are their texts
    flights: tuple[FlightValues, ...] = ()
    replay: "Replay | None" = None  # the logged setpoints, flown again on the fitted vehicle
