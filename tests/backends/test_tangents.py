"""Models with no conic form, solved by each algorithm and checked against closed forms."""

import numpy as np
import pytest
from scipy import stats

import cvopdsl

STOCK = """
    param mu; param sd; param price
    function shortage(z) = normal_pdf(z) - z * (1 - normal_cdf(z))
    var x[len(mu)] >= 0, <= 3 * mu
    minimize unmet: sd' * shortage((x - mu) ./ sd)
    minimize outlay: price' * x
"""


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "primal"}, {"algorithm": "dlsw"}, {"solver": "CLARABEL"}]
)
def test_the_newsvendor_s_front_in_real_units(options):
    rng = np.random.default_rng(0)
    mu, price = 10 ** rng.uniform(1, 4, 15), rng.uniform(1, 30, 15)
    sd = mu * rng.uniform(0.1, 0.4, 15)
    result = cvopdsl.parse(STOCK, {"mu": mu, "sd": sd, "price": price}).solve(rel_eps=0.02, **options)
    assert result.status == "solved" and result.proved_within is None
    for (a, b), bound in zip(result.cuts.weights, result.cuts.bounds, strict=True):
        x = np.clip(mu + sd * stats.norm.isf(np.clip(b * price / max(a, 1e-300), 0, 1)), 0, 3 * mu)
        z = (x - mu) / sd
        least = a * sd @ (stats.norm.pdf(z) - z * stats.norm.sf(z)) + b * price @ x
        assert -1e-12 <= (least - bound) / (np.array([a, b]) @ result.scale) <= 0.01


def test_a_smooth_constraint_in_free_variables():
    result = cvopdsl.parse("var x[2]\nminimize x\ncosh(x[1]) + cosh(2 * x[2]) <= 4").solve(eps=1e-2)
    first = np.linspace(-np.arccosh(3) + 1e-12, 0, 500)
    front = np.column_stack([first, -np.arccosh(4 - np.cosh(first)) / 2])
    room = front @ result.cuts.weights.T - result.cuts.bounds
    assert result.proved_within is None and room.min() >= 0 and room.min(axis=1).max() <= result.gap <= 1e-2


def test_a_conflict_names_both_sides():
    result = cvopdsl.parse("var x\nminimize x\nminimize -x\nlow: cosh(x) <= 2\nhigh: x >= 3").solve()
    assert result.status == "infeasible" and set(result.conflict) == {"low", "high"}


def test_a_smooth_constraint_has_its_price():
    """The best x is acosh(b), so the objective changes by cos(x) / sinh(x) for each unit of b."""
    model = cvopdsl.parse("var x >= 0, <= 3\nmaximize gain: sin(x)\nminimize x\ncap: cosh(x) <= 1.3")
    x = np.arccosh(1.3)
    assert model.decide(best="gain").prices["cap"] == pytest.approx(np.cos(x) / np.sinh(x), rel=1e-4)
