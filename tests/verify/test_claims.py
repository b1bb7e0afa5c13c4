"""Honest results are accepted, and each kind of tampering is refuted by the finding meant for it."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import cvopdsl
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.results.record import Cuts
from cvopdsl.verify.claims import verify_result

DISC = "var x[2]\nnorm(x - 1) <= 1\n"
BALL = "var x[3]\nminimize f: x\nnorm(x - 1) <= 1\n"
CLASH = "var x[3]\nminimize x[1..2]\nbudget: sum(x) == 1\ncap: x <= 0.2\nfloor: x[1] >= 0"
RUNS = {
    "ball": (BALL, {"eps": 0.05}),
    "1-norm": (BALL, {"eps": 0.1, "norm": "1"}),
    "inf-norm": (BALL, {"eps": 0.05, "norm": "inf", "algorithm": "primal"}),
    "cone": (BALL + "order by cone([[4, 2, 2], [2, 4, 2], [4, 0, 2], [1, 0, 2], [0, 1, 2]])", {"eps": 0.1}),
    "units": (DISC + "minimize 1e9*x[1]\nmaximize -1e-6*x[2]", {}),
    "offset": (DISC + "minimize x[1] + 1e7\nminimize x[2] - 40", {}),
    "constant": (DISC + "minimize x\nminimize 7", {}),
    "entropy": ("var p[3] >= 0\nmaximize sum(entr(p))\nminimize [1, 2, 3]' * p\nsum(p) == 1", {}),
    "semidefinite": ("var X[2, 2] psd\nminimize X[1, 1]\nminimize X[2, 2]\nX[1, 2] == 1\ntrace(X) <= 5", {}),
    "not attained": ("var x\nminimize exp(x)\nminimize exp(-x)", {"eps": 0.05}),
    "one objective": ("var x\nmaximize 5 - (x - 1)^2", {}),
    "one point": ("var x\nminimize (x - 2)^2\nminimize abs(x - 2)", {}),
    "exact": ("var x[3] >= 0\nminimize x\nsum(x) - x[i] >= 2 for i in 1..3", {"exact": True}),
    "unbounded linear": ("var x >= 0\nmaximize x\nminimize 2*x", {"exact": True}),
    "unbounded curved": ("var x\nminimize -log(x)\nminimize x", {}),
    "infeasible": (CLASH, {}),
    "stopped": (BALL, {"eps": 1e-6, "max_solves": 12}),
    "stopped at once": (BALL, {"max_solves": 1}),
}


@cache
def run(name):
    text, options = RUNS[name]
    model = cvopdsl.parse(text)
    return model._problem, model.solve(**options)


def failures(name, **changes):
    problem, result = run(name)
    return {f.claim: f.detail for f in verify_result(problem, replace(result, **changes)) if not f.holds}


@pytest.mark.parametrize("name", RUNS)
def test_an_honest_result_is_accepted(name):
    assert not failures(name)


@pytest.mark.parametrize("name", ["ball", "1-norm", "cone", "units", "offset", "entropy", "stopped"])
def test_a_narrowed_gap(name):
    assert set(failures(name, gap=run(name)[1].gap / 2)) == {"gap"}


@pytest.mark.parametrize("name", ["ball", "cone", "units", "offset", "one objective", "exact", "one point"])
def test_a_cut_that_goes_too_deep(name):
    result = run(name)[1]
    weights, bounds = result.cuts.weights, result.cuts.bounds.copy()
    bounds[-1] += max(
        0.2 * result.gap * np.linalg.norm(weights[-1] * result.scale), 1e-4 * (result.gap < 1e-5)
    )
    assert f"cut {len(bounds)} removes" in failures(name, cuts=Cuts(weights, bounds))["cuts"]


def test_a_cut_outside_the_dual_cone():
    cuts = run("ball")[1].cuts
    added = Cuts(np.vstack([cuts.weights, [1, -1, 0]]), np.r_[cuts.bounds, 0])
    assert "outside the dual" in failures("ball", cuts=added)["cuts"]


def test_a_cut_on_an_unbounded_sum():
    cuts = run("unbounded linear")[1].cuts
    added = Cuts(np.vstack([cuts.weights, [-1, 0]]), np.r_[cuts.bounds, -1e9])
    assert "unbounded" in failures("unbounded linear", cuts=added, proved_within=None)["cuts"]


def test_points_that_are_infeasible_or_misstated():
    result = run("ball")[1]
    better = result.points - 1e-2
    assert "breaks a constraint" in failures("ball", points=better, values=better)["points"]
    assert "states f[1]" in failures("ball", values=better)["points"]


def test_directions_that_cannot_be_followed():
    wider = np.vstack([np.eye(3), [-1, 5, 5]])
    assert "not in the ordering cone" in failures("ball", directions=wider)["directions"]
    assert "cannot follow" in failures("ball", directions=wider, point_directions=wider)["directions"]
    moves = run("unbounded linear")[1].point_directions
    assert "cannot follow" in failures("unbounded linear", point_directions=moves / 2)["directions"]


@pytest.mark.parametrize(
    "name, changes, claim",
    [
        ("ball", {"fingerprint": "0"}, "model"),
        ("cone", {"cone": OrderingCone.orthant(3)}, "model"),
        ("ball", {"eps": 1e-3}, "status"),
        ("ball", {"gap": None}, "status"),
        ("ball", {"scale": np.full(3, 10.0)}, "status"),
        ("ball", {"status": "unbounded"}, "status"),
        ("ball", {"status": "infeasible"}, "status"),
        ("infeasible", {"conflict": ["budget", "floor"]}, "status"),
    ],
)
def test_a_false_statement(name, changes, claim):
    assert set(failures(name, **changes)) == {claim}


def test_a_result_of_another_shape_is_refused():
    with pytest.raises(cvopdsl.ResultError, match="another model"):
        verify_result(run("units")[0], run("ball")[1])


def test_a_wide_gap_does_not_excuse_a_misstated_value():
    assert "points" in failures("ball", values=run("ball")[1].values - 1e-5)


@pytest.mark.parametrize("name", RUNS)
def test_a_result_without_a_proof_is_solved_afresh(name):
    problem, result = run(name)
    findings = verify_result(problem, replace(result, proof=None, proved_within=None))
    assert all(finding.holds for finding in findings) and any("afresh" in f.detail for f in findings)


@pytest.mark.parametrize("name", ["ball", "units", "exact"])
def test_solving_afresh_refutes_a_cut_too(name):
    weights, bounds = (result := run(name)[1]).cuts.weights, result.cuts.bounds.copy()
    bounds[-1] += 0.02 * np.abs(weights[-1]) @ np.ptp(result.values, axis=0)
    assert "removes" in failures(name, cuts=Cuts(weights, bounds), proof=None)["cuts"]


def test_a_proof_that_was_tampered_with():
    proof = run("ball")[1].proof
    assert "prove only" in failures("ball", proof=replace(proof, multipliers=proof.multipliers / 2))["cuts"]
    assert "cuts" in failures("not attained", proved_within=None)
    assert "cuts" in failures("not attained", proved_within={"x": [-1e100, 1e100]})
    assert "own points" in failures("not attained", proved_within={"x": [-0.1, 0.1]})["cuts"]
    proof = run("unbounded curved")[1].proof
    assert "status" in failures("unbounded curved", proof=replace(proof, path=proof.path[::-1]))


def test_no_solver_is_imported(tmp_path):
    for k, name in enumerate(RUNS):
        (tmp_path / f"{k}.cvop").write_text(RUNS[name][0])
        run(name)[1].save(tmp_path / f"{k}.json")
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["clarabel", "highspy", "scs", "osqp", "piqp", "cvxpy"]))
import cvopdsl
from cvopdsl.verify.claims import verify_result
for k in range({len(RUNS)}):
    findings = verify_result(cvopdsl.load(f"{{k}}.cvop")._problem, cvopdsl.load_result(f"{{k}}.json"))
    assert all(finding.holds for finding in findings), findings
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "sample, proved", [("version1_unproved.json", False), ("version1_proved.json", True)]
)
def test_saved_samples_still_verify_and_resume(sample, proved):
    saved = cvopdsl.load_result(Path(__file__).parent / sample)
    model = cvopdsl.parse(saved.source)
    for result in (saved, resumed := model.solve(rel_eps=0.02, resume=saved)):
        findings = verify_result(model._problem, result)
        assert all(finding.holds for finding in findings)
        assert any("not proved" in finding.detail for finding in findings) != proved
    assert resumed.status == "solved" and ("not proved" in resumed.message) != proved
    assert len(resumed.cuts.bounds) == len(saved.cuts.bounds) + resumed.stats["solves"]
