"""How well a vehicle's parameters are known, as `[uncertainty]` in vehicle.toml holds it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geomquad.arrays import Array, finite_array
from geomquad.errors import InputError
from geomquad.vehicle.parameters import BY_NAME, is_positive


@dataclass(frozen=True, eq=False)
class Uncertainty:
    names: tuple[str, ...]  # as in fit.json
    std: Array  # [N], in each parameter's unit
    correlation: Array  # [N, N]

    def __post_init__(self) -> None:
        if isinstance(self.names, str) or not all(isinstance(name, str) for name in self.names):
            raise InputError("uncertainty.names must be a list of parameter names.")
        if unknown := [name for name in self.names if name not in BY_NAME]:
            raise InputError(f'uncertainty.names holds "{unknown[0]}", which is not a parameter.')
        count = len(self.names)
        std = finite_array("uncertainty.std", self.std, (count,))
        correlation = finite_array("uncertainty.correlation", self.correlation, (count, count))
        if (std < 0).any() or (abs(correlation) > 1 + 1e-6).any():
            raise InputError("uncertainty needs std of 0 or more, and correlations from -1 to 1.")
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "std", std)
        object.__setattr__(self, "correlation", correlation)

    def draw(self, values: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
        """One plausible set of the uncertain values. Those that must be positive are log-normal."""
        spread, axes = np.linalg.eigh(self.correlation)
        # The symmetric root is unique, so a seed means the same draw with any LAPACK.
        root = (axes * np.sqrt(spread.clip(0))) @ axes.T
        errors = self.std * (root @ rng.standard_normal(len(self.names)))
        drawn = {}
        for name, error in zip(self.names, errors, strict=True):
            value = values[name]
            if is_positive(name):
                drawn[name] = value * np.exp(error / value)
            else:
                drawn[name] = max(value + error, 0.0) if BY_NAME[name].sign != "any" else value + error
        return drawn
