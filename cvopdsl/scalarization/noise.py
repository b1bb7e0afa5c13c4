"""A solver leaves multipliers that should be zero at about its tolerance.

Where a reduced cost has no other terms, that noise makes a bound lean on its box. Any dual vector gives a
true bound, so the noise may simply be set to zero.
"""

import numpy as np

from cvopdsl import tolerances as tol
from cvopdsl.convex.checker import Check
from cvopdsl.convex.leaning import BoxedChecker
from cvopdsl.presolve.presolver import Presolved
from cvopdsl.presolve.rows import row_maxima

ROUNDS = 12
"""Each round can make the neighbours of the variables that leant lean in turn."""
DEPTH = 3
"""A row is taken to read a variable through at most so many nested functions."""


@np.errstate(all="ignore")
def denoised(checker: BoxedChecker, presolved: Presolved, check: Check) -> Check:
    """With zeros for the faint entries on the rows of leaning variables, where that gives a better bound."""
    form, leans = checker.form, checker.leaning(check)
    if not len(rows := np.flatnonzero(leans.any(axis=1))):
        return check
    best, duals, leans = Check(*(part.copy() for part in check)), check.duals[rows], leans[rows]
    limits = np.tile(tol.FAINT_MULTIPLIER * presolved.factors, (len(rows), 1))
    sizes = duals[:, : form.goals] @ row_maxima(presolved.form.matrix[: form.goals])
    limits[:, : form.goals], limits[:, form.constraints] = 0.0, limits[:, form.constraints] * sizes[:, None]
    for _ in range(ROUNDS):
        noise = form.reading(leans, DEPTH) & (np.abs(duals) < limits) & (duals != 0)
        if not (left := noise.any(axis=1)).any():
            break
        rows, duals, limits = rows[left], np.where(noise, 0.0, duals)[left], limits[left]
        check = checker.check(duals)
        better, leans = check.bounds > best.bounds[rows], checker.leaning(check)
        for kept, part in zip(best, check, strict=True):
            kept[rows[better]] = part[better]
    return best
