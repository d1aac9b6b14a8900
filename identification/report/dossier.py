"""A fit with all that surrounds it: the files' fates, the comparison with CAD, and every warning."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from geomquad.flight.schema import warnings_of
from identification.checks.cad import Comparison, compare
from identification.inputs.gather import InputFile, Inputs
from identification.result import Fit


@dataclass(frozen=True)
class Dossier:
    name: str  # of the vehicle: its folder's
    fit: Fit
    files: tuple[InputFile, ...]
    cad: Comparison | None
    warnings: tuple[str, ...]  # the fit's, the readers' and the comparison's


def fit_inputs(inputs: Inputs, progress: Callable[[str], None] | None = None) -> Dossier:
    from identification.pipeline import identify

    fit = identify(inputs.flights, bench=inputs.bench, cad=inputs.cad, progress=progress, **inputs.known)
    return dossier_of(inputs, fit)


def dossier_of(inputs: Inputs, fit: Fit) -> Dossier:
    comparison = None if inputs.cad is None else compare(inputs.cad, fit.parameters)
    first = next(file for file in inputs.files if file.kind in ("log", "bench"))
    return Dossier(
        first.path.absolute().parent.resolve().name,
        fit,
        tuple(_after_fit(file, fit.unused) for file in inputs.files),
        comparison,
        tuple(
            dict.fromkeys([*fit.warnings, *inputs.warnings, *_of_readers(inputs, fit), *_of_cad(comparison)])
        ),
    )


def _after_fit(file: InputFile, unused: Mapping[str, str]) -> InputFile:
    """A file that was read is still skipped if the fit had no use for any of it."""
    reasons = {source: unused[source] for source in file.sources if source in unused}
    if not reasons:
        return file
    if len(reasons) == len(file.sources):
        return replace(file, used=False, reason="; ".join(dict.fromkeys(reasons.values())))
    return replace(file, reason="; ".join([file.reason, *(f"not {s}: {why}" for s, why in reasons.items())]))


def _of_readers(inputs: Inputs, fit: Fit) -> Iterable[str]:
    """What the readers said and the fit has not: once, with all the files that it is true of."""
    said = [(data.attrs["source"], warnings_of(data)) for data in (*inputs.flights, *inputs.bench)]
    said += [] if inputs.cad is None else [(inputs.cad.source, list(inputs.cad.warnings))]
    sources: dict[str, list[str]] = {}
    for source, lines in said:
        for line in lines:
            if not any(line in warning for warning in fit.warnings):
                sources.setdefault(line, []).append(source)
    return (f"{', '.join(names)}: {line}" for line, names in sources.items())


def _of_cad(comparison: Comparison | None) -> Iterable[str]:
    if comparison and (rows := [row for row in comparison.rows if row.verdict == "differs"]):
        names = ", ".join(row.name for row in rows)
        yield f"{comparison.cad.source} and the vehicle differ in {names}. See the comparison with CAD."
