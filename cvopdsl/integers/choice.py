"""The whole numbers of one best decision."""

import numpy as np
import scipy.sparse as sp

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Floats
from cvopdsl.convex.form import DOMAIN
from cvopdsl.decisions import forms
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
    form, maximised = problem.convex_form(), bool(problem.signs[0] < 0)

    def goals(points: Floats) -> Floats:
        return np.asarray(problem.signs * problem.evaluate(points))

    alone = forms.with_goals(form, form.matrix[:1], form.offset[:1])
    name = problem.objectives[0].name
    first = forms.Derived(problem, alone, lambda x: goals(x)[:, :1], problem.violation, name, maximised)
    point, size = _least(first, solver, monitor)
    if form.goals == 1:
        return point
    slack = tol.SAME_OUTCOME if problem.integrality.all() else tol.BEST_ASSIGNMENT
    level = goals(point[None])[0, 0] + slack * size
    held = forms.with_inequalities(form, form.matrix[:1], form.offset[:1] - level, np.array([DOMAIN]))
    shares = np.append(0.0, 1 / Compiled(problem, solver).goal_sizes[0][1:])
    rest = forms.Derived(
        problem,
        forms.with_goals(
            held,
            sp.csr_array(shares[None]) @ held.matrix[: form.goals],
            shares[None] @ held.offset[: form.goals],
        ),
        lambda x: goals(x) @ shares[:, None],
        lambda x: np.maximum(problem.violation(x), (goals(x)[:, 0] - level) / size),
    )
    try:
        other = _least(rest, solver, monitor)[0]
    except Ended:  # the ties have no interior, which a solver may take for none
        monitor.check_deadline()
        return point
    return other if goals(other[None])[0] @ shares < goals(point[None])[0] @ shares else point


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
