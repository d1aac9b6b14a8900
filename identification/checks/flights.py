"""The key values from each flight alone.

Those of thrust are plain means, because flights that disagree would spoil a joint fit. Those of rotation
are the joint fit's, corrected by what it leaves unexplained in that flight.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.fit.solution import Solution
from identification.fit.validation import WELL_EXPLAINED
from identification.fit.windows import FREQUENCY, PITCH, ROLL, SPEEDS, THRUST, UNIT, WINDOW, Spectra, Windows
from identification.result import Estimate, FlightValues

_UNITS = {"hover_pwm": "1", "thrust_coefficient": "N s^2", "speed_per_pwm": "rad/s"}
LONGEST_PAUSE = 0.9  # s without free flight, after which another flight begins
FEWEST_WINDOWS = 3


def flight_values(windows: Windows, mass: float) -> tuple[FlightValues, ...]:
    """A log with a mass of its own is already scaled to `mass` [kg], so that its values compare."""
    levels, flights = _levels(windows, mass), list(_flights(windows))
    logs = [windows.sources[windows.flight[own][0]] for own in flights]
    found, numbers = [], Counter[str]()
    for log, own in zip(logs, flights, strict=True):
        numbers[log] += 1
        first, last = windows.starts[own][[0, -1]]
        values = {name: _typical(level[own], _UNITS[name]) for name, level in levels.items()}
        found.append(
            FlightValues(
                f"{log} (flight {numbers[log]})" if logs.count(log) > 1 else log,
                log,
                float(windows.time[first]),
                float(windows.time[last + WINDOW - 1]),
                {name: estimate for name, estimate in values.items() if estimate},
            )
        )
    return tuple(found)


def with_rotation(
    flights: Sequence[FlightValues], solution: Solution, parameters: Mapping[str, Estimate]
) -> tuple[FlightValues, ...]:
    """The flights, with the inertia and the motor lag of each that the fit used and that shows them."""
    if (windows := solution.problem.windows) is None:
        return tuple(flights)
    timed = SPEEDS if windows.by_speeds else (ROLL, PITCH)
    predicted = {each: solution.prediction.spectrum(each) for each in {ROLL, PITCH, *timed}}
    middles = windows.time[windows.starts + WINDOW // 2]

    def own_values(flight: FlightValues) -> Iterator[tuple[str, Estimate]]:
        own = windows.flight == windows.sources.index(flight.log)
        own &= (middles > flight.start) & (middles < flight.end)
        for name, equations in (("Jxx", (ROLL,)), ("Jyy", (PITCH,)), ("motor_time_constant", timed)):
            joint = parameters[name]
            found = _correction(windows, predicted, equations, own) if joint.status == "fitted" else None
            if found and joint.value:
                gain, late, unexplained = found
                value = joint.value / gain if name.startswith("J") else max(joint.value + late, 0.0)
                yield (
                    name,
                    Estimate(
                        value, float(np.hypot(value * unexplained / 2, joint.std or 0)), joint.unit, "fitted"
                    ),
                )

    return tuple(replace(f, values=f.values | dict(own_values(f))) if f.used else f for f in flights)


def _correction(
    windows: Windows, predicted: Mapping[int, Spectra], equations: Sequence[int], own: Mask
) -> tuple[float, float, float] | None:
    """The gain and the delay [s] that bring the prediction closest, and the share still unexplained."""
    used = np.array([windows.band_bins(each) & own[:, None] for each in equations])
    y = np.array([windows.spectra[each] for each in equations])[used]
    x = np.array([predicted[each] for each in equations])
    columns = [x[used], (-2j * np.pi * FREQUENCY * x)[used]]
    power = [np.vdot(column, column).real for column in columns]  # the two are orthogonal
    if not (min(power) > 0 and y.any()):
        return None
    gain, slope = (np.vdot(column, y).real / size for column, size in zip(columns, power, strict=True))
    explained = (gain**2 * power[0] + slope**2 * power[1]) / np.vdot(y, y).real
    return (
        (float(gain), float(slope / gain), float(1 - explained))
        if gain > 0 and explained > WELL_EXPLAINED
        else None
    )


def _flights(windows: Windows) -> Iterator[Mask]:
    """[W] the windows of each."""
    pause = windows.time[windows.starts[1:]] - windows.time[windows.starts[:-1] + WINDOW - 1]
    number = np.concatenate([[0], np.cumsum((np.diff(windows.flight) != 0) | (pause > LONGEST_PAUSE))])
    for each in range(number[-1] + 1):
        if (own := (number == each) & windows.usable.any(axis=0)).sum() >= FEWEST_WINDOWS:
            yield own


def _levels(windows: Windows, mass: float) -> dict[str, Array]:
    """[W] each, from the means over a window. NaN where it lacks the signals."""

    def mean(signal: Array, known: Mask) -> Array:
        level = windows.spectrum(signal)[:, 0].real / UNIT[0].real
        return np.where(known & (level > 0), level, np.nan)

    thrust = mass * mean(windows.observed[THRUST], windows.usable[THRUST] > 0)
    drive = mean(np.sum((windows.drive[:4] * windows.drive[4]) ** 2, axis=0), windows.has_pwm)
    logged = windows.measured[windows.starts] | (windows.usable[SPEEDS[0]] > 0)
    speed = mean(np.sum(windows.observed[6:10] ** 2, axis=0), logged)
    return {
        "hover_pwm": np.sqrt(drive / 4 * mass * GRAVITY / thrust),
        "thrust_coefficient": thrust / speed,
        "speed_per_pwm": np.sqrt(speed / drive),
    }


def _typical(levels: Array, unit: str) -> Estimate | None:
    if len(levels := levels[np.isfinite(levels)]) < FEWEST_WINDOWS:
        return None
    low, middle, high = np.quantile(levels, [0.16, 0.5, 0.84])
    # Neighbouring windows overlap, and share their gusts.
    return Estimate(float(middle), float((high - low) / 2 / np.sqrt(max(len(levels) / 4, 1))), unit, "fitted")
