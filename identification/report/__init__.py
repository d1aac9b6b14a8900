"""What a fit leaves behind: vehicle.toml, fit.json and report.html."""

from collections.abc import Mapping
from typing import Any

from identification.report.dossier import Dossier
from identification.report.page import render
from identification.report.record import fit_record, to_json

OUTPUTS = ("vehicle.toml", "fit.json", "report.html")


def output_files(dossier: Dossier, more_keys: Mapping[str, Any] | None = None) -> dict[str, str]:
    """The text of each output, by its name. `more_keys` are added to fit.json."""
    texts = (
        dossier.fit.vehicle.to_toml(),
        to_json(fit_record(dossier) | dict(more_keys or {})),
        render("fit.html.j2", dossier=dossier),
    )
    return dict(zip(OUTPUTS, texts, strict=True))
