"""Gathers what the user has: logs, bench tables, a CAD file and the known facts, with each file's fate."""

import filecmp
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from geomquad.errors import GeomquadError, InputError, UnknownFormatError
from geomquad.text.decoding import checked_size, decode_head, read_head, reading
from geomquad.text.outputs import PathName, refuse_overwrite
from identification.bench import KINDS, read_bench
from identification.cad import MAX_BYTES, read_cad
from identification.cad.bodies import MassProperties
from identification.findings import Finding
from identification.inputs.facts import known_facts, require_facts
from identification.logs.archives import Unpacked
from identification.logs.files import Reading, entries_of, read_files, vehicle_files_in
from identification.logs.mapping import VEHICLE_FILE
from identification.wording import counted, printable

# Pages, plots and programs may quote an inertia or a table, but are never meant as input.
NOT_DATA = frozenset((".html", ".htm", ".json", ".png", ".jpg", ".svg", ".pdf", ".py", ".c", ".h", ".toml"))
_MODELS = (".urdf", ".sdf", ".mjcf")
_CAD_WORDS = re.compile(r"<(robot|sdf|mujoco)\b|inertia|mass properties|\b[IL]xx\b", re.IGNORECASE)
_CURES = {
    (".csv", ".tsv", ".xlsx", ".parquet", ".mat"): 'Name its columns like "t [s], gyro_x, pwm1" or "PWM [%], '
    "Thrust [g]\", or say what a log's columns hold under [columns] in vehicle.toml",
    (".xls", ".ods"): "Save the sheet as .xlsx or CSV",
    (".7z", ".rar", ".xz", ".bz2"): "Unpack it, or pack the logs as a zip file",
    (".step", ".stp", ".stl", ".sldasm", ".f3d"): "Save the model's mass properties as text",
}
_REASONS_SHOWN = 8


@dataclass(frozen=True)
class InputFile:
    path: Path
    name: str  # for reports: the file's own, with its folder if any two files share a name
    kind: Literal["log", "bench", "cad", "vehicle", "archive", "damaged", "other"]
    used: bool
    reason: str  # what it held, or why it was skipped
    sources: tuple[str, ...] = ()  # of the recordings or the table that it gave

    @property
    def remark(self) -> str:
        """The name and the reason. A reader's complaint already holds both."""
        return self.reason if self.kind == "damaged" else f"{self.name}: {self.reason}"


@dataclass(frozen=True)
class Inputs:
    flights: tuple[xr.Dataset, ...]
    bench: tuple[xr.Dataset, ...]
    cad: MassProperties | None
    known: dict[str, Any]  # keywords of Vehicle, held fixed
    files: tuple[InputFile, ...]
    warnings: tuple[Finding, ...]

    @property
    def paths(self) -> list[Path]:
        """All that no output may overwrite."""
        return [file.path for file in self.files]

    def check_outputs(self, folder: Path, names: Iterable[str]) -> None:
        """Raise, before the long work, if these outputs could not be written."""
        refuse_overwrite((folder / name for name in names), self.paths)
        require_folder(folder)


@dataclass
class Contents:
    """What has been read so far."""

    files: dict[Path, InputFile] = field(default_factory=dict)
    flights: list[xr.Dataset] = field(default_factory=list)
    bench: list[xr.Dataset] = field(default_factory=list)
    cad: dict[Path, MassProperties] = field(default_factory=dict)


def gather(
    paths: Sequence[PathName],
    *,
    cad: PathName | None = None,
    vehicle: PathName | None = None,
    options: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Inputs:
    """Read these files, and those directly in these folders.

    `options` override the vehicle file, which overrides `defaults`. Both hold keywords of Vehicle.
    """
    named = [Path(path) for path in paths]
    with Unpacked() as unpacked:
        entries = unpacked.files(listed(named))
        beside = vehicle_files([_folder(path) for path in named])
        packed = [x for x in entries if x.name.lower() == VEHICLE_FILE and unpacked.home(x) != x.parent]
        is_chosen = vehicle is not None or any(map(_is_toml, named))
        fact_files = [Path(vehicle)] if vehicle is not None else vehicle_files(named)
        fact_files += [] if is_chosen else packed
        known, warnings = known_facts(fact_files, options or {}, defaults or {})
        found = Contents({x: InputFile(x, x.name, "vehicle", True, "known facts") for x in fact_files})
        for path in beside + packed:
            if not any(path.samefile(used) for used in fact_files):
                found.files[path] = InputFile(
                    path, path.name, "vehicle", False, "another vehicle file is named"
                )
        if cad is not None:
            _add_other(found, Path(cad), Path(cad).name, read_cad(cad))
        taken = {os.path.realpath(path) for path in found.files}
        entries = [path for path in entries if os.path.realpath(path) not in taken]
        _read_all(found, entries, unpacked, fact_files if is_chosen else [], progress)
    warnings += _keep_one_cad(found, None if cad is None else Path(cad))
    files = tuple(sorted(found.files.values(), key=lambda file: file.path))
    if not found.flights and not found.bench:
        raise _nothing_to_fit(named, files)
    place = next((file.path for file in files if file.kind == "vehicle" and file.used), None)
    require_facts(known, found.flights, found.bench, place or _folder(named[0]) / VEHICLE_FILE)
    warnings += [
        Finding("file-skipped", f"Skipped: {file.reason}") for file in files if file.kind == "damaged"
    ]
    properties = next(iter(found.cad.values()), None)
    return Inputs(tuple(found.flights), tuple(found.bench), properties, known, files, tuple(warnings))


def read_contents(paths: Sequence[Path], *, progress: Callable[[str], object] | None = None) -> Contents:
    """All that these files and folders hold, whether or not it is enough for a fit."""
    found = Contents()
    with Unpacked() as unpacked:
        _read_all(found, unpacked.files(listed(paths)), unpacked, list(filter(_is_toml, paths)), progress)
    if not (found.flights or found.bench or found.cad):
        raise _nothing_to_fit(paths, list(found.files.values()))
    return found


def listed(paths: Iterable[Path]) -> list[Path]:
    """Each path, or what is directly in it and not hidden, once however often it is named."""
    entries: dict[str, Path] = {}
    for path in paths:
        with reading(path):
            path.stat()
            inside = [x for x in entries_of(path) if x.name[0] != "."] if path.is_dir() else [path]
        for entry in inside:
            entries.setdefault(os.path.realpath(entry), entry)
    return list(entries.values())


def require_folder(folder: Path) -> None:
    """Raise unless this is a folder, or could be made one."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another --out.")


def _read_other(path: Path) -> xr.Dataset | MassProperties | None:
    """A file that is no flight log, as a bench table or mass properties; None if it is neither."""
    if path.suffix.lower() in _MODELS:
        return read_cad(path)  # so that one past the limit is refused, not passed over
    with suppress(UnknownFormatError):
        return read_bench(path)
    with suppress(UnknownFormatError):
        # Past the limit, only what begins as a CAD file is refused as one.
        is_cad = checked_size(path) <= MAX_BYTES or _CAD_WORDS.search(decode_head(read_head(path)))
        return read_cad(path) if is_cad else None
    return None


def _foreign(path: Path) -> str:
    cures = [cure for suffixes, cure in _CURES.items() if path.suffix.lower() in suffixes]
    return ". ".join(["not a flight log, a bench table or a CAD report", *cures])


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def vehicle_files(named: Sequence[Path]) -> list[Path]:
    """The TOML files that were named, or else each vehicle.toml beside the inputs."""
    return listed(list(filter(_is_toml, named)) or vehicle_files_in(map(_folder, named)))


def _is_toml(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not path.is_dir()


def _read_all(
    found: Contents,
    entries: Sequence[Path],
    unpacked: Unpacked,
    chosen: Sequence[Path],
    progress: Callable[[str], object] | None,
) -> None:
    """`chosen` are the vehicle files that were named. Their `[columns]` come before those beside a log."""
    names_clash = len({path.name for path in entries}) < len(entries)
    by_folder: dict[Path, list[Path]] = {}
    by_size: dict[int, list[Path]] = {}
    for path in entries:
        if reason := _why_passed_over(path, by_size):
            name = unpacked.shown(str(path)) if names_clash else path.name
            found.files[path] = InputFile(path, name, "other", False, reason)
        else:
            by_folder.setdefault(path.parent, []).append(path)
    for folder, paths in by_folder.items():
        shown = unpacked.shown(str(folder))
        if progress:
            progress(f"Reading {counted(len(paths), 'file')} in {printable(shown)}")
        logs = read_files(paths, [*chosen, *vehicle_files_in([folder, unpacked.home(paths[0])])])
        _add_folder(found, logs, f"{shown}{os.sep}" if names_clash else "")
    for path, fate in unpacked.archives.items():
        found.files[path] = (
            InputFile(path, path.name, "archive", True, f"an archive of {counted(fate, 'file')}")
            if isinstance(fate, int)
            else InputFile(path, path.name, "damaged", False, str(fate).replace(str(path), path.name, 1))
        )
    shown_paths = {path: Path(unpacked.shown(str(path))) for path in found.files}
    found.cad = {shown_paths[path]: cad for path, cad in found.cad.items()}
    found.files = {
        shown_paths[path]: replace(file, path=shown_paths[path], reason=unpacked.shown(file.reason))
        for path, file in found.files.items()
    }


def _add_folder(found: Contents, logs: Reading, prefix: str) -> None:
    sources = [flight.attrs["source"] for flight in logs.flights]
    found.flights += [flight.assign_attrs(source=prefix + flight.attrs["source"]) for flight in logs.flights]
    for record in logs.files:
        path, name = record.path, prefix + record.path.name
        if record.status == "used":
            own = tuple(prefix + source for source in sources if _is_from(source, path.name))
            found.files[path] = InputFile(path, name, "log", True, record.reason, own)
            continue
        fault = record.reason
        if record.status == "foreign":
            try:
                _add_other(found, path, name, _read_other(path))
                continue
            except GeomquadError as error:
                fault = str(error)
        found.files[path] = InputFile(path, name, "damaged", False, fault.replace(str(path), name, 1))


def _is_from(source: str, name: str) -> bool:
    """A source is a file's name, with " #2" for its second recording, or several names joined by " + "."""
    return name in (source, source.rpartition(" #")[0], *source.split(" + "))


def _add_other(found: Contents, path: Path, name: str, content: xr.Dataset | MassProperties | None) -> None:
    if content is None:
        found.files[path] = InputFile(path, name, "other", False, _foreign(path))
    elif isinstance(content, MassProperties):
        found.cad[path] = content
        found.files[path] = InputFile(path, name, "cad", True, f"mass properties, {content.kind}")
    else:
        found.bench.append(content.assign_attrs(source=name))
        about = f"{KINDS[content.attrs['kind']]}, {content.sizes['sample']:,} rows"
        found.files[path] = InputFile(path, name, "bench", True, about, (name,))


def _why_passed_over(path: Path, by_size: dict[int, list[Path]]) -> str:
    """Why this entry is not read at all, if it is not. `by_size` remembers those that are."""
    if path.is_dir():
        return "a folder, which is read only if it is named"
    if not path.is_file():
        return "not an ordinary file"
    if path.suffix.lower() in NOT_DATA:
        return _foreign(path)
    if path.name == "metadata.yaml":
        return "the list of a bag's files"
    if path.stem.lower() == "readme":
        return "notes, not data"
    # Data that counts twice would make the fit too sure of itself.
    alike = by_size.setdefault(size := path.stat().st_size, [])
    try:
        twin = next((other for other in alike if size and filecmp.cmp(path, other, shallow=False)), None)
    except OSError:
        return ""  # its reader will say why
    alike.append(path)
    return f"a copy of {twin.name}" if twin else ""


def _keep_one_cad(found: Contents, chosen: Path | None) -> list[Finding]:
    """Of several CAD files only the chosen one is used, or none. Returns a warning if none is."""
    others = [path for path in found.cad if path != chosen] if len(found.cad) > 1 else []
    reason = "--cad names another file" if chosen else "one of several CAD files; choose with --cad"
    for path in others:
        del found.cad[path]
        found.files[path] = replace(found.files[path], used=False, reason=reason)
    names = ", ".join(found.files[path].name for path in others)
    text = f"No CAD file is used, for there are several: {names}."
    return [Finding("cad-unused", text, "Choose with --cad.")] if others and not chosen else []


def _nothing_to_fit(named: Sequence[Path], files: Sequence[InputFile]) -> InputError:
    damaged = [file.reason.replace(file.name, str(file.path), 1) for file in files if file.kind == "damaged"]
    others = [f"{file.path}: {file.reason}" for file in files if file.kind in ("other", "cad")]
    if len(damaged) == 1:
        return InputError(damaged[0])
    cure = "Give the logs or bench tables, or the folder that directly holds them."
    if any(file.path.is_dir() for file in files):
        cure += " If each subfolder is a vehicle, add --each."
    return InputError(
        f"{', '.join(map(str, named[:3]))}: no flight log or bench table can be read here. {cure}"
        + "".join(f"\n  {reason}" for reason in (damaged + others)[:_REASONS_SHOWN])
    )
