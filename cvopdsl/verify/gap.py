"""The gap: every point of the outer set is near the inner set.

The distance to the inner set is convex, so where both sets recede alike it peaks at an outer vertex.
With many objectives those can be too many to list; then the inner facets give a bound instead.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats
from cvopdsl.results.text import counted
from cvopdsl.verify.distances import InnerSet, distance_to_halfspaces
from cvopdsl.verify.enumeration import (
    EnumerationError,
    facet_normals,
    vertices_by_cdd,
    vertices_by_qhull,
    within,
)
from cvopdsl.verify.findings import ORDERS, Finding
from cvopdsl.verify.sets import PATIENCE, QHULL_DIMENSIONS, Sets


def check_gap(sets: Sets) -> Finding:
    try:
        if not sets.recede_alike():
            return Finding("gap", False, "it is infinite: the cuts leave a direction open")
        return _measured(sets)
    except EnumerationError as error:
        return Finding("gap", False, f"it could not be measured: {error}")


def _measured(sets: Sets) -> Finding:
    if len(sets.stretch) <= QHULL_DIMENSIONS:
        return _by_vertices(sets, vertices_by_qhull(sets.normals, sets.bounds, sets.inward))
    for seconds, way in itertools.product(PATIENCE, _ways(sets)):
        with suppress(EnumerationError):
            if finding := way(seconds):
                return finding
    raise EnumerationError("there are too many vertices and facets to list")


def _ways(sets: Sets) -> list[Callable[[float], Finding | None]]:
    """Ways to a verdict within so many seconds, the likeliest first. Any may take very long."""
    cuts = (sets.normals, sets.bounds)
    ways: list[Callable[[float], Finding | None]] = [
        lambda seconds: _by_facets(sets, within(seconds, facet_normals, sets.points, sets.rays)),
        lambda seconds: _by_vertices(sets, within(seconds, vertices_by_cdd, *cuts)),
        lambda seconds: _by_vertices(sets, within(seconds, vertices_by_qhull, *cuts, sets.inward)),
    ]
    return ways[::-1] if _is_curved(sets) else ways


def _is_curved(sets: Sets) -> bool:
    """Whether cuts and points touch each other mostly one to one."""
    contacts = sum((row <= row.min() + tol.TOUCHING).sum() for row in map(sets.points.dot, sets.normals))
    return bool(contacts < 2 * len(sets.points))


def _by_vertices(sets: Sets, vertices: Floats) -> Finding:
    sets.outer_vertices, stretch = vertices, sets.stretch
    inner = InnerSet(sets.points * stretch, sets.rays * stretch, sets.norm)
    limits = 1 + tol.FAR_ROUND_OFF * np.linalg.norm(vertices * stretch, ORDERS[sets.norm], axis=1)
    bounds = inner.distances_to_points(vertices * stretch) / limits
    for k in np.argsort(-bounds)[: np.count_nonzero(bounds > 1)]:
        if inner.distance(vertices[k] * stretch, limits[k]) > limits[k]:
            # Only a point that truly lies in the outer set refutes the gap.
            distance = inner.distance(_moved_inside(sets, vertices[k]) * stretch, limits[k])
            if distance > limits[k]:
                return _refuted(sets, distance)
    return _confirmed(sets, counted(len(vertices), "outer vertex", "outer vertices"))


def _moved_inside(sets: Sets, point: Floats) -> Floats:
    step = ((sets.bounds - sets.normals @ point) / (sets.normals @ sets.inward)).max(initial=0)
    moved: Floats = point + step * sets.inward
    return moved


def _by_facets(sets: Sets, normals: Floats) -> Finding | None:
    """A verdict from how far the outer set reaches beyond each inner facet, or None if that is unclear.

    One such reach is a lower bound on the gap. An upper bound is the longest, over the inner points,
    of the shortest step that makes up for the reaches of all facets through the point.
    """
    sets.inner_normals, heights = normals, normals @ sets.points.T
    levels = heights.min(axis=1)
    reaches = sets.reaches(normals, levels)
    if reaches.max() > 1:
        return _refuted(sets, reaches.max())
    normals = normals / sets.stretch / sets.lengths(normals)[:, None]
    for through in (heights <= levels[:, None] + tol.TOUCHING).T:
        if (
            reaches[through].any()
            and distance_to_halfspaces(normals[through], reaches[through], sets.norm) > 1
        ):
            return None
    return _confirmed(sets, counted(len(normals), "inner facet"))


def _refuted(sets: Sets, distance: float) -> Finding:
    return Finding("gap", False, f"it is at least {distance * sets.allowed:.4g}, not {sets.claimed:.4g}")


def _confirmed(sets: Sets, places: str) -> Finding:
    return Finding("gap", True, f"at most {sets.claimed:.4g}, measured at {places}")
