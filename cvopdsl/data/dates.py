"""Dates in any usual spelling, brought to one: 2024-01-31, or 2024-01-31 14:30."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

_MONTH_NAMES = (
    "january januar janvier enero jän",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FIELD = r"(\d{1,4}|[^\W\d_]{3,10})(?:st|nd|rd|th)?"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_FIELD}[-/., ]{{1,2}}{_FIELD}[-/., ]{{1,2}}(\d{{1,4}})"
    r"(?:[t, ]{1,2}(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?([ap]m)?)?",
    re.IGNORECASE,
)
_SPELLED = re.compile(r"[0-9]{4}-[01][0-9]-[0-3][0-9]")
_HEADING = re.compile(r"\b(dates?|datum|fecha|datetime|timestamp)\b", re.IGNORECASE)
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_SERIAL_DAYS = (10_000, 80_000)
"""The spreadsheet day numbers taken for dates: the years 1927 to 2119."""
_LAST_SHORT_YEAR = 68
"""Two-digit years up to this one are in the 2000s."""


def spell(moment: date) -> str:
    """The one spelling of a date. Midnight and zero seconds are left out."""
    if not isinstance(moment, datetime):
        return moment.isoformat()
    if moment.time() == time():
        return moment.date().isoformat()
    return moment.isoformat(" ", "auto" if moment.second or moment.microsecond else "minutes")


def readings(cells: Sequence[str]) -> list[tuple[str, ...]]:
    """Each way to read all the cells as dates: none, one, or two if day and month could be swapped."""
    if all(map(_SPELLED.fullmatch, cells)):
        return [tuple(cells)]
    found = []
    for day_first in (True, False):
        try:
            dates = tuple(spell(_parse(cell, day_first)) for cell in cells)
        except (ValueError, KeyError):
            continue
        if dates not in found:
            found.append(dates)
    return found


def _parse(cell: str, day_first: bool) -> datetime:
    parts = _STAMP.fullmatch(cell)
    if not parts:
        raise ValueError(cell)
    first, second, third, hour, minute, seconds, half = parts.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif not second.isdigit() or (first.isdigit() and day_first):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    # Short years are common after slashes and month names; 1.2.10 and 10-11-12 are as likely to be codes.
    if len(year) == 2 and ("/" in cell or not month.isdigit() or re.match(r"\d\d\.\d\d\.", cell)):
        year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
    if len(year) != 4:
        raise ValueError(cell)
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    months = int(month) if month.isdigit() else _MONTHS[month.lower()]
    return datetime(int(year), months, int(day), hours, int(minute or 0), int(seconds or 0))


def is_heading(cell: str) -> bool:
    """Whether a cell is just "date", which unlike "due date" never stands above a quantity."""
    return bool(_HEADING.fullmatch(cell))


def from_numbers(heading: str, cells: Sequence[str]) -> list[str] | None:
    """The dates of a column headed "date" that holds 20240131, or a spreadsheet's day numbers."""
    if not _HEADING.search(heading.replace("_", " ")):
        return None
    try:
        if all(len(cell) == 8 and cell.isdigit() for cell in cells):
            return [spell(date.fromisoformat(cell)) for cell in cells]
        days = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    if not all(_SERIAL_DAYS[0] <= day <= _SERIAL_DAYS[1] for day in days):
        return None
    return [spell(_SERIAL_ORIGIN + timedelta(seconds=round(day * 86_400))) for day in days]
