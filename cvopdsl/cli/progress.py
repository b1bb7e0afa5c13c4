"""Progress on stderr: the library's notes always, and a live line on a terminal."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from cvopdsl.cli.terminal import complain
from cvopdsl.options import Progress

Show: TypeAlias = Callable[[str, float | None], None]
"""Takes a line of text, and the share of the work that is done if that is known."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        is_note = record.levelno >= logging.WARNING and "note:" not in text.lower()
        complain(f"note: {text}" if is_note else text)


@contextmanager
def notes_on_stderr() -> Iterator[None]:
    """Show what the `cvopdsl` logger is told, around a whole command."""
    logger, notes = logging.getLogger("cvopdsl"), _Notes()
    level = logger.level
    logger.addHandler(notes)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(notes)
        logger.setLevel(level)


@contextmanager
def display(opening: str) -> Iterator[Show]:
    """On a terminal, show a line that vanishes afterwards."""
    if sys.stderr and sys.stderr.isatty():
        with _live_line(opening) as show:
            yield show
    else:
        yield lambda text, share: None


@contextmanager
def _live_line(opening: str) -> Iterator[Show]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=20),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as line:
        task = line.add_task(opening, total=None)

        def show(text: str, share: float | None) -> None:
            line.update(task, description=text, total=None if share is None else 1, completed=share)

        yield show


def solve_callback(show: Show) -> Callable[[Progress], None]:
    """A `callback` that shows the way from the first gap to the tolerance, on a logarithmic scale."""
    widest = 0.0

    def callback(progress: Progress) -> None:
        nonlocal widest
        text, share, gap, eps = f"{progress.solves:,} solves", None, progress.gap, progress.eps
        if gap is not None:
            widest = max(widest, gap)
            text += f", gap {gap:.3g}" + (f" (aiming at {eps:.3g})" if eps else "")
            if eps and gap > eps:
                share = math.log(widest / gap) / math.log(widest / eps)
        show(text, share)

    return callback
