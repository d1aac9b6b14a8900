"""Says where each value came from, and what flight or log setting would show one that is missing."""

from geomquad.vehicle.parameters import BY_NAME
from identification.fit.conditions import Source
from identification.fit.evidence import Evidence
from identification.fit.problem import FLATNESS, Problem
from identification.fit.solution import Solution
from identification.fit.sources import PRODUCTS
from identification.fit.windows import FAST, ROLL, SPEEDS, THRUST, YAW, Windows

GIVEN = "given, and held fixed"
FOLLOWS_SPEED_GAIN = (
    "fitted for the assumed speed_gain, and scales with it; forces and torques are right either way"
)
FOLLOWS_SPEED_OFFSET = "right at hover, but away from it the thrust curve rests on the assumed speed_offset"
MODEL_FAILS = "a rough value only: its equation fails on flight that was left out of the fit"
BEYOND_FLOWN = (
    "a guess: thrust was measured only up to PWM {:.2f}. "
    "One punch at full throttle, or a thrust stand, would give it"
)
MEASURE_MASS = "Weigh the vehicle with its battery, and give mass in vehicle.toml or with --mass."
MEASURE_ARM = (
    "Measure from the centre to a rotor's axis, and give arm_length in vehicle.toml or with --arm-length."
)
STATE_LAYOUT = "Give the layout that matches the motor order, in vehicle.toml or with --layout."
LOG_PWM = "Log the motor commands (PWM) too, or add a thrust stand table that has them."
LOG_FORCE = "Log the accelerometer in flight, or add a hover-weight, scale or thrust stand table."
LOG_GYRO = "Log the gyro in free flight, together with the motors."
FLY_TILTS = (
    "Fly sharp roll and pitch wiggles for 20 s (`geomquad trajectory excite` plans such a flight), "
    "or give the CAD inertia with --cad."
)
FLY_YAW = "Fly hard yaw accelerations in both directions (`geomquad trajectory excite` includes them)."
FLY_CLIMBS = "Fly brisker climbs and descents, or add a thrust stand table."
FLY_STEPS = "Fly quick climbs and roll and pitch wiggles, with the motor commands logged."
NEEDS_JZZ = "Flight shows only its ratio to Jzz. Determine the inertia, or measure torque on a thrust stand."
MEASURE_TORQUE = "Measure a rotor's torque on a thrust stand, or log a flight with hard yaw accelerations."

_ASSUMED: dict[Source, dict[str, str]] = {
    "data sheet": {
        "speed_gain": "from kv and max_voltage, as in the paper; a loaded motor turns more slowly",
        "speed_offset": "from pwm_threshold, as in the paper",
    },
    "prior": {
        "torque_coefficient": "typical of propellers of this size: the yaw was too gentle to measure it",
        "speed_gain": "there are no usable rotor speeds, so this is a guess from the vehicle's size; "
        "kv and max_voltage would give it. The thrust curve does not depend on it",
        "speed_offset": "the throttle varied too little to show the thrust curve's slope; "
        "fly climbs and descents",
        "Jzz": f"taken as {FLATNESS} (Jxx + Jyy), as for a typical frame; "
        "CAD or a stand's torque would give it",
    },
}
_TERM_NEEDS = {
    "voltage_exponent": "Needs the battery voltage and PWM logged over a good part of a discharge.",
    "speed_bend": "Needs a full-throttle punch in flight, or a thrust stand.",
    "rotor_inertia": "Needs quick yaw changes, with the motors logged fast.",
    "center_of_mass": "Needs free flight with a known layout.",
    "rotor_gains": "Needs roll and pitch wiggles, with the motors logged fast.",
    "rate_damping": "Needs turns about this axis, with the motors logged fast.",
}


def why_assumed(name: str, source: Source) -> str:
    if source == "left out":
        return (
            "taken as zero; CAD would give it"
            if name in PRODUCTS
            else "left out: the data does not call for it"
        )
    return _ASSUMED.get(source, {}).get(name, "taken from CAD" if source == "cad" else GIVEN)


def how_fitted(name: str, problem: Problem, solution: Solution) -> str:
    if name == "Jzz":
        return "from gyroscopic coupling" if solution.choices.gyroscopic else "from b1 and the yaw response"
    if name == "torque_coefficient" and solution.fitted_in(name) == "yaw":
        doubt = solution.sources["Jzz"] in ("prior", "cad") and not problem.bench("yaw_torque")
        return "from b1/Jzz and the assumed Jzz, whose doubt it shares" if doubt else ""
    if name == "torque_coefficient":
        return "from the thrust stand"
    if name.startswith("center_of_mass") and solution.sources["rotor_gain_1"] != "data":
        return "unequal rotors would look the same in this data"
    if name == "torque_offset":
        return (
            "with the sign of the torque, like a dead band"
            if solution.values["torque_offset_signed"]
            else "constant"
        )
    if name == "thrust_coefficient" and solution.sources["speed_gain"] == "data sheet":
        return "for the rotor speeds that kv implies"
    return ""


def what_would_show(name: str, problem: Problem, solution: Solution) -> str:
    key = BY_NAME[name].key
    if key == "mass":
        return MEASURE_MASS
    for_thrust = FLY_CLIMBS if problem.flew(THRUST) else LOG_FORCE
    if key == "thrust_coefficient":
        return for_thrust
    if key in ("speed_gain", "speed_offset"):
        return LOG_PWM if solution.is_open("speed_gain") else FLY_STEPS
    if key in ("motor_time_constant", "command_delay"):
        return lag_cure(problem.windows, problem.logging_advice)
    if key not in ("inertia", "torque_coefficient", "torque_offset"):
        return _TERM_NEEDS.get(key, "Needs velocity and attitude logged in flight at some speed.")
    if not problem.has_size and key == "inertia":
        return MEASURE_ARM
    if solution.is_open("thrust_coefficient"):
        return for_thrust
    if key == "inertia":
        return tilt_cure(problem.windows, solution.evidence, problem.logging_advice)
    if solution.sources[name] == "data" and solution.is_open("Jzz"):
        return NEEDS_JZZ
    if problem.windows is None and not problem.bench("yaw_torque", "yaw_acceleration"):
        return MEASURE_TORQUE
    return yaw_cure(problem.windows, solution.evidence, problem.logging_advice)


def lag_cure(windows: Windows | None, logging_advice: str) -> str:
    if windows is None:
        return FLY_STEPS
    if not windows.has_pwm.any():
        return LOG_PWM
    fast = windows.fast[SPEEDS[0]] if windows.by_speeds else windows.fast[THRUST] | windows.fast[ROLL]
    return FLY_STEPS if fast.any() else _log_faster(logging_advice)


def tilt_cure(windows: Windows | None, evidence: Evidence, logging_advice: str) -> str:
    if windows is None:
        return FLY_TILTS
    if not windows.usable[ROLL].any():
        return LOG_GYRO
    if not windows.fast[ROLL].any():
        return _log_faster(logging_advice)
    return FLY_TILTS if evidence.layout else STATE_LAYOUT


def yaw_cure(windows: Windows | None, evidence: Evidence, logging_advice: str) -> str:
    if windows is not None and not windows.usable[YAW].any():
        return LOG_GYRO
    if evidence.layout is None:
        return STATE_LAYOUT
    return FLY_YAW if windows is None or windows.fast[YAW].any() else _log_faster(logging_advice)


def _log_faster(logging_advice: str) -> str:
    cure = f"The motors or the IMU were logged too slowly: log both at {FAST:.0f} Hz or more."
    return f"{cure} {logging_advice}".strip()
