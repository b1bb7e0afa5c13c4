"""The columns of a table, sorted into numbers, labels and text that nobody asked for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from cvopdsl.arrays import Floats, Label, Labels
from cvopdsl.data import dates, numerals
from cvopdsl.data.grid import Grid
from cvopdsl.data.labels import as_labels, find
from cvopdsl.data.layout import find_layout
from cvopdsl.data.table import Table, check_entries
from cvopdsl.data.text import quote
from cvopdsl.errors import DataError

_REMARKS = re.compile(r"notes?|comments?|remarks?|description|bemerkung(en)?|kommentar", re.IGNORECASE)
_UNNAMED = re.compile(r"|Unnamed: 0")


@dataclass(frozen=True)
class Column:
    """The numbers of a column, or the message for whoever asks for them."""

    heading: str
    content: Floats | str
    is_text: bool

    def numbers(self) -> Floats:
        if isinstance(self.content, str):
            raise DataError(self.content)
        return self.content


@dataclass(frozen=True)
class Block:
    """A table of named columns. A faulty cell is reported only when its column is used."""

    columns: list[Column]
    row_labels: list[tuple[Label, ...]]
    """Each text column that could label the rows, the likeliest first."""
    origin: str

    def table(self, name: str | None) -> Table:
        """The column called `name`, or the matrix of all columns of numbers."""
        rows, others = self.labels(0), tuple(self.row_labels[1:])
        if name is not None:
            named = [column for column in self.columns if column.heading]
            if not named:
                raise DataError(f"{self.origin}: there is no header row to find the column {quote(name)} in")
            column = named[find([column.heading for column in named], name, "column", self.origin)]
            return Table(column.numbers().copy(), (rows,), self.origin, others)
        # Where every column is text, the last one's complaint shows why.
        chosen = [column for column in self.columns if not column.is_text] or self.columns[-1:]
        values = np.column_stack([column.numbers() for column in chosen])
        return Table(values, (rows, self.labels(1)), self.origin, others)

    def labels(self, axis: int) -> Labels:
        if axis == 0:
            return self.row_labels[0] if self.row_labels else None
        headings = [column.heading for column in self.columns if not column.is_text]
        return as_labels(headings) if any(headings) else None


def block_of_grid(grid: Grid) -> Block:
    """The table in a text file or a sheet."""
    check_entries([len(grid.rows), max(map(len, grid.rows), default=0)], grid.origin)
    layout = find_layout(grid)
    rows = grid.rows[layout.body.start : layout.body.stop]
    cells: list[Sequence[str]] = list(zip_longest(*rows, fillvalue=""))
    header = None if layout.header is None else grid.rows[layout.header]
    if header is not None:
        if grid.separator == " " and len(header) == len(cells) - 1 and _are_labels(cells[0]):
            header = ["", *header]  # R and pandas print nothing above the row labels.
        cells += [[""] * len(rows)] * (len(header) - len(cells))

    def place(row: int, column: int, label: Label, heading: str) -> str:
        return grid.place(layout.body[row], column, label, heading)

    _check_row_lengths(grid, layout.body, header)
    return block_of_columns(header, cells, grid.origin, place, grid.separator)


def _are_labels(cells: Sequence[str]) -> bool:
    return _counts_from(0, cells) or _counts_from(1, cells) or not any(map(numerals.is_number, cells))


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def _check_row_lengths(grid: Grid, body: range, header: list[str] | None) -> None:
    """A number beyond the header means that a cell was split, and the rest of its row shifted."""
    if header is None:
        return
    for row in body:
        for column in range(len(header), len(grid.rows[row])):
            if numerals.is_number(grid.rows[row][column]):
                raise DataError(
                    f"{grid.place(row, column, grid.rows[row][0])}: the row has more cells than the header; "
                    "give every column a heading, and put quotes round a cell that holds the separator"
                )


def block_of_columns(
    header: Sequence[str] | None,
    cells: Sequence[Sequence[str]],
    origin: str,
    place: Callable[[int, int, Label, str], str],
    separator: str = "",
) -> Block:
    """Sort and read columns of equal length. `place(row, column, label, heading)` names a cell."""
    headings = [*(header or ()), *[""] * len(cells)]
    used = [j for j, column in enumerate(cells) if headings[j] or any(column)] or [0]
    plain = {j: numerals.plain_numbers(cells[j]) for j in used}
    texts = {}
    for j in used:
        first = j == used[0] and len(used) > 1
        has_blank_corner = first and header is not None and _UNNAMED.fullmatch(headings[j])
        if has_blank_corner or (plain[j] is None and _is_text(headings[j], cells[j], first)):
            texts[j] = cells[j]
        elif len(used) > 1 and (days := dates.from_numbers(headings[j], cells[j])):
            texts[j] = days
        elif first and dates.is_heading(headings[j]):
            texts[j] = cells[j]
    row_labels = _row_labels(texts, headings, used[0])
    notation = numerals.Notation([cells[j] for j in used if j not in texts], separator)

    def column(j: int) -> Column:
        content = notation.read(cells[j], plain[j])
        if not isinstance(content, numerals.Fault):
            return Column(headings[j], content, j in texts)
        label = row_labels[0][content.index] if row_labels else ""
        return Column(
            headings[j], f"{place(content.index, j, label, headings[j])}: {content.cause}", j in texts
        )

    return Block([column(j) for j in used], row_labels, origin)


def _is_text(heading: str, cells: Sequence[str], first: bool) -> bool:
    """Whether a column is text, rather than numbers with faults. Row labels may include a few numbers."""
    if _REMARKS.fullmatch(heading):
        return not all(map(numerals.is_number, cells))
    if first:
        count = sum(map(numerals.is_number, cells))
        return sum(not numerals.is_missing(cell) for cell in cells) > 2 * count
    if any(map(numerals.is_number, cells)):
        return False
    words = [cell for cell in cells if not numerals.is_missing(cell)]
    return not all(map(numerals.is_measure, words))


def _row_labels(
    texts: dict[int, Sequence[str]], headings: Sequence[str], first: int
) -> list[tuple[Label, ...]]:
    """Distinct labels rank first, then the first column whatever it holds; a mere row count ranks last."""
    ranked = []
    for j, cells in texts.items():
        distinct = all(cells) and len(set(cells)) == len(cells)
        if (distinct or j == first) and not _REMARKS.fullmatch(headings[j]):
            ranked.append((_counts_from(0, cells), not distinct, j))
    return [as_labels(texts[j]) for *_, j in sorted(ranked)]
