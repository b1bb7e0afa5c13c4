"""A weighted sum that may have no minimiser: follow it outwards, and see whether it falls for ever."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import lsmr

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Flags, Floats
from cvopdsl.backends import choice
from cvopdsl.backends.base import Deadline, Subproblems
from cvopdsl.convex.box import Box
from cvopdsl.convex.checker import Checker
from cvopdsl.convex.form import ConvexForm
from cvopdsl.convex.proof import falling_goals, leaning
from cvopdsl.presolve.presolver import Presolver
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.messages import Answers

GROWTH = 1e2
"""Each trust region is this much wider than the last."""
SPAN = int(np.ceil(np.log(tol.PATH_LENGTH) / np.log(GROWTH) / 2)) + 1
"""The steps between the far points of a path."""
STEPS = 3 * SPAN + 6
RAY_STEPS = np.array([0.0, 1e10, 1e30, 1e50, 1e70])
"""The points of a ray, in multiples of a move that is about as large as the start."""


@np.errstate(all="ignore")
def leans(compiled: Compiled, answers: Answers) -> Flags:
    """Flags the sums whose bound rests on an open side of the box, with or without their faintest multipliers."""
    presolved, box, goals = compiled.presolver.initial, compiled.implied, compiled.form.goals
    if box.is_finite:
        return np.zeros(len(answers), bool)
    faint = np.abs(answers.duals - presolved.shears) < tol.ON_BOUND * presolved.factors
    faint[:, :goals], checker = False, Checker(compiled.form, box)
    checks = checker.check(answers.duals), checker.check(np.where(faint, presolved.shears, answers.duals))
    return np.asarray(
        (leaning(checks[0], box, tol.LEANING) & leaning(checks[1], box, tol.LEANING)).any(axis=1)
    )


class Descent(NamedTuple):
    point: Floats
    """The best one reached."""
    path: Floats | None = None
    """Points that show the sum to fall without end."""


@np.errstate(all="ignore")
def descend(compiled: Compiled, mix: Floats, start: Floats, accuracy: float, deadline: Deadline) -> Descent:
    """Minimise over ever wider trust regions about the feasible `start`, until less than `accuracy` is gained.

    No conic certificate exists for a sum such as −log(x), so the evidence is feasible points alone.
    """
    form, trail = compiled.form, [start]
    own = form.restricted(mix > 0, np.ones(len(form.equality), bool))[0]
    radius, level = compiled.reach(Box(start, start)), _level(own, mix[mix > 0], start)
    for _ in range(STEPS):
        radius = radius * GROWTH
        point = _minimise_within(
            compiled, own, mix[mix > 0], Box(start - radius, start + radius), trail, deadline
        )
        before, level = level, _level(own, mix[mix > 0], point)
        if not level < before or deadline.passed:
            break
        trail.append(point)
        paths = [path for origin in (trail[-2], start) for path in rays(compiled, start, point - origin)]
        paths += [np.array([start, *trail[-1 - 3 * SPAN :: SPAN]])] * (len(trail) > 3 * SPAN + 1)
        if (
            path := next((path for path in paths if falling_goals(form, path)[mix > 0].any()), None)
        ) is not None:
            return Descent(point, path)
        if (np.abs(point - start) < radius / 2).all() or (before - level < accuracy and len(trail) > 3):
            break
    return Descent(trail[-1])


def _level(form: ConvexForm, mix: Floats, point: Floats) -> float:
    """The weighted sum, or NaN if the point is not feasible."""
    slots = form.evaluate(point[None]).slots
    values, sizes = form.values(slots)[0], abs(form.matrix) @ np.abs(slots[0]) + np.abs(form.offset)
    excess = np.where(form.equality, np.abs(values[form.constraints]), values[form.constraints])
    feasible = (excess <= tol.FEASIBLE * np.maximum(sizes[form.constraints], 1.0)).all()
    return float(mix @ values[: form.goals]) if feasible else np.nan


def _minimise_within(
    compiled: Compiled, form: ConvexForm, mix: Floats, region: Box, trail: list[Floats], deadline: Deadline
) -> Floats:
    """Presolved about where the trail is heading, and then about the answer."""
    lower, upper = Box(form.lower, form.upper) & region
    presolver = Presolver(replace(form, lower=lower, upper=upper), compiled.implied & region)
    presolved, point = presolver.initial, trail[-1]
    for _ in range(2):
        presolved = presolver.about(np.array([point]), compiled.presolver.initial)
        found = choice.conic(presolved.form, None).solve(Subproblems(mix[None]), tol.SOLVER[0], deadline)
        if not np.isfinite(found.points).all():
            break
        point = np.clip(presolved.undo_points(found.points)[0], lower, upper)
    return point


@np.errstate(all="ignore")
def rays(compiled: Compiled, start: Floats, move: Floats) -> list[Floats]:
    """Points far along a move: as it is, and once its noise is gone: faint entries, and faint changes of the linear rows."""
    form, units = compiled.form, compiled.reach(Box(start, start))
    move = move / np.abs(move / units).max()
    plain = start + np.outer(RAY_STEPS, move)
    move[(np.abs(move) < tol.STILL * units) | np.isfinite(np.where(move > 0, form.upper, form.lower))] = 0.0
    terms = form.matrix[form.goals :, : form.n].multiply(move).tocsr()
    sizes = abs(terms).sum(axis=1)
    still = np.flatnonzero((sizes > 0) & (np.abs(terms.sum(axis=1)) < tol.STILL * sizes))
    rows, factors = terms[still].multiply(1 / sizes[still, None]).tocsr(), np.ones(form.n)
    for _ in range(2 if len(still) else 0):
        factors -= lsmr(rows, rows @ factors, atol=tol.CANCELLED, btol=tol.CANCELLED, maxiter=10 * form.n)[0]
    return [plain, start + np.outer(RAY_STEPS, factors * move)]
