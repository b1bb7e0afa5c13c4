from pathlib import Path

import numpy as np
import pytest

from cvopdsl.editor import hints, names
from cvopdsl.editor.analysis import Analysis

MODELS = Path(__file__).parents[2] / "models"


def findings(text, folder=Path()):
    return [(text[one.start : one.end], one.is_error) for one in Analysis(text, folder).findings]


def test_each_faulty_statement_is_reported_but_not_what_depends_on_it():
    text = "param a = (1 +\nvar x[a]\nvar y >= 0,5\nvar z\nminimize x + y\nz <= oops\nlet w = z[2]\nw <= 1"
    assert findings(text) == [("(", True), ("5", True), ("oops", True), ("z[2]", True)]


def test_a_param_that_is_given_later_is_no_error():
    assert findings("param R\nvar x[size(R, 2)]\nminimize sum(x)") == [("R", False)]


def test_a_model_that_is_not_convex():
    (found,) = Analysis("var x\nvar y\nminimize 1 + x * y", Path()).findings
    assert (
        (found.start, found.end) == (25, 30) and "not convex" in found.message and "point a" in found.message
    )


def test_a_note_on_data_is_a_warning(tmp_path):
    (tmp_path / "r.csv").write_text("A,B\n1,-99.99\n2,3\n")
    assert findings('param R = load("r.csv")\nvar x[2]\nminimize sum(R * x)', tmp_path) == [("R", False)]


@pytest.mark.parametrize(
    ("formula", "word"),
    [("2 * x", "affine"), ("x .* log(x)", "convex"), ("sqrt(x)", "concave"), ("x[1] * x[2]", "not proved")],
)
def test_the_curvature_of_a_named_expression(formula, word):
    text = f"var x[2] >= 0\nminimize other: x[1] * x[2]\nlet e = {formula}"
    assert f"curvature: {word}" in hints.hover(Analysis(text, Path()), text.index("e ="))


def test_an_index_is_defined_by_its_own_loop():
    code = "param i = 1\nminimize sum(x[j] for j in S) + sum(y[j, k] for (j, k) in\n T)"
    first, second = (code.index(entry) + 2 for entry in ("x[j", "y[j"))
    assert names.declaration_at(code, first).start == code.index("j in S")
    assert names.declaration_at(code, second).start == code.index("j, k) in")


def test_completion_offers_what_is_declared_above_and_nothing_in_a_comment():
    text = "var before\nminimize sum(  for i in 1..2)  # a note\nvar after"
    analysis = Analysis(text, Path())
    offered = {one.text for one in hints.completions(analysis, text.index("(") + 1)}
    assert {"before", "i", "norm", "for"} <= offered and "after" not in offered
    assert hints.completions(analysis, text.index("note")) == []


@pytest.mark.parametrize("name", ["transport", "example5_c2"])
def test_any_half_typed_text_is_survived(name):
    rng, whole = np.random.default_rng(0), (MODELS / f"{name}.cvop").read_text(encoding="utf-8")
    assert Analysis(whole, MODELS).findings == []
    for _ in range(60):
        start = rng.integers(len(whole))
        text = (
            whole[:start] + rng.choice(list('(["#\n;:, x\0')) + whole[start + rng.choice([0, 3, 40, 9999]) :]
        )
        analysis = Analysis(text, MODELS)
        assert all(0 <= one.start <= one.end <= len(text) and one.message for one in analysis.findings)
        for offset in (start, rng.integers(len(text) + 1)):
            hints.hover(analysis, offset), hints.completions(analysis, offset)
