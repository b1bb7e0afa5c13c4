"""The first solve after installing runs uncompiled, while a second process fills the cache of kernels."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from cvopdsl.kernels.interpreter import interpreter

BUSY_SECONDS = 300
"""A process that began this recently may still be at work, so no other is started."""
MODELS: tuple[tuple[str, dict[str, bool]], ...] = (
    ("var x[3]\nminimize x\nnorm(x - 1) <= 1", {}),
    ("var x[2] >= 0\nminimize x\nx[1] + 2 * x[2] >= 1", {"exact": True}),
    ("var x[1500] >= 0, <= 1\nminimize norm(x - 0.5, 1)\nminimize sum_squares(diff(x)) + sum(x)", {}),
)
"""Between them, these use every kernel of an ordinary solve."""


def allow_uncompiled_runs() -> None:
    interpreter.on_first_use = _compile_in_background


def _compile_in_background(cache: Path) -> None:
    marker, silent = cache / "compiling", subprocess.DEVNULL
    with suppress(OSError):
        if not marker.exists() or time.time() - marker.stat().st_mtime > BUSY_SECONDS:
            marker.touch()
            command = [sys.executable, "-P", "-m", __name__]
            subprocess.Popen(
                command, stdin=silent, stdout=silent, stderr=silent, cwd=cache.anchor, start_new_session=True
            )


def _compile() -> None:
    import cvopdsl

    if hasattr(os, "nice"):
        os.nice(10)
    for text, options in MODELS:
        cvopdsl.parse(text).solve(**options)


if __name__ == "__main__":
    _compile()
