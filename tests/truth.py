"""Independent truth for the tests: the guarantee, rechecked with scipy, Qhull and closed forms."""

import numpy as np
from scipy.optimize import linprog, nnls


def distance(vertex, points, directions, norm):
    """From `vertex` to conv(points) + cone(directions)."""
    q = len(vertex)
    columns = np.vstack([points - vertex, directions]).T
    is_point = (np.arange(columns.shape[1]) < len(points)).astype(float)
    if norm == "2":
        shares = nnls(np.vstack([columns, is_point]), np.eye(q + 1)[q], maxiter=10_000)[0]
        return np.linalg.norm(columns @ shares) / (is_point @ shares)
    limits = -np.eye(q) if norm == "1" else -np.ones((q, 1))
    cost = np.append(0 * is_point, np.ones(limits.shape[1]))
    sides = np.vstack([np.hstack([columns, limits]), np.hstack([-columns, limits])])
    return linprog(cost, sides, np.zeros(2 * q), np.append(is_point, 0 * limits[0])[None], [1]).fun
