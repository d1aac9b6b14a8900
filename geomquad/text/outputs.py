"""Writes outputs whole or not at all, and never over an input."""

import os
import secrets
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from geomquad.errors import InputError

PathName = str | os.PathLike[str]
Content = str | bytes | Callable[[Path], object]  # or a function that writes the path it is given
_Name = TypeVar("_Name", bound=PathName)


def refuse_overwrite(outputs: Iterable[PathName], inputs: Iterable[PathName | None]) -> None:
    """Raise if an output is an input, under any name, or cannot be written. Call it before long work."""
    outputs = list(outputs)
    for folder in dict.fromkeys(Path(output).parent for output in outputs):
        require_writable(folder)
    existing = [Path(path) for path in inputs if path is not None and Path(path).exists()]
    for output in map(Path, outputs):
        if output.exists() and any(output.samefile(path) for path in existing):
            raise InputError(f"{output} is an input and would be overwritten. Choose another --out.")


def require_writable(folder: PathName) -> None:
    """Raise unless files could be written in this folder, once it is made. Call it before long work."""
    nearest = next((path for path in (Path(folder), *Path(folder).parents) if os.path.lexists(path)), Path())
    if not nearest.is_dir():
        raise InputError(f"{folder} cannot be written: {nearest} is not a folder. Choose another --out.")
    try:
        # Only a trial tells: permissions do not show a disk that is mounted read-only.
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise InputError(f"{nearest} cannot be written: {error.strerror}. Choose another --out.") from None


def write_files(files: Mapping[_Name, Content], inputs: Iterable[PathName | None] = ()) -> None:
    """Write every file beside its place, then move them all in: a failure changes nothing."""
    refuse_overwrite(files, inputs)
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            path = Path(name)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Give the name of a file.")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{secrets.token_hex(4)}.partial{path.suffix}")
            if callable(content):
                content(staged[path])
            else:
                # File names that are not Unicode reach text as lone surrogates.
                data = content.encode(errors="replace") if isinstance(content, str) else content
                staged[path].write_bytes(data)
        try:
            _move_in(staged)
        except (KeyboardInterrupt, SystemExit):
            _move_in(staged)  # new gains beside old flight code would be worse than either
            raise
    except OSError as error:
        place = error.filename2 or path
        raise InputError(f"{place} cannot be written: {error.strerror}. Choose another --out.") from error
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def _move_in(staged: Mapping[Path, Path]) -> None:
    for path, temporary in staged.items():
        if temporary.exists():
            temporary.replace(path)
