import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array

OPERATIONS: tuple[str, ...]

def run(tape: NDArray[np.intc], constants: Array, registers: int, inputs: Array, outputs: Array) -> None: ...
