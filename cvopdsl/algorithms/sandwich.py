"""The sandwich algorithm: weighted sums only, each aimed at an outer vertex far from the inner set.

The weight w is the normal where the vertex projects onto the inner set. WS(w) then cuts the vertex off, or
finds a point that brings the inner set nearer to it; no solve is spent on confirming a facet. It stops
when the gap, which is the largest such distance, is at most ε.
"""

import numpy as np

from cvopdsl.algorithms.farthest import FarthestFirst
from cvopdsl.arrays import Flags, Floats
from cvopdsl.geometry.gap import FarVertices
from cvopdsl.geometry.ordering import unit_rows
from cvopdsl.geometry.polyhedral import SimpleCone
from cvopdsl.scalarization.messages import Queries

NUDGE = 1e-3
"""A weight that led nowhere is moved this far towards the dual cone's centre, where solvers fare better."""
SAFETY = 1.02
"""A stretch is planned as this much longer than it looks, since one piece too few costs a halving."""


class Sandwich(FarthestFirst):
    def aim(self, far: FarVertices, again: Flags) -> Queries:
        weights = unit_rows(far.normals)
        if weights.shape[1] == 2 and not self.enclosure.linear:
            weights = np.where(again[:, None], weights, self._spaced(far, weights))
        if again.any():
            weights[again] += NUDGE * unit_rows(self.enclosure.cone.dual_rays).mean(axis=0)
        return Queries(weights=weights)

    def _spaced(self, far: FarVertices, normals: Floats) -> Floats:
        """With two objectives, split a stretch so that both parts hold a whole number of final pieces.

        The gap of a piece goes with the square of its angle, so a stretch with gap d needs √(d/ε) pieces.
        Plain halving would round that up to a power of two.
        """
        outer = self.enclosure.outer()
        assert isinstance(outer, SimpleCone)
        ends = unit_rows(self.enclosure.weights[outer.facets[far.ids] - 1])
        pieces = np.ceil(SAFETY * np.sqrt(self.enclosure.norm.of(far.offsets) / self.goal.tolerance))
        towards = (pieces % 2 / pieces)[:, None]
        spaced: Floats = (1 - towards) * normals + towards * ends[:, 0]
        return spaced
