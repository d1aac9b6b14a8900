"""fit.json."""

import json
from dataclasses import asdict
from math import isfinite
from typing import Any

import numpy as np

from identification.checks.cad import Comparison
from identification.report.dossier import Dossier

FORMAT = 1


def fit_record(dossier: Dossier) -> dict[str, Any]:
    """What fit.json holds. A command may add keys of its own before `to_json`."""
    fit = dossier.fit
    return {
        "format": FORMAT,
        "simulated": fit.simulated,
        "layout": fit.vehicle.layout,
        "spin_reversed": fit.vehicle.spin_reversed,
        "warnings": fit.warnings,
        "doubts": fit.doubts,
        "advice": fit.advice,
        "findings": [
            asdict(each) | {"severity": each.severity, "blocks": each.blocks} for each in fit.findings
        ],
        "files": [
            {"name": file.name, "status": "used" if file.used else "skipped", "reason": file.reason}
            for file in dossier.files
        ],
        "parameters": {name: asdict(estimate) for name, estimate in fit.parameters.items()},
        "derived": {name: asdict(estimate) for name, estimate in fit.derived.items()},
        "cad": dossier.cad and _cad_record(dossier.cad),
        "flights": [asdict(flight) for flight in fit.flights],
        "validation": [
            {key: getattr(v, key) for key in ("signal", "unit", "r_squared", "rms_error", "outcome")}
            for v in fit.validation
        ],
        "replay": fit.replay
        and {
            key: getattr(fit.replay, key) for key in ("outcome", "r_squared", "real_error", "predicted_error")
        },
        "terms": [asdict(term) for term in fit.terms],
        "timeline": [asdict(span) for span in fit.timeline],
    }


def to_json(record: dict[str, Any]) -> str:
    """Strict JSON: a number that is not finite is null."""
    return json.dumps(_plain(record), indent=2, allow_nan=False) + "\n"


def _cad_record(comparison: Comparison) -> dict[str, Any]:
    return {
        "file": comparison.cad.source,
        "mass": comparison.cad.mass,
        "inertia": comparison.cad.inertia,
        "comparison": {
            row.name: {
                "cad": row.cad,
                "value": row.estimate.value,
                "std": row.estimate.std,
                "unit": row.estimate.unit,
                "difference_percent": row.percent,
                "difference_std": row.sigmas,
                "verdict": row.verdict,
            }
            for row in comparison.rows
        },
        "causes": comparison.causes,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, str):  # a file name that is not Unicode holds lone surrogates
        return value.encode(errors="replace").decode()
    return None if isinstance(value, float) and not isfinite(value) else value
