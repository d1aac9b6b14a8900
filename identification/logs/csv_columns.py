"""Finds the columns of a table that hold each signal: by the user's mapping, or else by their names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches

from geomquad.errors import InputError
from geomquad.text.table_layout import split_header
from geomquad.text.tables import Column, Table, column_name
from geomquad.text.units import is_unit, si_factor
from identification.logs.airframes import multirotor_name
from identification.logs.csv_units import find_time
from identification.logs.mapping import PARTS, ColumnMap

_MOTOR_NAMES = ("m{}", "motor{}", "rotor{}", "esc{}")
_AXES, _ROTORS = ("x y z",), ("0 1 2 3", "1 2 3 4")

# For each signal: its quantity, the ways to name its parts, and patterns in order of preference.
_NAMES = {
    "gyro": (
        "angular_speed",
        _AXES,
        "gyro{} gyr{} gyroscope{} w{} omega{} angular_velocity{} g{} rate{} ang_vel{} angular_vel{}",
    ),
    "acc": ("acceleration", _AXES, "acc{} a{}_body accel{} accelerometer{} acc{}_body linear_acceleration{}"),
    "pwm": ("fraction", _ROTORS, "pwm{} pwm_m{} m{}_pwm motor{}_pwm motor_pwm{} duty{} throttle{} u{}"),
    "rotor_speed": (
        "angular_speed",
        _ROTORS,
        "rpm{} rpm_m{} m{}_rpm motor{}_rpm motor_rpm{} rotor_speed{} motor_speed{} omega{} w{} erpm{}",
    ),
    "position": ("length", _AXES, "{} position{} pos{} p{}"),
    "velocity": ("speed", _AXES, "v{} velocity{} vel{}"),
    "quaternion": (None, ("x y z w",), "q{} quaternion{} quat{} orientation{}"),
    "angles": ("angle", ("roll pitch yaw",), "{}"),
    "voltage": ("voltage", ("",), "voltage vbat battery_voltage battery vbatt volt"),
}
# Words before or after a name that say only where it was measured. A name as short as "x" takes no others.
_SOURCE = re.compile(
    r"(imu|vicon|mocap|optitrack|qualisys|gt|ground|truth|true|est|estimated?|state|stateestimate|ekf|odom"
    r"|odometry|pose|meas|measured|raw|filt|filtered|drone|uav|quad|vehicle|motors?|esc|sensors?|field|data|log"
    r"|fc|onboard)\d?"
)
# Words that make it another signal: a wish, an error, a statistic, or a different quantity.
_OTHER_SIGNAL = re.compile(
    r"sp|set|setpoint|des|desired|d|ref|reference|target|ctrltarget|goal|cmd|command|commanded|plan|planned|traj"
    r"|pred|predicted|err|error|e|bias|b|offset|cov|covariance|std|var|sigma|noise|min|max|mean|dot|delta|integral"
    r"|ang|angular|pid|ff|gain|kp|ki|kd|rc|in|input|servo|cell|payload|load|wind|gimbal|cam|camera|gps|temp|clip"
)
_OTHER_FRAME = {"gyro": {"world"}, "acc": {"world", "inertial", "global"}, "velocity": {"body"}}
_OTHER_FRAME["position"] = {"imu", "sensor", "sensors", "motor", "motors"}
_MOST_AFFIXES = 5  # words before a name; two may follow it
_UNUSED_SHOWN = 40


@dataclass(frozen=True)
class Found:
    time: Column | None
    signals: dict[str, list[Column]]  # those that the table has whole
    guessed: set[str]  # the signals whose names were recognised only without a prefix or a suffix
    warnings: list[str]


def find_signals(table: Table, mapping: ColumnMap) -> Found:
    signals, warnings = _mapped(table, mapping)
    stamp = signals.pop("time", [None])[0]
    taken = {column.index for columns in signals.values() for column in columns}
    rest = replace(table, columns=tuple(column for column in table.columns if column.index not in taken))
    known, partial = _by_name(rest, {*signals, *(["quaternion"] if "angles" in signals else [])})
    signals |= known
    taken |= {column.index for columns in known.values() for column in columns}
    guesses = _with_affixes(table, [c for c in rest.columns if c.index not in taken], set(signals))
    if "angles" in signals:
        guesses.pop("quaternion", None)
    signals |= guesses
    if "quaternion" in signals:
        signals.pop("angles", None)
    warnings += [
        f'No {signal.replace("_", " ")} was read, because there is no column "{name}".'
        for signal, name in partial.items()
        if signal not in signals and signal != "angles"
    ]
    stamp = stamp or find_time(rest) or _time_with_affixes(rest)
    return Found(
        stamp and _with_unit(stamp, mapping["time"].unit),
        {name: [_with_unit(c, mapping[name].unit) for c in columns] for name, columns in signals.items()},
        guesses.keys() & signals.keys() - mapping.entries.keys(),
        warnings,
    )


def is_mapped(table: Table, mapping: ColumnMap) -> bool:
    """Whether the mapping names the columns of any signal in this table."""
    return bool(_mapped(table, mapping)[0].keys() - {"time"})


def unused(what: str, names: list[str]) -> list[str]:
    """The warning that names the columns or topics that were passed over, if any were."""
    more = f", and {len(names) - _UNUSED_SHOWN} more" if len(names) > _UNUSED_SHOWN else ""
    listed = ", ".join(f"{name:.60}" for name in names[:_UNUSED_SHOWN])
    cure = "If one holds a signal, name it under [columns] in vehicle.toml."
    return [f"These {what} were not used: {listed}{more}. {cure}"] if names else []


def _mapped(table: Table, mapping: ColumnMap) -> tuple[dict[str, list[Column]], list[str]]:
    signals, warnings = {}, []
    for signal, entry in mapping.entries.items():
        found = [_named(table, name) for name in entry.names]
        if len(entry.names) == 1 < len(PARTS[signal]):
            found = _parts_of(table, entry.names[0], PARTS[signal])
        if found and all(found):
            signals[signal] = [column for column in found if column]
        elif entry.names:
            name = entry.names[min(found.index(None), len(entry.names) - 1)]
            near = get_close_matches(name, [column.header for column in table.columns], n=1)
            cure = f'Did you mean "{near[0]}"?' if near else "Check its spelling."
            warning = f'{mapping.file} takes {signal} from "{name}", which this log does not have. {cure}'
            if any(found):
                raise InputError(f"{table.path}: {warning}")
            warnings.append(warning)
    return signals, warnings


def _named(table: Table, typed: str) -> Column | None:
    name, unit = split_header(typed)
    exact = [column for column in table.columns if column.header.lower() == typed.lower()]
    column = exact[0] if len(exact) == 1 else table.find(column_name(name))
    return column and _with_unit(column, unit)


def _parts_of(table: Table, stem: str, parts: tuple[str, ...]) -> list[Column | None]:
    """The columns that one name stands for: its x, y and z, or its numbered ones."""
    numbered = [tuple(map(str, range(first, first + len(parts)))) for first in (0, 1)]
    for ends in (*numbered, parts) if parts[0].isdigit() else (parts, *numbered):
        if all(found := [table.find(column_name(f"{stem}_{end}")) for end in ends]):
            return found
    return [None]


def _with_unit(column: Column, unit: str) -> Column:
    return replace(column, unit=unit) if unit else column


def _by_name(table: Table, settled: set[str]) -> tuple[dict[str, list[Column]], dict[str, str]]:
    """The signals that have their usual names, and a missing name of each that is there in part."""
    signals, partial = {}, {}
    for signal, pattern, parts, quantity in _namings(settled):
        if signal in signals:
            continue
        names = [pattern.format(part) for part in parts.split(" ")]
        found = [_find(table, name, quantity) for name in names]
        if all(found):
            signals[signal] = [column for column in found if column]
            _refuse_more_rotors(table, pattern, parts, quantity)
        elif 2 * sum(map(bool, found)) > len(found):
            partial[signal] = names[found.index(None)]
    _add_by_unit(table, signals)
    return {name: columns for name, columns in signals.items() if name not in settled}, partial


def _namings(settled: set[str]) -> Iterator[tuple[str, str, str, str | None]]:
    for signal, (quantity, namings, patterns) in _NAMES.items():
        for pattern in patterns.split() if signal not in settled else ():
            yield from ((signal, pattern, parts, quantity) for parts in namings)


def _with_affixes(table: Table, columns: list[Column], settled: set[str]) -> dict[str, list[Column]]:
    """Signals whose columns share words around a usual name, as imu_gyro_x or wx_vicon do."""
    stems = {
        pattern.format(part).replace("_", "")
        for patterns, parts in [(" ".join(_MOTOR_NAMES), _ROTORS), *((p, n) for _, n, p in _NAMES.values())]
        for pattern in patterns.split()
        for part in (range(13) if parts == _ROTORS else parts[0].split(" "))
    }
    groups: dict[tuple[str, ...], list[Column]] = {}
    for column in columns:
        for affixes, cut in _cuts(column):
            if cut.name.replace("_", "") in stems:
                groups.setdefault(affixes, []).append(cut)
    # The fewest words first, so that "angular_velocity_x" is never a velocity with a prefix.
    ordered = sorted(groups, key=len)
    signals: dict[str, list[Column]] = {}
    for affixes in ordered:
        unique = {column.name.replace("_", ""): column for column in reversed(groups[affixes])}
        found, _ = _by_name(replace(table, columns=tuple(unique.values())), settled)
        is_source = all(_SOURCE.fullmatch(word) for word in affixes if word)
        taken = {column.index for columns in signals.values() for column in columns}
        for signal, group in found.items():
            is_telling = signal != "angles" and len(group[0].name.replace("_", "")) > 3
            fits = (is_source or is_telling) and not _OTHER_FRAME.get(signal, set()) & set(affixes)
            is_best = signal not in signals or (is_telling and len(signals[signal][0].name) <= 3)
            if fits and is_best and not taken & {column.index for column in group}:
                signals[signal] = group
    originals = {column.index: column for column in columns}
    return {
        signal: [replace(originals[column.index], unit=column.unit) for column in group]
        for signal, group in signals.items()
    }


def _cuts(column: Column) -> Iterator[tuple[tuple[str, ...], Column]]:
    """Each way to take words off both ends. A last word that is a unit becomes the column's."""
    spaced = re.sub(r"(?<=[a-z\d]{2})(?=[A-Z])", "_", split_header(column.header)[0][:200])
    words, unit = column_name(spaced).split("_"), column.unit
    for at in (-2, -1):
        if not unit and is_unit(last := "/".join(words[at:])) and not last.isdigit() and last != "rpm":
            words, unit = words[:at], last
    for start in range(min(_MOST_AFFIXES + 1, len(words))):
        for stop in range(len(words), max(len(words) - 3, start), -1):
            affixes = (*words[:start], "", *words[stop:])
            if len(affixes) > 1 and not any(map(_OTHER_SIGNAL.fullmatch, affixes)):
                yield affixes, replace(column, name="_".join(words[start:stop]), unit=unit)


def _time_with_affixes(table: Table) -> Column | None:
    cuts = (cut for column in table.columns for _, cut in _cuts(column))
    found = next((cut for cut in cuts if cut.name in ("time", "timestamp", "stamp")), None)
    return found and replace(next(c for c in table.columns if c.index == found.index), unit=found.unit)


def _find(table: Table, name: str, quantity: str | None) -> Column | None:
    # A pulse width is a unit of PWM too.
    return table.find(name, quantity=quantity) or (
        table.find(name, quantity="time") if quantity == "fraction" else None
    )


def _add_by_unit(table: Table, signals: dict[str, list[Column]]) -> None:
    """Columns whose names do not settle what they are."""
    for pattern in _MOTOR_NAMES:
        for parts in _ROTORS:
            names = [pattern.format(part) for part in parts.split()]
            for quantity in ("angular_speed", "fraction"):
                found = [column for name in names if (column := _find(table, name, quantity))]
                if len(found) == len(names):
                    signal = "rotor_speed" if si_factor(found[0].unit, "angular_speed") else "pwm"
                    signals.setdefault(signal, found)
                    _refuse_more_rotors(table, pattern, parts, quantity)
    # `ax` is an accelerometer's in a raw IMU log, but beside a position it is the world's acceleration.
    found = [column for axis in "xyz" if (column := table.find(f"a{axis}", quantity="acceleration"))]
    if len(found) == 3 and not signals.keys() & {"position", "velocity"}:
        signals.setdefault("acc", found)


def _refuse_more_rotors(table: Table, pattern: str, parts: str, quantity: str | None) -> None:
    if parts in _ROTORS:
        count = sum(bool(_find(table, pattern.format(number), quantity)) for number in range(13))
        if count > 4:
            raise InputError(
                f"{table.path} has columns for {count} motors, as of {multirotor_name(count)}. geomquad fits "
                "quadcopters only. If four of them are the motors, delete the others."
            )
