"""What `sandwich` and `dlsw` share: always aim at the outer vertices farthest from the inner set."""

from abc import abstractmethod

import numpy as np

from cvopdsl.algorithms.base import Algorithm, Findings, Goal
from cvopdsl.arrays import Flags, Ints
from cvopdsl.geometry.enclosure import Enclosure
from cvopdsl.geometry.gap import FarVertices
from cvopdsl.geometry.ordering import unit_rows
from cvopdsl.scalarization.messages import Queries
from cvopdsl.scalarization.polishing import BOUNDARY

BATCH_SHARE = 0.5
"""A batch may hold this share of the cuts so far. Its vertices lie apart, so few of its solves are wasted."""
LEEWAY = 0.95
"""A batch takes a vertex that is at least this share as far as the farthest."""
IDLE_LEEWAY = 0.5
"""The same when a worker would otherwise be idle."""
TASKS_EACH = 3
PROGRESS = 0.999
"""A vertex that is still there has made progress if its distance has fallen below this share."""
TRIES = 3
"""A vertex is given up after this many solves without progress."""
PATIENCE = 30
"""The run stalls when inexact answers lead exact ones by this many: the solver's precision is reached."""


class FarthestFirst(Algorithm):
    def __init__(self, enclosure: Enclosure, goal: Goal) -> None:
        super().__init__(enclosure, goal)
        self._far: FarVertices
        self._visits: dict[int, tuple[float, int]] = {}
        """For a vertex that outlived its solve: its distance then, and the solves without progress."""
        self._strikes = 0

    @abstractmethod
    def aim(self, far: FarVertices, stuck: Ints) -> Queries:
        """A subproblem for each vertex; `stuck` counts its last solves that made no progress."""

    def propose(self, least: int, most: int) -> Queries:
        while self._strikes < PATIENCE:
            far = self._batch(least, most)
            if not len(far.ids):
                break
            stuck = self._count_visits(far)
            for ray in far.ids[stuck > TRIES]:
                self.enclosure.give_up(int(ray))
            if (hopeful := stuck <= TRIES).any():
                self._far, self.hints, self.rounds = far[hopeful], far.ids[hopeful], self.rounds + 1
                return self.aim(self._far, stuck[hopeful])
        return Queries()

    def _batch(self, least: int, most: int) -> FarVertices:
        """With workers, several vertices each, so that uneven solves even out."""
        full = least if least == 1 else TASKS_EACH * least
        count = min(most, max(full, int(BATCH_SHARE * len(self.enclosure.bounds))))
        far = self.enclosure.farthest(count, self.goal.tolerance, LEEWAY if count > 1 else 1.0)
        if 0 < len(far.ids) < min(full, count):
            far = self.enclosure.farthest(min(full, count), self.goal.tolerance, IDLE_LEEWAY)
        return far if least == 1 else far[self._even_share(far, least)]

    def _even_share(self, far: FarVertices, workers: int) -> Flags:
        """Leave out the last few vertices, if that gives every worker as many solves. They come up again.

        A normal on the boundary of the dual cone counts twice, since its point will need polishing.
        """
        solves = 1 + ((unit_rows(far.normals) @ self.enclosure.cone.rays.T).min(axis=1) < BOUNDARY)
        kept, spare = np.ones(len(solves), bool), solves.sum() % workers
        if solves.sum() > workers >= 2 * spare:
            for k in range(len(solves) - 1, 0, -1):
                if solves[k] <= spare:
                    kept[k], spare = False, spare - solves[k]
        return kept

    def _count_visits(self, far: FarVertices) -> Ints:
        stuck = np.zeros(len(far.ids), int)
        for k, ray in enumerate(far.ids.tolist()):
            if ray in self._visits:
                before, count = self._visits[ray]
                stuck[k] = 0 if self.enclosure.norm.of(far.offsets[k]) < PROGRESS * before else count + 1
                self._visits[ray] = before, int(stuck[k])
        return stuck

    def absorb(self, findings: Findings) -> None:
        far = self._far
        distances = self.enclosure.norm.of(far.offsets)
        for k in np.flatnonzero(self.enclosure.outer().heirs[far.ids] < 0):
            ray = int(far.ids[k])
            self._visits[ray] = float(distances[k]), self._visits.get(ray, (0.0, 0))[1]
        slack = np.einsum("ki,ki->k", findings.weights, findings.points) - findings.bounds
        exact = (slack < distances / 2)[np.isfinite(findings.bounds) | np.isfinite(findings.points[:, 0])]
        self._strikes = max(0, self._strikes + len(exact) - 2 * int(exact.sum()))

    def gap(self) -> float:
        return self.enclosure.last_gap
