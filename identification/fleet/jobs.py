"""One vehicle's fit as a job that carries its files, so that a worker needs no shared disk."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from geomquad import __version__
from geomquad.errors import GeomquadError
from geomquad.text.decoding import checked_size, reading
from geomquad.vehicle import Vehicle
from identification.inputs.gather import NOT_DATA, gather, listed, vehicle_files
from identification.report import output_files
from identification.report.dossier import fit_inputs

FINGERPRINT = "inputs_sha256"  # the key in fit.json
File = tuple[str, bytes]  # a name and its content


@dataclass(frozen=True)
class Shared:
    """What holds for the whole fleet."""

    options: Mapping[str, Any]
    defaults: Mapping[str, Any]
    cad: File | None


@dataclass(frozen=True)
class Job:
    folder: str  # as the user gave it; only for names and messages
    files: tuple[File, ...]
    subfolders: tuple[str, ...]
    shared: Shared
    fingerprint: str = ""


def pack(folder: Path, shared: Shared) -> Job:
    entries, facts = listed([folder]), vehicle_files([folder])
    files = tuple(
        # A file that is never read is only listed, so its content need not travel.
        load(path) if path in facts or path.suffix.lower() not in NOT_DATA else (path.name, b"")
        for path in entries
        if path.is_file()
    )
    digest = hashlib.sha256(__version__.encode())
    for known in (shared.options, shared.defaults):
        digest.update(repr((sorted(known), Vehicle(**known).table())).encode())
    for name, content in (*files, shared.cad or ("", b"")):
        digest.update(os.fsencode(name) + hashlib.sha256(content).digest())
    subfolders = tuple(path.name for path in entries if path.is_dir())
    return Job(str(folder), files, subfolders, shared, digest.hexdigest())


def load(path: Path) -> File:
    checked_size(path)
    with reading(path):
        return path.name, path.read_bytes()


def fit_job(job: Job) -> dict[str, str] | str:
    """The text of each output by its name, or else why the vehicle could not be fitted."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "vehicle")
        try:
            cad = _unpack(job, folder)
            inputs = gather([folder], cad=cad, options=job.shared.options, defaults=job.shared.defaults)
            dossier = replace(fit_inputs(inputs), name=Path(job.folder).name)
            return output_files(dossier, {FINGERPRINT: job.fingerprint})
        except GeomquadError as error:
            return str(error).replace(str(folder), job.folder)
        except Exception as error:  # whatever one vehicle's files bring about, the others go on
            return f"The fit failed with {type(error).__name__}: {error}. Identify it alone to see where."


def _unpack(job: Job, folder: Path) -> Path | None:
    """Write the job's files into `folder`. Returns the path of the fleet's CAD file, if it has one."""
    for name in ("", *job.subfolders):
        (folder / name).mkdir()
    for name, content in job.files:
        (folder / name).write_bytes(content)
    if job.shared.cad is None:
        return None
    name, content = job.shared.cad
    path = folder.with_name("cad") / name
    path.parent.mkdir()
    path.write_bytes(content)
    return path
