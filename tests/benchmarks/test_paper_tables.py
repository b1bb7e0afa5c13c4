"""The script that repeats the paper's experiments, on the problem that it shares with the paper exactly."""

import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "paper.py"


def test_the_ball_has_the_papers_primal_errors(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    script = runpy.run_path(str(SCRIPT))
    setup = script["Setup"]("3", "Example 4", "C1", "2")
    rows = script["plan"]()[setup]
    errors = script["measure"](setup, rows, 0)[:, 2]
    assert [row.algorithm for row in rows] == list(script["ALGORITHMS"])
    assert errors[:4] == pytest.approx([float(row.reported["PE"]) for row in rows[:4]], abs=1e-4)
