"""The vertices and facets of polyhedra of about unit size, by Qhull and cdd."""

import multiprocessing
import signal
from collections.abc import Callable

import cdd
import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats, unit_rows
from cvopdsl.errors import Error

CAP = 1e3
"""Qhull needs a bounded set, so it is cut off this many times its own size away."""


class EnumerationError(Error):
    """The library met numerical trouble, or ran out of time."""


def within(seconds: float, enumerate_rows: Callable[..., Floats], *arrays: Floats) -> Floats:
    """Call one of the functions below in a process of its own, since neither library can be interrupted."""
    with multiprocessing.get_context("spawn").Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            return pool.apply_async(enumerate_rows, arrays).get(seconds)
        except (multiprocessing.TimeoutError, MemoryError) as error:
            raise EnumerationError("the enumeration did not finish") from error


def vertices_by_qhull(normals: Floats, bounds: Floats, inward: Floats) -> Floats:
    """The vertices of {y: normals @ y >= bounds}, and of a far cap. `inward` leads into the set."""
    if normals.shape[1] == 1:
        return np.array([inward * (bounds / (normals @ inward)).max()])
    step = 1 + max(0.0, (bounds / (normals @ inward)).max())
    top = unit_rows(normals.mean(axis=0))
    height = CAP * (step + np.abs(bounds).max())
    halfspaces = np.vstack([np.c_[-normals, bounds], np.r_[top, -height]])
    for options in ("Qx Q12", "QJ"):
        try:
            vertices: Floats = HalfspaceIntersection(halfspaces, step * inward, False, options).intersections
        except QhullError:
            continue
        if np.isfinite(vertices).all():
            return vertices
    raise EnumerationError("Qhull cannot enumerate the vertices")


def vertices_by_cdd(normals: Floats, bounds: Floats) -> Floats:
    """The vertices of {y: normals @ y >= bounds}. Slower than Qhull, unless they are highly degenerate."""
    rays = _dual_rays(np.vstack([np.eye(1, normals.shape[1] + 1), np.c_[-bounds, normals]]))
    finite = rays[rays[:, 0] > tol.NOT_A_RAY]
    return finite[:, 1:] / finite[:, :1]


def facet_normals(points: Floats, rays: Floats) -> Floats:
    """The inner unit normals of the facets of conv(points) + cone(rays)."""
    rows = np.vstack([np.c_[np.zeros(len(rays)), rays], np.c_[np.ones(len(points)), points]])
    normals = _dual_rays(rows)[:, 1:]
    return unit_rows(normals[np.linalg.norm(normals, axis=1) > tol.NOT_A_RAY])


def facets_by_qhull(points: Floats, rays: Floats, top: Floats) -> Floats:
    """As `facet_normals`, and far quicker for many points. `top` has a positive product with every ray.

    The projective map y → y / (top·y + lift) takes the set to a polytope, and facets to facets.
    """
    if points.shape[1] == 1:
        return top[None]
    lift = 1 + 2 * np.abs(points @ top).max()
    images = np.vstack([points / (points @ top + lift)[:, None], rays / (rays @ top)[:, None]])
    try:
        planes = np.unique(ConvexHull(images, qhull_options="Qx Q12").equations, axis=0)
    except QhullError as error:
        raise EnumerationError("Qhull cannot enumerate the facets") from error
    normals = -planes[:, :-1] - planes[:, -1:] * top
    return unit_rows(normals[np.linalg.norm(normals, axis=1) > tol.PARALLEL])


def _dual_rays(rows: Floats) -> Floats:
    """The extreme rays of {x: rows @ x >= 0}, as unit vectors."""
    matrix = cdd.matrix_from_array(
        np.c_[np.zeros(len(rows)), unit_rows(rows)], rep_type=cdd.RepType.INEQUALITY
    )
    try:
        found = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix))
    except RuntimeError as error:
        raise EnumerationError("cdd cannot convert the polyhedron") from error
    rays = np.array(found.array, float).reshape(-1, rows.shape[1] + 1)[:, 1:]
    if found.lin_set or not rays.any():
        raise EnumerationError("cdd cannot convert the polyhedron")
    return unit_rows(rays[rays.any(axis=1)])
