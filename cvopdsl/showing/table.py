"""The front as a table: one row for each point, the objectives and then the variables' entries."""

import csv
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cvopdsl.errors import ResultError
from cvopdsl.results.document import blocks
from cvopdsl.results.record import Record

if TYPE_CHECKING:
    import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet evaluates a cell that starts with one of these."""


def column_names(result: Record) -> list[str]:
    return [*result.names, *(name for variable in result.declarations for name in variable.entry_names())]


def csv_text(result: Record) -> Iterator[str]:
    """The CSV file in pieces. Numbers keep every digit."""
    header = io.StringIO()
    csv.writer(header).writerow(map(_inert, column_names(result)))
    # Excel needs a byte-order mark to read UTF-8; other programs are better off without one.
    mark = "" if header.getvalue().isascii() else "\N{BYTE ORDER MARK}"
    yield mark + header.getvalue()
    for block in blocks(np.hstack([result.values, result.points])):
        yield "".join(",".join(map(repr, row)) + "\r\n" for row in block.tolist())


def _inert(name: str) -> str:
    return f"'{name}" if name.lstrip().startswith(FORMULA_STARTS) else name


def data_frame(result: Record) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError as error:
        raise ResultError("to_pandas needs pandas; install it with `pip install pandas`") from error
    return pd.DataFrame(np.hstack([result.values, result.points]), columns=column_names(result))
