"""What the flights can show, judged from the linear start, and whether they bear out the layout."""

from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from geomquad.arrays import Array
from geomquad.vehicle import Vehicle, layouts
from identification.findings import Finding
from identification.fit import linear
from identification.fit.linear import NOMINAL_LAG, Response
from identification.fit.windows import PITCH, ROLL, SPEEDS, YAW, Spectra, Windows

CLEARLY_BETTER = 0.25  # in R², before another layout or spin is preferred to the stated one
BETTER = 0.05  # in R², before the stated layout counts as confirmed
_CORNER_NAMES = {(1, -1): "front right", (-1, -1): "rear right", (-1, 1): "rear left", (1, 1): "front left"}


@dataclass(frozen=True)
class Evidence:
    roll: Response = field(default_factory=Response)
    pitch: Response = field(default_factory=Response)
    yaw: Response = field(default_factory=Response)
    thrust: Response = field(default_factory=Response)
    speeds: Response = field(default_factory=Response)
    layout: str | None = None  # to fit with; None if it is unknown or the data contradicts it
    spin_reversed: bool = False
    warnings: tuple[Finding, ...] = ()
    layout_confirmed: bool = False  # it explains both roll and pitch, and better than any other order


def rough_speeds(windows: Windows, speed_gain: float) -> Array:
    """[4, N] logged rotor speeds where they drive the model, and else in proportion to PWM."""
    return np.where(
        windows.measured, windows.observed[6:10], speed_gain * windows.drive[:4] * windows.drive[4]
    )


def weigh_evidence(windows: Windows, vehicle: Vehicle, speed_gain: float, spin_stated: bool) -> Evidence:
    """`vehicle` gives the stated layout, if any, and a size."""
    rotors = rough_speeds(windows, speed_gain)
    squares, speeds = (np.array([windows.spectrum(w) for w in signal]) for signal in (rotors**2, rotors))
    layout, warnings = _layout(windows, squares, vehicle)
    evidence = Evidence(
        thrust=linear.thrust_response(windows, squares),
        speeds=linear.speed_response(windows) if windows.usable[SPEEDS[0]].any() else Response(),
        spin_reversed=vehicle.spin_reversed,
        warnings=warnings,
    )
    if layout is None:
        return evidence
    positions = replace(vehicle, layout=layout).positions
    roll, pitch = _tilts(windows, squares, positions)
    confirmed = roll.hints and pitch.hints and _has_no_rival(windows, squares, positions, roll, pitch)
    evidence = replace(evidence, roll=roll, pitch=pitch, layout=layout, layout_confirmed=confirmed)
    timing = max(roll, pitch, key=lambda response: response.r_squared)
    if not timing.shows:
        timing = Response(lag=0.0 if windows.by_speeds else NOMINAL_LAG)
    stated, other = (
        linear.yaw_response(windows, squares, speeds, layouts.yaw_signs(layout, spin), timing)
        for spin in (vehicle.spin_reversed, not vehicle.spin_reversed)
    )
    if not (other.shows and other.r_squared > stated.r_squared + CLEARLY_BETTER):
        return replace(evidence, yaw=stated if stated.r_squared >= other.r_squared else Response())
    setting = f"spin_reversed = {str(not vehicle.spin_reversed).lower()}"
    text = (
        f"The stated spin directions do not explain the yaw in this data (R² {stated.r_squared:.2f}), but "
        f"{setting} does (R² {other.r_squared:.2f})."
    )
    figures = {"stated_r_squared": stated.r_squared, "other_r_squared": other.r_squared}
    if spin_stated:
        flag = (
            "--no-spin-reversed in place of --spin-reversed" if vehicle.spin_reversed else "--spin-reversed"
        )
        cure = f"Give {flag}, or write {setting} in vehicle.toml."
        return replace(evidence, warnings=(*warnings, Finding("spin-contradicted", text, cure, (), figures)))
    cure = "Check the propellers before you fly."
    warnings += (Finding("spin-inferred", f"{text} The fit uses it.", cure, (), figures),)
    return replace(evidence, yaw=other, spin_reversed=not vehicle.spin_reversed, warnings=warnings)


def _has_no_rival(
    windows: Windows, squares: Spectra, positions: Array, roll: Response, pitch: Response
) -> bool:
    """Another order of the motors would swap the patterns of roll, pitch and yaw, or their signs."""
    x, y = np.sign(positions - positions.mean(axis=0)).T
    return all(
        linear.tilt_response(windows, equation, squares, levers).r_squared < own.r_squared - BETTER
        for equation, own, other in ((ROLL, roll, x), (PITCH, pitch, y))
        for levers in (other, -other, x * y, -x * y)
    )


def _tilts(windows: Windows, squares: Spectra, positions: Array) -> tuple[Response, Response]:
    x, y = (positions - positions.mean(axis=0)).T
    return linear.tilt_response(windows, ROLL, squares, y), linear.tilt_response(windows, PITCH, squares, -x)


def _layout(windows: Windows, squares: Spectra, vehicle: Vehicle) -> tuple[str | None, tuple[Finding, ...]]:
    """The layout to fit with. A contradicted one is reported and not replaced: a wrong guess would crash."""

    def score(positions: Array) -> float:
        return sum(tilt.r_squared * tilt.excited for tilt in _tilts(windows, squares, positions)) / 2

    stated = (
        score(vehicle.rotor_positions if vehicle.rotor_positions is not None else vehicle.positions)
        if vehicle.layout
        else 0.0
    )
    if stated > 1 - CLEARLY_BETTER or not windows.fast[YAW].any():
        return vehicle.layout, ()
    # Named layouts come first, so that they win where an axis is still and several orders tie.
    orders = dict.fromkeys([*layouts.LAYOUTS.values(), *permutations(_CORNER_NAMES)])
    scores = {order: score(np.array(order, dtype=float)) for order in orders}
    best = max(scores, key=lambda order: round(scores[order], 2))
    if scores[best] < max(stated + CLEARLY_BETTER, linear.EXPLAINED):
        return vehicle.layout, ()
    names = [name for name, order in layouts.LAYOUTS.items() if order == best]
    better = " or ".join(f'"{name}"' for name in names)
    figures = {"stated_r_squared": stated, "other_r_squared": scores[best]}
    if vehicle.layout is None and names and scores[best] > 0.6:
        text = f"No layout was given. The data fits {better} (R² {scores[best]:.2f}), which is used."
        return names[0], (Finding("layout-inferred", text, evidence=figures),)
    corners = ", ".join(_CORNER_NAMES[corner] for corner in best)
    order = f"layout {better}" if names else f"the motor order {corners}"
    subject = (
        f'The stated layout "{vehicle.layout}" does not explain'
        if vehicle.layout
        else "No known layout explains"
    )
    text = (
        f"{subject} the roll and pitch in this data (R² {stated:.2f}), but {order} does "
        f"(R² {scores[best]:.2f}). Until that is settled, nothing about rotation is fitted."
    )
    cure = (
        f'Correct the layout: give --layout {names[0]}, or write layout = "{names[0]}" in vehicle.toml.'
        if names
        else "Renumber the motors in the log, or check the IMU's axes."
    )
    return None, (Finding("layout-contradicted", text, cure, (), figures),)
