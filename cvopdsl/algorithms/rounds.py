"""What the paper's two algorithms share: visit each unseen ray of an outer cone, then apply the cuts."""

from abc import abstractmethod

import numpy as np

from cvopdsl.algorithms.base import Algorithm, Goal
from cvopdsl.arrays import Floats, Ints
from cvopdsl.geometry.enclosure import Enclosure
from cvopdsl.geometry.polyhedral import Polyhedral
from cvopdsl.scalarization.messages import Queries

SAME_RAY = 1e-10
"""Rays that agree to this are copies of one degenerate ray, and share a solve."""
EXACT_BATCH = 16
"""An exact run cuts after this many solves, or one for this many cuts so far: seldom enough to batch
its work, soon enough to spare solves."""


def keys(rows: Floats) -> list[bytes]:
    """Equal for rows that are copies of each other, but for a rare near miss that costs a solve."""
    return [row.tobytes() for row in np.rint(rows / SAME_RAY + 0.137) + 0.0]


class InRounds(Algorithm):
    """With `eager`, cuts are applied as they are found, so that rays which they remove are never solved."""

    cone: Polyhedral
    """The algorithm's own outer approximation, made of the cuts that it applied."""

    def __init__(self, enclosure: Enclosure, goal: Goal) -> None:
        super().__init__(enclosure, goal)
        self._waiting: Ints = np.zeros(0, np.int64)
        self._cuts: list[tuple[Floats, Ints]] = []
        self._first_unseen = 0

    @abstractmethod
    def ask(self, rays: Ints) -> Queries:
        """The subproblems of those rays that need one."""

    def is_met(self) -> bool:
        """Whether to stop after this round, although rays are left."""
        return False

    def note_cuts(self, rows: Floats, rays: Ints) -> None:
        if len(rows):
            self._cuts.append((rows, rays))

    @property
    def between_rounds(self) -> bool:
        return not len(self._waiting)

    def propose(self, least: int, most: int) -> Queries:
        at_once = self.goal.eager or self.goal.rule == "exact"
        if at_once:
            batch = least * max(EXACT_BATCH, self.cone.labels // EXACT_BATCH)
            most = min(most, least if self.goal.eager else batch)
        while True:
            if at_once or self.between_rounds:
                self._apply_cuts()
                self._waiting = self._waiting[self.cone.heirs[self._waiting] < 0]
            if self.between_rounds:
                self._waiting, self._first_unseen = self.cone.live(self._first_unseen), self.cone.made
                if self.between_rounds or self.is_met():
                    return Queries()
                self.rounds += 1
            rays, self._waiting = self._waiting[:most], self._waiting[most:]
            if len(queries := self.ask(rays)):
                return queries

    def _apply_cuts(self) -> None:
        if self._cuts:
            self.cone.cut(*map(np.concatenate, zip(*self._cuts, strict=True)))
            self._cuts = []
