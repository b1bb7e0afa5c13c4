"""HiGHS's simplex method, warm-started from the last basis."""

from typing import Any

import highspy
import numpy as np

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.scalarization.forms import Region
from cvopdsl.scalarization.messages import Deadline, Verdict
from cvopdsl.scalarization.subproblems import Backend, Instance, Reply

TOLERANCE = 1e-9
"""Of both feasibilities, with the largest cost scaled to 1."""
DRIFT = 3 * TOLERANCE
ON_SIDE = 1e-7
"""A row or a variable this near its side is on it."""
PIVOT_THRESHOLD = 0.5
"""The most careful factorisation; the default leaves dense bases too infeasible to pass the checks."""
LONG_RUNNING = 10_000
"""With more nonzeros than this, a solve is asked at each iteration whether it should stop, and bases
are kept."""

FAR_START = 30
"""Once solves take this many iterations on average, it pays to go back to the nearest weight's basis."""
BASIS_ENTRIES = 5_000_000
"""The most cost entries kept for finding that basis."""

_PRIMAL = _BY_LARGEST_ENTRY = 4
_STATUS = highspy.HighsModelStatus
_CLAIMS = {
    _STATUS.kInfeasible: Verdict.INFEASIBLE,
    _STATUS.kUnbounded: Verdict.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _STATUS.kInterrupt: Verdict.SKIPPED,
}


class _Bases:
    """Optimal bases by their costs."""

    def __init__(self) -> None:
        self._bases: list[Any] = []
        self._costs: list[Floats] = []
        self._iterations = self._solves = 0

    def note(self, highs: Any, cost: Floats) -> None:
        self._solves += 1
        self._iterations += highs.getInfoValue("simplex_iteration_count")[1]
        if self._pays:
            most = 1 + BASIS_ENTRIES // len(cost)
            self._bases = [*self._bases[-most:], highs.getBasis()]
            self._costs = [*self._costs[-most:], cost / (np.linalg.norm(cost) or 1.0)]

    @property
    def _pays(self) -> bool:
        return self._iterations > FAR_START * self._solves

    def nearest(self, cost: Floats) -> Any:
        """None if the current basis will do."""
        if not self._pays:
            return None
        best = int(np.argmax([known @ cost for known in self._costs]))
        return None if best == len(self._bases) - 1 else self._bases[best]


class HighsBackend(Backend):
    """A new cost leaves the basis primal feasible, and new sides leave it dual feasible."""

    path = "simplex"

    def __init__(self, region: Region, pattern: Sparse, tolerance: float) -> None:
        super().__init__(region, pattern, tolerance)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", "simplex")
        highs.setOptionValue("simplex_scale_strategy", _BY_LARGEST_ENTRY)
        highs.setOptionValue("factor_pivot_threshold", PIVOT_THRESHOLD)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
        highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        rows = region.rows
        highs.addVars(len(region.lower), region.lower, region.upper)
        highs.addRows(
            rows.shape[0], region.row_lower, region.row_upper, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        self._columns = np.arange(len(region.lower), dtype=np.int32)
        self._deadline, self._bases = Deadline(), _Bases()
        self._warm, self._long = False, rows.nnz + len(region.lower) > LONG_RUNNING
        if self._long:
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
        if instance.levels is None and (basis := self._bases.nearest(instance.cost)) is not None:
            highs.setBasis(basis)
        highs.run()
        if self._long and instance.levels is None and self._has_drifted():
            highs.setBasis(highs.getBasis())  # which has it factorised afresh
            highs.run()
        status = highs.getModelStatus()
        if status != _STATUS.kOptimal:
            if status not in _CLAIMS:
                highs.clearSolver()
            return self.nothing(_CLAIMS.get(status, Verdict.FAILED))
        if instance.levels is None:
            if not self._warm:
                highs.setOptionValue("simplex_strategy", _PRIMAL)
            if self._long:
                self._bases.note(highs, instance.cost)
        self._warm = True
        solution = highs.getSolution()
        x, y = np.fromiter(solution.col_value, float, size), np.fromiter(solution.row_dual, float, count)
        efficient = self._long and instance.tilted is not None and self._serves(instance.tilted / largest, x)
        return Reply(Verdict.SOLVED, x, -largest * y, self.region.sides, efficient)

    def _has_drifted(self) -> bool:
        """Whether round-off in the updates of the factors has moved the optimum off its rows."""
        if self._highs.getModelStatus() != _STATUS.kOptimal:
            return False
        region = self.region
        levels = region.rows @ np.fromiter(self._highs.getSolution().col_value, float, len(region.lower))
        return bool(np.maximum(levels - region.row_upper, region.row_lower - levels).max(initial=0) > DRIFT)

    def _serves(self, cost: Floats, x: Floats) -> bool:
        """Whether the basis of `x` is optimal for `cost` too. It spares a whole run's set-up."""
        region, basic = self.region, self._highs.getBasicVariables()[1]
        status, prices = self._highs.getBasisTransposeSolve(np.where(basic >= 0, cost[basic.clip(0)], 0.0))
        if status != highspy.HighsStatus.kOk:
            return False
        slopes, levels = np.append(cost - prices @ region.rows, prices), np.append(x, region.rows @ x)
        lower, upper = np.append(region.lower, region.row_lower), np.append(region.upper, region.row_upper)
        room = np.where(slopes > 0, levels - lower, upper - levels)
        return not ((np.abs(slopes) > TOLERANCE) & (room > ON_SIDE)).any()
