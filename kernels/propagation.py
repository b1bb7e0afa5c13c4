"""Bound propagation through linear equations, rounded outwards."""

import numpy as np

from cvopdsl.arrays import Floats, Ints
from cvopdsl.kernels.jit import leaf

ROUND_OFF = 2.0**-51
"""Four roundings."""
UNDERFLOW = 2.0**-1000


@leaf
def _limit(columns: Ints, entries: Floats, sign: float, side: float, lower: Floats, upper: Floats) -> None:
    """Tighten the bounds by sign·(entries @ z[columns]) <= side."""
    least, size, endless = 0.0, abs(side), 0
    for at, j in enumerate(columns):
        term = sign * entries[at] * (lower[j] if sign * entries[at] > 0 else upper[j])
        if term > -np.inf:
            least, size = least + term, size + abs(term)
        else:
            endless += 1
    room = side - least + (len(columns) + 4) * (ROUND_OFF * size + UNDERFLOW)
    if endless > 1 or not abs(room) < np.inf:
        return
    for at, j in enumerate(columns):
        entry = sign * entries[at]
        term = entry * (lower[j] if entry > 0 else upper[j])
        if endless and term > -np.inf:
            continue
        limit = (room if endless else room + term) / entry
        if entry > 0:
            upper[j] = min(upper[j], limit + UNDERFLOW)
        else:
            lower[j] = max(lower[j], limit - UNDERFLOW)


@leaf
def sweep(
    indptr: Ints, columns: Ints, entries: Floats, least: Floats, most: Floats, lower: Floats, upper: Floats
) -> None:
    """Tighten `lower` and `upper` by least <= A·z <= most: through the sparse rows of A, and back again."""
    count = len(least)
    for turn in range(2 * count):
        r = turn if turn < count else 2 * count - 1 - turn
        a, b = indptr[r], indptr[r + 1]
        _limit(columns[a:b], entries[a:b], 1.0, most[r], lower, upper)
        _limit(columns[a:b], entries[a:b], -1.0, -least[r], lower, upper)
