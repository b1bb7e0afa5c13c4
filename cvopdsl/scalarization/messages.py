"""What passes between the algorithms and the oracle. All of it is plain data, fit to send to a worker.

Objective vectors y here have the maximised objectives negated, and are in the model's own units.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any

import numpy as np

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.kernels.jit import clock


@dataclass(frozen=True, eq=False)
class Frame:
    """The algorithms' coordinates u = (y − centre) / scale, and the accuracy that they need."""

    centre: Floats
    scale: Floats
    """Chosen so that the norm of u is proportional to the gap's, and the front is about 1 across."""
    spread: Floats
    """How much each objective varies over the front, which sets its weight in the solver's eyes."""
    norm: Norm
    cone: OrderingCone
    """The image's recession cone: the ordering cone, unless the problem is unbounded."""
    allowance: float
    """The distance in u that may be given away to inexact solves and to polishing."""
    polish: bool = False
    """Whether to spend further solves on replacing points that may be dominated."""
    units: Floats | None = None
    """Typical sizes of the conic solver's variables, where they are far from 1."""
    leeway: float = 0.0
    """The distance in u that may be given away at most, as for a less remote point; 0 if it is not known."""
    stamp: int = field(default_factory=itertools.count().__next__, init=False)
    """Lets a worker recognise a copy of the frame that it has already prepared for."""

    @cached_property
    def inward(self) -> Floats:
        """A weight well inside the dual cone."""
        generators = self.cone.dual_rays
        return self.balanced(self.balanced(generators).sum(axis=0))

    def balanced(self, weights: Floats) -> Floats:
        """Weights scaled so that w·y varies by about 1 over the front."""
        scaled: Floats = weights / np.linalg.norm(weights * self.spread, axis=-1, keepdims=True)
        return scaled

    def length(self, weights: Floats) -> Floats:
        """What a difference in w·y is divided by to give a distance in u."""
        return self.norm.dual.of(weights * self.scale)

    def remoteness(self, values: Floats) -> Floats:
        """How many spreads each objective vector is from the centre; NaN without one."""
        return np.asarray((np.abs(values - self.centre) / self.spread).max(axis=1))


@dataclass(frozen=True)
class Queries:
    """Subproblems of one kind, in the frame's coordinates: WS(w), P(v), or PS(v, d) if there are `slants`."""

    weights: Floats | None = None
    vertices: Floats | None = None
    slants: Floats | None = None

    def __len__(self) -> int:
        rows = self.vertices if self.weights is None else self.weights
        return 0 if rows is None else len(rows)

    def __getitem__(self, rows: slice | Ints) -> "Queries":
        return Queries(*(None if a is None else a[rows] for a in (self.weights, self.vertices, self.slants)))


class Verdict(IntEnum):
    """What a solver made of a subproblem. Only `SOLVED` is checked; the next two are its own claims."""

    SKIPPED = 0
    SOLVED = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    FAILED = 4


@dataclass
class Answers:
    """A row for each query. Values are NaN without a feasible point, and a bound is −inf without a proof."""

    verdicts: Ints
    points: Floats
    values: Floats
    weights: Floats
    bounds: Floats
    unique: Flags
    """Whether the point is known to need no polishing, as when it is the only minimiser."""
    tally: Counter[str] = field(default_factory=Counter)
    """Solver calls by path, and `polishing` and `retries`."""
    magnitudes: Floats | float = 0.0
    """How large the conic solver's variables were, from which a frame's `units` are chosen."""

    @staticmethod
    def none(count: int, n: int, q: int) -> "Answers":
        points, values, weights = np.zeros((count, n)), np.full((count, q), np.nan), np.zeros((count, q))
        return Answers(
            np.zeros(count, int), points, values, weights, np.full(count, -np.inf), np.zeros(count, bool)
        )

    @staticmethod
    def join(parts: Sequence["Answers"]) -> "Answers":
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        tally = sum((part.tally for part in parts), Counter[str]())
        return Answers(**arrays, tally=tally, magnitudes=reduce(np.maximum, (p.magnitudes for p in parts)))

    def __len__(self) -> int:
        return len(self.bounds)

    def __getitem__(self, rows: Any) -> "Answers":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS}, tally=Counter())

    def __setitem__(self, rows: Any, other: "Answers") -> None:
        for name in _ARRAYS:
            getattr(self, name)[rows] = getattr(other, name)

    @property
    def has_point(self) -> Flags:
        return ~np.isnan(self.values[:, 0])

    @property
    def has_cut(self) -> Flags:
        return self.bounds > -np.inf

    @property
    def levels(self) -> Floats:
        """w·y, or inf without a point."""
        return np.where(self.has_point, np.einsum("ki,ki->k", self.weights, self.values), np.inf)


_ARRAYS = ("verdicts", "points", "values", "weights", "bounds", "unique")


class Deadline:
    """Tells a solver when to give up. A copy sent to another process keeps the time that was left."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = clock() + seconds
        self.interrupted = False

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else self._end - clock()

    @property
    def passed(self) -> bool:
        return self.left <= 0

    def extend(self) -> None:
        """Lift the time limit."""
        self._end = math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Deadline, (self.left,)
