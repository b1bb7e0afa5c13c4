"""The geometric dual algorithm: Algorithm 2 of Ararat, Tekgül and Ulus.

It refines an outer cone of the lower image D = {(w, α) : α <= p(w)}. For each extreme ray (w, α), with w
of dual norm 1, it solves WS(w); where α − p(w) > ε, the point y found cuts the cone by α <= w·y. When no
ray needs a cut, the gap is at most ε / m, m being the least dual norm on the hull of the generators wʲ.

`LruDual`, the dual algorithm of Löhne, Rudloff and Ulus (2014), is the same with c·w as the dual norm.
"""

import numpy as np

from cvopdsl.algorithms.base import Findings, Goal
from cvopdsl.algorithms.rounds import InRounds, keys
from cvopdsl.arrays import Floats, Ints
from cvopdsl.geometry.enclosure import Enclosure
from cvopdsl.geometry.gap import least_dual_norm
from cvopdsl.geometry.ordering import unit_rows
from cvopdsl.geometry.polyhedral import SIMPLE_DIMENSION, lower_rows, outer_of_lower
from cvopdsl.scalarization.messages import Queries


class Dual(InRounds):
    def __init__(self, enclosure: Enclosure, goal: Goal) -> None:
        super().__init__(enclosure, goal)
        self._q = len(enclosure.spread)
        # With many objectives, a linear problem's outer set costs far more than the algorithm itself.
        self.measures &= not (enclosure.linear and self._q >= SIMPLE_DIMENSION)
        self._generators = self.normalised(enclosure.cone.dual_rays)
        self.epsilon = goal.tolerance * (self.least_norm() if goal.rule == "gap" else 1.0)
        # What is known of each solved weight: p(w) for the weight of dual norm 1, and the point.
        points = np.where(enclosure.touching[:, None] >= 0, enclosure.points[enclosure.touching], np.nan)
        self._solved = dict(zip(self._keys(enclosure.weights), np.c_[points, enclosure.bounds], strict=True))
        self._asked: tuple[Ints, Floats, list[bytes]] | None = None
        self._started = goal.warm or self._q == 1
        if self._started:
            self._start_from(enclosure.points)

    def normalised(self, rays: Floats) -> Floats:
        return self.enclosure.norm.normalised(rays, self._q)

    def least_norm(self) -> float:
        """m: a dual error of ε·m is a gap of at most ε."""
        return least_dual_norm(self._generators, self.enclosure.norm)

    def proved_gap(self) -> float:
        return self.residual / self.least_norm()

    def is_met(self) -> bool:
        return self.goal.rule == "gap" and self.gap() <= self.goal.tolerance

    def propose(self, least: int, most: int) -> Queries:
        if not self._started:
            return Queries(weights=self._generators.sum(axis=0, keepdims=True))
        return super().propose(least, most)

    def ask(self, rays: Ints) -> Queries:
        rays = rays[self.cone.rays[rays, : self._q].any(axis=1)]
        rows = self.normalised(self.cone.coordinates(rays))
        names = self._keys(rows[:, : self._q])
        if known := [k for k, name in enumerate(names) if name in self._solved]:
            self._compare(rays[known], rows[known], np.array([self._solved[names[k]] for k in known]))
        new = {name: k for k, name in enumerate(names) if name not in self._solved}
        places = np.array(list(new.values()), np.int64)
        self._asked = rays[places], rows[places], list(new)
        return Queries(weights=rows[places, : self._q])

    def absorb(self, findings: Findings) -> None:
        facts = np.c_[findings.points, findings.bounds]
        if self._asked is None:
            self._solved.update(
                zip(self._keys(self._generators.sum(axis=0, keepdims=True)), facts, strict=True)
            )
            self._start_from(self.enclosure.points[-1:] if np.isnan(facts[0, 0]) else findings.points)
            return
        rays, rows, names = self._asked
        self._solved.update(zip(names, facts, strict=True))
        self._compare(rays, rows, facts)

    def _start_from(self, points: Floats) -> None:
        enclosure, self._started = self.enclosure, True
        first = outer_of_lower(points[:1], enclosure.cone.rays, enclosure.spread, enclosure.linear)
        self.cone = enclosure.watched(first)
        self.note_cuts(lower_rows(points[1:]), np.full(len(points) - 1, -1))

    def _compare(self, rays: Ints, rows: Floats, facts: Floats) -> None:
        """Cut where α − p(w) > ε. A solve that failed, or whose point would not cut, confirms nothing."""
        weights, levels, points = rows[:, :-1], rows[:, -1], facts[:, :-1]
        errors = levels - facts[:, -1] * self.enclosure.norm.dual.of(weights)
        cuts = (errors > self.epsilon) & (levels - np.einsum("ki,ki->k", weights, points) > self.epsilon / 2)
        self.residual = max(self.residual, errors[~cuts].max(initial=0.0))
        self.note_cuts(lower_rows(points[cuts]), rays[cuts])

    def _keys(self, weights: Floats) -> list[bytes]:
        return keys(unit_rows(weights * self.enclosure.spread))


class LruDual(Dual):
    def normalised(self, rays: Floats) -> Floats:
        scaled: Floats = rays / (rays[:, : self._q] @ self.goal.direction)[:, None]
        return scaled

    def least_norm(self) -> float:
        """A dual error of ε puts the inner set, moved by −ε·c, round the image."""
        return 1 / float(self.enclosure.norm.of(self.goal.direction))
