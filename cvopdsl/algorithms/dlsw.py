"""The algorithm of Dörfler, Löhne, Schneider and Weißing (2021).

It takes the outer vertex v farthest from the inner set and solves PS(v, d), with d pointing from v to its
projection. It stops when that distance, which is the gap, is at most ε.
"""

from cvopdsl.algorithms.farthest import FarthestFirst
from cvopdsl.arrays import Flags
from cvopdsl.geometry.gap import FarVertices
from cvopdsl.scalarization.messages import Queries


class Dlsw(FarthestFirst):
    def aim(self, far: FarVertices, again: Flags) -> Queries:
        return Queries(
            vertices=far.vertices, slants=far.offsets / self.enclosure.norm.of(far.offsets)[:, None]
        )
