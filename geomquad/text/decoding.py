"""Opens input files: checks their size, and decodes text however it was saved."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TextIO

from geomquad.errors import GeomquadError, InputError, UnknownFormatError

MB = 10**6
MAX_FILE_BYTES = 2000 * MB
_SAMPLE_BYTES = 1 << 16

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "cp932", "gbk")
_UNIT_SIGN = re.compile(r"(?<![^\0-\x7f])[µμ°²³·×“”‘’](?![^\0-\x7f])")
_PLAIN_FORMS: dict[int, str | None] = {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS |= dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " ")
_PLAIN_FORMS |= dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")


@contextmanager
def reading(path: str | PathLike[str]) -> Iterator[None]:
    """Turn the system's refusal to read `path` into our error."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check the file.") from None


@contextmanager
def failure_as_damage(path: str | PathLike[str], kind: str) -> Iterator[None]:
    """Around a library's parser, which may answer a damaged file with any exception."""
    try:
        yield
    except GeomquadError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path} is a damaged or cut-off {kind} ({cause}). Copy it again.") from None


def checked_size(path: str | PathLike[str], limit: int = MAX_FILE_BYTES) -> int:
    """The size [bytes] of an ordinary file. Raises for anything else, and past `limit`."""
    with reading(path):
        status = Path(path).stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
        raise InputError(f"{path} is {kind}. Give the name of a file.")
    if status.st_size > limit:
        raise InputError(
            f"{path} is {size_in_words(status.st_size)}, over the limit of {size_in_words(limit)} for this "
            "kind of file. Check that it is the right file, or split it."
        )
    return status.st_size


def read_head(path: str | PathLike[str], limit: int = MAX_FILE_BYTES, size: int = _SAMPLE_BYTES) -> bytes:
    """The first bytes of a file: enough to tell its format."""
    checked_size(path, limit)
    with reading(path), Path(path).open("rb") as file:
        return file.read(size)


@contextmanager
def open_text(path: str | PathLike[str], *, limit: int = MAX_FILE_BYTES) -> Iterator[TextIO]:
    """A text file as a stream whose lines end in \\n. Raises UnknownFormatError if it is not text."""
    head = read_head(path, limit)
    encoding = encoding_of(head)
    if encoding is None:
        cure = "Save the sheet as CSV." if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")) else ""
        raise UnknownFormatError(f"{path} is not a text file. {cure or 'Check that it is the right file.'}")
    with reading(path), Path(path).open(encoding=encoding, errors="replace") as file:
        yield file


def read_text(path: str | PathLike[str], *, limit: int = 10 * MB) -> str:
    """A whole text file of at most `limit` bytes, with plain spaces, minus signs and line ends."""
    with open_text(path, limit=limit) as file:
        return plain(file.read())


def plain(text: str) -> str:
    """Undo what word processors do to spaces, digits and minus signs, and drop invisible characters."""
    if "\0" in text or "\x1a" in text:  # far quicker to ask than to replace
        text = text.replace("\0", "").replace("\x1a", "")
    if "\x1b" in text:  # colours, from a terminal
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    if text.isascii():
        return text
    return re.sub(r"[\u2212\u2013](?=[\d.,])", "-", text.translate(_PLAIN_FORMS))


def decode_head(head: bytes) -> str:
    """The start of a file as text; "" if it is not text."""
    encoding = encoding_of(head)
    return head.decode(encoding, "replace").replace("\r", "\n") if encoding else ""


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that begins with these bytes, or None if it is not text."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or _wide_encoding(head) or "utf-8"
    # A logger that loses power may leave zeros after its last line.
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head).rstrip("\0") if head else ""
    if len(_CONTROL.findall(text[:4096])) > len(text[:4096]) / 100 or (head and not text and not marked):
        return None
    return _code_page(head) if encoding == "utf-8" and "\ufffd" in text else encoding


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without its mark shows as a zero in every other byte."""
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if max(even, odd) > 0.4 * len(head[:512]) and min(even, odd) < 0.05 * len(head[:512]):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(head: bytes) -> str:
    """Signs such as µ and ° are all that matters here, and too few for a statistical guess."""
    signs = {name: len(_UNIT_SIGN.findall(head.decode(name, "replace"))) for name in ("utf-8", *_CODE_PAGES)}
    if any(signs.values()):
        return max(signs, key=signs.__getitem__)
    if not re.search(rb"[\x80-\xff]{3}", head):
        return _CODE_PAGES[0]
    from charset_normalizer import from_bytes

    best = from_bytes(head).best()
    # Whatever the words are, the digits of a file without zero bytes are ASCII.
    return best.encoding if best and "0,1\n".encode(best.encoding) == b"0,1\n" else _CODE_PAGES[0]


def size_in_words(size: int) -> str:
    return f"{size / (1000 * MB):.3g} GB" if size >= 1000 * MB else f"{size / MB:.3g} MB"
