"""Why a weighted sum had no answer: no point is feasible, or the sum falls without end."""

from dataclasses import replace

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.forms import Form
from cvopdsl.scalarization.ladder import Attempt, Ladder
from cvopdsl.scalarization.messages import Deadline, Frame
from cvopdsl.scalarization.subproblems import WeightedSums

RADII = tuple(10.0**k for k in range(13))
"""The boxes in which a sum is minimised, as multiples of a feasible point's size."""
STEADY = 0.9
"""A sum falls without end if each tenfold box gains at least this share of what the one before gained."""
LEAST_GAINS = 3


def minimise(compiled: Compiled, form: Form, mix: Floats, frame: Frame, deadline: Deadline) -> Attempt:
    return Ladder(compiled.problem, form, WeightedSums, compiled.solver).solve([(mix,)], frame, deadline)


def feasible_point(compiled: Compiled, frame: Frame, deadline: Deadline) -> Attempt:
    return minimise(compiled, compiled.form, np.zeros(len(compiled.generators)), frame, deadline)


def falls_without_end(
    compiled: Compiled, weight: Floats, start: Floats, frame: Frame, deadline: Deadline
) -> bool:
    """Minimise over ever larger boxes about the feasible point `start`, and watch the values.

    No conic certificate exists for a sum such as −log(x), and Clarabel may call an unbounded problem
    solved, so the evidence is feasible points alone.
    """
    form, size = compiled.form, max(1.0, float(np.abs(start).max()))
    mix, columns = compiled.mixes(weight[None], frame)[0], form.columns[: len(start)]
    levels: list[float] = []
    for radius in size * np.array(RADII):
        lower, upper = form.region.lower.copy(), form.region.upper.copy()
        lower[columns] = np.maximum(lower[columns], (start - radius) / form.units[columns])
        upper[columns] = np.minimum(upper[columns], (start + radius) / form.units[columns])
        boxed = replace(form, region=replace(form.region, lower=lower, upper=upper))
        answer = minimise(compiled, boxed, mix, frame, deadline).answers
        if not (answer.has_point[0] and answer.has_cut[0]):
            break
        if np.abs(answer.points[0] - start).max() < radius / 2:
            if answer.levels[0] < min(levels, default=np.inf):
                return False  # a minimiser well inside the box
            break  # the solver has lost its way
        levels.append(float(answer.levels[0]))
    gains = -np.diff(levels)[-LEAST_GAINS:]
    return bool(len(gains) == LEAST_GAINS and gains[0] > 0 and (gains[1:] >= STEADY * gains[:-1]).all())
