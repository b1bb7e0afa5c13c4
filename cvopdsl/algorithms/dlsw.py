"""The algorithm of Dörfler, Löhne, Schneider and Weißing (2021).

It takes the outer vertex v farthest from the inner set and solves PS(v, d), with d pointing from v to its
projection. It stops when that distance, which is the gap, is at most ε.
"""

from cvopdsl.algorithms.farthest import FarthestFirst
from cvopdsl.arrays import Ints
from cvopdsl.geometry.gap import FarVertices
from cvopdsl.scalarization.messages import Queries

INSIDE = 1e-6
"""A unit direction must be this far inside the cone, or PS(v, d) may have no multiplier."""
NUDGE = 0.1
"""How much of c is added to a direction that is not."""


class Dlsw(FarthestFirst):
    def aim(self, far: FarVertices, stuck: Ints) -> Queries:
        norm, centre = self.enclosure.norm, self.goal.direction
        slants = far.offsets / norm.of(far.offsets)[:, None]
        edgewise = (stuck > 0) | ((slants @ self.enclosure.cone.dual_rays.T).min(axis=1) < INSIDE)
        slants[edgewise] += NUDGE * centre / norm.of(centre)
        return Queries(vertices=far.vertices, slants=slants)
