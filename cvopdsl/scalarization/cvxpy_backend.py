"""Any solver that cvxpy knows, by its ordinary route."""

import signal
import sys
import threading
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.errors import OptionError
from cvopdsl.scalarization.canonical import solve_unlocked, using_cvxpy
from cvopdsl.scalarization.forms import Cone, Region
from cvopdsl.scalarization.messages import Deadline, Verdict
from cvopdsl.scalarization.subproblems import Backend, Instance, Reply

FIRST_ORDER_LIMIT = 1e-9
"""The finest tolerance worth asking of SCS or OSQP."""
_SCS_INTERRUPTED = -5


class _Silence:
    """Stands in for stdout, and drops what threads inside it write: SCS prints even when told not to."""

    def __init__(self) -> None:
        self._threads: set[int] = set()
        self._lock, self._real = threading.Lock(), sys.stdout

    def __enter__(self) -> None:
        with self._lock:
            if not self._threads:
                self._real, sys.stdout = sys.stdout, self
            self._threads.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._threads.remove(threading.get_ident())
            if not self._threads:
                sys.stdout = self._real

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in self._threads else self._real.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


_silence = _Silence()


def installed(name: str) -> str:
    """cvxpy's spelling of a solver's name. Raises `OptionError` if it has no such solver."""
    if str(name).upper() not in (known := cp.installed_solvers()):
        raise OptionError(f"the solver {name!r} is not installed; --solver is one of {', '.join(known)}")
    return name.upper()


class CvxpyBackend(Backend):
    """The conic constraints get slack variables, so that every multiplier belongs to a linear row."""

    path = "cvxpy"

    def __init__(self, region: Region, pattern: Sparse, tolerance: float, solver: str = "SCS") -> None:
        super().__init__(region, pattern, tolerance)
        self._solver = solver
        ends = np.cumsum([cone.size for cone in region.cones], dtype=int)
        self._spans = [slice(end - cone.size, end) for cone, end in zip(region.cones, ends, strict=True)]

    def solve(self, instance: Instance, deadline: Deadline) -> Reply:
        with using_cvxpy():
            x, problem, rows, conic = self._problem(instance)
        try:
            with _silence:
                reply = solve_unlocked(problem, self._solver, self._options(deadline))
        except cp.SolverError as error:
            if "cannot solve" in str(error) or "does not support" in str(error):
                raise OptionError(f"the solver {self._solver} cannot solve this kind of model") from error
            return self.nothing(Verdict.FAILED)
        if self._solver == "SCS" and reply["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS took the signal for itself
        if x.value is None or any(
            c.dual_value is None for c in problem.constraints[: len(rows) + len(conic)]
        ):
            claims = {"infeasible": Verdict.INFEASIBLE, "unbounded": Verdict.UNBOUNDED}
            return self.nothing(claims.get(str(problem.status).split("_")[0], Verdict.FAILED))
        y = np.zeros(len(self.region.row_lower))
        for indices, sign, constraint in rows:
            y[indices] += sign * constraint.dual_value
        z = np.array(conic[0].dual_value) if conic else np.zeros(0)
        for cone, span in zip(self.region.cones, self._spans, strict=True):
            _move_into_dual(cone, z[span])
        return Reply(Verdict.SOLVED, x.value, y, z)

    def _options(self, deadline: Deadline) -> dict[str, Any]:
        tolerance, seconds = max(self.tolerance, FIRST_ORDER_LIMIT), min(max(deadline.left, 1e-3), 1e9)
        accuracy = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 50_000}
        known: dict[str, dict[str, Any]] = {
            "SCS": {
                "eps_abs": tolerance,
                "eps_rel": tolerance,
                "max_iters": 50_000,
                "time_limit_secs": seconds,
            },
            "OSQP": {**accuracy, "time_limit": seconds},
            "HIGHS": {"time_limit": seconds},
        }
        return known.get(self._solver, {})

    def _problem(self, instance: Instance) -> tuple[Any, Any, list[Any], list[Any]]:
        region = self.region
        x, matrix, low, high = (
            cp.Variable(len(region.lower)),
            region.rows,
            region.row_lower,
            region.row_upper.copy(),
        )
        if instance.levels is not None:
            high[-len(instance.levels) :] = instance.levels
        if instance.slopes is not None:
            matrix = matrix.tocsc()
            matrix.data[-len(instance.slopes) :] = instance.slopes
            matrix = matrix.tocsr()
        objective = instance.cost @ x
        if instance.curvature is not None:
            upper = self.hessian(instance)
            objective += cp.quad_form(x, cp.psd_wrap(upper + sp.triu(upper, 1).T)) / 2
        rows, bounds = (
            _two_sided(matrix, x, low, high),
            _two_sided(sp.eye_array(x.size).tocsr(), x, region.lower, region.upper),
        )
        conic, members = [], []
        if region.cones:
            slack = cp.Variable(len(region.sides))
            conic = [region.conic @ x + slack == region.sides]
            members = [
                _member(cone, slack[span]) for cone, span in zip(region.cones, self._spans, strict=True)
            ]
        constraints = [*(row[2] for row in rows), *conic, *(bound[2] for bound in bounds), *members]
        return x, cp.Problem(cp.Minimize(objective), constraints), rows, conic


def _two_sided(matrix: Sparse, x: Any, low: Floats, high: Floats) -> list[Any]:
    """(rows, sign of their multipliers, constraint) for the equalities and for each side."""
    parts = []
    if len(at := np.flatnonzero(low == high)):
        parts.append((at, 1.0, matrix[at] @ x == high[at]))
    for sign, sides in ((1.0, high), (-1.0, low)):
        if len(at := np.flatnonzero((low != high) & np.isfinite(sides))):
            parts.append((at, sign, sign * matrix[at] @ x <= sign * sides[at]))
    return parts


def _unpacking(order: int) -> Sparse:
    """The map from a scaled upper triangle, by column, to the whole symmetric matrix."""
    column, row = np.tril_indices(order)
    factor = np.tile(np.where(row == column, 0.5, 0.5**0.5), 2)
    places = np.append(row * order + column, column * order + row), np.tile(np.arange(len(row)), 2)
    return sp.csr_array((factor, places))


def _member(cone: Cone, s: Any) -> Any:
    match cone.kind:
        case "soc":
            return cp.SOC(s[0], s[1:])
        case "psd":
            return cp.reshape(_unpacking(cone.detail) @ s, (cone.detail, cone.detail), order="F") >> 0
        case "exp":
            return cp.ExpCone(s[0], s[1], s[2])
        case "power":
            return cp.PowCone3D(s[0], s[1], s[2], cone.detail)
        case _:
            return cp.PowConeND(s[:-1], s[-1], np.array(cone.detail))


def _move_into_dual(cone: Cone, z: Floats) -> None:
    """Mend multipliers that a first-order solver left just outside the dual cone; the bound pays for it."""
    match cone.kind:
        case "soc":
            z[0] = max(z[0], float(np.linalg.norm(z[1:])))
        case "psd":
            unpack = _unpacking(cone.detail)
            least = np.linalg.eigvalsh((unpack @ z).reshape(cone.detail, -1))[0]
            z -= min(least, 0.0) * (unpack.T @ np.eye(cone.detail).ravel())
        case "exp":  # −u·exp(v/u − 1) <= w, mended in whichever of v and w moves less
            u, v, w = min(z[0], 0.0), z[1], max(z[2], 1e-300)
            with np.errstate(over="ignore"):
                needs = (u * (1 + np.log(w / -u)), -u * np.exp(v / u - 1)) if u else (0.0, np.inf)
            z[:] = (u, max(v, needs[0]), w) if needs[0] - v < needs[1] - w else (u, v, max(w, needs[1]))
        case _:
            exponents = np.array([cone.detail, 1 - cone.detail] if cone.kind == "power" else cone.detail)
            z[:-1] = np.maximum(z[:-1], 0.0)
            most = np.prod((z[:-1] / exponents) ** exponents)
            z[-1] = np.clip(z[-1], -most, most)
