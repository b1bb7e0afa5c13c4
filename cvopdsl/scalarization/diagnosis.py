"""Why a problem has no ordinary front: no point is feasible, only one is, or a sum falls without end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.problem import Problem
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.forms import Form
from cvopdsl.scalarization.ladder import Attempt, Ladder, checked
from cvopdsl.scalarization.messages import Answers, Deadline, Frame
from cvopdsl.scalarization.subproblems import WeightedSums

RADII = tuple(10.0**k for k in range(13))
"""The boxes in which a sum is minimised, as multiples of a feasible point's size."""
STEADY = 0.9
"""A sum falls without end if each tenfold box gains at least this share of what the one before gained."""
LEAST_GAINS = 3
CLEAR = 0.02
"""A gain counts if the solver's error is below this share of it."""
BLUR = 1e-3
"""Where constraints merely touch, a solver's points scatter by up to this share of their size."""
NO_WORSE, ROUND_OFF = 100.0, 1e-14
"""A violation within this factor of another, or of round-off, is of the same kind."""


def minimise(compiled: Compiled, form: Form, mix: Floats, frame: Frame, deadline: Deadline) -> Attempt:
    return Ladder(compiled.problem, form, WeightedSums, compiled.solver).solve([(mix,)], frame, deadline)


def feasible_point(compiled: Compiled, frame: Frame, deadline: Deadline) -> Attempt:
    return minimise(compiled, compiled.form, np.zeros(len(compiled.generators)), frame, deadline)


def is_one_point(problem: Problem, anchors: Answers) -> bool:
    """Whether the minimisers differ only by what the tolerance on constraints allows.

    Then points as far again beyond them are about as feasible, and do better.
    """
    points = anchors.points
    if not 0 < np.ptp(points, axis=0).max() <= BLUR * np.abs(points).max():
        return False
    beyond, violations = checked(problem, 3 * points - 2 * points.mean(axis=0), anchors.weights)
    as_feasible = violations.max() <= NO_WORSE * max(problem.violation(points).max(), ROUND_OFF)
    spans = np.ptp(anchors.values @ anchors.weights.T, axis=0)
    return bool(as_feasible and (anchors.levels - beyond.levels > spans / 2).any())


class Descent(NamedTuple):
    endless: bool
    units: Floats
    """The sizes that the solver's variables reached."""


def descend(compiled: Compiled, weight: Floats, start: Floats, frame: Frame, deadline: Deadline) -> Descent:
    """Minimise over ever larger boxes about the feasible point `start`, and watch the values.

    No conic certificate exists for a sum such as −log(x), and Clarabel may call an unbounded problem
    solved, so the evidence is feasible points alone. Each box is solved in the units of the last answer.
    """
    form, size = compiled.form, max(1.0, float(np.abs(start).max()))
    mix, levels, last = compiled.mixes(weight[None], frame)[0], list[float](), start
    for radius in size * np.array(RADII):
        level = max(1.0, float(np.abs(mix @ form.costs).max()))
        answer, _, x = minimise(compiled, _boxed(form, start, radius), mix / level, frame, deadline)
        if not (answer.has_point[0] and answer.has_cut[0]):
            break
        value, error = level * answer.levels[0], level * (answer.levels[0] - answer.bounds[0])
        gain = min(levels, default=np.inf) - value
        if not error < CLEAR * gain:
            if abs(gain) + error < CLEAR * np.ptp(levels[-2:] or [0]):
                return Descent(False, form.units)  # the sum has levelled off
            break  # the solver has lost its way
        # An auxiliary variable without a cost drifts, so none gets a larger unit than the user's own.
        sizes = np.minimum(np.abs(x[0]), np.abs(answer.points[0]).max())
        form = form.rescaled(np.maximum(sizes, compiled.form.units))
        if np.abs(answer.points[0] - start).max() < radius / 2:
            return Descent(False, form.units)  # a minimiser well inside the box
        levels, last = [*levels, float(value)], answer.points[0]
    gains = -np.diff(levels)[-LEAST_GAINS:]
    steady = len(gains) == LEAST_GAINS and gains[0] > 0 and (gains[1:] >= STEADY * gains[:-1]).all()
    return Descent(bool(steady) and not _is_fenced(compiled.form, last - start), form.units)


def _boxed(form: Form, centre: Floats, radius: float) -> Form:
    lower, upper, columns = form.region.lower.copy(), form.region.upper.copy(), form.columns[: len(centre)]
    lower[columns] = np.maximum(lower[columns], (centre - radius) / form.units[columns])
    upper[columns] = np.minimum(upper[columns], (centre + radius) / form.units[columns])
    return replace(form, region=replace(form.region, lower=lower, upper=upper))


def _is_fenced(form: Form, move: Floats) -> bool:
    """Whether a bound, or a row of the user's variables alone, stops this move somewhere farther on."""
    region, columns = form.region, form.columns[: len(move)]
    move = move / form.units[columns]
    own = region.rows[:, columns]
    whole = np.diff(own.indptr) == np.diff(region.rows.indptr)
    slopes = np.append(move, (own @ move)[whole]) / np.abs(move).max()
    lower = np.append(region.lower[columns], region.row_lower[whole])
    upper = np.append(region.upper[columns], region.row_upper[whole])
    return bool(np.isfinite(np.where(slopes > 0, upper, lower))[np.abs(slopes) > CLEAR].any())
