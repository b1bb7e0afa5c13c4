"""A vector linear program, held as matrices."""

import hashlib
import math
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.convex.form import ConvexForm
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.problem import CvxpyForm, LinearProgram, Objective, Problem, Report, Variable

if TYPE_CHECKING:
    import cvxpy as cp

_MOST_NAMED_CONSTRAINTS = 200
"""Beyond this, rows are named in runs: cvxpy's cost is by the constraint rather than by the row."""


class MatrixProblem(Problem):
    """Minimise or maximise Px by a cone, with bounds on Bx and on x."""

    def __init__(
        self,
        program: LinearProgram,
        lower: Floats,
        upper: Floats,
        maximize: bool,
        cone: OrderingCone,
        direction: Floats | None,
    ) -> None:
        count, size = program.objective.shape
        self._program = program
        self.objectives = tuple(
            Objective(f"f{number}", "maximize" if maximize else "minimize") for number in range(1, count + 1)
        )
        self.variables = (Variable("x", (size,), (None,)),)
        self.lower, self.upper, self.cone, self.default_direction = lower, upper, cone, direction

    def evaluate(self, points: Floats) -> Floats:
        return np.ascontiguousarray((self._program.objective @ points.T).T)

    def violation(self, points: Floats) -> Floats:
        program = self._program
        rows = _excess((program.matrix @ points.T).T, program.row_lower, program.row_upper)
        return np.maximum(rows, _excess(points, self.lower, self.upper))

    def jacobian(self, point: Floats) -> Floats:
        return np.asarray(self._program.objective.toarray())

    def check(self) -> Report:
        return Report("convex", "every objective and every constraint is linear")

    def linear_program(self) -> LinearProgram:
        return self._program

    def convex_form(self) -> ConvexForm:
        program, weights = self._program, self.cone.dual_rays * self.signs
        low, high = program.row_lower, program.row_upper
        above, below = np.flatnonzero(high < np.inf), np.flatnonzero((low > -np.inf) & (low != high))
        rows, run = np.append(above, below), max(1, math.ceil(len(low) / _MOST_NAMED_CONSTRAINTS))
        spans = [(start + 1, min(start + run, len(low))) for start in range(0, len(low), run)]
        parts = [sp.csr_array(weights) @ program.objective, program.matrix[above], -program.matrix[below]]
        matrix, none = sp.vstack(parts, format="csr"), np.zeros(0, int)
        matrix.eliminate_zeros()
        return ConvexForm(
            self.lower,
            self.upper,
            matrix.sorted_indices(),
            np.concatenate([np.zeros(len(weights)), -high[above], low[below]]),
            len(weights),
            (low == high)[rows],
            rows // run,
            tuple(f"row {a}" if a == b else f"rows {a}..{b}" for a, b in spans),
            np.zeros(matrix.shape[0]),
            kinds=none,
            starts=np.array([matrix.shape[0]]),
            parameters=np.zeros(0),
            places=none,
            data=np.zeros(0),
        )

    def to_cvxpy(self) -> CvxpyForm:
        import cvxpy as cp

        x = cp.Variable(len(self.lower), name="x")
        values = self._program.objective @ x
        objectives = [
            (cp.Minimize if sign > 0 else cp.Maximize)(values[k]) for k, sign in enumerate(self.signs)
        ]
        bounds = self.bound_constraints([x]).get("x", [])
        rows = _between(self._program.matrix, x, self._program.row_lower, self._program.row_upper)
        return CvxpyForm(objectives, rows + bounds, {"x": x})

    def fingerprint(self) -> str:
        program = self._program
        parts = [self.signs, self.lower, self.upper, program.row_lower, program.row_upper]
        parts.append(np.unique(self.cone.rays, axis=0))
        for matrix in (program.objective, program.matrix):
            parts += [matrix.indptr, matrix.indices, matrix.data]
        digest = hashlib.sha256(repr([part.shape for part in parts]).encode())
        for part in parts:
            digest.update((part + 0.0).astype("<f8").tobytes())  # Adding 0.0 turns -0.0 into 0.0.
        return digest.hexdigest()


def _between(matrix: Sparse, x: "cp.Variable", lower: Floats, upper: Floats) -> "list[cp.Constraint]":
    """lower <= matrix @ x <= upper, with equations as such and no infinite side."""
    fixed = lower == upper
    constraints = []
    if fixed.any():
        constraints.append(matrix[fixed] @ x == lower[fixed])
    if (below := np.isfinite(lower) & ~fixed).any():
        constraints.append(matrix[below] @ x >= lower[below])
    if (above := np.isfinite(upper) & ~fixed).any():
        constraints.append(matrix[above] @ x <= upper[above])
    return constraints


def _excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each row of values is outside the bounds at worst, relative to a bound that exceeds 1."""
    nearest = np.clip(values, lower, upper)
    worst: Floats = (np.abs(values - nearest) / np.maximum(1, np.abs(nearest))).max(axis=1, initial=0.0)
    return worst
