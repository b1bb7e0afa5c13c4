"""A prohibitive penalty beside ordinary costs, in a dispatch whose answers are known by the merit order."""

import numpy as np
import pytest

import cvopdsl

pytestmark = pytest.mark.parametrize("penalty", [1e10, 1e12])


def dispatch(extra, demand=150, co2="[1, 0.4, 0.1]' * g"):
    return cvopdsl.parse(f"""
        var g[3] >= 0, <= 100
        var shed >= 0
        minimize cost: [20, 50, 90]' * g + {extra}
        minimize co2: {co2}
        balance: sum(g) + shed == {demand}""")


@pytest.mark.parametrize("term", ["shed", "abs(shed)", "(shed + shed^2)"])
def test_a_penalty_that_is_not_paid(penalty, term):
    choice = dispatch(f"{penalty} * {term}").decide(best="cost", where="co2 <= 100")
    assert (choice.prices["balance"], choice.prices["co2 <= 100"]) == pytest.approx((70, -50))
    assert choice.prices["g.lower"] == pytest.approx([0, 0, 25]) and not choice.prices["g.upper"].any()


def test_a_price_that_jumps_to_the_penalty(penalty):
    choice = dispatch(f"{penalty} * shed", demand=300).decide(best="cost")
    assert choice.not_unique["balance"] == pytest.approx({"rise": penalty, "fall": 90}, rel=1e-4)
    assert choice.prices["g.upper"] == pytest.approx([-70, -40, 0], rel=1e-4) and "rough" not in choice.note


def test_small_costs_still_count_where_the_penalty_is_paid(penalty):
    choice = dispatch(f"{penalty} * shed").decide(best="cost", where=["sum(g) <= 120", "g[1] <= 80"])
    assert choice.variables["g"] == pytest.approx([80, 40, 0])
    assert choice.prices["g[1] <= 80"] == pytest.approx(-30, rel=1e-4)


def test_a_limit_on_the_objective_that_has_the_penalty(penalty):
    model = dispatch(f"{penalty} * shed")
    assert model.decide(best="co2", where="cost <= 7000").prices["cost <= 7000"] == pytest.approx(-0.9 / 70)
    slack = model.decide(best="co2", where=["cost <= 12000", "shed <= 0"])
    assert slack.prices["cost <= 12000"] == 0 and "cost <= 12000" not in slack.not_unique


def test_ties_are_broken_by_the_small_costs(penalty):
    choice = dispatch(f"{penalty} * shed", co2="g[1] + shed").decide(best="co2")
    assert np.allclose(choice.variables["g"], [0, 100, 50])
