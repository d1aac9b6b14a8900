from collections.abc import Callable

class Walk:
    skipped: int  # damaged bytes between messages

    def __init__(self, kinds: bytes, take: Callable[[str, bytes], None]) -> None:
        """`take` gets the letter and the body of each message of these kinds."""

    def subscribe(self, number: int, least: int, most: int, sink: bytearray | None) -> None:
        """Expect data of this number and of a size within these. Its first `least` bytes go to the sink."""

    def through(self, content: bytes, is_last: bool) -> int:
        """Take the messages that are sure to be whole, and give the number of bytes that were used."""
