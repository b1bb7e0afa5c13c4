"""Units for the solver's variables, read off the data before any solve.

Solvers and bounds alike take a variable to be of about size 1. With one in tonnes beside one in milligrams,
the cost of the latter would pass for round-off.
"""

import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.scalarization.forms import Form, Region

ORDINARY = 1e3
"""Sizes within this factor of 1 need no units."""
PASSES = 8
"""How many rows away a variable may be from one whose size the data shows."""
WORSE = 1.0
"""Units are refused if they add this to the variance of the decimal logarithms of a row's entries..."""
UNEVEN = 4.0
"""...and bolder ones are tried if that variance is above this, and kept if they halve it."""


def in_natural_units(form: Form) -> Form:
    """The form with each variable in the size nearest to 1 that its bounds, rows and costs suggest."""
    entries, *sides = _constraints(form.region)
    least, most = _suggested(entries, *sides)
    bends = np.array([hessian.diagonal() for hessian in form.hessians]).reshape(-1, len(form.units))
    with np.errstate(all="ignore"):
        minimisers = form.costs[: len(bends)] / bends
    low, high = _span(np.vstack([form.region.lower, form.region.upper, minimisers]))
    least, most = np.minimum(least, low), np.maximum(most, high)
    both = sp.vstack([entries, _sizes(np.vstack([form.costs, np.sqrt(np.abs(bends))]))], format="csr")

    factors = np.ones(len(most))
    unevenness = _unevenness(both, factors)
    if ((most > 0) & ((least > ORDINARY) | (most < 1 / ORDINARY))).any():
        careful = _completed(np.where(most > 0, np.clip(1.0, least, most), 0.0), entries, both)
        if (after := _unevenness(both, careful)) <= unevenness + WORSE:  # else a bound stands for infinity
            factors, unevenness = careful, after
    if unevenness > UNEVEN and (form.units == 1).all():  # a square with its own unit is uneven by design
        known = np.where(most > 0, least, 0.0) if most.any() else bends.any(axis=0).astype(float)
        if _unevenness(both, bold := _completed(known, entries, both)) < unevenness / 2:
            factors = bold
    return form.rescaled(form.units * factors) if (factors != 1).any() else form


def _completed(sizes: Floats, *matrices: Sparse) -> Floats:
    """Powers of two for `sizes`. Each zero is filled in from the variables that share a row with it."""
    for rows in matrices:
        for _ in range(0 if sizes.all() or not rows.nnz else PASSES):
            activity = (rows @ sp.diags_array(sizes)).max(axis=1).toarray().ravel()
            least, most = _suggested(rows, *_span(activity[None]))
            sizes = np.where((sizes == 0) & (most > 0), np.clip(1.0, least, most), sizes)
    return np.asarray(np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))))


def _sizes(matrix: Sparse | Floats) -> Sparse:
    sizes = abs(sp.csr_array(matrix))
    sizes.eliminate_zeros()
    return sizes


def _span(numbers: Floats) -> tuple[Floats, Floats]:
    """Each column's least and greatest size, zeros and infinities aside; inf and 0 if it has no other."""
    sizes = np.where(np.isfinite(numbers), np.abs(numbers), 0.0)
    return np.where(sizes > 0, sizes, np.inf).min(axis=0), sizes.max(axis=0)


def _constraints(region: Region) -> tuple[Sparse, Floats, Floats]:
    """The sizes of the entries, with each cone as one row, and the span of each row's sides."""
    entries, (least, most) = _sizes(region.rows), _span(np.array([region.row_lower, region.row_upper]))
    if not region.cones:
        return entries, least, most
    starts, (low, high) = np.cumsum([0, *(cone.size for cone in region.cones)]), _span(region.sides[None])
    merge = sp.csr_array((np.ones(starts[-1]), np.arange(starts[-1]), starts))
    return (
        sp.vstack([entries, merge @ _sizes(region.conic)], format="csr"),
        np.append(least, np.minimum.reduceat(low, starts[:-1])),
        np.append(most, np.maximum.reduceat(high, starts[:-1])),
    )


def _suggested(entries: Sparse, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The span of the sizes at which each variable alone would make up a side of one of its rows."""
    counts = np.diff(entries.indptr)
    least, most = np.full(entries.shape[1], np.inf), np.zeros(entries.shape[1])
    np.minimum.at(least, entries.indices, np.repeat(low, counts) / entries.data)
    np.maximum.at(most, entries.indices, np.repeat(high, counts) / entries.data)
    return least, most


def _unevenness(entries: Sparse, factors: Floats) -> float:
    logarithms, counts = np.log10(entries.data * factors[entries.indices]), np.diff(entries.indptr)
    rows = np.repeat(np.arange(len(counts)), counts)
    means = np.bincount(rows, logarithms, len(counts))[rows] / counts[rows]
    return float(((logarithms - means) ** 2).sum() / max(len(rows), 1))
