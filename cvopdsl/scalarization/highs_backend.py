"""HiGHS's simplex method, warm-started from the last basis."""

from typing import Any

import highspy
import numpy as np

from cvopdsl.arrays import Sparse
from cvopdsl.scalarization.forms import Region
from cvopdsl.scalarization.messages import Deadline, Verdict
from cvopdsl.scalarization.subproblems import Backend, Instance, Reply

TOLERANCE = 1e-9
"""Of both feasibilities, with the largest cost scaled to 1."""
LONG_RUNNING = 300_000
"""With more nonzeros than this, a solve is asked at each iteration whether it should stop."""

_DUAL, _PRIMAL = 1, 4
_STATUS = highspy.HighsModelStatus
_CLAIMS = {
    _STATUS.kInfeasible: Verdict.INFEASIBLE,
    _STATUS.kUnbounded: Verdict.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _STATUS.kTimeLimit: Verdict.SKIPPED,
    _STATUS.kInterrupt: Verdict.SKIPPED,
}


class HighsBackend(Backend):
    """A new cost leaves the basis primal feasible, and new sides leave it dual feasible."""

    path = "simplex"

    def __init__(self, region: Region, pattern: Sparse, tolerance: float) -> None:
        super().__init__(region, pattern, tolerance)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", "simplex")
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
        highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        rows = region.rows
        highs.addVars(len(region.lower), region.lower, region.upper)
        highs.addRows(
            rows.shape[0], region.row_lower, region.row_upper, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        self._columns = np.arange(len(region.lower), dtype=np.int32)
        self._deadline = Deadline()
        if rows.nnz > LONG_RUNNING:
            highs.cbSimplexInterrupt.subscribe(self._interrupt)

    def _interrupt(self, event: Any) -> None:
        if self._deadline.passed:
            event.interrupt()

    def solve(self, instance: Instance, deadline: Deadline) -> Reply:
        highs, self._deadline = self._highs, deadline
        count, size = self.region.rows.shape
        largest = np.abs(instance.cost).max() or 1.0
        highs.changeColsCost(size, self._columns, instance.cost / largest)
        if instance.levels is not None:
            for row, level in enumerate(instance.levels, count - len(instance.levels)):
                highs.changeRowBounds(row, -np.inf, level)
        if instance.slopes is not None:
            for row, slope in enumerate(instance.slopes, count - len(instance.slopes)):
                highs.changeCoeff(row, size - 1, slope)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline.left, 0.0))
        highs.run()
        status = highs.getModelStatus()
        if status != _STATUS.kOptimal:
            if status not in _CLAIMS:
                highs.clearSolver()
            return self.nothing(_CLAIMS.get(status, Verdict.FAILED))
        highs.setOptionValue("simplex_strategy", _PRIMAL if instance.levels is None else _DUAL)
        solution = highs.getSolution()
        x, y = np.fromiter(solution.col_value, float, size), np.fromiter(solution.row_dual, float, count)
        return Reply(Verdict.SOLVED, x, -largest * y, self.region.sides)
