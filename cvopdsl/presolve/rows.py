"""A convex form with other goals or constraints, over the same nodes."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Flags, Floats, Sparse
from cvopdsl.convex.form import DOMAIN, ConvexForm


def with_rows(form: ConvexForm, matrix: Sparse, offset: Floats, equality: Flags) -> ConvexForm:
    """These rows take the place of the goals and the constraints. The last ones are flagged by `equality`."""
    return replace(
        form,
        matrix=sp.vstack([matrix, form.matrix[form.arguments]], format="csr"),
        offset=np.append(offset, form.offset[form.arguments]),
        goals=len(offset) - len(equality),
        equality=equality,
        owners=np.full(len(equality), DOMAIN),
        curvature=np.append(np.ones(len(offset)), form.curvature[form.arguments]),
        starts=form.starts - form.starts[0] + len(offset),
    )


def bounds_as_rows(form: ConvexForm, chosen: Flags) -> ConvexForm:
    """The bounds of the chosen variables become the last constraints."""
    (below,), (above,) = (np.nonzero(chosen & np.isfinite(side)) for side in (form.lower, form.upper))
    count, first = len(below) + len(above), form.starts[0]
    entries = np.repeat([-1.0, 1.0], [len(below), len(above)]), np.append(below, above), np.arange(count + 1)
    return with_rows(
        replace(
            form, lower=np.where(chosen, -np.inf, form.lower), upper=np.where(chosen, np.inf, form.upper)
        ),
        sp.vstack([form.matrix[:first], sp.csr_array(entries, (count, form.matrix.shape[1]))]),
        np.concatenate([form.offset[:first], form.lower[below], -form.upper[above]]),
        np.append(form.equality, np.zeros(count, bool)),
    )


def row_maxima(matrix: Sparse) -> Floats:
    """The largest size of an entry in each of the compressed sparse rows, or 0."""
    filled, largest = np.diff(matrix.indptr) > 0, np.zeros(matrix.shape[0])
    largest[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest
