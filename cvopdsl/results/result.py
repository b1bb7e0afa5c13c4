"""The result of a run, in the user's own signs and units."""

from dataclasses import dataclass, field
from typing import Any

from cvopdsl.arrays import Floats
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.problem import Objective, Variable


@dataclass(frozen=True, eq=False)
class Cuts:
    """Every attainable y has `weights @ y >= bounds`."""

    weights: Floats
    bounds: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A front with its certificate. docs/guarantee.md says what it promises."""

    status: str
    message: str
    algorithm: str
    norm: str
    scale: Floats
    eps: float | None
    gap: float | None
    dual_gap: float | None
    cone: OrderingCone
    """In the user's signs, like everything here: a maximised objective's column is negated."""
    objectives: tuple[Objective, ...]
    values: Floats
    declarations: tuple[Variable, ...]
    points: Floats
    """One flat decision for each row of `values`."""
    directions: Floats
    cuts: Cuts
    history: list[dict[str, Any]]
    """For each round: `solves`, `gap`, `seconds`, and with indicators `hypervolume`."""
    fingerprint: str
    stats: dict[str, Any]
    point_directions: Floats | None = None
    """For an unbounded linear problem, a flat feasible direction for each row of `directions`."""
    conflict: list[str] | None = None
    indicators: dict[str, float] | None = None
    direction: Floats | None = None
    """The vector c inside the cone that the model or the options stated, if any."""
    source: str = field(default="")
    """The model's text, for the report."""
