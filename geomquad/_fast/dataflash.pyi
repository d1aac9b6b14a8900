from collections.abc import Callable

class Walk:
    skipped: int  # damaged bytes between records

    def __init__(self, define: Callable[[bytes, int], bytearray | None]) -> None:
        """`define` gets a format's three texts and the size of its bodies, and gives a sink for them."""

    def through(self, content: bytes, is_last: bool) -> int:
        """Take the records that are sure to be whole, and give the number of bytes that were used."""
