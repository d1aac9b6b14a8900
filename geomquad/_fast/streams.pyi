from typing import Any

from numpy.typing import NDArray

from geomquad.arrays import Array

def interpolated(time: Array, stamps: Array, values: NDArray[Any], hold: float, gap: float) -> Array:
    """`values` [N, ...] at rising `stamps`, along straight lines at `time`.

    Either end is held for `hold` seconds. Beyond that, and between stamps more than `gap` apart, it is NaN.
    """
