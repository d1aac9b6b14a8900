"""The names by which the columns of a CSV log are known."""

from geomquad.errors import InputError
from geomquad.text.tables import Column, Table
from geomquad.text.units import si_factor
from identification.logs.airframes import multirotor_name

_MOTOR_NAMES = ("m{}", "motor{}", "rotor{}", "esc{}")
_AXES, _ROTORS = ("x y z",), ("0 1 2 3", "1 2 3 4")

# For each signal: its quantity, the ways to name its parts, and patterns in order of preference.
_NAMES = {
    "gyro": ("angular_speed", _AXES, "gyro{} gyr{} gyroscope{} w{} omega{} angular_velocity{} g{} rate{}"),
    "acc": ("acceleration", _AXES, "acc{} a{}_body accel{} accelerometer{} acc{}_body"),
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


def find_signals(table: Table) -> tuple[dict[str, list[Column]], list[str]]:
    """The columns of each signal that the table has whole, and a warning for each that it has in part."""
    signals, partial = {}, {}
    for signal, (quantity, namings, patterns) in _NAMES.items():
        for pattern in patterns.split():
            for parts in namings:
                names = [pattern.format(part) for part in parts.split(" ")]
                found = [_find(table, name, quantity) for name in names]
                if signal not in signals and all(found):
                    signals[signal] = [column for column in found if column]
                    _refuse_more_rotors(table, pattern, parts, quantity)
                elif 2 * sum(map(bool, found)) > len(found):
                    partial[signal] = names[found.index(None)] if None in found else ""
    _add_by_unit(table, signals)
    if "quaternion" in signals:
        signals.pop("angles", None)
    return signals, [
        f'No {signal.replace("_", " ")} was read, because there is no column "{name}".'
        for signal, name in partial.items()
        if signal not in signals and signal != "angles"
    ]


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
