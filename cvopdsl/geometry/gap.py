"""The distance from the outer set to the inner one, kept up to date as both change."""

from dataclasses import dataclass

import numpy as np

from cvopdsl.arrays import Flags, Floats, Ints, unit_rows
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.polyhedral import Polyhedral, SimpleCone, grown
from cvopdsl.kernels import projection

SLICE = 20_000_000
"""Projections between checks, times the fourth power of the dimension, which their cost goes with."""


@dataclass(frozen=True)
class FarVertices:
    """Outer vertices, each with the offset to its nearest inner point and the normal there."""

    ids: Ints
    vertices: Floats
    offsets: Floats
    normals: Floats

    def __getitem__(self, rows: Flags) -> "FarVertices":
        return FarVertices(self.ids[rows], self.vertices[rows], self.offsets[rows], self.normals[rows])


def inner_set(
    points: Floats, directions: Floats, touching: Ints, loose: Ints, norm: Norm
) -> projection.Inner:
    points, directions = np.ascontiguousarray(points), np.ascontiguousarray(unit_rows(directions))
    return projection.Inner(points, directions, touching, loose, norm.code)


def project(vertices: Floats, points: Floats, directions: Floats, norm: Norm) -> tuple[Floats, Floats]:
    """Each vertex's offset to the nearest member of conv(points) + cone(directions), and the normal."""
    q, none = vertices.shape[1], np.zeros(0, np.int64)
    inner, work = inner_set(points, directions, none, none, norm), projection.workspace(q)
    outer = _without_edges(np.zeros((0, q + 1)), np.ones(q + 1), np.zeros(0, np.int32), np.zeros(2, np.int64))
    offsets, normals = np.empty_like(vertices), np.empty_like(vertices)
    for k, vertex in enumerate(vertices):
        work.vertex[:] = vertex
        projection.project(-1, 0.0, outer, inner, work)
        offsets[k], normals[k] = work.offset, work.normal
    return offsets, normals


def least_dual_norm(weights: Floats, norm: Norm) -> float:
    """The least dual norm on the convex hull of `weights`: the paper's m."""
    q = weights.shape[1]
    return float(norm.dual.of(project(np.zeros((1, q)), weights, np.zeros((0, q)), norm.dual)[0][0]))


def _without_edges(rays: Floats, units: Floats, heirs: Ints, counts: Ints) -> projection.Outer:
    edges = np.zeros((len(rays), 0), np.int32)
    return projection.Outer(
        rays, units, edges, edges, heirs, np.zeros(0, np.int64), np.zeros(0, np.int32), counts
    )


class GapMeter:
    """A vertex's distance only falls as points arrive, so stale ones stay valid bounds in a heap."""

    def __init__(self, outer: Polyhedral) -> None:
        self._outer = outer
        self._work = projection.workspace(len(outer.units) - 1)
        self._heap = projection.Heap(np.zeros(0), np.zeros(0, np.int64), np.zeros(2, np.int64))
        self._skip: Flags = np.zeros(0, bool)
        self._given_up: list[int] = []
        self.bound = np.inf
        """An upper bound on the distance of every vertex, as of the last search."""

    def farthest(self, inner: projection.Inner, count: int, floor: float, leeway: float) -> FarVertices:
        """Up to `count` vertices farther than `floor`, apart from each other, about the farthest first."""
        room = self._outer.made + 1
        self._heap = self._heap._replace(keys=grown(self._heap.keys, room), rays=grown(self._heap.rays, room))
        self._skip = grown(self._skip, room)
        ids, found = np.zeros(count, np.int64), np.zeros((count, 3, len(self._work.vertex)))
        state = self._arrays(), inner, self._heap, self._work
        most = 1 + SLICE // len(self._outer.units) ** 4
        while not projection.enter(most, *state):
            self._outer.check()
        while True:
            chosen, bound = projection.farthest(most, floor, leeway, self._skip, *state, ids, found)
            self._given_up = [ray for ray in self._given_up if self._outer.heirs[ray] < 0]
            # An outer set always has a vertex. If round-off has lost them all, nothing is known.
            distances = [self.distance(ray, inner) for ray in self._given_up]
            self.bound = max(distances + [bound] * bool(self._heap.counts[0]), default=np.inf)
            if chosen or bound <= floor:
                return FarVertices(ids[:chosen], *found[:chosen].transpose(1, 0, 2))
            self._outer.check()

    def by_distance(self) -> tuple[Ints, Floats]:
        """The vertices as of the last search, with upper bounds on their distances, the largest first."""
        size = self._heap.counts[0]
        ids = np.append(self._heap.rays[:size], self._given_up).astype(np.int64)
        limits = np.append(self._heap.keys[:size], np.full(len(self._given_up), np.inf))
        order = np.argsort(-limits)
        order = order[self._outer.heirs[ids[order]] < 0]
        return ids[order], limits[order]

    def distance(self, ray: int, inner: projection.Inner) -> float:
        return projection.project(ray, 0.0, self._arrays(), inner, self._work)

    def give_up(self, ray: int) -> None:
        """Offer this vertex no more. It still counts in `bound`."""
        self._skip[ray] = True
        self._given_up.append(ray)

    def _arrays(self) -> projection.Outer:
        cone = self._outer
        if isinstance(cone, SimpleCone):
            edges = cone.facets, cone.links, cone.heirs, cone.marks, cone.stack
            return projection.Outer(cone.rays, cone.units, *edges, cone.counts)
        return _without_edges(cone.rays, cone.units, cone.heirs, cone.counts)
