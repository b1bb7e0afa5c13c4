"""Removal of repeated and dominated points."""

import numpy as np

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.kernels.jit import kernel


@kernel
def undominated(values: Floats, slack: Floats, turns: Ints) -> tuple[Flags, float]:
    """Flags the rows of `values` to keep, so that each of the others is within `slack` of being dominated.

    Also returns the share of `slack` that this took.

    Rows are tried in the order `turns`. Neighbouring rows should be near each other: they are the leaves
    of a binary tree of lower corners, which is what makes the search quick.
    """
    count, width = values.shape
    leaves = 1
    while leaves < count:
        leaves *= 2
    corners = np.full((2 * leaves, width), np.inf)
    for node in range(leaves + count - 1, 0, -1):
        for i in range(width):
            if node >= leaves:
                corners[node, i] = values[node - leaves, i]
            else:
                corners[node, i] = min(corners[2 * node, i], corners[2 * node + 1, i])

    kept, stands_in = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    stack, used = np.empty(128, np.int64), 0.0
    for row in turns:
        # A row that stands in for another goes only if truly dominated, so slacks never add up.
        share = 0.0 if stands_in[row] else 1.0
        stack[0], size = 1, 1
        while size:
            size -= 1
            node, i = stack[size], 0
            while i < width and corners[node, i] <= values[row, i] + share * slack[i]:
                i += 1
            if i < width:
                continue
            if node < leaves:
                stack[size], stack[size + 1] = 2 * node, 2 * node + 1
                size += 2
            elif node - leaves != row and kept[node - leaves]:
                kept[row], stands_in[node - leaves] = False, True
                for i in range(width):
                    if corners[node, i] > values[row, i]:
                        used = max(used, (corners[node, i] - values[row, i]) / slack[i])
                break
    return kept, used
