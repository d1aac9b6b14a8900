"""Seeded damage to a text file, for fuzzing its parser."""

import random

_SPLINTERS = [
    "",
    "-",
    "1e999",
    "nan",
    "0",
    ",",
    ";",
    "\n",
    '"',
    "<",
    "\0",
    "µ",
    "9" * 400,
    "1,2",
    "(",
    "1e-320",
]


def damaged(text, count):
    rng = random.Random(0)
    for _ in range(count):
        result = text
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(result) + 1)
            end = start + rng.choice([0, 1, 1, 3, 20, 200])
            result = result[:start] + rng.choice([*_SPLINTERS, result[start:end] * 2]) + result[end:]
        yield result
