"""What the columns of a bench table measure, told by their names."""

import re
from dataclasses import dataclass, replace

from geomquad.text.tables import Column, Table
from geomquad.text.units import si_factor


@dataclass(frozen=True)
class Role:
    quantity: str  # a key of geomquad.units.UNITS
    names: str  # a pattern, for a name without its qualifiers, number and underscores


ROLES = {
    "pwm": Role(
        "fraction",
        "(motor|esc|hover)?(pwm|throttle|duty|dutycycle|command|cmd|signal|dshot)(signal|command|value|duty)?"
        "(cycle)?|esc|u",
    ),
    "optical_speed": Role("angular_speed", "(motor)?optical(speed|rpm)"),
    "electrical_speed": Role("angular_speed", "(motor)?electrical(speed|rpm)"),
    "speed": Role(
        "angular_speed",
        "(motor|rotor|prop|propeller|rotation|rotational|angular)?(speed|rpm)|angularvelocity|omega|ω",
    ),
    "thrust": Role("force", "(motor|rotor|prop|propeller|static)?(thrust|force|lift)(force|fzthrust|z)?|fz"),
    "torque": Role("torque", "(motor|rotor|prop|propeller|drag)?torque(mztorque)?|mz"),
    "voltage": Role("voltage", "(battery|supply|input)?(voltage|volts?)|battery|vbatt?|v"),
    "time": Role("time", "time|t"),
    "scale": Role("mass", "scales?(reading|value|mass|weight)?|reading|(mass|weight)onscale|ms"),
    "mass": Role("mass", "(takeoff|vehicle|hover|flying)?mass|(takeoff|vehicle|hover|flying)weight|auw|m"),
    "weight": Role("mass", "(loadcell)?weight"),
    "added_mass": Role("mass", "(added|extra|additional)(mass|weights?)|payload(mass)?"),
    "yaw_acceleration": Role("angular_acceleration", "(yaw|angular|yawangular)acc(el|eleration)?z?|alpha|α"),
    "yaw_torque": Role("torque", "yaw(torque|moment)|(torque|tau|τ)z"),
}
ALL_ROTORS = re.compile(
    r"(?:^|_)(?:total|sum|combined|(?:of_)?all(?:_four|_4)?(?:_rotors|_motors)?|(?:four|4)_(?:rotors|motors))(?=_|$)"
)
ONE_ROTOR = re.compile(
    r"(?:^|_)(?:(?:per|(?:of_)?one|single|each)_(?:rotor|motor|prop|propeller)|each)(?=_|$)"
)
AVERAGE = re.compile(r"(?:^|_)(?:average|avg|mean)(?=_|$)")
# Tyto numbers its powertrains, and RCbenchmark's coaxial stands letter theirs.
_NUMBER = re.compile(
    r"^(?:powertrain|motor|rotor|m)_?([1-4])_|_?(?:_m|_motor_?|_rotor_?)?([0-4]|[12]_?[34])$|_([ab])$"
)
_IN_FLIGHT = re.compile(
    r"gyr|^(imu|quat|state_?estimate|stabilizer|pos(ition)?_?[xyz]|(q[wxyz]|v?[xyz]|roll|pitch)$)"
)


def is_flight(table: Table) -> bool:
    """Whether the table tells of a vehicle's motion, or is a block of the Crazyflie client's log."""
    first = table.columns[0].name == "timestamp"
    return any(_IN_FLIGHT.search(c.name) or (first and "." in c.header) for c in table.columns)


def find_columns(table: Table) -> dict[str, list[Column]]:
    """Each role that the table has, with its one column, or a column for each rotor in their order."""
    numbered: dict[str, dict[str, Column]] = {}
    for column in table.columns:
        if found := _role(column):
            role, number, column = found
            table.find(column.name)  # refuses two columns that only their place tells apart
            earlier = numbered.setdefault(role, {}).setdefault(number, column)
            if column.unit and not earlier.unit:
                numbered[role][number] = column
    return {role: _in_order(columns) for role, columns in numbered.items()}


def _role(column: Column) -> tuple[str, str, Column] | None:
    """The column's role and rotor number, and the column with any unit that its name ends in."""
    words = column.name.split("_")
    for cut in (len(words), len(words) - 1, len(words) - 2)[: 1 if column.unit else len(words)]:
        name, suffix = "_".join(words[:cut]), "/".join(words[cut:])
        for qualifier in (ALL_ROTORS, ONE_ROTOR, AVERAGE):
            name = qualifier.sub("", name).strip("_")
        number = _NUMBER.search(name)
        bare = _NUMBER.sub("", name, count=1).replace("_", "")
        if number and bare in ("m", "motor"):
            bare = "pwm"
        for key, role in ROLES.items():
            fits = not suffix or si_factor(suffix, role.quantity) or (key, suffix) == ("pwm", "us")
            # A single letter means too many things, unless its unit tells which.
            plain = len(bare) > 2 or si_factor(column.unit or suffix, role.quantity)
            if fits and plain and re.fullmatch(role.names, bare):
                unit = column.unit or suffix or next((u for u in ("rpm", "dshot", "volt") if u in bare), "")
                return (
                    key,
                    "".join(number.groups("")).replace("_", "") if number else "",
                    replace(column, unit=unit),
                )
    return None


def _in_order(columns: dict[str, Column]) -> list[Column]:
    if columns.keys() >= {"13", "24"}:  # the two diagonals, as the paper drives them
        return [columns["13"], columns["24"]] * 2
    each = [columns[number] for number in sorted(columns) if number]
    return each if len(each) == 4 or "" not in columns else [columns[""]]
