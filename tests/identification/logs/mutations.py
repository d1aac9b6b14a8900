"""Seeded damage of the kinds that cards, radios and editors do."""

import re

ODD = [
    b"",
    b"0",
    b"-1",
    b"nan",
    b"inf",
    b"1e308",
    b"9" * 30,
    b'"',
    b",",
    b";",
    b"\n",
    b"[",
    b"(",
    b"\0",
    b"\xff" * 8,
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        # Headers are short and decide the most.
        at = rng.randrange(min(len(data), rng.choice([200, 2000, len(data)])) + 1)
        length = rng.choice([1, 1, 4, 50, 1000])
        match rng.randrange(7):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + length]
            case 2:
                data[at:at] = data[at : at + length]
            case 3:
                data[at : at + length] = rng.choice(b"\0\xff").to_bytes() * length
            case 4 if number := re.search(rb"[\d.]+", bytes(data[at:])):
                data[at + number.start() : at + number.end()] = rng.choice(ODD)
            case 5:
                data[at:at] = rng.choice(ODD)
            case _:
                data[at : at + length] = rng.randbytes(length)
    return bytes(data)
