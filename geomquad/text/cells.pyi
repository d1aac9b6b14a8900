import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array

def parse(
    text: bytes, delimiter: int, decimal: int, places: NDArray[np.intc], values: Array
) -> list[tuple[int, bytes]]: ...
