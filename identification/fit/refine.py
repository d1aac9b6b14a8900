"""From the linear start to the final values: fit, choose the model's form, and fit again."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from geomquad.vehicle.parameters import BY_NAME
from identification.fit.bias import is_vague
from identification.fit.conditions import POSSIBLE_FLATNESS, Choices
from identification.fit.equations import Values
from identification.fit.evidence import Evidence
from identification.fit.problem import Problem, hover_speed
from identification.fit.solution import Solution, solved
from identification.fit.solver import Stage, total_gram, weights
from identification.fit.sources import TERMS
from identification.fit.stages import OFFSET_STD
from identification.fit.terms import select_terms
from identification.fit.windows import THRUST, YAW

GYROSCOPIC_WIDEST = 0.03  # Jzz comes from gyroscopic coupling only if that is far better than the prior
STANDS_IN = 0.25  # at most this share of one drag term is taken to belong to the other
BLURRED = 0.3  # relative standard deviation of c
SIGNED_GAIN = 0.05  # share of the squared error that the signed offset must save


def refine(
    problem: Problem, evidence: Evidence, start: Values, progress: Callable[[str], object]
) -> Solution:
    progress("Fitting the model")
    solution = solved(problem, evidence, Choices(), start, passes=3)
    solution = whole = _with_offset_form(solution)
    progress("Choosing its terms by cross-validation")
    timed = _with_better_lag(_with_terms_that_pay(solution))
    if (solution := _without_idle_terms(timed)) is not timed:
        solution = _with_better_lag(solution)  # an idle term may have blurred the thrust's lag
    if (doubted := _without_vague(solution)) != evidence:
        return refine(problem, doubted, start, progress)
    return _with_drag_in_doubt(_with_gyroscopic_jzz(solution), whole.values)


def _with_drag_in_doubt(solution: Solution, whole: Values) -> Solution:
    """Rotor drag stands in for body drag that was left out. The fit with every term shows by how much."""
    moved = {
        name: min(abs(whole[name] / solution.values[name] - 1), STANDS_IN)
        for name in (f"rotor_drag_{axis}" for axis in "xyz")
        if solution.values[name] and solution.sources[name.replace("rotor", "body")] == "left out"
    }
    return replace(solution, widened=moved)


def _with_better_lag(solution: Solution) -> Solution:
    """Without rotor speeds the lag shows in roll and pitch, and in thrust. The surer one sets it."""
    windows = solution.problem.windows
    if solution.fitted_in("motor_time_constant") != "tilt":
        return solution
    if not (windows and solution.evidence.thrust.shows and windows.fast[THRUST].any()):
        return solution
    start = {"motor_time_constant": max(solution.values["motor_time_constant"], solution.evidence.thrust.lag)}
    other = solution.refitted(start, passes=3, only="thrust tilt", lag_by_thrust=True)
    is_surer = other.relative_std("motor_time_constant") < solution.relative_std("motor_time_constant")
    # Once more, for the priors' widths follow the values that a fit starts from, and these have moved.
    return other.refitted() if is_surer else solution


def _with_offset_form(solution: Solution) -> Solution:
    """The constant offset of the paper, unless the signed one of its firmware fits clearly better."""
    windows = solution.problem.windows
    yaw = solution.stages["yaw"]
    if "torque_offset_signed" in solution.problem.stated or solution.sources["torque_offset"] != "data":
        return solution
    if not yaw.bins and yaw.bench is None:
        return solution
    signed = solution.refitted({"torque_offset_signed": 1.0, "torque_offset": 0.0}, passes=2, only="yaw trim")
    judge = Stage((), {YAW: windows.bins(YAW)} if windows and yaw.bins else {}, bench=yaw.bench)
    weighting = weights(windows, judge, solution.values)
    before, after = (
        total_gram(windows, judge, weighting, each.values, ())[0, 0] for each in (solution, signed)
    )
    is_better = after < (1 - SIGNED_GAIN) * before - 0.01 and signed.relative_std("torque_offset") < 1 / 3
    return signed if is_better else solution


def _with_terms_that_pay(solution: Solution) -> Solution:
    windows = solution.problem.windows
    terms = [
        term
        for stage in solution.stages.values()
        if windows
        for term in select_terms(windows, stage, solution.values)
    ]
    dropped = [name for term in terms if not term.kept for name in TERMS[term.name]]
    return _leaving_out(replace(solution, terms=tuple(terms)), dropped)


def _without_idle_terms(solution: Solution) -> Solution:
    """Leave out what ended on its bound of zero, and terms that are wholly within their own doubt."""
    idle: list[str] = []
    for names in TERMS.values():
        doubts = {name: solution.relative_std(name) for name in names if solution.sources[name] == "data"}
        is_doubtful = min(doubts.values(), default=0.0) > 0.5
        idle += (n for n in doubts if is_doubtful or (doubts[n] > 1e3 and BY_NAME[n].sign == "nonnegative"))
    # Without rotor speeds, a bend that the data barely shows trades against c and blurs the whole curve.
    if solution.sources["speed_bend"] == solution.sources["thrust_coefficient"] == "data":
        idle += ["speed_bend"] * (solution.relative_std("thrust_coefficient") > BLURRED)
    return _leaving_out(solution, idle) if idle else solution


def _leaving_out(solution: Solution, names: Iterable[str]) -> Solution:
    left_out = solution.choices.left_out.union(names)
    terms = tuple(replace(term, kept=not left_out.issuperset(TERMS[term.name])) for term in solution.terms)
    return replace(solution, terms=terms).refitted(left_out=left_out)


def _without_vague(solution: Solution) -> Evidence:
    """Withdraw a signal whose parameter came out too uncertain, so that nothing else leans on it."""
    evidence, std = solution.evidence, solution.covariance.std

    def vague(name: str) -> bool:
        return solution.sources[name] == "data" and is_vague(name, solution.values[name], std(name))

    # Without rotor speeds, a shorter lag and a larger inertia look alike.
    blurred = solution.fitted_in("command_delay") == "tilt" and vague("motor_time_constant")
    flat = solution.sources["speed_offset"] == "data" and not std(
        "speed_offset"
    ) < 1.5 * OFFSET_STD * hover_speed(solution.values)
    failed = {
        "speeds": flat,
        "thrust": flat,
        "roll": vague("Jxx") or blurred,
        "pitch": vague("Jyy") or blurred,
    }
    for signal, has_failed in (failed | {"yaw": vague("torque_coefficient")}).items():
        if has_failed and getattr(evidence, signal).shows:
            return replace(evidence, **{signal: replace(getattr(evidence, signal), too_vague=True)})
    return evidence


def _with_gyroscopic_jzz(solution: Solution) -> Solution:
    """Turning about two axes at once may pin Jzz down, through (Jzz - Jyy) wy wz and its twin."""
    sources = solution.sources
    if sources["Jzz"] not in ("prior", "cad") or {sources["Jxx"], sources["Jyy"]} != {"data"}:
        return solution
    trial = solution.refitted(passes=1, only="coupling", gyroscopic=True)
    flatness = trial.values["Jzz"] / (trial.values["Jxx"] + trial.values["Jyy"])
    is_sure = POSSIBLE_FLATNESS[0] < flatness < 1.0 and trial.relative_std("Jzz") < GYROSCOPIC_WIDEST
    return trial.refitted() if is_sure else solution
