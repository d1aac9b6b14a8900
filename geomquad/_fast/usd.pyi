def walk(content: bytes, at: int, end: int, sizes: list[int], offsets: bytearray) -> int:
    """Append each whole record's offset, in 64 bits, until `end` or an id without a size. Gives where."""
