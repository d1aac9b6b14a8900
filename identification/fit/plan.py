"""A plan says where each parameter comes from, and holds the stages that fit them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from geomquad.arrays import Mask
from geomquad.text.units import GRAVITY
from geomquad.vehicle.parameters import NAMES
from identification.fit.bench_rows import Relation, residual_function
from identification.fit.equations import SPEED_BIASES
from identification.fit.problem import Problem, hover_speed
from identification.fit.solver import Prior, Stage
from identification.fit.terms import TERMS, neutral

Source = Literal["data", "user", "data sheet", "cad", "prior", "left out", "unseen"]


@dataclass(frozen=True)
class Choices:
    """Forms of the plan that only a trial fit can decide between."""

    left_out: frozenset[str] = frozenset()  # parameters of terms that do not pay
    lag_by_thrust: bool = False  # without rotor speeds: from the thrust, not from roll and pitch
    gyroscopic: bool = False  # Jzz from its coupling into roll and pitch


@dataclass
class Plan:
    problem: Problem
    choices: Choices
    values: dict[str, float]
    sources: dict[str, Source]
    stages: dict[str, Stage] = field(default_factory=dict)  # in the order of solving
    warnings: list[str] = field(default_factory=list)

    def is_open(self, name: str) -> bool:
        return self.sources.get(name, "unseen") == "unseen"

    def take(self, source: Source, **values: float) -> None:
        """Settle those of the parameters that are still open."""
        for name in filter(self.is_open, values):
            self.sources[name], self.values[name] = source, float(values[name])

    def claim(self, *names: str, when: object = True) -> list[str]:
        """Those of the names that are still open, if the condition holds. The data will set them."""
        claimed = [name for name in names if when and self.is_open(name)]
        self.sources.update(dict.fromkeys((name for name in claimed if name in NAMES), "data"))
        return claimed

    def assume(self, source: Source, name: str, mean: float, std: float, **shares: float) -> None:
        """name = mean + sum(share * other), as a stage, so that its doubt reaches all that rests on it."""
        if self.is_open(name):
            self.sources[name] = source
            weights = {name: 1.0} | {other: -share for other, share in shares.items()}
            self.stages[f"assumed {name}"] = Stage((name,), priors=(Prior(weights, mean, std),))

    def add_stage(
        self, title: str, free: Sequence[str], bins: Mapping[int, Mask], tables: Sequence[Relation] = ()
    ) -> None:
        loose = self._loose_bounds()
        priors = [Prior({name: 1.0}, neutral(name), loose[name]) for name in free if name in loose]
        if "rotor_gain_1" in free:  # c is the mean of the four rotors
            priors.append(Prior(dict.fromkeys(TERMS["unequal rotors"], 0.25), 1.0, 1e-5))
        if SPEED_BIASES[0] in free:  # and theta1 that of the four motors
            priors.append(Prior(dict.fromkeys(SPEED_BIASES, 0.25), 0.0, 1e-2))
        used = {equation: mask for equation, mask in bins.items() if mask.any()}
        bench = residual_function(tables) if tables and free else None
        self.stages[title] = Stage(tuple(free), used, tuple(priors), bench)

    def stage_of(self, equation: int) -> Stage | None:
        """The first stage that uses an equation: the one that fits its gain."""
        return next((stage for stage in self.stages.values() if equation in stage.bins), None)

    def fitted_in(self, name: str) -> str | None:
        """The title of the stage that sets a parameter."""
        return next((title for title, stage in self.stages.items() if name in stage.free), None)

    def _loose_bounds(self) -> dict[str, float]:
        """Standard deviations about neutral, well beyond any real vehicle's, that keep idle terms finite."""
        m, arm, J, total_speed = (
            self.problem.mass,
            self.problem.arm,
            self.values["Jxx"],
            4 * hover_speed(self.values),
        )
        by_term = {
            "rotor drag": 2 * m / total_speed,
            "vertical rotor drag": 2 * m / total_speed,
            "body drag": m,
            "vertical body drag": m,
            "translational lift": m,
            "voltage exponent": 1.0,
            "speed bend": 1.0,
            "rotor spin-up torque": 0.05 * J,
            "offset centre of mass": 0.3 * arm,
            "unequal rotors": 0.2,
            "blade flapping": 0.3 * m * GRAVITY * arm / total_speed,
            "rate damping": 20 * J,
            "yaw damping": 20 * J,
        }
        times = {"gyro_skew": 0.03, "acc_skew": 0.03, "command_delay": 0.05}
        biases = {"acc_bias_x": 2.0, "acc_bias_y": 2.0}
        return {name: by_term[term] for term, names in TERMS.items() for name in names} | times | biases
