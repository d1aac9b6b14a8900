"""Files of format 1, as release 0.1 wrote them. Every later release must open them: never rewrite them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geomquad
from tests.trajectory.integration import state_vectors
from tests.trajectory.replay import STATE, columns
from tests.vehicles import RACER

STORED = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["snap-1.csv", "snap-1.nc", "plan-1.csv", "plan-1.nc"])
def test_a_stored_file_gives_back_every_state_and_thrust(name):
    rows = columns((STORED / name).with_suffix(".csv"), ["t", *STATE, "f1", "f2", "f3", "f4"])
    trajectory = geomquad.read_trajectory(STORED / name)
    states = geomquad.flat_states(RACER, trajectory, rows[:, 0])
    assert trajectory.duration == pytest.approx(rows[-1, 0])
    assert_allclose(np.hstack([state_vectors(states), states["rotor_thrust"]]), rows[:, 1:], atol=1e-3)


@pytest.mark.parametrize("name", ["snap-1.csv", "snap-1.nc"])
def test_stored_minimum_snap_still_meets_its_waypoints(name):
    flat = geomquad.read_trajectory(STORED / name).derivatives([0, 1, 2])
    assert_allclose(flat[:, 0], [[0, 0, 1, 0], [0.5, 0.25, 1.25, 0.25], [1, 0, 1.5, 0.5]], atol=1e-4)
