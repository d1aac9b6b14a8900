"""Decides, from what the data shows, which rows fit which parameters and what must be assumed."""

from math import isnan

import numpy as np

from geomquad.arrays import Mask
from geomquad.vehicle.parameters import INERTIA_INDEX, NAMES
from identification.fit.bench_rows import Relation
from identification.fit.equations import SPEED_BIASES, Values
from identification.fit.evidence import Evidence
from identification.fit.plan import Choices, Plan
from identification.fit.problem import FLATNESS, TYPICAL_TORQUE, Problem, hover_speed
from identification.fit.terms import TERMS, neutral
from identification.fit.windows import FORWARD, LEFT, PITCH, ROLL, SPEEDS, THRUST, YAW, Batch

FLATNESS_STD, CAD_STD, TYPICAL_TORQUE_STD = 0.1, 0.1, 0.4  # of the ratio; relative; relative
OFFSET_STD = 0.15  # theta1 over the hover speed, where nothing shows it
POSSIBLE_FLATNESS = (0.45, 1.25)  # Jzz / (Jxx + Jyy), with room for the errors of all three
LEAST_AIRSPEED = 0.2  # m/s: slower flight feels no air
PRODUCTS = ("Jxy", "Jxz", "Jyz")
TIMING = ("motor_time_constant", "command_delay")
_AIR_FORCES = ("rotor drag", "vertical rotor drag", "body drag", "vertical body drag", "translational lift")


def make_plan(problem: Problem, evidence: Evidence, values: Values, choices: Choices) -> Plan:
    plan = Plan(
        problem, choices, dict(values), {name: "user" if problem.given(name) else "unseen" for name in NAMES}
    )
    plan.take("left out", **{name: neutral(name) for name in choices.left_out})
    _thrust(plan, evidence)
    _tilt(plan, evidence)
    _inertia_from_cad(plan)
    if choices.gyroscopic:
        plan.add_stage("coupling", plan.claim("Jzz"), _tilt_bins(plan, evidence))
    _yaw(plan, evidence)
    _trim(plan, evidence)
    plan.values.update(
        {name: neutral(name) for names in TERMS.values() for name in names if plan.is_open(name)}
    )
    return plan


def _thrust(plan: Plan, evidence: Evidence) -> None:
    """The motors and the forces."""
    problem, batch = plan.problem, plan.problem.batch
    free = _speed_law(plan, evidence)
    free += plan.claim("thrust_coefficient", when=problem.flew(THRUST) or problem.bench("thrust"))
    bins = {}
    if batch is not None:
        responses = {THRUST: evidence.thrust} | dict.fromkeys(SPEEDS, evidence.speeds)
        bins = {
            each: batch.bins(each, stop=batch.band.stop if responses[each].shows else 1) for each in responses
        }
        heaves = evidence.thrust.shows and batch.fast[THRUST].any()
        spins = evidence.speeds.shows and batch.fast[SPEEDS[0]].any()
        alone = not batch.by_speeds and not _tilting_axes(plan, evidence)
        free += plan.claim(*TIMING, when=spins or (heaves and alone))
        free += plan.claim("motor_time_constant", when=heaves and plan.choices.lag_by_thrust)
        free += plan.claim("acc_skew", when=heaves and not alone)
        commanded = problem.flew(SPEEDS[0]) or problem.flew(THRUST, by_speed=False)
        free += plan.claim("voltage_exponent", when=commanded and np.ptp(batch.drive[4]) > 0.02)
        free += plan.claim(*SPEED_BIASES, when=problem.flew(SPEEDS[0]))
        if problem.flew(FORWARD) and _moves(batch):
            bins |= {each: batch.bins(each) for each in (FORWARD, LEFT)}
            free += plan.claim(
                *(name for term in _AIR_FORCES for name in TERMS[term]), "acc_bias_x", "acc_bias_y"
            )
    plan.add_stage("thrust", free, bins, problem.bench("speed", "thrust"))


def _speed_law(plan: Plan, evidence: Evidence) -> list[str]:
    """theta1 and theta2: measured, from the data sheet as in the paper, or assumed."""
    problem = plan.problem
    by_pwm = _has_thrust(problem, by_speed=False)
    knows_c = problem.given("thrust_coefficient") or _has_thrust(problem, by_speed=True)
    measured = problem.flew(SPEEDS[0]) or problem.bench("speed") or (by_pwm and knows_c)
    free = plan.claim("speed_gain", when=measured)
    if not isnan(problem.data_sheet_gain):
        plan.take("data sheet", speed_gain=problem.data_sheet_gain)
    if by_pwm or problem.bench("torque", "yaw_torque", "yaw_acceleration", by_speed=False):
        plan.take("prior", speed_gain=plan.values["speed_gain"])
    if plan.is_open("speed_gain"):
        return free
    at_threshold = -problem.known.pwm_threshold * plan.values["speed_gain"]
    if not measured and not isnan(at_threshold):
        plan.take("data sheet", speed_offset=at_threshold)
    curves = problem.bench("speed") + problem.bench("thrust", by_speed=False)
    sloped = evidence.speeds.shows or (problem.flew(THRUST, by_speed=False) and evidence.thrust.shows)
    free += plan.claim("speed_offset", when=sloped or any(np.ptp(table.cause) > 0.03 for table in curves))
    plan.assume("prior", "speed_offset", np.nan_to_num(at_threshold), OFFSET_STD * hover_speed(plan.values))
    return free


def _tilt(plan: Plan, evidence: Evidence) -> None:
    """Roll and pitch within the band, where inertia outweighs the air."""
    if (batch := plan.problem.batch) and (axes := _tilting_axes(plan, evidence)):
        free = plan.claim(*axes.values(), *(("gyro_skew",) if batch.by_speeds else TIMING))
        plan.add_stage("tilt", free, {axis: batch.band_bins(axis) for axis in axes})


def _inertia_from_cad(plan: Plan) -> None:
    problem, J = plan.problem, plan.problem.cad_inertia
    if J is None or problem.given("Jxx"):
        return
    if flown := [plan.values[name] for name in ("Jxx", "Jyy") if not plan.is_open(name)]:
        possible = POSSIBLE_FLATNESS[0] < J[2, 2] / (2 * np.mean(flown)) < POSSIBLE_FLATNESS[1]
    else:
        sized = problem.has_size and problem.given("mass")
        possible = not sized or 0.02 < J[0, 0] / (problem.mass * problem.arm**2) < 1.5
    if not possible or J[2, 2] < 0.9 * max(J[0, 0], J[1, 1]) or np.linalg.eigvalsh(J)[0] <= 0:
        plan.warnings.append(
            "The CAD inertia is too far from what this vehicle can have, so the fit takes nothing from it. "
            "Check its unit, and that its z axis is the thrust axis."
        )
        return
    plan.take("cad", **{name: J[INERTIA_INDEX[name]] for name in PRODUCTS})
    for name in ("Jxx", "Jyy"):
        plan.assume("cad", name, J[INERTIA_INDEX[name]], CAD_STD * J[INERTIA_INDEX[name]])


def _yaw(plan: Plan, evidence: Evidence) -> None:
    """Flight shows b1 / Jzz. Whichever of the two is known from elsewhere gives the other."""
    problem, batch, yaws = plan.problem, plan.problem.batch, evidence.yaw.shows
    tables = problem.bench("yaw_torque", "yaw_acceleration") if evidence.layout else []
    if (stands := problem.bench("torque")) and (not yaws or _stand_fits_flight(plan, evidence, stands[0])):
        plan.add_stage("stand", plan.claim("torque_coefficient"), {}, stands)
    ratio_seen = yaws or any(table.quantity == "yaw_acceleration" for table in tables)
    free = plan.claim("Jzz", when=ratio_seen and not plan.is_open("torque_coefficient"))
    _assume_jzz(plan)
    free += plan.claim("torque_coefficient", when=yaws or tables)
    if evidence.yaw.hints and "tilt" in plan.stages:
        share = TYPICAL_TORQUE * problem.arm
        spread = TYPICAL_TORQUE_STD * share * plan.values["thrust_coefficient"]
        plan.assume("prior", "torque_coefficient", 0.0, spread, thrust_coefficient=share)

    # A constant offset shows only in the slowest bins, so it waits for the trim unless they are used here.
    sees_offset = yaws and (evidence.yaw.first_bin == 0 or plan.values["torque_offset_signed"])
    free += plan.claim("torque_offset", when=tables or sees_offset)
    bins = {}
    if batch and yaws:
        bins[YAW] = batch.bins(YAW, evidence.yaw.first_bin)
        free += plan.claim("rate_damping_z") + plan.claim("rotor_inertia", when=batch.fast[YAW].any())
        if batch.fast[YAW].any() and not batch.by_speeds:
            # Yaw needs some lag, but cannot vouch for one: spin-up torque cancels it.
            free += filter(plan.is_open, TIMING)
    plan.add_stage("yaw", free, bins, tables)


def _assume_jzz(plan: Plan) -> None:
    J = plan.problem.cad_inertia
    if J is not None and plan.sources["Jxy"] == "cad":
        plan.assume("cad", "Jzz", J[2, 2], CAD_STD * J[2, 2])
    if known := [name for name in ("Jxx", "Jyy") if not plan.is_open(name)]:
        spread = 2 * FLATNESS_STD * float(np.mean([plan.values[name] for name in known]))
        plan.assume("prior", "Jzz", 0.0, spread, **dict.fromkeys(known, 2 * FLATNESS / len(known)))
    plan.take("left out", **dict.fromkeys(PRODUCTS, 0.0))


def _trim(plan: Plan, evidence: Evidence) -> None:
    """Slow moments, with the inertia held."""
    batch, bins = plan.problem.batch, _tilt_bins(plan, evidence)
    if batch is None:
        return
    balanced = ROLL in bins and bins[ROLL].any()
    if evidence.yaw.shows or (balanced and not plan.is_open("torque_coefficient")):
        bins[YAW] = batch.bins(YAW, stop=batch.band.stop if evidence.yaw.shows else 1)
    free = plan.claim("torque_offset", when=YAW in bins)
    free += plan.claim(*TERMS["offset centre of mass"], when=balanced)
    free += plan.claim(*TERMS["blade flapping"], when=balanced and _moves(batch))
    free += plan.claim(
        *TERMS["rate damping"], *TERMS["unequal rotors"], when=len(_tilting_axes(plan, evidence)) == 2
    )
    plan.add_stage("trim", free, bins)


def _knows_torques(plan: Plan, evidence: Evidence) -> bool:
    """Whether each rotor's roll and pitch torque is known in newton metres."""
    problem = plan.problem
    if problem.batch is None or evidence.layout is None or not problem.has_size:
        return False
    in_scale = problem.batch.by_speeds or plan.sources["speed_gain"] not in ("prior", "unseen")
    return (in_scale or _has_thrust(problem, by_speed=False)) and not plan.is_open("thrust_coefficient")


def _tilting_axes(plan: Plan, evidence: Evidence) -> dict[int, str]:
    """The equations that show inertia, with its name."""
    axes = {ROLL: ("Jxx", evidence.roll), PITCH: ("Jyy", evidence.pitch)}
    return {
        axis: name
        for axis, (name, response) in axes.items()
        if response.shows and _knows_torques(plan, evidence)
    }


def _tilt_bins(plan: Plan, evidence: Evidence) -> dict[int, Mask]:
    """Roll and pitch at all frequencies; of an axis that is not excited, only its balance."""
    batch, tilting = plan.problem.batch, _tilting_axes(plan, evidence)
    if batch is None or not _knows_torques(plan, evidence):
        return {}
    return {axis: batch.bins(axis, stop=batch.band.stop if axis in tilting else 1) for axis in (ROLL, PITCH)}


def _moves(batch: Batch) -> bool:
    return bool(np.quantile(np.linalg.norm(batch.motion[:3], axis=0), 0.99) > LEAST_AIRSPEED)


def _has_thrust(problem: Problem, by_speed: bool) -> bool:
    return problem.flew(THRUST, by_speed) or bool(problem.bench("thrust", by_speed=by_speed))


def _stand_fits_flight(plan: Plan, evidence: Evidence, stand: Relation) -> bool:
    """Whether the Jzz that a stand's b1 implies is one that the vehicle can have."""
    speeds = stand.cause[:, 0] * (1.0 if stand.by_speed else plan.values["speed_gain"])
    Jzz = stand.effect.sum() / np.sum(speeds**2) / max(evidence.yaw.gain, 1e-30)
    flatness = Jzz / (plan.values["Jxx"] + plan.values["Jyy"])
    if plan.is_open("Jxx") or 0.8 * POSSIBLE_FLATNESS[0] < flatness < 1.2 * POSSIBLE_FLATNESS[1]:
        return True
    plan.warnings.append(
        f"{stand.source}: its torque disagrees with the yaw in flight, for together they give a Jzz of "
        f"{flatness:.2g} times Jxx + Jyy. The flights' yaw is used. Check that the propeller is the same."
    )
    return False
