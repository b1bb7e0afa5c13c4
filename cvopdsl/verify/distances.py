"""Distances to polyhedra, by nonnegative least squares and linear programming."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog, nnls
from scipy.spatial import KDTree

from cvopdsl.arrays import Flags, Floats
from cvopdsl.geometry.ordering import unit_rows
from cvopdsl.verify.findings import ORDERS, PARALLEL

NEIGHBOURS = (10, 100)
"""For each dimension, the nearest points whose hulls are tried before that of all points."""


def outside_cone(vectors: Floats, rays: Floats) -> Flags:
    """For each of `vectors`, whether it is no nonnegative combination of `rays`."""
    if not len(rays):
        return np.ones(len(vectors), bool)
    columns = unit_rows(rays).T
    return np.array([_least_squares(columns, vector)[1] > PARALLEL for vector in unit_rows(vectors)], bool)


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
        best = np.inf
        for points in self._ever_more_points(target):
            span = np.vstack([points - target, self._rays]).T
            is_point = (np.arange(span.shape[1]) < len(points)).astype(float)
            for project in (_euclidean,) if self._norm == "2" else (_euclidean, self._polyhedral):
                shares = project(span, is_point)
                best = min(best, np.linalg.norm(span @ shares, ORDERS[self._norm]) / (is_point @ shares))
                if best <= enough:
                    return float(best)
        return float(best)

    def _ever_more_points(self, target: Floats) -> Iterator[Floats]:
        for count in NEIGHBOURS:
            if count * len(target) < len(self._points):
                yield self._points[self._tree.query(target, count * len(target))[1]]
        yield self._points

    def _polyhedral(self, span: Floats, is_point: Floats) -> Floats:
        sizes = _size_columns(len(span), self._norm)
        free, spent = np.zeros(len(is_point)), np.ones(sizes.shape[1])
        rows = np.block([[span, -sizes], [-span, -sizes]])
        answer = linprog(np.r_[free, spent], rows, np.zeros(len(rows)), [np.r_[is_point, 0 * spent]], [1])
        return np.maximum(answer.x[: len(is_point)], 0.0) if answer.success else is_point


def distance_to_halfspaces(normals: Floats, bounds: Floats, norm: str) -> float:
    """The least norm of a z with `normals @ z >= bounds`."""
    dimension = normals.shape[1]
    if norm == "2":
        # Lawson and Hanson's least distance programming.
        system, last = np.c_[normals, bounds].T, np.eye(dimension + 1)[-1]
        residual = system @ _least_squares(system, last)[0] - last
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


def _euclidean(span: Floats, is_point: Floats) -> Floats:
    """The shares of the nearest point to the origin, up to a factor."""
    return _least_squares(np.vstack([span, is_point]), np.eye(len(span) + 1)[-1])[0]


def _least_squares(columns: Floats, target: Floats) -> tuple[Floats, float]:
    shares, residual = nnls(columns, target, maxiter=100 * sum(columns.shape))
    return shares, residual
