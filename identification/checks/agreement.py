"""Do the logs agree? Sorts the flights into groups that do, and says what sets the groups apart."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import hypot, inf, log

import numpy as np

from geomquad.vehicle.layouts import LAYOUTS
from identification.checks.subject import Subject
from identification.findings import Finding
from identification.result import Estimate, FlightValues

# By how much two flights of one vehicle may differ, as a logarithm, beyond twice their own doubt. Airspeed
# moves the thrust coefficient, the battery moves what a PWM gives, and rough air biases the inertia.
TOLERANCE = {"thrust_coefficient": 0.09, "hover_pwm": 0.07, "speed_per_pwm": 0.09, "Jxx": 0.7, "Jyy": 0.7}
HEAVIEST = 1.75  # times its mass: more than one vehicle is likely to carry
BEND = 0.35  # the most by which the speed for each unit of PWM falls as the PWM rises, both as logarithms
MASSES = "Give each log's mass under [log_masses] in vehicle.toml"
ONE_LOAD = "Start a new log whenever the load changes, and give each its mass under [log_masses]."
SEPARATE = "Put each vehicle's logs in a folder of its own."

Group = list[FlightValues]


def sorted_out(flights: Sequence[FlightValues]) -> tuple[tuple[FlightValues, ...], list[Finding]]:
    """The flights, with those outside the largest group marked as not used, and the reasons."""
    usual, *others = _groups(flights) or [[]]
    findings = [_difference(usual, group) for group in others]
    return tuple(replace(flight, used=any(flight is each for each in usual)) for flight in flights), findings


def unlike_layouts(subject: Subject) -> Iterator[Finding]:
    """Logs whose autopilots were set up for different motor orders, or different spins."""
    stated = [log.attrs for log in subject.logs if log.attrs.get("layout") in LAYOUTS]
    spins = {bool(attrs["spin_reversed"]) for attrs in stated if "spin_reversed" in attrs}
    if len({LAYOUTS[attrs["layout"]] for attrs in stated}) > 1 or len(spins) > 1:
        each = [
            f"{a['source']} has {a['layout']}{', reversed' * bool(a.get('spin_reversed'))}" for a in stated
        ]
        text = (
            f"These logs differ in the motors' order or spin, so they are of two vehicles: {'; '.join(each)}."
        )
        yield Finding("two-vehicles", text, SEPARATE, tuple(attrs["source"] for attrs in stated))


def unlike_inertia(subject: Subject) -> Iterator[Finding]:
    """Flights that hover alike and turn differently. Only the joint fit can show these."""
    for name in ("Jxx", "Jyy"):
        shown = sorted(
            (f for f in subject.fit.flights if name in f.values), key=lambda f: f.values[name].value or 0.0
        )
        if shown and _apart(shown[0], shown[-1], name):
            low, high = _level(shown[:1], name), _level(shown[-1:], name)
            yield Finding(
                "logs-disagree",
                f"{name} is {high / low:.1f} times as large in {shown[-1].flight} as in {shown[0].flight}.",
                "Check that both are of this vehicle, with the same load and the same unit for the gyro.",
                _logs([shown[0], shown[-1]]),
                {f"{name}_ratio": high / low},
            )
            return


def _groups(flights: Sequence[FlightValues]) -> list[Group]:
    """The group with the most flights first, and of equal ones the longest."""
    groups: list[Group] = []
    for flight in sorted(flights, key=lambda flight: flight.start - flight.end):
        home = next((group for group in groups if not any(_differ(flight, other) for other in group)), None)
        if home is None:
            groups.append(home := [])
        home.append(flight)
    groups.sort(key=lambda group: (-len(group), sum(flight.start - flight.end for flight in group)))
    return [sorted(group, key=lambda flight: flight.flight) for group in groups]


def _differ(one: FlightValues, other: FlightValues) -> bool:
    """Rotor speeds decide where both flights have them, since the battery does not move what they give."""
    if "thrust_coefficient" in one.values.keys() & other.values.keys():
        return _apart(one, other, "thrust_coefficient") or _apart(one, other, "speed_per_pwm", slack=2.5)
    return _apart(one, other, "hover_pwm")


def _apart(one: FlightValues, other: FlightValues, name: str, slack: float = 1.0) -> bool:
    a, b = one.values.get(name), other.values.get(name)
    if not (a and b and a.value and b.value):
        return False
    return abs(log(a.value / b.value)) > slack * TOLERANCE[name] + 2 * hypot(_relative(a), _relative(b))


def _relative(estimate: Estimate) -> float:
    return (estimate.std or 0.0) / estimate.value if estimate.value else inf


def _difference(usual: Group, odd: Group) -> Finding:
    """A load raises the hover PWM and leaves the speed at a PWM. A wrong pole count does the reverse."""
    ratios = {name: _level(odd, name) / _level(usual, name) for name in TOLERANCE}
    c, hover, speed = (ratios[name] for name in ("thrust_coefficient", "hover_pwm", "speed_per_pwm"))
    evidence = {f"{name}_ratio": ratio for name, ratio in ratios.items() if np.isfinite(ratio)}
    names, rest, files = _names(odd), _names(usual), _logs(odd)
    weight = hover**2 if np.isnan(c) else 1 / c
    moved_speed = abs(log(speed)) > max(TOLERANCE["speed_per_pwm"], BEND * abs(log(hover)))
    in_one_log = bool(set(files) & set(_logs(usual)))
    if moved_speed and abs(log(hover)) < min(TOLERANCE["hover_pwm"], abs(log(speed)) / 2):
        outvoted = len(usual) > len(odd)
        return Finding(
            "log-set-aside" if outvoted else "logs-disagree",
            f"At the same PWM and thrust, the rotor speeds of {names} read {speed:.3g} times those of "
            f"{rest}. "
            f"The fit sets {names} aside.",
            "Check the motor pole count with which each log was recorded.",
            files,
            evidence,
        )
    if not in_one_log and (moved_speed or abs(log(weight)) > log(HEAVIEST)):
        figures = [f"a thrust coefficient {c:.2f} times as large"] * bool(np.isfinite(c))
        figures += [f"a hover PWM {hover:.2f} times as large"] * bool(np.isfinite(hover))
        text = (
            f"These logs are of two vehicles. One flew {rest}, which the fit uses. The other flew {names}, "
            f"with {' and '.join(figures)}."
        )
        return Finding("two-vehicles", text, SEPARATE, _logs(odd + usual), evidence)
    otherwise = (
        "Another vehicle, other propellers or another motor pole count would look the same."
        if np.isfinite(c)
        else "A battery that is run down looks the same, unless the log has the voltage."
    )
    cure = ONE_LOAD if in_one_log else f"{MASSES}, or remove the logs that were not flown at `mass`."
    return Finding(
        "masses-differ",
        f"The logs disagree: in {names} the vehicle flies as if it were about {abs(weight - 1):.0%} "
        f"{'heavier' if weight > 1 else 'lighter'} than in {rest}. The fit sets {names} aside.",
        f"{cure} {otherwise}",
        _logs(odd + usual),
        evidence | {"mass_ratio": weight},
    )


def _level(group: Sequence[FlightValues], name: str) -> float:
    values = [flight.values[name].value or np.nan for flight in group if name in flight.values]
    return float(np.median(values)) if values else np.nan


def _names(group: Group) -> str:
    *most, last = (flight.flight for flight in group)
    return f"{', '.join(most)} and {last}" if most else last


def _logs(group: Group) -> tuple[str, ...]:
    return tuple(dict.fromkeys(flight.log for flight in group))
