"""Keeps a term beyond the paper's model only where it predicts left-out flight better."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from geomquad.arrays import Array
from identification.fit.equations import Values
from identification.fit.solver import Stage, block_slices, flight_rows, outside_rows, weights
from identification.fit.sources import TERMS, neutral
from identification.fit.windows import Windows
from identification.result import Term

# A term stays if it takes this share off the squared error, by more than the standard error over blocks...
WORTHWHILE, STEADY = 0.015, 1.0
# ...or this share however unevenly, as when one manoeuvre alone calls on it.
DECISIVE = 0.1
# Each of these can pass for a more common cause, rotor drag or an offset centre of mass, so it must
# add decisively to that.
SECOND_CHOICES = ("body drag", "vertical body drag", "unequal rotors")
# Left-out flight cannot judge what shows in a stand's table or in one punch. Such a term stays if it is sure.
KNOWN_TO_EXIST = ("speed bend",)


@dataclass(frozen=True)
class _Linearised:
    names: tuple[str, ...]
    to_neutral: Array  # [n]
    by_block: Array  # [equations, blocks, n + 1, n + 1]
    outside: Array  # [n + 1, n + 1]

    def left_out_errors(self, dropped: Collection[str]) -> Array:
        """[equations, blocks] squared error of each block, fitted on the others without these terms."""
        free = np.array([not any(name in TERMS[term] for term in dropped) for name in self.names] + [False])
        training = self.outside + self.by_block.sum(axis=(0, 1)) - self.by_block.sum(axis=0)
        moves = np.tile(np.append(self.to_neutral, 1.0) * ~free, (len(training), 1))
        for gram, move in zip(training, moves, strict=True):
            scale = 1 / np.sqrt(np.diag(gram)[free].clip(1e-300))
            normal = gram[np.ix_(free, free)] * np.outer(scale, scale) + 1e-10 * np.eye(free.sum())
            move[free] = -scale * np.linalg.solve(normal, scale * (gram[free] @ move))
        return np.einsum("bi,ebij,bj->eb", moves, self.by_block, moves)

    def judge(self, term: str, dropped: set[str]) -> Term:
        columns = [i for i, name in enumerate(self.names) if name in TERMS[term]]
        touched = self.by_block[:, :, columns, columns].any(axis=(1, 2))
        without = self.left_out_errors(dropped | {term})
        saved = (without - self.left_out_errors(dropped - {term})).sum(axis=0)
        share = float(saved.sum() / max(without[touched].sum(), 1e-300)) if touched.any() else 0.0
        steady = saved.mean() * np.sqrt(len(saved)) > STEADY * saved.std()
        pays = len(saved) > 1 and (share > DECISIVE or (share > WORTHWHILE and steady))
        return Term(term, bool(pays), min(share, 1.0) if len(saved) > 1 else 0.0)


def select_terms(windows: Windows, stage: Stage, values: Values) -> list[Term]:
    """Backward elimination by cross-validation, on the stage linearised at its fit with every term."""
    candidates = [term for term, names in TERMS.items() if set(names) & set(stage.free)]
    candidates = [term for term in candidates if term not in KNOWN_TO_EXIST]
    rows = flight_rows(windows, weights(windows, stage, values), values, stage.free)
    if not rows:
        return [Term(term, False, 0.0) for term in candidates]
    size, outside = len(stage.free) + 1, outside_rows(stage, values, stage.free)
    problem = _Linearised(
        stage.free,
        np.array([neutral(name) - values[name] for name in stage.free]),
        np.array([[each.gram(size, block) for block in block_slices(windows)] for each in rows.values()]),
        outside.T @ outside,
    )
    dropped: dict[str, Term] = {}
    for term in filter(candidates.__contains__, SECOND_CHOICES):
        if (share := problem.judge(term, set(dropped)).improvement) < DECISIVE:
            dropped[term] = Term(term, False, share)
    while True:
        verdicts = [problem.judge(term, set(dropped)) for term in candidates if term not in dropped]
        failing = [verdict for verdict in verdicts if not verdict.kept]
        if not failing:
            return verdicts + list(dropped.values())
        weakest = min(failing, key=lambda verdict: verdict.improvement)
        dropped[weakest.name] = weakest
