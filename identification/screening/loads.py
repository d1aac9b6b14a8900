"""Finds the throttle at which the vehicle hovers, which changes with its load, also within one log."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geomquad.arrays import Array, Mask
from geomquad.text.units import GRAVITY
from identification.screening.channels import IDLE_PWM
from identification.screening.recording import RATE, Recording, filled, motor_effort, runs, smooth

_IDLE = {"pwm": IDLE_PWM, "rotor_speed": 50.0}
_ENOUGH = 2 * int(RATE)  # samples, to judge a stretch by
_STEADY = 3.0  # s on either side of a change of load
_LASTING = 8.0  # s for which a load is carried. A dash or a descent also shifts the throttle, but briefly
_LEAST_STEP = 0.05  # in hover throttle: a load of a tenth of the mass
_LIGHTEST = 0.55  # of another stretch's hover throttle, below which the motors only idle
_MOST_STEPS = 2  # a load is picked up and dropped. More are a test of the throttle on the ground
_SPACING = 10  # samples between those that are searched for steps
# How well a stretch shows flight: it is still; it rocks; its force answers the throttle.
_STILL, _LIVELY, _ANSWERS = range(3)


@dataclass(frozen=True)
class Hover:
    drive: Array  # [N] the motors' effort, as a fraction of what it takes to hover at that time
    stretches: list[slice]  # of one load each, from end to end
    load_changes: list[int]  # the rows at which the load changes while the motors run


def hover_levels(recording: Recording, still: Mask) -> Hover:
    name = "pwm" if recording.has("pwm") else "rotor_speed"
    level = smooth(motor_effort(recording, name), 0.2)
    lift = np.ones(len(level))
    if recording.has("acc"):
        lift = smooth(filled(recording.signals["acc"])[:, 2], 0.3) / GRAVITY
    running = level > _IDLE[name]
    near_hover = running & (lift > 0.5) & (lift < 2)
    need = level / np.sqrt(lift.clip(0.5, 2))  # thrust grows about with the square of the effort

    rests = (level < _IDLE[name] / 4) | (~running & still & (abs(abs(lift) - 1) < 0.2))
    cuts = [(start + stop) // 2 for start, stop in runs(rests) if stop - start > 0.7 * RATE]
    steps = [
        start + step
        for start, stop in pairwise([0, *cuts, len(level)])
        for step in _steps(need[start:stop], lift[start:stop], near_hover[start:stop])
    ]
    stretches = [slice(*ends) for ends in pairwise(sorted({0, *cuts, *steps, len(level)}))]
    found = [_judge(need[rows], level[rows], lift[rows], near_hover[rows], still[rows]) for rows in stretches]
    if not any(found):
        if running.sum() < _ENOUGH:
            return Hover(np.minimum(level / _IDLE[name], 0.4), stretches, [])
        return Hover(level / np.median(level[running]), stretches, [])

    # The stretches that show flight best say what the others may be.
    best = max(evidence for evidence, _ in filter(None, found))
    surest = [hover for evidence, hover in filter(None, found) if evidence == best]
    anchor = min(surest) if best == _ANSWERS else max(surest)
    drive, is_flown = level / anchor, {}
    for rows, judged in zip(stretches, found, strict=True):
        evidence, hover = judged or (_STILL, 0.0)
        is_flown[rows.start] = hover > (0.85 if evidence == _STILL < best else _LIGHTEST) * anchor
        if is_flown[rows.start]:
            drive[rows] = level[rows] / hover
    before = dict(zip(list(is_flown)[1:], is_flown.values(), strict=False))
    return Hover(drive, stretches, [step for step in steps if is_flown[step] and before[step]])


def _judge(need: Array, level: Array, lift: Array, near_hover: Mask, still: Mask) -> tuple[int, float] | None:
    """The evidence that a stretch flew, and its hover throttle if it did."""
    if near_hover.sum() < _ENOUGH:
        return None
    lively = near_hover & ~still
    if lively.sum() < _ENOUGH:
        return _STILL, float(np.quantile(need[near_hover], 0.75))
    (xx, xy), (_, yy) = np.cov(np.log(level[lively]), np.log(lift[lively]))
    answers = yy > 0.02**2 and xy > 0.5 * max(np.sqrt(xx * yy), xx)
    return _ANSWERS if answers else _LIVELY, float(np.median(need[lively]))


def _steps(need: Array, lift: Array, near_hover: Mask) -> list[int]:
    """The rows at which the effort for 1 g goes from one steady value to another."""
    rows, width = np.flatnonzero(near_hover)[::_SPACING], round(_STEADY * RATE / _SPACING)
    if len(rows) < 2 * width:
        return []
    effort, force = (sliding_window_view(np.log(x[rows]), width) for x in (need, lift))
    low, middle, high = np.quantile(effort, [0.2, 0.5, 0.8], axis=1)
    means, lifts, spread = effort.mean(axis=1), force.mean(axis=1), high - low

    def change(values: Array) -> Array:
        return abs(values[width:] - values[:-width])

    is_step = change(middle) > np.maximum(_LEAST_STEP, 2 * (spread[width:] + spread[:-width]))
    # The square law is too rough to compare a hover with a steep turn.
    is_step &= change(lifts) < change(middle)
    steps: list[int] = []
    for at in sorted(np.flatnonzero(is_step), key=(-change(means)).__getitem__):
        if all(abs(at - other) >= width for other in steps):
            steps.append(int(at))
    # Taking off and landing are steps too, from and to a level that carries nothing.
    carrying = [at for at in steps if change(middle)[at] < -np.log(_LIGHTEST)]
    edges = np.array(sorted([-width, *steps, len(rows) - width]))
    shorter_side = np.minimum(np.diff(edges)[1:], np.diff(edges)[:-1]) * _SPACING / RATE
    lasting = edges[1:-1][shorter_side >= _LASTING] if len(carrying) <= _MOST_STEPS else []
    kept = [at for at in steps if at not in carrying or at in lasting]
    return sorted(int(rows[at + width]) for at in kept)
