"""Data files by their ending: `load`, `columns`, `rows` and `--data`."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Protocol

from cvopdsl import limits
from cvopdsl.arrays import Label, Labels
from cvopdsl.data.archive import Archive
from cvopdsl.data.labels import check_distinct, check_legible
from cvopdsl.data.table import Table, squeezed
from cvopdsl.data.text import read_bytes
from cvopdsl.errors import DataError

_READERS = {
    ".csv": ("delimited", "read_delimited"),
    ".tsv": ("delimited", "read_delimited"),
    ".txt": ("delimited", "read_delimited"),
    ".xlsx": ("workbooks", "read_xlsx"),
    ".json": ("json_files", "read_json"),
    ".npy": ("numpy_files", "read_npy"),
    ".npz": ("numpy_files", "read_npz"),
    ".mat": ("matlab_files", "read_mat"),
    ".mtx": ("market_files", "read_mtx"),
}
"""The module and function for each ending. A module, and the library behind it, is imported on first use."""
_PARAM_ENDINGS = (".json", ".npz", ".mat")
_FILES_KEPT = 4


class Source(Protocol):
    """A file once it is parsed."""

    def table(self, name: str | None) -> Table: ...

    def labels(self, axis: int) -> Labels: ...


@dataclass(frozen=True)
class _Snapshot:
    """A file as it is now. It is known by its content, since a quick rewrite may leave its time unchanged."""

    path: Path
    digest: bytes
    content: list[bytes] = field(compare=False)
    """Emptied by parsing, so that the cache does not keep the bytes."""


def read_table(path: Path, name: str | None = None) -> Table:
    """The numbers in a file, or its column, array or sheet called `name`."""
    with _opened(path) as source:
        table = source.table(name)
        return squeezed(table) if name is None else table


def column_labels(path: Path) -> tuple[Label, ...]:
    """The headings of the columns of numbers."""
    return _labels(path, 1, "column", "add a header row that names each")


def row_labels(path: Path) -> tuple[Label, ...]:
    """The labels of the rows of numbers."""
    return _labels(
        path, 0, "row", "add a column of distinct labels, under a blank heading if they are numbers"
    )


def read_params(path: Path) -> dict[str, Table | str]:
    """Every named value in a file."""
    if path.suffix.lower() not in _PARAM_ENDINGS:
        raise DataError(f"{path}: params are read from files that end in {', '.join(_PARAM_ENDINGS)}")
    with _opened(path) as source:
        if not isinstance(source, Archive) or not source.names:
            raise DataError(f"{path}: it holds no named values, and a param is known by its name")
        entries = {name: source.entry(name) for name in source.names}
    return {
        name: replace(entry, file=str(path)) if isinstance(entry, Table) else entry
        for name, entry in entries.items()
    }


def _labels(path: Path, axis: int, kind: str, remedy: str) -> tuple[Label, ...]:
    with _opened(path) as source:
        labels = source.labels(axis)
    if labels is None:
        raise DataError(f"{path}: its {kind}s have no labels; {remedy}")
    if "" in labels:
        raise DataError(f"{path}: {kind} {labels.index('') + 1} of its numbers has no label; give it one")
    check_legible(labels, str(path))
    check_distinct(labels, str(path))
    return labels


@contextmanager
def _opened(path: Path) -> Iterator[Source]:
    if path.suffix.lower() not in _READERS:
        raise DataError(f"{path}: a data file ends in one of {', '.join(_READERS)}; save it as one of those")
    try:
        content = [read_bytes(path, limits.DATA_BYTES)]
        yield _parse(_Snapshot(path, hashlib.sha256(content[0]).digest(), content))
    except MemoryError:
        raise DataError(f"{path}: there is not enough memory to read it; .npy needs the least") from None


@lru_cache(_FILES_KEPT)
def _parse(snapshot: _Snapshot) -> Source:
    module, function = _READERS[snapshot.path.suffix.lower()]
    read: Callable[[bytes, str], Source] = getattr(import_module(f"cvopdsl.data.{module}"), function)
    return read(snapshot.content.pop(), str(snapshot.path))
