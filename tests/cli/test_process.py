"""What only a process of its own shows: imports, pipes, encodings and the terminal."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from results import fronts

import cvopdsl

MAIN = [sys.executable, "-c", "from cvopdsl.cli import main; main()"]


@pytest.fixture
def saved(tmp_path):
    fronts.labelled(("東京", "b", "c")).save(tmp_path / "r.json")
    return tmp_path / "r.json"


def imported_by(*words):
    command = [MAIN[0], "-X", "importtime", *MAIN[1:], *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by("solve", "--help")
    assert "click" in modules and not modules & {"numpy", "rich"}


def test_a_plain_solve_imports_nothing_for_display(tmp_path):
    (tmp_path / "m.cvop").write_text("var x[2]\nminimize x\nnorm(x) <= 1")
    modules = imported_by("solve", tmp_path / "m.cvop", "-o", tmp_path / "r.json")
    assert "numpy" in modules and not modules & {"rich", "matplotlib", "plotly", "pandas"}


def test_version():
    assert subprocess.check_output([*MAIN, "--version"], text=True) == f"cvopdsl {cvopdsl.__version__}\n"


def test_a_closed_pipe_is_no_fault():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*MAIN, "examples"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_stdout_is_a_fault():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*MAIN, "examples"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "error: cannot write the output: No space left on device\n")


def test_a_label_that_the_terminal_cannot_show(saved):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"x[\\u6771\\u4eac]" in subprocess.check_output([*MAIN, "pick", saved, "--knee"], env=environment)


def test_progress_shows_on_a_terminal():
    pty = pytest.importorskip("pty")
    script = (
        "from cvopdsl.cli.progress import *\n"
        "with display('[bold]reading') as show: solve_callback(show)(Progress(1200, 0.5, 0.01, 1.0))"
    )
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([sys.executable, "-c", script], stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
    os.close(screen)
    assert b"[bold]reading" in shown and b"1,200 solves, gap 0.5 (aiming at 0.01)" in shown
