"""No point of a result repeats or dominates another."""

import numpy as np
from scipy.spatial import KDTree

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats
from cvopdsl.problem import Problem
from cvopdsl.results.record import Record
from cvopdsl.verify.findings import Finding


def check_dominance(problem: Problem, result: Record) -> Finding:
    """In the order of the model's cone. Values are compared exactly, unless the cone mixes objectives."""
    first: dict[int, int] = {}
    for k, point in enumerate(result.points):
        earlier = first.setdefault(hash((point + 0.0).tobytes()), k)
        if earlier != k and np.array_equal(result.points[earlier], point):
            return Finding("dominance", False, f"point {k + 1} repeats point {earlier + 1}")
    if len(result.values) > 1:
        generators = problem.cone.dual_rays * problem.signs
        is_mixed = np.count_nonzero(generators, axis=1) > 1
        weights = np.where(is_mixed[:, None], generators, np.sign(generators))
        slack = tol.VALUE_ROUND_OFF * is_mixed * (np.abs(weights) @ np.abs(result.values).max(axis=0))
        if pair := _dominated_pair(result.values @ weights.T, slack):
            verb = "repeats" if np.array_equal(*result.values[list(pair)]) else "dominates"
            return Finding("dominance", False, f"point {pair[0] + 1} {verb} point {pair[1] + 1}")
    return Finding("dominance", True, "no point repeats or dominates another")


def _dominated_pair(goals: Floats, slack: Floats) -> tuple[int, int] | None:
    """Two rows, the first of which exceeds the second by no more than `slack` in any entry.

    With each entry replaced by its rank, the rows that are no greater than a given one lie in a cube that has
    it as a corner. A k-d tree counts them, and whole numbers make the count exact.
    """
    columns = list(zip(np.sort(goals, axis=0).T, goals.T, slack, strict=True))
    ranks = np.transpose([np.searchsorted(order, own) for order, own, _ in columns])
    corners = np.transpose([np.searchsorted(order, own + room, "right") - 1 for order, own, room in columns])
    radius = len(goals)
    counts = KDTree(ranks).query_ball_point(corners - radius, radius + 0.5, np.inf, return_length=True)
    for k in np.flatnonzero(counts > 1).tolist():
        return int(np.setdiff1d(np.flatnonzero((ranks <= corners[k]).all(axis=1)), k)[0]), k
    return None
