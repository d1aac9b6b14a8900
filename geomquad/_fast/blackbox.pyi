MOST_FIELDS: int
ENCODINGS: frozenset[int]

def decode(
    data: bytes,
    start: int,
    end: int,
    frames: dict[str, list[tuple[int, int, int]]],
    version: int,
    first_motor: int,
    sinks: dict[int, bytearray],
) -> int:
    """Append each main frame's fields to their `sinks`, in 32 bits, and count the damaged stretches.

    `frames` has the encoding, the predictor and that predictor's constant for each field of each letter.
    """
