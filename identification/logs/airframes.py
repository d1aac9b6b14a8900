"""Names and refuses vehicles that are no quadcopters, and finds the layout of those that are."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError
from geomquad.vehicle.layouts import LAYOUTS, yaw_signs

_MULTIROTORS = {
    2: "a bicopter",
    3: "a tricopter",
    6: "a hexacopter",
    8: "an octocopter",
    12: "a dodecacopter",
}
_OFF_AXIS = 0.2  # an arm with less of its length along x or y belongs to a plus frame


@dataclass(frozen=True)
class Frame:
    order: list[int]  # the log's motors, from 0, in the order of the layout
    attrs: dict[str, Any]
    warnings: list[str]


def multirotor_name(motors: int) -> str:
    return _MULTIROTORS.get(motors, f"a vehicle with {motors} motor{'s' * (motors != 1)}")


def refuse(path: Path, vehicle: str, evidence: str) -> NoReturn:
    raise InputError(
        f"{path} is the log of {vehicle} ({evidence}). geomquad fits quadcopters only: give the log of one."
    )


def refuse_reversing(path: Path, evidence: str) -> NoReturn:
    raise InputError(
        f"{path} was flown in 3D mode ({evidence}), and the model has no reversing motors. Fly without it."
    )


def stock_frame(layout: str) -> Frame:
    return Frame([0, 1, 2, 3], {"layout": layout}, [])


def arms_at(bearings: Sequence[float]) -> Array:
    """[4, 2] unit vectors, forward and left, from degrees clockwise of the nose."""
    return np.column_stack([np.cos(np.radians(bearings)), -np.sin(np.radians(bearings))]).round(12)


def stated_frame(path: Path, autopilot: str, arms: Array, clockwise: Sequence[bool], evidence: str) -> Frame:
    """The layout of rotors at `arms` [4, 2] that spin so. Motors in an order that none has are renumbered."""
    directions = arms / np.linalg.norm(arms, axis=1, keepdims=True)
    corners = [tuple(corner) for corner in np.sign(arms).tolist()]
    signs, attrs, warnings = np.where(clockwise, 1.0, -1.0), dict[str, Any](layout_evidence=evidence), []
    if abs(directions).min() > _OFF_AXIS and len(set(corners)) == 4:
        layout = next((name for name in (autopilot, *LAYOUTS) if list(LAYOUTS[name]) == corners), autopilot)
        order = [corners.index(corner) for corner in LAYOUTS[layout]]
    else:
        layout = autopilot
        order = np.argsort(signs != signs[0], kind="stable").tolist()
        attrs["rotor_directions"] = directions[order].ravel()
        arms_in_words = ", ".join(f"[{x + 0.0:.2f}, {y + 0.0:.2f}]" for x, y in directions[order])
        warnings.append(f"The frame is no X: its arms point to {arms_in_words} (forward, left).")
    spin_reversed = bool(signs[order[0]] != yaw_signs(layout, False)[0])
    if (signs[order] != yaw_signs(layout, spin_reversed)).any():
        raise InputError(
            f"{path}: by the autopilot's settings, neighbouring rotors spin the same way. geomquad fits only "
            "quadcopters whose diagonals spin against each other. Check the frame's settings."
        )
    if order != sorted(order):
        numbers = ", ".join(str(motor + 1) for motor in order)
        warnings.append(f"Rotors 1 to 4 of the {layout} layout are this autopilot's motors {numbers}.")
    return Frame(order, {"layout": layout, "spin_reversed": int(spin_reversed), **attrs}, warnings)
