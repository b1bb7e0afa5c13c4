"""The support function of a set of points, for many normals at once."""

import numpy as np
from scipy.spatial import KDTree

from cvopdsl.arrays import Floats, Ints

BLOCK = 256
"""The most vectors that are compared with others at once."""
PRODUCTS = 100_000
"""Fewer products than this are quicker to compute than to rule out."""


def neighbourhoods(vectors: Floats) -> list[Ints]:
    """The rows in blocks that lie close together: the cells of a k-d tree at one depth."""
    return np.array_split(_tree_order(vectors), 2 ** (len(vectors) // BLOCK).bit_length())


def least_products(normals: Floats, points: Floats) -> Floats:
    """The least product of each normal with any of the points.

    For normals that lie close together, only a few points can be the least. So the normals are split along
    a k-d tree, and each part keeps only its own rivals.
    """
    order, least = _tree_order(normals), np.empty(len(normals))
    normals = np.ascontiguousarray(normals[order].T)
    parts = [(0, len(order), np.ascontiguousarray(points.T))]
    while parts:
        start, stop, rivals = parts.pop()
        block = normals[:, start:stop]
        if block.shape[1] * rivals.shape[1] > PRODUCTS:
            low, high = block.min(axis=1), block.max(axis=1)
            levels = (low + high) @ rivals
            offsets = np.abs(rivals - rivals[:, [levels.argmin()]])
            rivals = rivals.compress(levels - levels.min() <= (high - low) @ offsets, axis=1)
        if block.shape[1] > 1 and block.shape[1] * rivals.shape[1] > PRODUCTS:
            middle = (start + stop) // 2
            parts += [(start, middle, rivals), (middle, stop, rivals)]
        else:
            least[order[start:stop]] = (block.T @ rivals).min(axis=1)
    return least


def _tree_order(vectors: Floats) -> Ints:
    return np.asarray(KDTree(vectors, leafsize=32, compact_nodes=False).indices)
