"""Normalisation of weights."""

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.kernels.jit import kernel


@kernel
def normalise(rows: Floats, q: int, order: int) -> Floats:
    """Each row divided by the dual norm of its first `q` entries; a row where that is zero stays as it is.

    `order` names the primal norm: 1, 2, or 0 for infinity.
    """
    scaled = np.empty_like(rows)
    for k in range(len(rows)):
        largest, total = 0.0, 0.0
        for i in range(q):
            largest = max(largest, abs(rows[k, i]))
        for i in range(q):
            total += (rows[k, i] / largest) ** 2 if order == 2 else abs(rows[k, i] / largest)
        size = largest if order == 1 else largest * (np.sqrt(total) if order == 2 else total)
        for i in range(rows.shape[1]):
            scaled[k, i] = rows[k, i] / size if largest > 0.0 else rows[k, i]
    return scaled
