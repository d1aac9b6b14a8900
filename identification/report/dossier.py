"""A fit with all that surrounds it: the files' fates and the comparison with CAD."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from identification.checks.cad import Comparison, compare
from identification.checks.verdict import with_findings
from identification.findings import Finding
from identification.inputs.gather import InputFile, Inputs
from identification.result import Fit


@dataclass(frozen=True)
class Dossier:
    name: str  # of the vehicle: its folder's
    fit: Fit  # with the findings about the files too
    files: tuple[InputFile, ...]
    cad: Comparison | None


def fit_inputs(inputs: Inputs, progress: Callable[[str], None] | None = None) -> Dossier:
    from identification.pipeline import identify

    fit = identify(inputs.flights, bench=inputs.bench, cad=inputs.cad, progress=progress, **inputs.known)
    return dossier_of(inputs, fit)


def dossier_of(inputs: Inputs, fit: Fit) -> Dossier:
    first = next(file for file in inputs.files if file.kind in ("log", "bench"))
    return Dossier(
        first.path.absolute().parent.resolve().name,
        with_findings(fit, _of_files(inputs)),
        tuple(_after_fit(file, fit.unused) for file in inputs.files),
        None if inputs.cad is None else compare(inputs.cad, fit.parameters),
    )


def _after_fit(file: InputFile, unused: Mapping[str, str]) -> InputFile:
    """A file that was read is still skipped if the fit had no use for any of it."""
    reasons = {source: unused[source] for source in file.sources if source in unused}
    if not reasons:
        return file
    if len(reasons) == len(file.sources):
        return replace(file, used=False, reason="; ".join(dict.fromkeys(reasons.values())))
    return replace(file, reason="; ".join([file.reason, *(f"not {s}: {why}" for s, why in reasons.items())]))


def _of_files(inputs: Inputs) -> Iterator[Finding]:
    yield from inputs.warnings
    if inputs.cad is not None:
        yield from (Finding("cad-oddity", text, files=(inputs.cad.source,)) for text in inputs.cad.warnings)
