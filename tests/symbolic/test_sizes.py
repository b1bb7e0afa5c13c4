"""Powers of numbers far from 1 give the front that the same model gives in tidy units."""

import numpy as np
import pytest

import cvopdsl

SHARED = "var f[2] >= {low}, <= {high}\nminimize {cost}\nminimize f[1]\nsum(f) == {total}"


@pytest.mark.parametrize(
    "cost, factor, power, total, low, high",
    [
        ("sum(f .* (f/1000).^4)", 1e-12, 5, 1800, 0, "inf"),
        ("1e-12 * sum(f.^5)", 1e-12, 5, 1800, 0, 2000),
        ("sum(f.^3)", 1, 3, 1e5, 0, "inf"),
        ("sum(f.^1.5)", 1, 1.5, 1e8, 0, "inf"),
        ("5.67e-8 * sum(f.^4)", 5.67e-8, 4, 2000, 300, 1700),
        ("sum(f.^-5)", 1, -5, 0.01, 0.003, 0.007),
    ],
)
def test_front_of_a_power(cost, factor, power, total, low, high):
    result = cvopdsl.parse(SHARED.format(cost=cost, total=total, low=low, high=high)).solve()
    first = np.linspace(low, total / 2, 500)
    front = np.column_stack([factor * (first**power + (total - first) ** power), first])
    assert result.status == "solved"
    assert result.values.min(axis=0) / result.scale == pytest.approx(
        front.min(axis=0) / result.scale, abs=1e-3
    )
    room = (front @ result.cuts.weights.T - result.cuts.bounds) / (np.abs(result.cuts.weights) @ result.scale)
    assert room.min() > -1e-7


@pytest.mark.parametrize("far", [1e3, 1e6])
def test_powers_about_distant_centres(far):
    result = cvopdsl.parse(f"var x\nminimize x^4\nminimize (x - {far})^4").solve()
    assert result.status == "solved"
    assert (result.values**0.25).sum(axis=1) == pytest.approx(far, rel=0.02)
    assert result.values.max(axis=0) == pytest.approx(far**4, rel=0.1)


def test_a_distant_centre_leaves_near_ones_alone():
    result = cvopdsl.parse("var x\nminimize x^4\nminimize (x - 1)^4\n(x - 1000)^4 <= 1e13").solve()
    assert result.status == "solved"
    assert result.values.max(axis=0) == pytest.approx(1, rel=0.1)
