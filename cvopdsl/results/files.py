"""Writing files so that a failure, at any moment, leaves the earlier ones as they were."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

from cvopdsl.errors import ResultError

Content: TypeAlias = Iterable[str | bytes]
"""The pieces of a file, in order. Text is stored as UTF-8."""


def write_files(contents: Mapping[Path, Content]) -> None:
    """Write every file in full beside its place, and only then move them all there."""
    with ExitStack() as stack:
        drafts = {path: stack.enter_context(_draft(path)) for path in contents}
        for path, (draft, target) in drafts.items():
            with _blamed_on(path):
                _fill(draft, contents[path])
                if target.exists():
                    shutil.copymode(target, draft)
        for path, (draft, target) in drafts.items():
            with _blamed_on(path):
                draft.replace(target)


def check_writable(path: Path) -> None:
    """Raise the `ResultError` that writing `path` would, short of a full disk. Changes nothing."""
    with _draft(path):
        pass


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """A new empty file, removed afterwards, and the file beside it that `path` leads to."""
    with _blamed_on(path):
        target = Path(os.path.realpath(path))
        if obstacle := _obstacle(target):
            raise ResultError(f"cannot write {path}: {obstacle}")
        draft = target.with_name(f".cvopdsl-{os.urandom(6).hex()}.tmp")
        draft.touch(exist_ok=False)
    try:
        yield draft, target
    finally:
        draft.unlink(missing_ok=True)


def _obstacle(target: Path) -> str | None:
    try:
        target.stat()
    except FileNotFoundError:
        return None if target.parent.is_dir() else "its folder does not exist"
    if not target.is_file():
        return "it is a folder" if target.is_dir() else "it is not an ordinary file"
    return None if os.access(target, os.W_OK) else "it is read-only"


def _fill(draft: Path, content: Content) -> None:
    with draft.open("wb") as file:
        for piece in content:
            file.write(piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    if "\0" in str(path):
        raise ResultError(f"cannot write {str(path)!r}: no file can have that name")
    try:
        yield
    except OSError as error:
        raise ResultError(f"cannot write {path}: {error.strerror or error}") from error
