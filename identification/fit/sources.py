"""Where each parameter may come from, in which order, and on what evidence."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from geomquad.text.units import GRAVITY
from geomquad.vehicle.parameters import BY_NAME, NAMES, NUMBERS
from identification.fit import conditions as when
from identification.fit.conditions import Case, Source
from identification.fit.equations import SPEED_BIASES
from identification.fit.problem import hover_speed

PRODUCTS = ("Jxy", "Jxz", "Jyz")
Condition = Callable[[Case], bool]


@dataclass(frozen=True)
class Rule:
    source: Source
    needs: Condition
    stage: str = ""  # the one of `stages.STAGES` that fits it


@dataclass(frozen=True)
class Scales:
    """The vehicle's size, in which the bounds are stated."""

    m: float  # kg
    arm: float  # m
    J: float  # kg m²
    w: float  # rad/s: the sum of the four rotors' speeds at hover


@dataclass(frozen=True)
class Row:
    names: tuple[str, ...]
    rules: tuple[Rule, ...]
    term: str = ""  # its name, if it is beyond the paper's model and has to earn its place
    # A standard deviation about neutral, well beyond any real vehicle's, that keeps an idle one finite.
    bound: Callable[[Scales], float] | None = None


def fit(stage: str, needs: Condition) -> Rule:
    return Rule("data", needs, stage)


def row(names: str, *rules: Rule, bound: float | None = None) -> Row:
    return Row(tuple(names.split()), rules, bound=None if bound is None else lambda _: bound)


def term(title: str, names: str, rule: Rule, bound: Callable[[Scales], float]) -> Row:
    """`names` may be a key of vehicle.toml, for all its parts."""
    return Row(NUMBERS[names].names if names in NUMBERS else tuple(names.split()), (rule,), title, bound)


_CAD = Rule("cad", when.cad_possible)
_AIR = fit("thrust", when.moves)
# Yaw needs some lag, so it adjusts one. It cannot vouch for it, since spin-up torque cancels a lag.
_LAG_FOR_YAW = Rule("unseen", when.yaws_by_pwm, "yaw")

# A value that the user typed comes first. Otherwise the first rule that the evidence supports is taken.
# A condition may ask about the rows above its own, and no others.
# fmt: off
SOURCES = (
    row("mass"),
    row("speed_gain", fit("thrust", when.speeds_measured), Rule("data sheet", when.kv_given),
        Rule("prior", when.pwm_used)),
    row("speed_offset", Rule("data sheet", when.threshold_given), fit("thrust", when.throttle_varies),
        Rule("prior", when.gain_known)),
    row("thrust_coefficient", fit("thrust", when.thrust_measured)),
    row("Jxx", fit("tilt", when.rolls), _CAD),
    row("Jyy", fit("tilt", when.pitches), _CAD),
    row("Jxy Jxz Jyz", _CAD, Rule("left out", when.always)),
    row("torque_coefficient", fit("stand", when.stand_agrees), fit("yaw", when.yaw_measured),
        Rule("prior", when.yaw_hints)),
    row("Jzz", fit("coupling", when.coupling_pins_jzz), fit("yaw", when.yaws_with_known_b1), _CAD,
        Rule("prior", when.tilt_inertia_known)),
    row("torque_offset", fit("yaw", when.yaws_slowly), fit("trim", when.balances_yaw)),
    row("motor_time_constant", fit("thrust", when.motors_respond), fit("thrust", when.climbs_time_better),
        fit("tilt", when.tilts_by_pwm), _LAG_FOR_YAW),
    row("command_delay", fit("thrust", when.motors_respond), fit("tilt", when.tilts_by_pwm), _LAG_FOR_YAW,
        bound=0.05),

    term("voltage exponent", "voltage_exponent", fit("thrust", when.battery_varies), lambda s: 1.0),
    term("speed bend", "speed_bend", fit("thrust", when.reaches_high_pwm), lambda s: 1.0),
    term("rotor drag", "rotor_drag_x rotor_drag_y", _AIR, lambda s: 2 * s.m / s.w),
    term("vertical rotor drag", "rotor_drag_z", _AIR, lambda s: 2 * s.m / s.w),
    term("body drag", "body_drag_x body_drag_y", _AIR, lambda s: s.m),
    term("vertical body drag", "body_drag_z", _AIR, lambda s: s.m),
    term("translational lift", "translational_lift", _AIR, lambda s: s.m),
    term("yaw damping", "rate_damping_z", fit("yaw", when.yaws), lambda s: 20 * s.J),
    term("rotor spin-up torque", "rotor_inertia", fit("yaw", when.yaws_quickly), lambda s: 0.05 * s.J),
    term("offset centre of mass", "center_of_mass", fit("trim", when.balances), lambda s: 0.3 * s.arm),
    term("blade flapping", "flapping", fit("trim", when.balances_moving),
         lambda s: 0.3 * s.m * GRAVITY * s.arm / s.w),
    term("rate damping", "rate_damping_x rate_damping_y", fit("trim", when.rolls_and_pitches),
         lambda s: 20 * s.J),
    term("unequal rotors", "rotor_gains", fit("trim", when.rolls_and_pitches), lambda s: 0.2),

    # The sensors' errors, which are fitted along with the vehicle but are no part of it.
    row("acc_skew", fit("thrust", when.climbs_timed_otherwise), bound=0.03),
    row("gyro_skew", fit("tilt", when.tilts_by_speeds), bound=0.03),
    row("acc_bias_x acc_bias_y", _AIR, bound=2.0),
    row("roll_bias pitch_bias", fit("trim", when.balances)),
    row(" ".join(SPEED_BIASES), fit("thrust", when.speeds_logged)),
)
# fmt: on
TERMS = {each.term: each.names for each in SOURCES if each.term}


def neutral(name: str) -> float:
    """The value at which a term vanishes."""
    return 1.0 if name.startswith(("rotor_gain", "voltage_exponent")) else 0.0


def with_sources(case: Case) -> Case:
    """The case with the source and the stage of every parameter, by the table."""
    for each in SOURCES:
        first = next((rule for rule in each.rules if rule.needs(case)), Rule("unseen", when.always))
        rules = {name: _overruled(case, name) or first for name in each.names}
        case = replace(
            case,
            sources={**case.sources, **{name: rule.source for name, rule in rules.items() if name in NAMES}},
            fitted_by={**case.fitted_by, **{name: rule.stage for name, rule in rules.items() if rule.stage}},
        )
    return case


def loose_bounds(case: Case) -> dict[str, float]:
    scales = Scales(case.problem.mass, case.problem.arm, case.values["Jxx"], 4 * hover_speed(case.values))
    return {name: each.bound(scales) for each in SOURCES if each.bound for name in each.names}


def _overruled(case: Case, name: str) -> Rule | None:
    if name in BY_NAME and case.problem.given(name):
        return Rule("user", when.always)
    return Rule("left out", when.always) if name in case.choices.left_out else None
