"""`.xlsx` workbooks."""

from dataclasses import dataclass
from io import BytesIO
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook

from cvopdsl.arrays import Labels
from cvopdsl.data.archive import parsing
from cvopdsl.data.block import Block, block_of_grid
from cvopdsl.data.grid import Grid
from cvopdsl.data.labels import matches
from cvopdsl.data.numerals import is_number
from cvopdsl.data.numpy_files import open_zip
from cvopdsl.data.table import Table, check_entries, squeezed
from cvopdsl.data.text import listing, quote
from cvopdsl.data.values import cell_text
from cvopdsl.errors import DataError

_LAST_ROW = 1 << 20
_CHUNK_BYTES = 1 << 24
_CELL_TAGS = (b"<c ", b"<c>", b"<c/", b":c ", b"<si")
"""How a cell or a shared text opens, with and without a namespace."""


@dataclass(frozen=True)
class Workbook:
    """The visible sheets that hold numbers, by title. Sheets of text alone are notes."""

    sheets: dict[str, Grid]
    origin: str

    def table(self, name: str | None) -> Table:
        """The first sheet, or the column or else the sheet that is called `name`."""
        if name is None:
            return self._first().table(None)
        holding = [title for title, grid in self.sheets.items() if _has_column(grid, name)]
        titles = list(self.sheets)
        named = [titles[place] for place in matches(titles, [name])[0]]
        if named and holding != named:
            return squeezed(block_of_grid(self.sheets[named[0]]).table(None))
        if len(holding) > 1 and holding[0] != titles[0]:
            raise DataError(f"{self.origin}: the sheets {listing(holding)} all have a column {quote(name)}")
        return block_of_grid(self.sheets[(holding or titles)[0]]).table(name)

    def labels(self, axis: int) -> Labels:
        return self._first().labels(axis)

    def _first(self) -> Block:
        grids = list(self.sheets.values())
        if len(grids) > 1 and max(grids, key=_count_numbers) is not grids[0]:
            raise DataError(
                f"{self.origin}: the sheets {listing(list(self.sheets))} all hold numbers, and the first "
                'holds fewer than another; choose one with load(file, "sheet"), or hide the others'
            )
        return block_of_grid(grids[0])


def read_xlsx(content: bytes, origin: str) -> Workbook:
    if not content.startswith(b"PK"):
        raise DataError(
            f"{origin}: it is empty, protected by a password or not an .xlsx workbook; save it again as one"
        )
    with parsing(origin, "an .xlsx workbook"):
        _check_cells(open_zip(content, origin), origin)
        book = load_workbook(BytesIO(content), read_only=True, data_only=True, keep_links=False)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        grids = {sheet.title: _grid(sheet, f"{origin}, sheet {quote(sheet.title)}") for sheet in visible}
    sheets = {
        title: grid for title, grid in grids.items() if any(any(map(is_number, row)) for row in grid.rows)
    }
    if not sheets:
        raise DataError(
            f"{origin}: no sheet holds numbers; formulas count only once a spreadsheet has saved them"
        )
    return Workbook(sheets, origin)


def _check_cells(archive: ZipFile, origin: str) -> None:
    """Count the cells of each part in its bytes, since parsing too many would take minutes."""
    for member in archive.infolist():
        with archive.open(member) as stream:
            count = 0
            while chunk := stream.read(_CHUNK_BYTES):
                count += sum(map(chunk.count, _CELL_TAGS))
                check_entries([count], origin)


def _grid(sheet: Any, origin: str) -> Grid:
    sheet.reset_dimensions()  # The stated size of a sheet is often wrong, either way.
    rows, numbers, seen = [], [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += len(values)
        check_entries([seen], origin)
        if number > _LAST_ROW:
            raise DataError(f"{origin}: it has more than the {_LAST_ROW:,} rows of a sheet")
        if values.count(None) < len(values) and any(cells := list(map(cell_text, values))):
            rows.append(cells)
            numbers.append(number)
    width = max(map(len, rows), default=0)
    check_entries([len(rows), width], origin)
    return Grid([row + [""] * (width - len(row)) for row in rows], numbers, origin)


def _count_numbers(grid: Grid) -> int:
    return sum(is_number(cell) for row in grid.rows for cell in row)


def _has_column(grid: Grid, name: str) -> bool:
    """Whether the name stands in a row above some numbers."""
    try:
        headings = [column.heading for column in block_of_grid(grid).columns]
    except DataError:
        return False
    return all(matches(headings, [name]))
