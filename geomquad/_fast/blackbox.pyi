from typing import Any

from numpy.typing import NDArray

MOST_FIELDS: int
ENCODINGS: frozenset[int]

def decode(
    data: bytes,
    start: int,
    end: int,
    frames: dict[str, list[tuple[int, int, int]]],
    version: int,
    first_motor: int,
    sinks: dict[int, NDArray[Any]],
) -> tuple[int, int]:
    """Count the main frames and the damaged stretches, and write the fields at these places to their `sinks`.

    `frames` has the encoding, the predictor and that predictor's constant for each field of each letter.
    """
