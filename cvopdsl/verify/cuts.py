"""The outer set: no cut removes an attainable value. Each is solved afresh, with plain cvxpy."""

import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.geometry.least_squares import nonnegative_fit
from cvopdsl.problem import Problem
from cvopdsl.results.ranges import spread
from cvopdsl.results.result import Result
from cvopdsl.results.text import counted
from cvopdsl.verify.findings import DUAL_ORDERS, FEASIBILITY, PARALLEL, SLACK, Finding, noise, sensitivity

ACCURACY = 1e-9
"""What the solvers are asked for first."""

AMPLIFIED = 10
"""How much further from the feasible set than its violation an answer may lie."""

BOX = 1e4
"""A bounded objective gains nothing outside a box this many times the size of a feasible point."""

_SIMPLEX: dict[str, Any] = {"solver": cp.HIGHS, "primal_feasibility_tolerance": ACCURACY}
_CONIC: tuple[dict[str, Any], ...] = (
    {"solver": cp.CLARABEL, "tol_gap_abs": ACCURACY, "tol_gap_rel": ACCURACY, "tol_feas": ACCURACY},
    {"solver": cp.CLARABEL},
    {"solver": cp.SCS, "eps": ACCURACY},
)
_UNBOUNDED = (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED)


class WeightedSums:
    """A model in cvxpy, minimising nonnegative combinations of its convex generators."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._program = problem, problem.convex_program()
        self._named = {name: list(group) for name, group in self._program.constraints.items()}
        for name, bounds in problem.bound_constraints(self._program.variables).items():
            self._named.setdefault(name, []).extend(bounds)
        self._shares = cp.Parameter(len(self._program.generators), nonneg=True)
        total = cp.sum([self._shares[j] * term for j, term in enumerate(self._program.generators)])
        self._sum = cp.Problem(cp.Minimize(total), self._constraints(self._named))
        self._attempts = (_SIMPLEX, *_CONIC) if self._sum.is_lp() else _CONIC

    def _constraints(self, names: Collection[str]) -> list[cp.Constraint]:
        return [*self._program.implied, *(each for name in names for each in self._named[name])]

    def minimisers(self, shares: Floats, size: float) -> Iterator[Floats | None]:
        """Each solver's answer in turn, with None for "unbounded". `size` is the range of the sum."""
        for divisor in (size, shares.max()):
            self._shares.value = shares / divisor
            for settings in self._attempts:
                status = _solve(self._sum, settings)
                if status in _UNBOUNDED:
                    yield None
                elif status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and settings is not _CONIC[0]):
                    yield self._point()

    def _point(self) -> Floats:
        """The last answer. A variable that nothing mentions may take any value."""
        parts = [np.zeros(x.size) if x.value is None else np.ravel(x.value) for x in self._program.variables]
        point: Floats = np.clip(np.concatenate(parts), self.problem.lower, self.problem.upper)
        return point

    def is_feasible(self, only: Collection[str] = ()) -> bool:
        """Whether a solver finds a point that meets all constraints, or `only` those of these names."""
        names = only if only and set(only) <= set(self._named) else self._named
        status = _solve(cp.Problem(cp.Minimize(0), self._constraints(names)), self._attempts[0])
        return bool(status == cp.OPTIMAL)

    def is_bounded(self) -> bool:
        """Whether each generator has a least value. A solver's word is not enough: it must stay in a box."""
        if not self.is_feasible():
            return True
        box = BOX * np.abs(self._point()).max(initial=1.0)
        answers = (next(self.minimisers(shares, 1.0), None) for shares in np.eye(self._shares.size))
        return all(point is not None and np.abs(point).max() <= box for point in answers)


def _solve(problem: cp.Problem, settings: dict[str, Any]) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(warm_start=False, **settings)
        except (cp.SolverError, ValueError):
            return str(cp.SOLVER_ERROR)
    return str(problem.status)


def check_cuts(sums: WeightedSums, result: Result, advance: Callable[[float], None]) -> Finding:
    weights, bounds, units = result.cuts.weights, result.cuts.bounds, spread(result)
    gaps = (result.gap or 0) * np.linalg.norm(weights * result.scale, DUAL_ORDERS[result.norm], axis=1)
    lowest = bounds - SLACK * gaps - np.abs(weights) @ noise(result)
    for k, weight in enumerate(weights):
        advance(k / len(weights))
        if fault := _fault_in_cut(sums, weight, lowest[k], units):
            return Finding("cuts", False, f"cut {k + 1} {fault}")
    held = f"{counted(len(weights), 'cut')} solved afresh, and none removes an attainable value"
    return Finding("cuts", True, held if len(weights) else "there are none")


def _fault_in_cut(sums: WeightedSums, weight: Floats, lowest: float, units: Floats) -> str | None:
    problem = sums.problem
    generators = problem.cone.dual_rays * problem.signs * units
    size = float(np.linalg.norm(weight * units))
    shares, residual = nonnegative_fit(generators.T, weight * units / size)
    if not residual <= PARALLEL:
        return "has a weight outside the dual of the ordering cone"
    fault = "could not be solved by any solver"
    for point in sums.minimisers(shares * size, size):
        if point is None:
            fault = "bounds a weighted sum that is unbounded"
            continue
        violation, value = problem.violation(point[None])[0], problem.evaluate(point[None])[0] @ weight
        if violation <= FEASIBILITY and np.isfinite(value):
            error = AMPLIFIED * max(violation, ACCURACY)
            if value >= lowest or value + error * np.abs(weight) @ sensitivity(problem, point) >= lowest:
                return None
            return f"removes attainable values: a feasible point has the weighted sum {value:.10g}"
    return fault
