"""From a front to a decision on the command line: what is remembered, reported, written and drawn."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from cli.test_commands import cli  # noqa: F401

import cvopdsl

# ruff: noqa: F811
MODEL = """
param cap = 0.9
param mu[3] = [1, 2, 3]
set S = ["=a", "b,c", "007"]
var x[S] >= 0, <= cap
var Front[2, S] >= 0
minimize risk: sum_squares(x)
maximize gain: mu' * x
report spread: sqrt(risk)
report ratio: gain / spread
report logs: log(x - 0.2)
budget: sum(x) == 1
copy: Front[k] == k * x for k in 1..2
"""


@pytest.fixture(autouse=True)
def model(cli):
    Path("m.cvop").write_text(MODEL)


def test_a_result_remembers_what_was_set(cli):
    Path("d.json").write_text('{"mu": [1, 2, 4]}')
    assert (
        cli("solve m.cvop --set cap=0.7 --data d.json --where spread<=70% --max-solves 3 -o a.json").status
        == 4
    )
    Path("d.json").unlink()
    done = cli("solve m.cvop --resume a.json -o a.json")
    assert done.status == 0 and "cap = 0.7" in done.out and "spread<=70%" in done.out
    result = cvopdsl.load_result("a.json")
    assert (result.params, result.where) == ({"cap": 0.7, "mu": [1, 2, 4]}, ["spread<=70%"])
    assert result.reports["spread"].max() == pytest.approx(0.7) and cli("verify m.cvop a.json").status == 0
    assert cli("verify m.cvop a.json --set cap=0.8").status == 1
    assert "it was solved with" in cli("solve m.cvop --resume a.json --where spread<=0.9").err
    content = json.loads(Path("a.json").read_text())
    content["reports"]["ratio"]["values"][1] *= 1.01
    Path("a.json").write_text(json.dumps(content))
    assert "failed: reports" in cli("verify m.cvop a.json").err


def test_reports_reach_the_file_the_tables_and_the_choices(cli):
    cli("solve m.cvop --rel-eps 0.001 -o a.json -o a.csv")
    result, frame = cvopdsl.load_result("a.json"), pd.read_csv("a.csv")
    with np.errstate(invalid="ignore"):
        logs = np.log(result.variables["x"] - 0.2)
    assert np.isnan(logs).any() and np.allclose(result.reports["logs"], logs, equal_nan=True)
    assert np.allclose(frame["logs[b,c]"], logs[:, 1], equal_nan=True)
    best = json.loads(cli("pick a.json --best ratio --json").out)
    assert best["reports"]["ratio"] == frame["ratio"].max() == pytest.approx(14**0.5, rel=1e-3)
    assert "stored points" in best["note"]
    assert result.pick(best="min ratio").reports["ratio"] == result.reports["ratio"].min()
    assert 0.69 < result.pick(best="gain", where="spread <= 70%").reports["spread"] <= 0.7
    assert "the nearest has 0.577" in cli("pick a.json --knee --where spread<=0.1").err
    assert "interpolated" in result.pick(best="risk", where="gain >= 2.345").note
    live = cvopdsl.load("m.cvop").solve().pick(best="risk", where="gain >= 2.345")
    assert live.reports["spread"] == pytest.approx(np.linalg.norm(live.variables["x"]), rel=1e-12)


def test_decide_says_what_binds_and_prints_a_matrix_as_a_table(cli):
    done = cli("decide m.cvop --best risk --where gain>=2.2 --where spread<=5")
    words = " ".join(done.out.split())
    assert "Front =a b,c 007 1 0.2333 0.3333 0.4333 2 0.4667 0.6667 0.8667" in words
    assert "gain>=2.2: risk changes by +0.2." in words and "spread<=5 does not bind" in words
    assert cli("decide m.cvop --best risk --where gain>=9").status == 3
    assert cli("decide m.cvop --knee --time-limit 1e-9").status == 4
    assert cli("decide m.cvop --knee -o c.off").status == 2


def test_workbooks(cli):
    cli("solve m.cvop -o a.json -o a.xlsx")
    result, sheets = cvopdsl.load_result("a.json"), pd.read_excel("a.xlsx", None, index_col=0)
    assert list(sheets) == ["front", "x", "Front (2)", "about"] and list(sheets["x"]) == ["=a", "b,c", "007"]
    assert np.allclose(sheets["front"][["risk", "gain"]], result.values)
    assert np.allclose(sheets["Front (2)"]["2,007"], 2 * result.variables["x"][:, 2])
    choice = json.loads(cli("decide m.cvop --weights 4,1 --json -o c.xlsx").out)
    book = openpyxl.load_workbook("c.xlsx")
    assert [row[0] for row in book["x"].values] == ["label", "=a", "b,c", "007"]
    assert list(book["Front"].values)[2][1:] == pytest.approx(choice["variables"]["Front"][1])
    assert next(row[3] for row in book["prices"].values if row[0] == "budget") == pytest.approx(
        2 / 3, rel=1e-5
    )
    assert all(cell.data_type != "f" for sheet in book for row in sheet.iter_rows() for cell in row)


def test_fronts_are_laid_over_each_other_and_a_held_decision_is_marked(cli):
    cli("solve m.cvop -o a.json")
    cli("solve m.cvop --set cap=0.5 -o b.json")
    cli("pick b.json --knee -o held.csv")
    assert cli("export a.json b.json --against held.csv --model m.cvop -o both.svg").status == 0
    assert all(
        f"<!-- {text} -->" in Path("both.svg").read_text() for text in ("cap = 0.5", "default cap", "held")
    )
    assert cli("export a.json b.json -o both.csv").status == 2
    assert "other objectives" in cli("export a.json r.json -o both.png").err
    assert "would overwrite" in cli("decide m.cvop --knee --against held.csv -o held.csv").err


def test_the_picture_of_decisions_stacks_shares():
    result = cvopdsl.load("m.cvop").solve()
    layers = result.plot("decisions").axes[0].collections
    assert len(layers) == 3 and layers[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)
    assert set(layers[0].get_paths()[0].vertices[:, 0]) == set(result.values[:, 0])


def test_notes_reach_stderr_in_every_command(cli):
    Path("s.csv").write_text(",A,B\nA,0.04,0\nB,0.03,0.09\n")
    Path("m.cvop").write_text('var x[2] >= 0\nminimize f: quad_form(x, load("s.csv"))\nsum(x) == 1')
    for line in ("check m.cvop", "solve m.cvop -o a.json", "verify m.cvop a.json", "decide m.cvop --best f"):
        assert cli(line).err.count("note: s.csv") == 1, line
