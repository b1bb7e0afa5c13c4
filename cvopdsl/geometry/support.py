"""The support function of a set of points, for many normals at once."""

import numpy as np
from scipy.spatial import KDTree

from cvopdsl.arrays import Floats

BLOCK = 256
"""The most normals that are compared with the points at once."""


def least_products(normals: Floats, points: Floats) -> Floats:
    """The least product of each normal with any of the points.

    Normals that lie close together are taken as one block, in which only a few points can be the least.
    """
    least, order = np.empty(len(normals)), KDTree(normals).indices
    for rows in np.array_split(order, 1 + len(order) // BLOCK):
        mean = normals[rows].mean(axis=0)
        offsets = points - points[(points @ mean).argmin()]
        rivals = offsets @ mean <= np.abs(offsets) @ np.abs(normals[rows] - mean).max(axis=0)
        least[rows] = (normals[rows] @ points[rivals].T).min(axis=1)
    return least
