"""The tests that revision 2 of the guarantee added fail a new result, and are listed for an older one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import cvopdsl
from cvopdsl.results.record import Cuts
from cvopdsl.verify.claims import verify_result


def saved(name):
    result = cvopdsl.load_result(Path(__file__).parent / f"{name}.json")
    return cvopdsl.parse(result.source), result


def findings(model, result, revision=None):
    if revision:
        result = replace(result, proof=replace(result.proof, revision=revision))
    return {finding.claim: finding for finding in verify_result(model._problem, result)}


def assert_only_new_results_fail(model, result, claim, words):
    old, new = (findings(model, result, revision) for revision in (1, 2))
    assert all(finding.holds for finding in old.values())
    assert words in old[claim].detail and "predates" in old[claim].on_trust[-1]
    assert not new[claim].holds and words in new[claim].detail


@pytest.mark.parametrize(
    "name, claim, words",
    [("risk", "points", "own scale"), ("quotient", "reports", "nan"), ("infeasible", "status", "tolerance")],
)
def test_a_sample_of_revision_1(name, claim, words):
    model, result = saved(f"revision1_{name}")
    assert result.proof.revision == 1 and "revision" not in result.to_dict()["proof"]
    assert_only_new_results_fail(model, result, claim, words)


def test_a_sample_of_revision_2():
    model, result = saved("revision2")
    assert result.proof.revision == 2 and all(one.holds for one in findings(model, result).values())
    assert model.solve(resume=result).status == "solved"


def test_resuming_drops_the_points_that_gained_from_the_tolerance():
    model, result = saved("revision1_risk")
    resumed = model.solve(resume=result)
    assert norm.sf(result.variables["z"]).sum(axis=1).max() > 1.3e-9
    assert resumed.status == "solved" and norm.sf(resumed.variables["z"]).sum(axis=1).max() < 1.001e-9
    assert all(finding.holds for finding in findings(model, resumed).values())


@pytest.fixture
def leaning():
    """The least cost is 1, at y = 100. In a box that ends at y = 0.001 it looks like 2, at x = 1."""
    model = cvopdsl.parse("var x >= 0\nvar y >= 0\nminimize 2*x + 0.01*y\nx + 0.01*y >= 1")
    result = model.solve()
    proof = replace(
        result.proof, counts=np.array([1]), rows=np.array([1]), multipliers=np.array([2.0]), confinement=None
    )
    changes = {"values": np.array([[2.0]]), "points": np.array([[1.0, 0.0]]), "gap": 1e-3, "dual_gap": None}
    changes |= {"proved_within": {"x": [0, 9], "y": [0, 1e-3]}, "scale": np.ones(1), "history": []}
    return model, replace(result, **changes, proof=proof, cuts=Cuts(np.ones((1, 1)), np.array([1.9999])))


def test_a_cut_that_leans_on_its_box(leaning):
    assert_only_new_results_fail(*leaning, "cuts", "leans")


def test_resuming_drops_such_a_cut(leaning):
    model, result = leaning
    resumed = model.solve(resume=replace(result, proof=replace(result.proof, revision=1)))
    assert resumed.status == "solved" and resumed.values[0, 0] == pytest.approx(1)
    assert resumed.cuts.bounds.max() <= resumed.cuts.weights.max()


def test_a_point_that_beats_a_proved_bound_by_more_than_the_gap():
    model = cvopdsl.parse("var x[2] >= 0, <= 1\nminimize sum(x)\nsum(x) >= 1")
    result, gain = model.solve(eps=1e-9), 5e-7
    cuts = Cuts(result.cuts.weights, result.cuts.bounds - gain)
    better = replace(result, points=result.points * (1 - gain), values=result.values - gain, cuts=cuts)
    assert_only_new_results_fail(model, better, "cuts", "below the bound")


def test_an_endless_path_says_how_far_it_was_followed():
    model = cvopdsl.parse("var x\nminimize -log(x)\nminimize x")
    result = model.solve()
    reach = f"{np.abs(result.proof.path).max():.0e}"
    assert reach in result.message and reach in findings(model, result)["status"].on_trust[0]
