"""The whole numbers of one best decision."""

from contextlib import suppress

import numpy as np

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats
from cvopdsl.convex.form import DOMAIN
from cvopdsl.decisions import forms
from cvopdsl.decisions.optimum import goal_terms, optimum_if_any
from cvopdsl.decisions.primal_face import PrimalFace
from cvopdsl.driver.monitor import Monitor
from cvopdsl.driver.outcome import Ended
from cvopdsl.integers import wording
from cvopdsl.integers.anchors import minimise
from cvopdsl.integers.relaxation import FIRST_MARGIN, Relaxation, relaxed_front
from cvopdsl.integers.search import Search
from cvopdsl.problem import Problem
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.pool import Pool


def best_point(problem: Problem, solver: str | None, monitor: Monitor) -> Floats:
    """It is best in the first goal of a derived problem, and among those in a sum of the others.

    Raises `Ended` if there is none.
    """
    alone = forms.summed(problem, np.eye(len(problem.objectives))[0])
    point, size = _least(alone, solver, monitor)
    if (face := _face_of_large_terms(alone, point, size, solver, monitor)) is not None:
        with suppress(Ended):  # the face has no interior, which a solver may take for infeasible
            return best_point(face.restricted(problem), solver, monitor)
        monitor.check_deadline()
    if len(problem.objectives) == 1:
        return point
    slack = tol.SAME_OUTCOME if problem.integrality.all() else tol.BEST_ASSIGNMENT
    form, level = problem.convex_form(), _value(alone, point) + slack * size
    held = forms.Derived(
        problem,
        forms.with_inequalities(form, form.matrix[:1], form.offset[:1] - level, np.array([DOMAIN])),
        lambda x: problem.signs * problem.evaluate(x),
        lambda x: np.maximum(problem.violation(x), (alone.signs * alone.evaluate(x) - level)[:, 0] / size),
    )
    rest = forms.summed(held, np.append(0.0, 1 / Compiled(problem, solver).goal_sizes[0][1:]))
    try:
        other = best_point(rest, solver, monitor)
    except Ended:  # the ties have no interior, which a solver may take for none
        monitor.check_deadline()
        return point
    return other if _value(rest, other) < _value(rest, point) else point


def _value(problem: Problem, point: Floats) -> float:
    return float(problem.signs[0] * problem.evaluate(point[None])[0, 0])


def _face_of_large_terms(
    problem: Problem, point: Floats, size: float, solver: str | None, monitor: Monitor
) -> PrimalFace | None:
    """Where a search for one goal cannot have seen its small terms: a face that holds every better point.

    None if it saw them, or if the multipliers of the relaxation leave large terms on that face.
    """
    compiled = Compiled(problem, solver)
    smallest = goal_terms(compiled.form, compiled.presolver.initial.units.slots)[0]
    if tol.BEST_ASSIGNMENT * size <= tol.STILL * smallest:
        return None
    if (relaxed := optimum_if_any(problem, solver, monitor)) is None:
        return None
    gap = max(_value(problem, point) - _value(problem, relaxed.point), 0.0) + relaxed.gap
    return relaxed.face_of_large_terms(gap)


def _least(problem: Problem, solver: str | None, monitor: Monitor) -> tuple[Floats, float]:
    """A minimiser of one goal, and the size that its accuracy is a share of."""
    compiled = Compiled(problem, solver)
    search = Search(Pool(compiled), monitor, Relaxation(compiled, monitor.deadline))
    search.margin = search.margin * tol.BEST_ASSIGNMENT / FIRST_MARGIN
    try:
        minimise(search, 0, 0.0)
    except Ended as ending:
        if (
            ending.message == wording.NO_ASSIGNMENT
            and (found := relaxed_front(compiled, monitor.deadline)).conflict
        ):
            raise Ended("infeasible", found.message, found.conflict) from None
        raise
    best = min((patch for patch in search.patches.values() if len(patch.goals)), key=lambda p: p.goals.min())
    return best.points[best.goals.argmin()], max(
        abs(float(best.goals.min())), float(compiled.goal_sizes[1][0])
    )
