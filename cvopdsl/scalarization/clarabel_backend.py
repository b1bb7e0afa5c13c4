"""Clarabel, driven directly and updated in place."""

import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Sparse
from cvopdsl.scalarization.forms import LARGE_SIDE, Cone, Region
from cvopdsl.scalarization.messages import Deadline, Verdict
from cvopdsl.scalarization.subproblems import Backend, Instance, Reply

LONG_RUNNING = 500_000
"""With more nonzeros than this, one iteration may take seconds, and Clarabel looks up only between them."""
POLL_SECONDS = 0.05

_CLAIMS = {
    "PrimalInfeasible": Verdict.INFEASIBLE,
    "AlmostPrimalInfeasible": Verdict.INFEASIBLE,
    "DualInfeasible": Verdict.UNBOUNDED,
    "AlmostDualInfeasible": Verdict.UNBOUNDED,
    "CallbackTerminated": Verdict.SKIPPED,
}


def _until(deadline: Deadline, job: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any] | None:
    """Run `job` in a thread, and stop waiting for it at the deadline. It ends by itself soon after."""
    future: futures.Future[tuple[Any, Any]] = futures.Future()

    def work() -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not futures.wait([future], POLL_SECONDS).done:
        if deadline.passed:
            return None
    return future.result()


def _cone(cone: Cone) -> Any:
    match cone.kind:
        case "soc":
            return clarabel.SecondOrderConeT(cone.size)
        case "psd":
            return clarabel.PSDTriangleConeT(cone.detail)
        case "exp":
            return clarabel.ExponentialConeT()
        case "power":
            return clarabel.PowerConeT(cone.detail)
        case _:
            return clarabel.GenPowerConeT(cone.detail, 1)


class ClarabelBackend(Backend):
    """Rows and bounds are stacked as equalities, upper sides and lower sides; then come the cones."""

    path = "conic"

    def __init__(self, region: Region, pattern: Sparse, tolerance: float) -> None:
        super().__init__(region, pattern, tolerance)
        low, high = np.append(region.row_lower, region.lower), np.append(region.row_upper, region.upper)
        equal = low == high
        groups = [np.flatnonzero(f) for f in (equal, ~equal & np.isfinite(high), ~equal & np.isfinite(low))]
        self._origin = np.concatenate(groups)
        signs = np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
        sides = np.where(signs > 0, high[self._origin], low[self._origin])
        self._factors = signs / np.maximum(1, np.abs(sides) / LARGE_SIDE)
        linear = sp.vstack([region.rows, sp.eye_array(len(region.lower), format="csr")], format="csr")[
            self._origin
        ]
        linear.data *= np.repeat(self._factors, np.diff(linear.indptr))
        self._matrix = sp.vstack([linear, region.conic], format="csr").tocsc()
        self._sides = np.append(self._factors * sides, region.sides)
        self._last_row = len(groups[0]) + int(np.searchsorted(groups[1], len(region.row_upper)))
        self._cones = [
            clarabel.ZeroConeT(len(groups[0])),
            clarabel.NonnegativeConeT(len(sides) - len(groups[0])),
        ]
        self._cones += map(_cone, region.cones)
        self._solver: Any = None

    def settings(self) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.presolve_enable = settings.chordal_decomposition_enable = False  # they forbid updates
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = self.tolerance
        return settings

    def solve(self, instance: Instance, deadline: Deadline) -> Reply:
        changes = {"q": instance.cost}
        if instance.curvature is not None:
            changes["P"] = instance.curvature
        if instance.levels is not None:
            self._sides[self._last_row - len(instance.levels) : self._last_row] = instance.levels
            changes["b"] = self._sides
        if instance.slopes is not None:
            self._matrix.data[self._matrix.indptr[-2] :][: len(instance.slopes)] = instance.slopes
            changes["A"] = self._matrix.data
        solver, self._solver = self._solver, None  # one that is abandoned must not be used again

        def run() -> tuple[Any, Any]:
            own = solver
            if own is None:
                data = self.hessian(instance), instance.cost, self._matrix, self._sides, self._cones
                own = clarabel.DefaultSolver(*data, self.settings())
            else:
                own.update(**{name: entries.tolist() for name, entries in changes.items()})
            own.set_termination_callback(lambda _: deadline.passed)
            return own, own.solve()

        outcome = _until(deadline, run) if self._matrix.nnz + self.pattern.nnz > LONG_RUNNING else run()
        if outcome is None:
            return self.nothing(Verdict.SKIPPED)
        self._solver, solution = outcome
        if (claim := _CLAIMS.get(str(solution.status))) is not None:
            return self.nothing(claim)
        duals, count = np.array(solution.z), len(self.region.row_lower)
        linear = np.bincount(self._origin, self._factors * duals[: len(self._origin)], minlength=count)
        return Reply(
            Verdict.SOLVED, np.array(solution.x), linear[:count].astype(float), duals[len(self._origin) :]
        )


class CautiousClarabel(ClarabelBackend):
    """Shorter steps and less regularisation: slower, but it gets through where the defaults stall."""

    def settings(self) -> Any:
        settings = super().settings()
        settings.max_step_fraction, settings.max_iter = 0.8, 400
        settings.static_regularization_constant = 1e-11
        settings.equilibrate_min_scaling, settings.equilibrate_max_scaling = 1e-7, 1e7
        return settings
