"""What the readers of binary logs share."""

from collections.abc import Callable
from os import SEEK_CUR
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CHUNK_BYTES = 1 << 20


def field_at(data: bytes, offsets: NDArray[np.integer], kind: DTypeLike) -> NDArray[Any]:
    """A copy of the value of this type at each byte offset, aligned or not."""
    size = np.dtype(kind).itemsize
    return np.ndarray((max(len(data) - size + 1, 0),), kind, data, strides=(1,))[offsets]


def walk_file(file: BinaryIO, through: Callable[[bytes, bool], int], end: int | None = None) -> None:
    """Feed a file, up to `end`, to a walk that is told which piece is the last and says how much it used."""
    while True:
        size = _CHUNK_BYTES if end is None else min(_CHUNK_BYTES, max(end - file.tell(), 0))
        chunk = file.read(size)
        used = through(chunk, is_last := len(chunk) < _CHUNK_BYTES)
        if is_last:
            return
        file.seek(used - len(chunk), SEEK_CUR)
