"""Linear functions that rearrange or add up entries."""

import numpy as np
from scipy import sparse

from cvopdsl.language import matrices
from cvopdsl.language.affine import SMALL_MATRIX, Affine, check_entries
from cvopdsl.language.arithmetic import divide, subtract
from cvopdsl.language.atoms.reductions import CumulativeSum
from cvopdsl.language.axes import pair
from cvopdsl.language.functions.table import TO_ARRAY, Context, function
from cvopdsl.language.source import Fault
from cvopdsl.language.values import Meaning, Value, integer


def which_dimension(array: Value, given: Meaning) -> int:
    """The dimension that `d` names, counted from 0."""
    chosen = integer(given, "a dimension's number")
    if not 1 <= chosen <= len(array.shape):
        remedy = "dimensions count from 1: 1 runs down a column, and 2 along a row" if chosen < 1 else ""
        raise Fault(f"{array.describe()} has no dimension {chosen}", remedy)
    return chosen - 1


def square_side(matrix: Value, name: str) -> int:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise Fault(f"`{name}` needs a square matrix, but this is {matrix.describe()}")
    pair(*matrix.axes)
    return matrix.shape[0]


def diagonal_of(matrix: Value, name: str) -> Value:
    side = square_side(matrix, name)
    places = np.arange(matrix.batch)[:, None] * matrix.size + np.arange(side) * (side + 1)
    return matrix.gather(places, (pair(*matrix.axes),))


@function(
    TO_ARRAY,
    "sum(e); sum(A, d)",
    "affine",
    "the sum of all entries, or along dimension d: `sum(A, 1)` has an entry for each column",
)
def _sum(context: Context, e: Value, d: Meaning | None = None) -> Value:
    along = None if d is None else which_dimension(e, d)
    return matrices.total(e, along if len(e.shape) == 2 else None)


@function(TO_ARRAY, "mean(e); mean(A, d)", "affine", "the same for the mean")
def _mean(context: Context, e: Value, d: Meaning | None = None) -> Value:
    count = e.size if d is None else e.shape[which_dimension(e, d)]
    if not count:
        raise Fault("`mean` needs at least one entry, but this has none")
    return divide(context.recorder, _sum(context, e, d), Value.of(count))


@function(
    TO_ARRAY, "diag(e)", "affine", "a square matrix's diagonal, or the matrix with a vector as its diagonal"
)
def _diag(context: Context, e: Value) -> Value:
    if len(e.shape) != 1:
        return diagonal_of(e, "diag")
    side = e.size
    if e.is_constant and e.batch == 1 and side**2 > SMALL_MATRIX:
        return Value(sparse.diags_array(e.dense()[0], format="csr"), (side, side), 1, e.axes * 2)
    check_entries(e.batch * side**2)
    places = (np.arange(e.batch)[:, None] * side**2 + np.arange(side) * (side + 1)).ravel()
    rows = e.affine().regroup(places, e.batch * side**2)
    return Value(
        rows.offset.reshape(e.batch, side, side) if e.is_constant else rows, (side, side), e.batch, e.axes * 2
    )


@function(
    TO_ARRAY, "diff(e); diff(e, k)", "affine", "differences of consecutive entries, or rows, taken k times"
)
def _diff(context: Context, e: Value, k: Meaning | None = None) -> Value:
    order = 1 if k is None else integer(k, "the k of `diff`")
    if not e.shape or not 0 <= order < e.shape[0]:
        raise Fault(f"cannot take differences of order {order} of {e.describe()}")
    check_entries(order * e.batch * e.size)
    for _ in range(order):
        places, axes = e.places(), (None, *e.axes[1:])
        e = subtract(context.recorder, e.gather(places[:, 1:], axes), e.gather(places[:, :-1], axes))
    return e


@function(
    TO_ARRAY, "cumsum(e); cumsum(A, d)", "affine", "running sums along dimension d, which is 1 if left out"
)
def _cumsum(context: Context, e: Value, d: Meaning | None = None) -> Value:
    along = which_dimension(e, d or Value.of(1.0))
    if not isinstance(e.data, Affine):
        return e.like(np.cumsum(e.dense(), axis=along + 1))
    if len(e.shape) == 2 and along == 0:
        return matrices.transpose(_cumsum(context, matrices.transpose(e), Value.of(2.0)))
    length = e.shape[-1]
    if length**2 > 16 * SMALL_MATRIX:
        return e.like(context.recorder.apply(CumulativeSum(), [e.data], e.data.size // length))
    return matrices.product(context.recorder, e, Value.of(np.tri(length).T, e.axes[-1:] * 2), "@")
