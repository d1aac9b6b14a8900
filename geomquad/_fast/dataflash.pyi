from collections.abc import Callable

class Walk:
    skipped: int  # damaged bytes between records

    def __init__(self, define: Callable[[bytes, int], bytearray | None]) -> None:
        """`define` gets a format's name, types and labels, and the size of its bodies. It gives their sink."""

    def through(self, content: bytes, is_last: bool) -> int:
        """Take the records that are sure to be whole, and give the number of bytes that were used."""
