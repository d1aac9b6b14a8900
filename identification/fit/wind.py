"""The wind in each flight, so that it does not pass for drag, flapping or an offset centre of mass.

Sideways, the accelerometer feels only drag: f = -k s Rᵀ(velocity - wind) + bias, where s follows the rotors'
speed. That is linear in k, the bias and k times the wind, which is taken as horizontal and slowly varying.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from geomquad.arrays import Array
from geomquad.text.units import GRAVITY
from identification.findings import Finding
from identification.screening.free_flight import FREE
from identification.screening.recording import RATE, Recording, filled

AVERAGED = 25  # samples to a row
KNOT_SPACING = 8.0  # s: quicker changes count as noise, for they could imitate the vehicle's own motion
MOST_KNOTS = 150
BIAS = 0.15  # m/s²: one standard deviation of an accelerometer's offset, or of its tilt against the rotors
# Sizes [m/s²] of the drag from a flight's mean wind and from its changes. The data picks the likeliest pair.
_SIZES = [
    (mean, change) for mean, change in product((1e-4, 0.3, 1.0), (1e-4, 0.04, 0.15, 0.5)) if change <= mean
]
NOTICEABLE = 0.5  # m/s


@dataclass(frozen=True)
class Wind:
    """What stays in doubt once the wind is taken off the airspeed."""

    drag_doubt: float = 0.0  # relative standard deviation of all that grows with the airspeed
    force_doubt: float | None = (
        None  # m/s² of steady drag that may be either wind or bias; None if not fitted
    )
    findings: tuple[Finding, ...] = ()


def without_wind(
    recordings: Sequence[Recording], labels: Sequence[np.ndarray]
) -> tuple[list[Recording], Wind]:
    """The recordings with the wind taken off their `airspeed`, where the drag shows clearly enough."""
    rows = {i: _rows(each, label) for i, (each, label) in enumerate(zip(recordings, labels, strict=True))}
    rows = {i: own for i, own in rows.items() if len(own) >= 8}
    if not rows:
        return list(recordings), Wind()
    spacing = max(KNOT_SPACING, sum(map(len, rows.values())) * AVERAGED / RATE / MOST_KNOTS)
    knots = {i: _knots(recordings[i].time[own[:, 0]], spacing) for i, own in rows.items()}
    parts = [_equations(recordings[i], rows[i], knots[i]) for i in rows]
    design = np.hstack([np.vstack([part[0] for part in parts]), block_diag(*(part[1] for part in parts))])
    fitted, spread = _likeliest(design, np.concatenate([part[2] for part in parts]), list(knots.values()))
    drag, doubt = fitted[0], float(np.sqrt(spread[0, 0]))
    if not drag > 3 * doubt:
        return list(recordings), Wind()
    found, findings = list(recordings), []
    winds = np.split(fitted[4:].reshape(-1, 2) / drag, np.cumsum([len(each) for each in knots.values()])[:-1])
    for i, wind in zip(rows, winds, strict=True):
        each = recordings[i]
        along = np.column_stack([*(np.interp(each.time, knots[i], axis) for axis in wind.T), 0 * each.time])
        airspeed = each.signals["airspeed"] - _attitude(each).inv().apply(along)
        found[i] = each.with_signal("airspeed", airspeed, each.rates["airspeed"])
        if (speed := float(np.linalg.norm(along[rows[i][:, 0]], axis=1).mean())) > NOTICEABLE:
            text = f"It flew in about {speed:.1f} m/s of wind, which the fit allows for."
            findings.append(Finding("wind", text, files=(each.source,), evidence={"wind": speed}))
    bias = max(abs(fitted[2:4]).max(), np.sqrt(np.diag(spread)[2:4].max()))
    # In still air the wind takes nothing from what the drag's own fit knows.
    return found, Wind(doubt / drag if np.ptp(fitted[4:]) > 0.01 else 0.0, float(bias), tuple(findings))


def _rows(recording: Recording, labels: np.ndarray) -> np.ndarray:
    """[n, AVERAGED] the samples that each row averages."""
    if not recording.has("airspeed", "quaternion", "acc"):
        return np.zeros((0, AVERAGED), int)
    known = np.isfinite(np.hstack([recording.signals[name] for name in ("airspeed", "quaternion", "acc")]))
    index = np.arange(len(labels) // AVERAGED * AVERAGED).reshape(-1, AVERAGED)
    return index[(known.all(axis=1) & (labels == FREE))[index].all(axis=1)]


def _knots(times: Array, spacing: float) -> Array:
    return np.quantile(times, np.linspace(0, 1, 1 + round(len(times) * AVERAGED / RATE / spacing)))


def _attitude(recording: Recording) -> Rotation:
    q = filled(recording.signals["quaternion"])
    return Rotation.from_quat(np.where(abs(q).sum(axis=1, keepdims=True) > 0.1, q, [0, 0, 0, 1]))


def _equations(recording: Recording, rows: np.ndarray, knots: Array) -> tuple[Array, Array, Array]:
    """Rows for x and y: the columns of k, of its change between them and of the biases; the wind's; f."""
    acc = recording.signals["acc"][rows].mean(axis=1)
    speed = np.sqrt(acc[:, 2].clip(0) / GRAVITY)
    ground = -speed[:, None] * recording.signals["airspeed"][rows, :2].mean(axis=1)
    vehicle = np.dstack([ground, ground * [1, -1], np.broadcast_to(np.eye(2), (len(rows), 2, 2))])
    middles = rows[:, AVERAGED // 2]
    to_world = _attitude(recording)[middles].as_matrix()[:, :2, :2]
    shares = np.array([np.interp(recording.time[middles], knots, unit) for unit in np.eye(len(knots))])
    wind = np.einsum("n,kn,nwb->nbkw", speed, shares, to_world)
    return vehicle.reshape(-1, 4), wind.reshape(2 * len(rows), -1), acc[:, :2].ravel()


def _likeliest(design: Array, force: Array, knots: Sequence[Array]) -> tuple[Array, Array]:
    """The unknowns and their covariance, for the size of wind under which the data is likeliest."""

    def solved(A: Array, b: Array, sizes: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
        normal, right, found = A.T @ A, A.T @ b, []
        for mean, change in sizes:
            winds = (np.kron(mean**2 + change**2 * np.eye(len(each)), np.eye(2)) for each in knots)
            priors = [np.diag(np.array([3.0, 0.05, BIAS, BIAS]) ** 2), *winds]
            factor = cho_factor(normal + block_diag(*map(np.linalg.inv, priors)))
            volume = 2 * np.log(np.diag(factor[0])).sum() + sum(np.linalg.slogdet(each)[1] for each in priors)
            found.append((volume - right @ cho_solve(factor, right), factor))
        best = min(found, key=lambda each: each[0])[1]
        return cho_solve(best, right), cho_solve(best, np.eye(len(right)))

    table = np.column_stack([design, force])
    error = force - design @ solved(design / 0.1, force / 0.1, _SIZES[-1:])[0]
    # Gusts last for several rows. What the last row foretells is taken off, and a bump counts less.
    memory = np.clip(error[2:] @ error[:-2] / (error @ error + 1e-30), 0, 0.9)
    fresh = abs(error[2:] - memory * error[:-2])
    noise = max(1.48 * np.median(fresh), 2e-3)
    table = (table[2:] - memory * table[:-2]) / np.maximum(noise, fresh / 2.5)[:, None]
    return solved(table[:, :-1], table[:, -1], _SIZES)
