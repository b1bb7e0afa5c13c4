"""The multipliers of an optimum: which are zero, which are unique, and how far the others can move.

The terms of one objective may differ in size by any factor, so nothing here is compared with its largest
term. A slack is judged against the terms of its own row, and a multiplier against the terms that it balances.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Flags, Floats
from cvopdsl.backends.base import Deadline
from cvopdsl.convex.form import ConvexForm
from cvopdsl.decisions.dual_face import DualFace
from cvopdsl.decisions.kinks import Slopes
from cvopdsl.kernels import functions as fn
from cvopdsl.presolve.rows import row_maxima


class Multipliers(NamedTuple):
    """For each constraint of a form."""

    values: Floats
    """Exactly 0 where it is slack."""
    unique: Flags
    least: Floats
    greatest: Floats
    """These two may be infinite, and are NaN where it would take too long to find them."""


@np.errstate(all="ignore")
def multipliers(
    form: ConvexForm,
    point: Floats,
    dual: Floats,
    coefficients: Floats,
    typical: Floats,
    clearances: Floats,
    deadline: Deadline,
) -> Multipliers:
    """Of a form with one goal, whose bounds are constraints, and whose nodes have these `coefficients`.

    Each slot has a `typical` size, and each variable is a clearance away from its nearest bound.
    """
    at, rows = form.evaluate(point[None]), form.constraints
    gradients = form.gradients(at.slopes[0])
    sizes = _slot_sizes(form, gradients, typical[: form.n], typical)
    # A variable that rests on a bound is known exactly, so it counts with its value and not its typical size.
    present = np.minimum(sizes[: form.n], np.maximum(np.abs(point), clearances / tol.SIMPLEX))
    units = _row_units(form, _slot_sizes(form, gradients, present, typical), sizes)
    own, round_off = dual[rows], _round_off(form, dual, coefficients)
    worths = np.where(np.abs(own) > round_off, np.abs(own), 0.0) * units[rows]
    slacks = -(form.values(at.slots)[0] / units)[rows]
    is_active = form.equality | (slacks <= np.maximum(worths / units[0], tol.ON_BOUND))
    active, unit = np.flatnonzero(is_active), _cost_unit(form, sizes, units[0], worths[~is_active])

    scales = units[rows][active] / unit
    own, round_off = own[active] * scales, round_off[active] * scales
    own = np.where(np.abs(own) > tol.NO_PRICE + round_off, own, 0.0)
    slopes = Slopes(form, at.arguments[0], gradients, dual, coefficients * sizes[form.n :] / unit, units)
    face = DualFace(form, active, own, slopes, units, sizes, deadline)
    moving = face.moving()
    ends = own + face.extremes(moving)
    ends[moving & (np.abs(ends) <= tol.SAME_PRICE + round_off + tol.PRICE_ROUND_OFF * np.abs(own))] = 0.0
    moving &= ~(ends[1] - ends[0] <= tol.SAME_PRICE + round_off)
    found = np.zeros((3, len(slacks)))
    found[:, active] = np.array([own, *np.where(moving, ends, own)]) / scales
    return Multipliers(found[0], ~np.isin(np.arange(len(slacks)), active[moving]), found[1], found[2])


def _slot_sizes(form: ConvexForm, gradients: Floats, sizes: Floats, typical: Floats) -> Floats:
    """The variables' `sizes`, then how far each node moves to first order when a variable moves so far."""
    n, first, count = form.n, form.starts[0], len(form.kinds)
    if not count:
        return sizes
    steep = np.where((form.kinds == fn.ABS)[form.node_of], 1.0, np.abs(gradients[first:]))
    slopes = sp.csr_array((steep, np.arange(len(steep)), form.starts - first), (count, len(steep)))
    reads = slopes @ abs(form.matrix[form.arguments])
    direct = row_maxima(reads[:, :n] @ sp.diags_array(sizes)) + tol.SIGNIFICANT * typical[n:]
    return np.append(sizes, spsolve_triangular(sp.csr_array(sp.eye_array(count) - reads[:, n:]), direct))


def _row_units(form: ConvexForm, present: Floats, sizes: Floats) -> Floats:
    """Each row's largest term at the `present` sizes of the slots, or at their usual ones if all are 0."""
    units, usual = (row_maxima(form.matrix @ sp.diags_array(one)) for one in (present, sizes))
    units[form.goals :] = np.maximum(units, np.abs(form.offset))[form.goals :]
    return np.where(units > 0, units, np.where(usual > 0, usual, 1.0))


def _round_off(form: ConvexForm, dual: Floats, coefficients: Floats) -> Floats:
    """For each constraint, the largest multiplier that is lost in the round-off of every sum that it enters.

    Those sums are the slots' reduced costs.
    """
    totals = form.gradients(dual) * np.append(np.ones(form.starts[0]), coefficients[form.node_of])
    terms = np.nan_to_num(np.abs(totals)) @ abs(form.matrix)
    shares = row_maxima(form.matrix[form.constraints] @ sp.diags_array(np.where(terms > 0, 1 / terms, 0.0)))
    return np.where(shares > 0, tol.PRICE_ROUND_OFF / shares, 0.0)


def _cost_unit(form: ConvexForm, sizes: Floats, largest: float, noise: Floats) -> float:
    """The goal's smallest term that the solver has resolved.

    `noise` is what the multipliers of the slack rows are worth, which would be nothing in an exact solve.
    """
    goal = form.matrix[:1]
    smallest = (np.abs(goal.data) * sizes[goal.indices]).min(initial=largest)
    return float(min(max(smallest, noise.max(initial=0.0) / tol.NO_PRICE), largest))
