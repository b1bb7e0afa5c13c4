"""Figures as Markdown tables."""

from collections.abc import Callable, Iterator, Sequence

Rows = Iterator[tuple[str, ...]]
"""A header, then the rows."""


def print_tables(tables: dict[str, Callable[[], Rows]], names: Sequence[str]) -> None:
    """Those with these names; all, if there are none."""
    for name in names or tables:
        rows = tables[name]()
        header = next(rows)
        print(f"\n{name}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)
