"""The primal algorithm: Algorithm 1 of Ararat, Tekgül and Ulus.

It refines an outer polyhedron of the upper image. For each vertex v it solves P(v), whose value ‖z‖ is the
distance from v to the image; where ‖z‖ > ε, the multiplier w cuts the polyhedron by w·y >= p(w). When no
vertex needs a cut, the gap is at most ε, and the weights solve the dual problem.

`LruPrimal`, the primal algorithm of Löhne, Rudloff and Ulus (2014), measures along c with PS(v, c).
"""

import numpy as np

from cvopdsl.algorithms.base import Findings, Goal
from cvopdsl.algorithms.rounds import InRounds, keys
from cvopdsl.arrays import Floats, Ints
from cvopdsl.geometry.enclosure import Enclosure
from cvopdsl.geometry.gap import project
from cvopdsl.geometry.polyhedral import outer_of_upper, upper_rows
from cvopdsl.scalarization.messages import Queries


class Primal(InRounds):
    def __init__(self, enclosure: Enclosure, goal: Goal) -> None:
        super().__init__(enclosure, goal)
        weights, bounds, first = enclosure.weights, enclosure.bounds, enclosure.anchor_count()
        self.cone = enclosure.watched(
            outer_of_upper(weights[:first], bounds[:first], enclosure.spread, enclosure.linear)
        )
        self.note_cuts(upper_rows(weights[first:], bounds[first:]), np.full(len(bounds) - first, -1))
        self._seen: set[bytes] = set()
        self._asked: tuple[Ints, Floats]

    def slant(self) -> Floats | None:
        """The direction to measure along, of norm 1. An exact run uses one, since PS(v, c) is linear."""
        return (
            self.goal.direction / self.enclosure.norm.of(self.goal.direction)
            if self.goal.rule == "exact"
            else None
        )

    def ask(self, rays: Ints) -> Queries:
        rays = rays[self.cone.rays[rays, -1] > 0]
        rows = self.cone.coordinates(rays)
        vertices = rows[:, :-1] / rows[:, -1:]
        new = {
            name: k for k, name in enumerate(keys(vertices / self.enclosure.spread)) if name not in self._seen
        }
        self._seen.update(new)
        places = np.array(list(new.values()), np.int64)
        if (
            len(places) and self.goal.warm and self.rounds == 1
        ):  # earlier work may have settled these vertices
            places = places[self._distances(vertices[places], self.enclosure.points) > self.goal.tolerance]
        self._asked, slant = (rays[places], vertices[places]), self.slant()
        return Queries(
            vertices=vertices[places], slants=None if slant is None else np.tile(slant, (len(places), 1))
        )

    def absorb(self, findings: Findings) -> None:
        (rays, vertices), (points, weights, bounds) = self._asked, findings
        depths, slant = bounds - np.einsum("ki,ki->k", weights, vertices), self.slant()
        if slant is not None:
            depths /= np.where(np.isfinite(depths), weights @ slant, 1.0)
        cuts = depths > self.goal.tolerance
        self.note_cuts(upper_rows(weights[cuts], bounds[cuts]), rays[cuts])
        if self.goal.rule == "exact":  # each vertex that stays must have been attained
            offsets = (vertices - points)[~cuts]
            reach = self._distances(np.nan_to_num(offsets), np.zeros((1, offsets.shape[1])))
            self.residual = max(self.residual, np.inf if np.isnan(offsets).any() else reach.max(initial=0.0))

    def proved_gap(self) -> float:
        return max(self.residual, self.goal.tolerance if self.goal.warm else 0.0)

    def _distances(self, vertices: Floats, points: Floats) -> Floats:
        norm = self.enclosure.norm
        return norm.of(project(vertices, points, self.enclosure.cone.rays, norm)[0])


class LruPrimal(Primal):
    def slant(self) -> Floats:
        return self.goal.direction / self.enclosure.norm.of(self.goal.direction)
