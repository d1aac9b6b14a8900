"""Unpacks zip, tar, gzip and zstd files into a temporary folder, within the limit on a file's size."""

import gzip
import os
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self

from geomquad.errors import GeomquadError, InputError, import_extra
from geomquad.text.decoding import MAX_FILE_BYTES, MB, failure_as_damage, read_head, size_in_words

MAX_MEMBERS = 1000
_MOST_NESTED = 3  # as for compressed logs in a tar file that is compressed itself
_GZIP, _ZSTD = b"\x1f\x8b\x08", b"\x28\xb5\x2f\xfd"
_Packed = BufferedIOBase | IO[bytes]


class Unpacked:
    """Archives as plain files, for as long as the context lasts. Its errors name the user's own paths."""

    def __init__(self) -> None:
        self.archives: dict[Path, int | GeomquadError] = {}  # the number of files in each, or why it failed
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._twins: dict[Path, Path] = {}  # the temporary folder that stands for each of the user's
        self._bytes_left = self._members_left = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, GeomquadError):
            error.args = (self.shown(str(error)),)
        if self._folder:
            self._folder.cleanup()

    def files(self, paths: Iterable[Path]) -> list[Path]:
        """The paths that are no archives, and then the files in those that are."""
        plain, members = [], []
        for path in paths:
            if not _kind(path):
                plain.append(path)
                continue
            self._bytes_left, self._members_left = MAX_FILE_BYTES, MAX_MEMBERS
            try:
                with failure_as_damage(path, "archive"):
                    found = self._unpack(path, path, self._twin(path.parent) / path.name, _MOST_NESTED)
                if not found:
                    raise InputError(f"{path} is an empty archive. Pack the logs again.")
            except GeomquadError as error:
                self.archives[path] = error
                continue
            members += found
            if found != [self._twin(path.parent) / path.name]:
                self.archives[path] = len(found)
        return plain + members

    def shown(self, text: str) -> str:
        """The text with logs.zip/flight.csv in place of a temporary path."""
        for folder, twin in self._twins.items():
            text = text.replace(f"{twin}{os.sep}", "" if folder == Path() else f"{folder}{os.sep}")
            text = text.replace(str(twin), str(folder))
        return text

    def home(self, path: Path) -> Path:
        """The user's folder that holds this file, or its archive."""
        return next((home for home, twin in self._twins.items() if path.is_relative_to(twin)), path.parent)

    def _twin(self, folder: Path) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="geomquad-")
        return self._twins.setdefault(folder, Path(self._folder.name) / f"{len(self._twins):06}")

    def _unpack(self, archive: Path, path: Path, place: Path, depth: int) -> list[Path]:
        files: list[Path] = []
        for name, packed in self._members(archive, path):
            # Only plain names are kept, so that nothing lands outside the folder.
            parts = [part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("/.")]
            if any(part.startswith((".", "__MACOSX")) for part in parts):
                continue
            target = place.joinpath(*(part.replace(":", "_") for part in parts))
            self._write(archive, packed, target)
            if not _kind(target):
                files.append(target)
            elif depth == 1:
                raise InputError(f"{archive} holds archives within archives. Unpack it, and give the logs.")
            else:
                inner = target.rename(target.with_name(f".{depth}{target.name}"))
                files += self._unpack(archive, inner, target, depth - 1)
                inner.unlink()
        return list(dict.fromkeys(files))

    def _members(self, archive: Path, path: Path) -> Iterator[tuple[str, _Packed]]:
        """Each file's name and content. A compressed file keeps its own name."""
        kind = _kind(path)
        if kind == "zip":
            with zipfile.ZipFile(path) as zipped:
                members = [member for member in zipped.infolist() if not member.is_dir()]
                self._check(archive, sum(member.file_size for member in members), len(members))
                if any(member.flag_bits & 1 for member in members):
                    raise InputError(f"{archive} needs a password. Unpack it, and give the logs.")
                for member in members:
                    with zipped.open(member) as packed:
                        yield member.filename, packed
        elif kind == "tar":
            with tarfile.open(path, "r|*") as tarred:
                for count, entry in enumerate(tarred, 1):
                    self._check(archive, entry.size, count // 2)  # folders count too
                    if entry.isfile() and (content := tarred.extractfile(entry)):
                        yield entry.name, content
        else:
            if kind == "gzip":
                with path.open("rb") as file:
                    size = file.seek(-4, os.SEEK_END)
                    stated = int.from_bytes(file.read(), "little")
                # Deflate packs at most 1032 to 1. A file that is cut off ends in any four bytes.
                self._check(archive, stated if stated <= 1032 * size else 0, 1, ", or is cut off")
            with (gzip if kind == "gzip" else zstd()).open(path) as packed:
                yield "", packed

    def _write(self, archive: Path, packed: _Packed, target: Path) -> None:
        self._check(archive, 0, 1)
        self._members_left -= 1
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while block := packed.read(4 * MB):
                self._check(archive, len(block), 0)
                self._bytes_left -= file.write(block)

    def _check(self, archive: Path, size: int, count: int, doubt: str = "") -> None:
        cure = "Unpack it, and give only the logs."
        if size > self._bytes_left:
            limit = size_in_words(MAX_FILE_BYTES)
            raise InputError(f"{archive} unpacks to more than the limit of {limit}{doubt}. {cure}")
        if count > self._members_left:
            raise InputError(f"{archive} holds more than the limit of {MAX_MEMBERS:,} files. {cure}")


def zstd() -> Any:
    """The module that unpacks what ROS 2 compresses."""
    module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return import_extra(module, "ros", "Unpacking zstd")


def _kind(path: Path) -> str:
    """The kind of archive, or "" if it is none."""
    try:
        head = read_head(path, size=512)
    except InputError:
        return ""  # its reader says why
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        # Spreadsheets, documents and CAD models are zip files too.
        return "zip" if path.suffix.lower() in ("", ".zip") else ""
    if head.startswith(_GZIP):
        with suppress(Exception), gzip.open(path) as file:
            head = head if file.read(262)[257:] != b"ustar" else b"\0" * 257 + b"ustar"
    if head[257:262] == b"ustar":
        return "tar"
    return "gzip" if head.startswith(_GZIP) else "zstd" if head.startswith(_ZSTD) else ""
