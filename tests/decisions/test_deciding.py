"""Exact decisions against closed forms; held decisions; and how far an infeasible model is off."""

import json
import logging

import numpy as np
import pandas as pd
import pytest

import cvopdsl

BALL = cvopdsl.parse("var x[3]\nminimize f: x\nreport size: norm(f)\nball: norm(x - 1) <= 1")
SHARES = cvopdsl.parse("""
    set S = ["a", "b,c", "d"]
    var x[S] >= 0, <= 0.8
    minimize risk: sum_squares(x)
    maximize gain: [1, 2, 3]' * x
    budget: sum(x) == 1""")
ARRAYS = cvopdsl.parse("""
    set S = ["a", "=b"]
    var t
    var M[S, 3]
    var T[2, S, 2]
    let near = (t - 1)^2 + sum_squares(M - [[1, 2, 3], [4, 5, 6]])
    minimize f: near + sum_squares(T[1] - 7) + sum_squares(T[2])
    minimize g: t""")


@pytest.mark.parametrize(
    "rule, expected",
    [
        ({"best": "f[1]", "where": ["f[2] <= 0.5", "x[3] <= 50%"]}, [1 - 0.5**0.5, 0.5, 0.5]),
        ({"best": "f[1]"}, [0, 1, 1]),
        ({"weights": [1, 2, 2]}, [2 / 3, 1 / 3, 1 / 3]),
        ({"knee": True}, [1 - 3**-0.5] * 3),
        ({"knee": True, "where": "f[1] <= 0.2"}, [0.2, 1 - 0.18**0.5, 1 - 0.18**0.5]),
    ],
)
def test_the_rules_on_the_ball(rule, expected):
    choice = BALL.decide(**rule)
    assert choice.variables["x"] == pytest.approx(np.array(expected), abs=2e-5)
    assert choice.reports["size"] == pytest.approx(np.linalg.norm(expected), abs=2e-5)


def test_the_knee_has_rates_and_prices():
    choice = BALL.decide(knee=True)
    assert choice.rates["f[1]"] == pytest.approx({"f[2]": -1, "f[3]": -1}, rel=1e-3)
    assert choice.prices["ball"] == pytest.approx(-(3**0.5), rel=1e-3)


@pytest.mark.parametrize("second", ["1e-6 * (x[2] - 0.3)^2", "1e6 * abs(x[2] - 0.3)"])
def test_a_tie_is_broken_towards_the_front(second):
    model = cvopdsl.parse(f"var x[2] >= 0, <= 1\nminimize a: (x[1] + 1)^2\nminimize b: {second}")
    assert model.decide(best="a").variables["x"] == pytest.approx(np.array([0, 0.3]), abs=1e-3)


def test_a_wide_cone_refuses_what_need_not_be_efficient():
    model = cvopdsl.parse("var x[2]\nminimize f: x\nnorm(x - 1) <= 1\norder by cone([[2, -1], [-1, 2]])")
    with pytest.raises(cvopdsl.OptionError, match="order by"):
        model.decide(best="f[1]")
    for choice in (model.decide(knee=True), model.decide(weights=[1, 1], against=[1, 1])):
        assert choice.values == pytest.approx(np.full(2, 1 - 0.5**0.5), abs=1e-4)


def test_what_cannot_be_decided():
    with pytest.raises(cvopdsl.OptionError, match="is a report"):
        BALL.decide(best="size")
    with pytest.raises(cvopdsl.ModelError, match="convex"):
        BALL.decide(best="f[1]", where="size >= 1")
    with pytest.raises(cvopdsl.PickError, match="g can rise without end"):
        cvopdsl.parse("var x >= 0\nmaximize g: x\nminimize h: x").decide(best="g")
    with pytest.raises(cvopdsl.PickError, match=r"f\[1\] <= -0.5 is over by 0.5"):
        BALL.decide(knee=True, where="f[1] <= -0.5")
    with pytest.raises(cvopdsl.PickError, match="time limit"):
        BALL.decide(knee=True, time_limit=1e-9)


def test_the_best_that_is_no_worse_than_what_is_held():
    held = pd.Series({"d": 0.2, "a": 0.2, "b,c": 0.6})
    choice = SHARES.decide(best="gain", against=held)
    assert choice.against.objectives == pytest.approx({"risk": 0.44, "gain": 2})
    assert choice.objectives == pytest.approx(
        {"risk": 0.44, "gain": 2 + (2 * (0.44 - 1 / 3)) ** 0.5}, rel=1e-6
    )
    assert choice.to_dict()["against"]["changes"][0]["name"] == "x[d]"
    again = SHARES.decide(best="risk", against=choice)
    assert again.point == pytest.approx(choice.point, abs=1e-3)


def test_a_held_decision_that_breaks_a_limit(caplog):
    with (
        caplog.at_level(logging.WARNING),
        pytest.raises(cvopdsl.PickError, match=r"against\.gain would have to fall"),
    ):
        SHARES.decide(best="risk", against=[0, 0.3, 0.9])
    assert "budget by 0.2" in caplog.text and "x.upper[d] by 0.1" in caplog.text


@pytest.mark.parametrize("ending", ["json", "csv", "xlsx"])
def test_a_saved_choice_is_read_back(tmp_path, ending):
    for model in (ARRAYS, SHARES):
        choice = model.decide(weights=[1, 1])
        choice.save(path := tmp_path / f"c.{ending}")
        assert model.decide(weights=[2, 1], against=path).against.point == pytest.approx(
            choice.point, abs=1e-12
        )


@pytest.mark.parametrize(
    "name, text",
    [
        ("h.csv", 'asset,share\nd,0.4\n"b,c",0.6\n'),
        ("h.csv", 'd,40%\n"b,c",60%\na,0\nsold,0\n'),
        ("h.csv", 'd,a,"b,c"\n0.4,0,0.6\n'),
        ("h.csv", "asset;x\nd;0,4\nb,c;0,6\na;0\n"),
        ("h.csv", 'asset,price,x\nd,7,0.4\n"b,c",8,0.6\n'),
        ("h.json", '{"x": {"d": 0.4, "a": 0, "b,c": 0.6}}'),
        ("h.json", json.dumps({"variables": {"x": [0.4, 0.6, 0]}, "labels": {"x": [["d", "b,c", "a"]]}})),
    ],
)
def test_held_files_are_read_by_label(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert SHARES.decide(best="gain", against=tmp_path / name).against.point.tolist() == [0, 0.6, 0.4]


@pytest.mark.parametrize(
    "text, cause",
    [("a,0.5\ne,0.5\n", "'e'"), ("a,0.5\na,0.5\n", "twice"), ("a,0.5\nd,much\n", "much"), ("", "empty")],
)
def test_a_faulty_held_file_is_named(tmp_path, text, cause):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(cvopdsl.DataError, match=rf"h\.csv.*{cause}"):
        SHARES.decide(best="gain", against=tmp_path / "h.csv")


@pytest.mark.parametrize(
    "text, expected",
    [
        (
            "var x[4] >= 0, <= 0.2\nminimize x\nbudget: sum(x) == 1",
            {"budget": ("fall", 0.2, 0.2), "x.upper": ("rise", 0.2, 0.05)},
        ),
        (
            "var x[2] >= 3e6, <= 9e6\nminimize x\ncap: 1e-9 * sum(x) <= 0.005",
            {"cap": ("rise", 1e-3, 1e-3), "x.lower": ("fall", 1e6, 5e5)},
        ),
        (
            "var x[2] >= 0\nminimize x\narea: x[1] * x[2] >= 9\nroom: sum(x) <= 4",
            {"area": ("fall", 5, 5), "room": ("rise", 2, 2)},
        ),
        ("var x[2] >= 0.1, <= 0.5\nminimize x\narea: x[1] * x[2] >= 1", {"area": ("fall", 0.75, 0.75)}),
    ],
)
def test_how_far_each_member_of_a_conflict_would_have_to_move(text, expected):
    result = cvopdsl.parse(text).solve()
    found = {one["name"]: (one["move"], one["total"], one["each"]) for one in result.shortfalls}
    assert result.status == "infeasible" and all(name in result.message for name in expected)
    for name, (move, *amounts) in expected.items():
        assert found[name] == (move, *(pytest.approx(amount, rel=1e-4) for amount in amounts))


def test_a_shortfall_says_when_it_is_not_the_only_one():
    result = cvopdsl.parse("var x\nvar y\nminimize x\na: x >= 2\nb: x <= 1\nc: y >= 5\nd: y <= 1").solve()
    assert [one["suffices"] for one in result.shortfalls] == [False, False]
    assert "other limits would still conflict" in result.message


@pytest.mark.parametrize("first, least", [("x[1]", 0), ("abs(x[1] - 1) + x[1]^2", 0.5)])
def test_ties_are_broken_whichever_objective_has_the_functions(first, least):
    text = f"var x[3] >= 0, <= 2\nminimize other: sum_squares(x - 1) + max(x)\nminimize f: {first}"
    assert cvopdsl.parse(text).decide(best="f").variables["x"] == pytest.approx([least, 0.75, 0.75], abs=2e-3)
