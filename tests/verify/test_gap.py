"""The gap check, on fronts whose true gap is known in closed form."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from results import fronts

from cvopdsl.results.record import Cuts
from cvopdsl.verify import gap
from cvopdsl.verify.sets import Sets

pytestmark = pytest.mark.filterwarnings("error")


def check_gap(result):
    return gap.check_gap(Sets(result))


def assert_gap_is(result, true):
    finding = check_gap(replace(result, gap=true))
    assert finding.holds, finding.detail
    finding = check_gap(replace(result, gap=0.97 * true))
    assert not finding.holds and "at least" in finding.detail


def without_cut(result, k):
    return replace(result, cuts=Cuts(np.delete(result.cuts.weights, k, 0), np.delete(result.cuts.bounds, k)))


def simplex(q, **changes):
    """The unit vectors, over the orthant: the origin is the only outer vertex."""
    return fronts.front(np.eye(q), np.eye(q), np.zeros(q), **changes)


def pairs(q):
    """Exactly {y >= 0: every two entries sum to at least 1}, whose vertices are highly degenerate."""
    weights = [np.eye(q)[[i, j]].sum(axis=0) for i, j in itertools.combinations(range(q), 2)]
    bounds = np.r_[np.zeros(q), np.ones(len(weights))]
    return fronts.front([*(1 - np.eye(q)), np.full(q, 0.5)], [*np.eye(q), *weights], bounds, gap=0.0)


@pytest.mark.parametrize("q", [2, 3, 6])
@pytest.mark.parametrize("norm, power", [("1", 0), ("2", 0.5), ("inf", 1)])
def test_every_norm_and_dimension(q, norm, power):
    assert_gap_is(simplex(q, norm=norm), q**-power)


@pytest.mark.parametrize("count", [3, 200])
def test_evenly_spaced_points_on_the_disc(count):
    angles = np.linspace(0, np.pi / 2, count)
    weights, half = np.c_[np.cos(angles), np.sin(angles)], angles[1] / 2
    result = fronts.front(-weights, weights, -np.ones(count))
    assert_gap_is(result, 1 / np.cos(half) - np.cos(half))


def test_senses_units_and_offsets():
    assert_gap_is(fronts.in_other_units(simplex(3), [1e9, -1e-6, 1], [0, 0, 1e7]), 3**-0.5)


def test_own_units_of_very_different_size():
    result = fronts.in_other_units(simplex(2), [1e3, -0.1])
    assert_gap_is(replace(result, scale=np.ones(2)), 0.1)


def test_one_objective():
    assert_gap_is(fronts.front([[2.0]], [[3.0]], [4.5]), 0.5)


def test_a_narrow_cone():
    cone = fronts.ball(2, rays=[[2, 1], [1, 2]]).cone
    result = fronts.front([[2, 1], [1, 2]], cone.dual_rays, [0, 0], cone=cone, directions=cone.rays)
    assert_gap_is(result, 3 / 2**0.5)


@pytest.mark.parametrize("q", [3, 5, 8])
def test_an_exact_degenerate_front(q):
    assert check_gap(pairs(q)).holds
    assert not check_gap(without_cut(pairs(q), -1)).holds
    assert not check_gap(replace(pairs(q), values=pairs(q).values[:-1])).holds


def test_a_positive_gap_with_many_objectives():
    # The farthest vertex has all entries equal, and so has its nearest point, the mean of the points.
    assert_gap_is(fronts.ball(10, 2), (0.5**0.5 - 2**0.5 / 10) * 10**0.5)


def test_a_listing_that_takes_too_long_is_given_up(monkeypatch):
    monkeypatch.setattr(gap, "PATIENCE", (0.0,))
    assert "could not be measured" in check_gap(pairs(8)).detail


def test_an_unbounded_front():
    assert check_gap(fronts.unbounded()).holds
    assert not check_gap(without_cut(fronts.unbounded(), 1)).holds
    assert "infinite" in check_gap(without_cut(fronts.unbounded(), 2)).detail
    assert "infinite" in check_gap(replace(fronts.unbounded(), directions=np.eye(2))).detail


def test_cuts_that_leave_a_direction_open():
    result = fronts.ball(3)
    axis = int(result.cuts.weights[:, 0].argmax())
    assert "infinite" in check_gap(without_cut(result, axis)).detail
    assert "infinite" in check_gap(without_cut(result, slice(None))).detail
