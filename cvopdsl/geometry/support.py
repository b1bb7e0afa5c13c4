"""The support function of a set of points, for many normals at once."""

import numpy as np
from scipy.spatial import KDTree

from cvopdsl.arrays import Floats, Ints

BLOCK = 256
"""The most vectors that are compared with others at once."""


def neighbourhoods(vectors: Floats) -> list[Ints]:
    """The rows in blocks that lie close together: the cells of a k-d tree at one depth."""
    return np.array_split(KDTree(vectors).indices, 2 ** (len(vectors) // BLOCK).bit_length())


def least_products(normals: Floats, points: Floats) -> Floats:
    """The least product of each normal with any of the points.

    Normals that lie close together are taken as one block, in which only a few points can be the least.
    """
    least = np.empty(len(normals))
    for rows in neighbourhoods(normals):
        mean = normals[rows].mean(axis=0)
        offsets = points - points[(points @ mean).argmin()]
        rivals = offsets @ mean <= np.abs(offsets) @ np.abs(normals[rows] - mean).max(axis=0)
        least[rows] = (normals[rows] @ points[rivals].T).min(axis=1)
    return least
