"""Distances to polyhedra, by nonnegative least squares and linear programming."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import KDTree

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Flags, Floats, unit_rows
from cvopdsl.geometry.least_squares import nearest_to_origin, nonnegative_fit
from cvopdsl.verify.findings import ORDERS

NEIGHBOURS = (10, 100)
"""For each dimension, the nearest points whose hulls are tried before that of all points."""


def outside_cone(vectors: Floats, rays: Floats) -> Flags:
    """For each of `vectors`, whether it is no nonnegative combination of `rays`."""
    if not len(rays):
        return np.ones(len(vectors), bool)
    columns = unit_rows(rays).T
    return np.array(
        [nonnegative_fit(columns, vector)[1] > tol.PARALLEL for vector in unit_rows(vectors)], bool
    )


class InnerSet:
    """conv(points) + cone(rays), in a norm."""

    def __init__(self, points: Floats, rays: Floats, norm: str) -> None:
        self._points, self._rays, self._norm = points, unit_rows(rays), norm
        self._tree = KDTree(points)

    def distances_to_points(self, targets: Floats) -> Floats:
        """A first upper bound on the distance of each target."""
        distances: Floats = self._tree.query(targets, p=ORDERS[self._norm])[0]
        return distances

    def distance(self, target: Floats, enough: float) -> float:
        """An upper bound on the distance of `target`, which is exact unless it is below `enough`."""
        projections = (
            [nearest_to_origin] if self._norm == "2" else [nearest_to_origin, self._by_linear_program]
        )
        best = np.inf
        for points in self._ever_more_points(target):
            offsets = (points - target) / enough
            for project in projections:
                nearest = project(offsets, self._rays) @ np.vstack([offsets, self._rays])
                best = min(best, enough * float(np.linalg.norm(nearest, ORDERS[self._norm])))
                if best <= enough:
                    return best
        return best

    def _ever_more_points(self, target: Floats) -> Iterator[Floats]:
        for count in NEIGHBOURS:
            if count * len(target) < len(self._points):
                yield self._points[self._tree.query(target, count * len(target))[1]]
        yield self._points

    def _by_linear_program(self, points: Floats, rays: Floats) -> Floats:
        """`nearest_to_origin` in the 1- or inf-norm."""
        span = np.vstack([points, rays]).T
        sizes, count = _size_columns(len(span), self._norm), span.shape[1]
        rows = np.block([[span, -sizes], [-span, -sizes]])
        position = np.arange(rows.shape[1])
        answer = linprog(position >= count, rows, np.zeros(len(rows)), [position < len(points)], [1])
        shares: Floats = np.maximum(answer.x[:count], 0.0) if answer.success else np.eye(1, count).ravel()
        return shares / float(shares[: len(points)].sum())


def distance_to_halfspaces(normals: Floats, bounds: Floats, norm: str) -> float:
    """The least norm of a z with `normals @ z >= bounds`."""
    dimension = normals.shape[1]
    if norm == "2":
        # Lawson and Hanson's least distance programming.
        system, last = np.c_[normals, bounds].T, np.eye(dimension + 1)[-1]
        residual = system @ nonnegative_fit(system, last)[0] - last
        return float(np.linalg.norm(residual[:-1]) / -residual[-1]) if residual[-1] < 0 else np.inf
    sizes, identity = _size_columns(dimension, norm), np.eye(dimension)
    rows = np.block(
        [[-normals, np.zeros((len(normals), sizes.shape[1]))], [identity, -sizes], [-identity, -sizes]]
    )
    cost = np.r_[np.zeros(dimension), np.ones(sizes.shape[1])]
    answer = linprog(cost, rows, np.r_[-bounds, np.zeros(2 * dimension)], bounds=(None, None))
    return float(answer.fun) if answer.success else np.inf


def _size_columns(dimension: int, norm: str) -> Floats:
    """The columns of the variables that bound a vector's entries and sum to its 1- or inf-norm."""
    return np.eye(dimension) if norm == "1" else np.ones((dimension, 1))
