"""Numbers with the labels that came with them."""

from dataclasses import dataclass

from cvopdsl.arrays import Floats, Labels, Sparse


@dataclass(frozen=True, eq=False)
class Table:
    """A scalar, vector or matrix, with `labels` for each of its dimensions."""

    values: Floats | Sparse
    labels: tuple[Labels, ...]
    origin: str = ""
    """The file it came from, for messages."""
