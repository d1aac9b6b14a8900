"""Python values as source text: C, Python, TOML and XML."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

LARGEST_FLOAT = float(np.finfo(np.float32).max)


def initializer(value: Any) -> str:
    """For C: a number, or nested sequences of them, rounded once to single precision."""
    if np.ndim(value):
        return "{" + ", ".join(map(initializer, value)) + "}"
    return f"{np.float32(value)!s}f"


def number(value: Any) -> str:
    """For Python and TOML: a float of nine digits, or nested lists of them."""
    if np.ndim(value):
        return "[" + ", ".join(map(number, value)) + "]"
    return repr(float(f"{value:.9g}") + 0.0)  # the sum clears the sign of -0


def spaced(value: Any) -> str:
    """For XML: one number, or several with spaces between them."""
    return " ".join(number(part).removesuffix(".0") for part in np.ravel(value))


def plain_text(text: str) -> str:
    """A user's name, without what could end a comment, join two lines or be read as markup."""
    return re.sub(r"[^\w .,+()-]", "_", text)[:80]


def hash_comment(paragraphs: Iterable[str]) -> str:
    return "\n#\n".join(_wrapped(paragraph, "# ") for paragraph in paragraphs)


def xml_comment(paragraphs: Iterable[str]) -> str:
    """XML forbids two hyphens in a row inside a comment."""
    text = "\n\n".join(_wrapped(re.sub("--+", "-", paragraph), "  ") for paragraph in paragraphs)
    return f"<!--\n{text}\n-->"


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)
