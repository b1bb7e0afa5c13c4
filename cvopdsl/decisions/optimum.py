"""The least value of one goal, with multipliers that the checker has accepted."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats
from cvopdsl.backends.base import Deadline, Subproblems
from cvopdsl.convex.box import Box
from cvopdsl.convex.checker import Checker
from cvopdsl.driver.diagnosis import diagnose
from cvopdsl.driver.monitor import Monitor
from cvopdsl.driver.normalisation import Normaliser
from cvopdsl.driver.payoff_table import PayoffTable
from cvopdsl.driver.stopping import StoppingRule
from cvopdsl.geometry.norm import Norm
from cvopdsl.problem import Problem
from cvopdsl.scalarization.certified import CertifiedSolver
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.messages import Answers, Frame
from cvopdsl.scalarization.polishing import TILTS
from cvopdsl.scalarization.pool import Pool


@dataclass(frozen=True, eq=False)
class Optimum:
    compiled: Compiled
    point: Floats
    dual: Floats
    """With weight 1 on the goal."""
    gap: float
    """The value less its proved bound."""
    size: float
    """Of the goal, which accuracy is relative to."""


def optimum(problem: Problem, solver: str | None, monitor: Monitor) -> Optimum | None:
    """Of one objective; None if the solvers fail. Raises `Ended` if it is infeasible or unbounded."""
    compiled = Compiled(problem, solver)
    largest, smallest = compiled.term_sizes
    rule = StoppingRule("rel_eps", tol.INEXACT)
    normaliser = Normaliser(rule, Norm("2"), problem.cone, smallest, compiled.form.is_linear)
    table = PayoffTable(Pool(compiled), normaliser, monitor)
    first = diagnose(table, table.anchors())[0]
    monitor.check_deadline()
    if not first.is_solved[0]:
        return None
    # A box that the constraints imply could take up their multipliers, so this one has the bounds alone.
    declared = copy.copy(compiled)
    declared.implied = Box(compiled.form.lower, compiled.form.upper)
    size = np.clip(np.abs(first.values[0]), smallest, largest)
    box = declared.box_beyond(Box.around(first.points))
    frame = replace(_frame(compiled, size), box=box, landmarks=first.points)
    first.bounds = Checker(compiled.form, box).check(first.duals).bounds
    second = CertifiedSolver(declared).solve(_sum(np.ones(1), size), frame, monitor.deadline)
    monitor.check_deadline()
    best = min((first, second), key=_gap)
    dual = best.duals[0].copy()
    dual[: compiled.form.starts[0]] /= best.weights[0, 0]  # slopes do not scale with the goal
    return Optimum(compiled, best.points[0], dual, _gap(best), float(size[0]))


def _sum(shares: Floats, sizes: Floats) -> Subproblems:
    """The weighted sum of goals that have these sizes."""
    return Subproblems((shares / sizes)[None], spreads=tuple(sizes))


def _gap(one: Answers) -> float:
    return float(abs(one.levels[0] - one.bounds[0]) / one.weights[0, 0]) if one.is_solved[0] else np.inf


def _frame(compiled: Compiled, sizes: Floats, provisional: bool = False) -> Frame:
    return Frame(
        0 * sizes, sizes, sizes, Norm("2"), compiled.problem.cone, tol.DECISION, provisional=provisional
    )


def least_point(problem: Problem, deadline: Deadline) -> Floats | None:
    """A minimiser of one objective that is bounded; None if none is found, for whatever reason."""
    compiled = Compiled(problem)
    sizes = compiled.term_sizes[0]
    found = CertifiedSolver(compiled).solve(_sum(np.ones(1), sizes), _frame(compiled, sizes, True), deadline)
    return found.points[0] if _gap(found) <= tol.STILL * max(sizes[0], abs(found.values[0, 0])) else None


def undominated(problem: Problem, found: Optimum, deadline: Deadline) -> Floats:
    """Among the minimisers of a problem's first objective, one that is best in the sum of the others.

    A little of that sum is added. A tie shows as a gain in it that costs far less than the tilt would pay.
    """
    compiled = Compiled(problem, found.compiled.solver)
    sizes = np.append(found.size, compiled.term_sizes[0][1:])
    frame, solver = replace(_frame(compiled, sizes), landmarks=found.point[None]), CertifiedSolver(compiled)
    before, noise = problem.evaluate(found.point[None])[0] / sizes, max(tol.TIE[1], found.gap / found.size)
    for tilt in TILTS:
        shares = np.append(1.0, np.full(len(sizes) - 1, tilt))
        tilted = solver.solve(_sum(shares, sizes), frame, deadline)
        if not tilted.has_point[0]:
            continue
        change = tilted.values[0] / sizes - before
        loss, gain = change[0], np.nan_to_num(-change[1:].sum(), nan=np.inf, posinf=np.inf)
        if gain <= tol.INEXACT:
            break
        if loss <= min(frame.accuracy, tol.TIE[0] * tilt * gain) + noise:
            return np.asarray(tilted.points[0])
        if gain <= tilt / tol.TIE[0]:  # no more than a smooth optimum moves by
            break
    return found.point
