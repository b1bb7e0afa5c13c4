"""Numbers with the labels that came with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cvopdsl import limits
from cvopdsl.arrays import Floats, Label, Labels, Sparse
from cvopdsl.errors import DataError


@dataclass(frozen=True, eq=False)
class Table:
    """A scalar, vector or matrix, with `labels` for each of its dimensions."""

    values: Floats | Sparse
    labels: tuple[Labels, ...]
    origin: str = ""
    """The file it came from, for messages."""
    other_row_labels: tuple[tuple[Label, ...], ...] = ()
    """Further text columns, such as tickers beside names, by which a set may know the rows."""
    file: str = ""
    """The file of params from which it can be read again."""


def squeezed(table: Table) -> Table:
    """A matrix of one row or one column as a vector; any other table as it is."""
    shape = table.values.shape
    if len(shape) != 2 or 1 not in shape:
        return table
    values = table.values.toarray() if hasattr(table.values, "toarray") else table.values
    rows, columns = table.labels
    if shape[1] == 1 and (shape[0] != 1 or rows is not None):
        return Table(values.ravel(), (rows,), table.origin, table.other_row_labels)
    return Table(values.ravel(), (columns,), table.origin)


def check_entries(shape: Sequence[int], origin: str) -> None:
    """Refuse an array that is too large, before anything is allocated for it."""
    if max([math.prod(shape), *shape]) > limits.ARRAY_ENTRIES:
        size = " by ".join(f"{min(length, 10**30):,}" for length in shape[:4])
        raise DataError(f"{origin}: {size} entries are more than the limit of {limits.ARRAY_ENTRIES:,}")
