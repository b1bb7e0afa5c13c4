"""The outer set: no cut removes an attainable value."""

from collections.abc import Callable

import numpy as np

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats, Ints
from cvopdsl.convex.box import Box, implied
from cvopdsl.convex.checker import Checker
from cvopdsl.convex.form import ConvexForm
from cvopdsl.convex.proof import Proof, batches
from cvopdsl.problem import Problem
from cvopdsl.results.ranges import spread
from cvopdsl.results.record import Record
from cvopdsl.results.region import flat_sides
from cvopdsl.results.text import counted
from cvopdsl.verify.findings import Finding, noise


def stated_box(result: Record, form: ConvexForm) -> Box:
    return Box(*flat_sides(result.declarations, result.proved_within or {}, form.n))


def check_cuts(
    problem: Problem, form: ConvexForm, result: Record, show: Callable[[str, float], None]
) -> Finding:
    """From the multipliers in the file. Cuts that have none are solved afresh."""
    count, proof, box = len(result.cuts.bounds), result.proof, stated_box(result, form)
    unproved: Ints
    fault, unproved, held = None, np.arange(count), []
    if not Box(*(side[: len(problem.lower)] for side in box)).holds(result.points):
        return Finding("cuts", False, "`proved_within` leaves out some of the result's own points")
    if proof is not None and proof.fits(form, count, len(result.points)):
        unproved, fault = proof.unproved, _fault_in_proof(problem, form, result, proof, show)
        where = "within `proved_within`" if result.proved_within else "for every feasible decision"
        held += [f"{counted(count - len(unproved), 'cut')} proved from stored multipliers, {where}"] * (
            count > len(unproved)
        )
    if len(unproved) and not fault:
        from cvopdsl.verify.afresh import fault_in_cuts

        fault = fault_in_cuts(problem, result, unproved, box, show)
        held.append(
            f"{counted(len(unproved), 'cut')} saved without multipliers, so not proved but solved afresh"
        )
    return Finding("cuts", not fault, fault or "; ".join(held) or "there are none")


def _fault_in_proof(
    problem: Problem, form: ConvexForm, result: Record, proof: Proof, show: Callable[[str, float], None]
) -> str | None:
    box, confinement = implied(form) & stated_box(result, form), proof.confinement
    if confinement is not None:
        if (confined := confinement.box(form)) is None:
            return "the proof does not show that its cuts hold for every feasible decision"
        box &= confined
    weights, claimed, units = result.cuts.weights * problem.signs, result.cuts.bounds, spread(result)
    checker, generators = Checker(form, box), problem.cone.dual_rays
    for cuts in batches(form, len(claimed)):
        show("checking each cut", cuts.start / len(claimed))
        duals = proof.duals(form, weights, result.points, cuts)
        mixes, bounds = np.maximum(duals[:, : form.goals], 0.0), checker.check(duals).bounds
        if confinement is not None:
            bounds = np.minimum(bounds, mixes @ confinement.levels)
        astray = np.abs(mixes @ generators - weights[cuts]) @ units > tol.CANCELLED * (
            mixes @ np.abs(generators) @ units
        )
        short = ~(bounds >= claimed[cuts] - np.abs(weights[cuts]) @ noise(result))
        for k in np.setdiff1d(cuts.start + np.flatnonzero(astray | short), proof.unproved):
            return (
                f"cut {k + 1} {_reason(result, k, weights[k] @ problem.cone.rays.T, bounds[k - cuts.start])}"
            )
    return None


def _reason(result: Record, cut: int, slopes: Floats, proved: float) -> str:
    levels, claimed = result.values @ result.cuts.weights[cut], result.cuts.bounds[cut]
    if slopes.min() < -tol.PARALLEL * np.abs(slopes).max():
        return "has a weight outside the dual of the ordering cone"
    if levels.min(initial=np.inf) < claimed:
        return (
            f"removes attainable values: point {levels.argmin() + 1} has the weighted sum {levels.min():.10g}"
        )
    if proved >= claimed:
        return "has another weight than its multipliers"
    return f"states the bound {claimed:.10g}, but its multipliers prove only {proved:.10g}"
