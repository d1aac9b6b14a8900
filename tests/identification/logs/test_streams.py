import numpy as np
import pytest

from geomquad.flight.schema import sample_rate
from identification.logs.streams import Stream


@pytest.mark.parametrize("seed", range(5))
def test_a_stream_is_interpolated_as_numpy_does_except_in_gaps_and_beyond_its_ends(seed):
    rng = np.random.default_rng(seed)
    stamps = np.delete(np.arange(300) * 0.02 + rng.uniform(0, 0.005, 300), np.s_[100:120])
    values, time = rng.normal(size=(280, 3)), rng.permutation(np.r_[rng.uniform(-1, 7, 999), stamps])
    got = Stream(stamps, values).at(time)
    period = 1 / sample_rate(stamps)
    unknown = (time < stamps[0] - period) | (time > stamps[-1] + period)
    unknown |= (time > stamps[99]) & (time < stamps[100])
    wanted = np.column_stack([np.interp(time, stamps, column) for column in values.T])
    np.testing.assert_allclose(got, np.where(unknown[:, None], np.nan, wanted), atol=1e-12)


@pytest.mark.parametrize("rows", [50, 4000, 100_001])
def test_the_rate_is_not_fooled_by_gaps_or_by_a_coarse_clock(rows):
    time = np.round(np.arange(rows) / 400, 3)
    time[rows // 2 :] += 5
    assert sample_rate(time) == pytest.approx(400, rel=0.01)
