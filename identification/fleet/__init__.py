"""Fits every subfolder of a folder as its own vehicle, and finds the odd ones out."""

import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from geomquad.errors import InputError
from geomquad.text.outputs import PathName, refuse_overwrite, write_files
from geomquad.workers import as_finished
from identification import report
from identification.cad import read_cad
from identification.findings import Finding
from identification.fleet import overview
from identification.fleet.jobs import FINGERPRINT, Job, Shared, fit_job, load, pack
from identification.fleet.members import Fleet, Member
from identification.fleet.oddities import FEWEST, ROTOR_GAINS, with_oddities
from identification.inputs.facts import checked_options, known_facts
from identification.inputs.gather import NOT_DATA, listed, require_folder, vehicle_files
from identification.result import Estimate

_BATCH_BYTES = 10**9  # of logs held in memory while their jobs wait


def identify_each(
    folder: PathName,
    out: PathName,
    *,
    cad: PathName | None = None,
    vehicle: PathName | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], object] | None = None,
    **known: Any,
) -> Fleet:
    """Fit each subfolder of `folder` into the like-named one of `out`, and write the fleet's overview.

    `known` holds keys of vehicle.toml for all vehicles. It overrides each one's own vehicle.toml, which
    overrides that in `folder`, or the file `vehicle`. A vehicle that is finished in `out` and unchanged is
    not fitted again. Without an executor all local cores are used.
    """
    folder, out = Path(folder), Path(out)
    folders, warnings = _vehicle_folders(folder, out)
    fact_files = vehicle_files([folder]) if vehicle is None else [Path(vehicle)]
    defaults, doubts = known_facts(fact_files, {}, {})
    if cad is not None:
        read_cad(cad)  # a bad one is said once, not by every vehicle
    shared = Shared(checked_options(known), defaults, None if cad is None else load(Path(cad)))
    _check_outputs(folders, out, [*fact_files, cad])

    members: dict[str, Member] = {}
    for member in _members(folders, out, shared, executor):
        members[member.name] = member
        if progress:
            progress(f"{len(members)} of {len(folders)} vehicles done")
    fleet = _compared(folder, [members[path.name] for path in folders], [*map(str, doubts), *warnings])
    write_files({out / name: content for name, content in overview.overview_files(fleet).items()})
    return fleet


def _vehicle_folders(folder: Path, out: Path) -> tuple[list[Path], list[str]]:
    """The subfolders that hold vehicles, not results, and a warning of loose files."""
    entries = listed([folder])
    if out.resolve() == folder.resolve():
        raise InputError(f"{out} holds the vehicles, so results would mix with logs. Choose another --out.")
    folders = [
        path
        for path in entries
        if path.is_dir() and path.resolve() != out.resolve() and not (path / overview.OUTPUTS[-1]).exists()
    ]
    if not folders:
        raise InputError(f"{folder} has no subfolders. Make one for each vehicle, or leave out --each.")
    loose = [path.name for path in entries if path.is_file() and path.suffix.lower() not in NOT_DATA]
    warning = (
        f"Not used, for they lie in no vehicle's folder: {', '.join(loose[:5])}{', ...' * (len(loose) > 5)}. "
        "A CAD file for all is given with --cad."
    )
    return folders, [warning] if loose else []


def _check_outputs(folders: Sequence[Path], out: Path, shared_inputs: Sequence[PathName | None]) -> None:
    refuse_overwrite((out / name for name in overview.OUTPUTS), shared_inputs)
    holders = {folder.resolve() for folder in folders}
    for folder in folders:
        target = out / folder.name
        require_folder(target)
        if target.resolve() in holders:
            raise InputError(
                f"{target} holds a vehicle's logs, and results would mix with them. Choose another --out."
            )
        refuse_overwrite(
            (target / name for name in report.OUTPUTS), [*shared_inputs, *vehicle_files([folder])]
        )


def _members(
    folders: Sequence[Path], out: Path, shared: Shared, executor: Executor | None
) -> Iterator[Member]:
    """Every vehicle, as soon as it is known and its outputs are written."""
    waiting: list[Job] = []
    for folder in folders:
        try:
            job = pack(folder, shared)
        except InputError as error:
            yield Member(folder.name, error=str(error))
            continue
        if finished := _finished(out / folder.name, job):
            yield finished
            continue
        waiting.append(job)
        if sum(len(content) for job in waiting for _, content in job.files) > _BATCH_BYTES:
            yield from _fitted(waiting, out, executor)
            waiting = []
    yield from _fitted(waiting, out, executor)


def _fitted(jobs: Sequence[Job], out: Path, executor: Executor | None) -> Iterator[Member]:
    for index, texts in as_finished(fit_job, jobs, executor):
        name = Path(jobs[index].folder).name
        if isinstance(texts, str):
            yield Member(name, error=texts)
            continue
        # fit.json marks the vehicle as finished, so it moves in last.
        order = sorted(report.OUTPUTS, key=lambda output: output == "fit.json")
        write_files({out / name / output: texts[output] for output in order})
        yield _member(name, json.loads(texts["fit.json"]))


def _finished(target: Path, job: Job) -> Member | None:
    try:
        record = json.loads((target / "fit.json").read_bytes())
        if record[FINGERPRINT] == job.fingerprint and all(
            (target / name).is_file() for name in report.OUTPUTS
        ):
            return replace(_member(target.name, record), reused=True)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass  # absent or damaged, so it is fitted again
    return None


def _member(name: str, record: dict[str, Any]) -> Member:
    estimates = {key: Estimate(**entry) for key, entry in (record["parameters"] | record["derived"]).items()}
    findings = tuple(
        Finding(each["code"], each["text"], each["cure"], tuple(each["files"]), each["evidence"])
        for each in record["findings"]
    )
    return Member(
        name, estimates, tuple(record["warnings"]), simulated=record["simulated"], findings=findings
    )


def _compared(folder: Path, members: Sequence[Member], warnings: list[str]) -> Fleet:
    fitted = sum(not member.error for member in members)
    if not fitted:
        reasons = "".join(f"\n  {member.name}: {member.error}" for member in members[:5])
        raise InputError(f"{folder}: no vehicle could be fitted.{reasons}")
    if fitted < FEWEST:
        warnings = [*warnings, f"With fewer than {FEWEST} vehicles, only each one's rotors are compared."]
    unseen = [m.name for m in members if not m.error and m.estimates[ROTOR_GAINS[0]].status == "undetermined"]
    if unseen:
        warnings = [
            *warnings,
            f"A weak rotor would go unseen on {', '.join(unseen)}. Fly the excitation flight with each.",
        ]
    return Fleet(folder.resolve().name, with_oddities(members), tuple(warnings))
