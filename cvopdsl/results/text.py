"""Numbers, labels and tables as plain text. Light to import."""

import math
import unicodedata
from collections.abc import Iterable, Sequence

DIGITS = 4
"""The significant digits shown of the differences within a column."""

MOST_DIGITS = 12
PLAIN_SIZES = (1e-4, 1e12)
"""Columns of this size are written without an exponent."""

_CONTROLS = [*range(0x20), *range(0x7F, 0xA0)]
_REORDERING = [*range(0x2028, 0x202F), *range(0x2066, 0x206A)]
_NO_CHARACTERS = [*range(0xD800, 0xE000), 0xFFFE, 0xFFFF]
_ESCAPES = {code: ascii(chr(code))[1:-1] for code in _CONTROLS + _REORDERING + _NO_CHARACTERS}


def printable(text: str) -> str:
    """One line that shows its control characters, so that no terminal obeys them."""
    return text.translate(_ESCAPES)


def printable_lines(text: str) -> str:
    """`printable` for text that keeps its line breaks and tabs."""
    return "\n".join("\t".join(map(printable, line.split("\t"))) for line in text.split("\n"))


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else text[: most - 4] + "..." + text[-1]


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 point`, `1,200 points`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def column(numbers: Iterable[float], span: float) -> list[str]:
    """Numbers in one format, with the digits to tell apart values that range over `span`; `-` for NaN."""
    numbers = list(numbers)
    known = iter(_column([number for number in numbers if math.isfinite(number)], span))
    return [next(known) if math.isfinite(number) else "-" for number in numbers]


def _column(numbers: list[float], span: float) -> list[str]:
    size = max([span, *map(abs, numbers)]) or 1.0
    last_place = math.floor(math.log10(max(span or size, size * 10.0 ** (DIGITS - MOST_DIGITS)))) - DIGITS + 1
    if PLAIN_SIZES[0] <= size < PLAIN_SIZES[1]:
        return [f"{number:z.{max(0, -last_place)}f}" for number in numbers]
    digits = math.floor(math.log10(size)) - last_place
    return [f"{round(number, -last_place):z.{digits}e}" for number in numbers]


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> list[str]:
    """Aligned lines: the first `text_columns` to the left, and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, cells_below)) for cells_below in zip(*cells, strict=True)]

    def padded(position: int, cell: str) -> str:
        padding = " " * (widths[position] - _width(cell))
        return cell + padding if position < text_columns else padding + cell

    return ["  " + "   ".join(padded(*entry) for entry in enumerate(row)).rstrip() for row in cells]


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(unicodedata.combining(letter) > 0 for letter in text)
