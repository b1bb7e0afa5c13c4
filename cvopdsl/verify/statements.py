"""What a result says of itself: which model it is of, and how its run ended."""

import numpy as np

from cvopdsl.problem import Problem
from cvopdsl.results.ranges import NOISE
from cvopdsl.results.result import Result
from cvopdsl.verify.cuts import WeightedSums
from cvopdsl.verify.distances import outside_cone
from cvopdsl.verify.findings import Finding

NO_RANGE = 1e-4
"""An objective may be scaled by its size, or by 1, if its range is below this share of that."""

SCALE_SLACK = 1.01
"""The factor by which a scale may exceed what it stands for."""


def check_model(problem: Problem, result: Result) -> Finding:
    cone, signs = problem.cone, problem.signs
    if result.fingerprint != problem.fingerprint():
        return Finding("model", False, "the result is of another model or other data (--set, --data)")
    if result.declarations != problem.variables:
        return Finding("model", False, "the labels of the variables are not the model's")
    for stated, true in ((result.cone.rays, cone.rays), (result.cone.dual_rays, cone.dual_rays)):
        if outside_cone(stated, true * signs).any() or outside_cone(true * signs, stated).any():
            return Finding("model", False, "the ordering cone is not the model's")
    return Finding("model", True, "the fingerprint, the labels and the cone match")


def check_status(sums: WeightedSums, result: Result) -> Finding:
    fault = _fault_in_status(sums, result) or _fault_in_scale(result)
    return Finding("status", not fault, fault or result.status)


def _fault_in_status(sums: WeightedSums, result: Result) -> str | None:
    if result.status == "solved" and result.gap is None:
        return "solved, but without a gap"
    if result.status == "solved" and result.eps is not None and (result.gap or 0) > result.eps:
        return f"solved, but the gap {result.gap:.3g} exceeds the tolerance {result.eps:.3g}"
    if result.status == "infeasible" and (len(result.values) or sums.is_feasible()):
        return "infeasible, but the model has a feasible point"
    if result.status == "infeasible" and result.conflict and sums.is_feasible(only=result.conflict):
        return f"infeasible, but not through {', '.join(result.conflict)} alone"
    if result.status == "unbounded" and sums.is_bounded():
        return "unbounded, but every objective has a bound"
    return None


def _fault_in_scale(result: Result) -> str | None:
    """An inflated scale would make a wide gap look narrow."""
    if result.gap is None or (result.scale == 1).all():
        return None
    extent, size = np.ptp(result.values, axis=0), np.abs(result.values).max(axis=0)
    by_range = result.scale <= SCALE_SLACK * extent
    no_range = extent <= NO_RANGE * result.scale + NOISE * size
    by_size = no_range & (result.scale <= SCALE_SLACK * np.maximum(size, 1))
    for i in np.flatnonzero(~(by_range | by_size)):
        return f"the scale of {result.names[i]}, {result.scale[i]:.3g}, exceeds its range, {extent[i]:.3g}"
    return None
