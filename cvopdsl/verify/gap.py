"""The gap: every point of the outer set is near the inner set.

The distance to the inner set is convex, so where both sets recede alike it peaks at an outer vertex.
With many objectives those can be too many to list; then the inner facets give a bound instead.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import KDTree

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats, unit_rows
from cvopdsl.results.ranges import spread
from cvopdsl.results.record import Record
from cvopdsl.results.text import counted
from cvopdsl.verify.distances import InnerSet, distance_to_halfspaces, outside_cone
from cvopdsl.verify.enumeration import (
    EnumerationError,
    facet_normals,
    vertices_by_cdd,
    vertices_by_qhull,
    within,
)
from cvopdsl.verify.findings import DUAL_ORDERS, ORDERS, Finding, noise

QHULL_DIMENSIONS = 6
"""Up to so many objectives Qhull copes with any input, and beyond only with curved fronts."""

PATIENCE = (15.0, 300.0)
"""Beyond that, the seconds that each way to list vertices or facets gets, in a first and a second round."""


def check_gap(result: Record) -> Finding:
    if result.gap is None:
        return Finding("gap", True, "none is claimed")
    try:
        sets = _Sets(result)
        if not sets.recede_alike():
            return Finding("gap", False, "it is infinite: the cuts leave a direction open")
        return sets.finding()
    except EnumerationError as error:
        return Finding("gap", False, f"it could not be measured: {error}")


class _Sets:
    """The inner and outer sets, centred and in ranges of the objectives, where they are well shaped.

    Multiplied by `stretch`, coordinates are those of the norm, with the distance allowed as their unit.
    """

    def __init__(self, result: Record) -> None:
        centre, units = result.values.mean(axis=0), spread(result)
        weights = result.cuts.weights
        lengths = np.linalg.norm(weights * units, axis=1)
        self.points, self.rays = (result.values - centre) / units, unit_rows(result.directions / units)
        self.normals = weights * units / lengths[:, None]
        self.bounds = (result.cuts.bounds - weights @ centre) / lengths
        self.norm, self.claimed = result.norm, result.gap or 0.0
        self.allowed = (1 + tol.RECOMPUTED) * self.claimed + float(
            np.linalg.norm(noise(result) / result.scale, 1)
        )
        self.stretch = units / result.scale / self.allowed
        self.inward = unit_rows(self.rays.sum(axis=0))

    def recede_alike(self) -> bool:
        """Whether the outer set has just the directions of the inner one."""
        facets = facet_normals(np.zeros((1, len(self.stretch))), self.rays)
        inside = (self.normals @ self.rays.T).min(initial=0) >= -tol.PARALLEL
        return bool(inside and not outside_cone(facets, self.normals).any())

    def finding(self) -> Finding:
        if len(self.stretch) <= QHULL_DIMENSIONS:
            return self._by_vertices(vertices_by_qhull(self.normals, self.bounds, self.inward))
        for seconds, way in itertools.product(PATIENCE, self._ways()):
            with suppress(EnumerationError):
                if finding := way(seconds):
                    return finding
        raise EnumerationError("there are too many vertices and facets to list")

    def _ways(self) -> list[Callable[[float], Finding | None]]:
        """Ways to a verdict within so many seconds, the likeliest first. Any may take very long."""
        cuts = (self.normals, self.bounds)
        ways: list[Callable[[float], Finding | None]] = [
            lambda seconds: self._by_facets(within(seconds, facet_normals, self.points, self.rays)),
            lambda seconds: self._by_vertices(within(seconds, vertices_by_cdd, *cuts)),
            lambda seconds: self._by_vertices(within(seconds, vertices_by_qhull, *cuts, self.inward)),
        ]
        return ways[::-1] if self._is_curved() else ways

    def _is_curved(self) -> bool:
        """Whether cuts and points touch each other mostly one to one."""
        contacts = sum((row <= row.min() + tol.TOUCHING).sum() for row in map(self.points.dot, self.normals))
        return bool(contacts < 2 * len(self.points))

    def _by_vertices(self, vertices: Floats) -> Finding:
        inner = InnerSet(self.points * self.stretch, self.rays * self.stretch, self.norm)
        limits = 1 + tol.FAR_ROUND_OFF * np.linalg.norm(vertices * self.stretch, ORDERS[self.norm], axis=1)
        bounds = inner.distances_to_points(vertices * self.stretch) / limits
        for k in np.argsort(-bounds)[: np.count_nonzero(bounds > 1)]:
            if inner.distance(vertices[k] * self.stretch, limits[k]) > limits[k]:
                # Only a point that truly lies in the outer set refutes the gap.
                distance = inner.distance(self._moved_inside(vertices[k]) * self.stretch, limits[k])
                if distance > limits[k]:
                    return self._refuted(distance)
        return self._confirmed(len(vertices), "outer vertex", "outer vertices")

    def _moved_inside(self, point: Floats) -> Floats:
        step = ((self.bounds - self.normals @ point) / (self.normals @ self.inward)).max(initial=0)
        moved: Floats = point + step * self.inward
        return moved

    def _by_facets(self, normals: Floats) -> Finding | None:
        """A verdict from how far the outer set reaches beyond each inner facet, or None if that is unclear.

        One such reach is a lower bound on the gap. An upper bound is the longest, over the inner points,
        of the shortest step that makes up for the reaches of all facets through the point.
        """
        heights = normals @ self.points.T
        levels = heights.min(axis=1)
        lengths = np.linalg.norm(normals / self.stretch, DUAL_ORDERS[self.norm], axis=1)
        reaches = np.maximum(levels - self._least_over_outer(normals, levels), 0) / lengths
        if reaches.max() > 1:
            return self._refuted(reaches.max())
        normals = normals / self.stretch / lengths[:, None]
        for through in (heights <= levels[:, None] + tol.TOUCHING).T:
            if (
                reaches[through].any()
                and distance_to_halfspaces(normals[through], reaches[through], self.norm) > 1
            ):
                return None
        return self._confirmed(len(normals), "inner facet", "inner facets")

    def _least_over_outer(self, normals: Floats, levels: Floats) -> Floats:
        """The least value of each normal over the outer set, read off a cut where one confirms its level."""
        nearest = KDTree(self.normals).query(normals, distance_upper_bound=tol.SAME_NORMAL)[1]
        least: Floats = np.append(self.bounds, -np.inf)[nearest]
        for k in np.flatnonzero(levels - least > tol.SAME_NORMAL):
            answer = linprog(normals[k], -self.normals, -self.bounds, bounds=(None, None))
            if not answer.success:
                raise EnumerationError("a linear program over the cuts failed")
            least[k] = answer.fun
        return least

    def _refuted(self, distance: float) -> Finding:
        return Finding("gap", False, f"it is at least {distance * self.allowed:.4g}, not {self.claimed:.4g}")

    def _confirmed(self, count: int, noun: str, plural: str) -> Finding:
        return Finding("gap", True, f"at most {self.claimed:.4g}, measured at {counted(count, noun, plural)}")
