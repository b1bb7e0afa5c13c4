"""The multipliers of an optimum, and how far each can move.

The least value is convex in a constraint's right side, and its two slopes there are the least and the
greatest multiplier. Write u for the total multiplier of each row: λ for a constraint, and m·s for an argument
with slope s of a node with coefficient m. Given one u, the others are those that keep every variable's
reduced cost at zero, every λ of an inequality nonnegative, and every slope at a kink within its range. The
changes Δu therefore form a polyhedron that holds 0, and each extreme is a linear program.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Flags, Floats, Ints, Sparse
from cvopdsl.backends import choice
from cvopdsl.backends.base import Deadline, Subproblems
from cvopdsl.convex.form import ConvexForm
from cvopdsl.decisions.forms import linear_form, selecting
from cvopdsl.kernels import functions as fn
from cvopdsl.presolve.rows import row_maxima

FAR = 1e4
"""No scaled multiplier is moved farther. One whose extreme rests on this limit has none."""
PROBES = 12
"""The most pairs of random directions that are tried in search of multipliers that can move."""
WORK = 1e7
"""Extremes are sought until their number, times the entries of the linear program, reaches this."""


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
    form: ConvexForm, point: Floats, dual: Floats, coefficients: Floats, sizes: Floats, deadline: Deadline
) -> Multipliers:
    """Of a form with one goal, whose bounds are constraints. Slots have typical `sizes`."""
    at = form.evaluate(point[None])
    gradients = form.gradients(at.slopes[0])
    sizes = np.append(sizes[: form.n], _node_sizes(form, gradients, sizes))
    scaled = abs(form.matrix) @ sp.diags_array(sizes)
    units = np.where((units := row_maxima(scaled)) > 0, units, 1.0)
    slacks = -(form.values(at.slots)[0] / units)[form.constraints]
    worth = units[form.constraints] / units[0]
    own = dual[form.constraints] * worth
    active = np.flatnonzero(form.equality | (slacks <= np.maximum(own, tol.ON_BOUND)))
    own = np.where(np.abs(own) > tol.NO_PRICE, own, 0.0)[active]
    slopes = _Slopes(form, at.arguments[0], gradients, dual, coefficients * sizes[form.n :] / units[0], units)
    changes = _Changes(form, active, own, slopes, units, sizes, deadline)
    moving = changes.moving()
    ends = own + changes.extremes(moving)
    found = np.zeros((3, len(slacks)))
    found[:, active] = own, *np.where(np.abs(ends) <= tol.SAME_PRICE * moving, 0.0, ends)
    values, least, greatest = found / worth
    return Multipliers(values, ~np.isin(np.arange(len(slacks)), active[moving]), least, greatest)


def _node_sizes(form: ConvexForm, gradients: Floats, sizes: Floats) -> Floats:
    """How far each node moves, to first order, when a variable moves by its size."""
    n, first, count = form.n, form.starts[0], len(form.kinds)
    if not count:
        return np.zeros(0)
    steep = np.where((form.kinds == fn.ABS)[form.node_of], 1.0, np.abs(gradients[first:]))
    slopes = sp.csr_array((steep, np.arange(len(steep)), form.starts - first), (count, len(steep)))
    reads = slopes @ abs(form.matrix[form.arguments])
    direct = row_maxima(reads[:, :n] @ sp.diags_array(sizes[:n])) + tol.SIGNIFICANT * sizes[n:]
    return np.asarray(spsolve_triangular(sp.csr_array(sp.eye_array(count) - reads[:, n:]), direct))


class _Slopes:
    """For each argument of a node: its slope, and at a kink the range that the slope may take."""

    def __init__(
        self,
        form: ConvexForm,
        arguments: Floats,
        tangents: Floats,
        dual: Floats,
        weights: Floats,
        units: Floats,
    ) -> None:
        self.weights = np.where(form.kinds == fn.LINEAR, 0.0, np.maximum(weights, 0.0))
        """The nodes' coefficients, scaled."""
        slopes = np.array(dual)
        unweighted = form.starts[0] + np.flatnonzero(
            ((self.weights <= tol.NO_PRICE) | np.isin(form.kinds, (fn.QUAD_FORM, fn.SMOOTH)))[form.node_of]
        )
        slopes[unweighted] = tangents[unweighted]
        node, u = form.node_of, arguments[form.arguments]
        kinds, s = form.kinds[node], np.nan_to_num(slopes[form.arguments], posinf=0.0, neginf=0.0)
        self.values = s = np.where(kinds == fn.ROUND_OFF, 0.0, s)
        self.summed = np.isin(kinds, (fn.MAX, fn.SUM_LARGEST))
        """Whether the slopes of its node keep their sum."""
        near = np.abs(u - _thresholds(form, u)[node]) <= tol.ON_BOUND * units[form.arguments]
        # At the tip of a norm, a box inside the ball of slopes stands in for the ball.
        tip = (kinds == fn.NORM) & (form.parameters[node] >= 1) & (np.bincount(node, ~near)[node] == 0)
        order = np.where(tip, 1 / (1 - 1 / form.parameters[node]), 1.0)
        room = (1 - np.bincount(node, np.abs(s) ** order)[node] ** (1 / order)) / form.widths[node] ** (
            1 / order
        )
        self.below = np.maximum(np.where(tip, room, s + ~self.summed), 0.0)
        self.above = np.maximum(np.where(tip, room, 1 - s), 0.0)
        inside = np.minimum(self.below, self.above) * self.weights[node] > tol.AT_KINK * self.weights[node]
        self.kinks = np.flatnonzero(tip | ((self.summed | (kinds == fn.ABS)) & (near | inside)))


def _thresholds(form: ConvexForm, arguments: Floats) -> Floats:
    """For each node, the value of an argument at a kink: 0, or the last that a sum of the largest takes."""
    firsts, ordered = form.starts[:-1] - form.starts[0], arguments[np.lexsort((-arguments, form.node_of))]
    taken = np.where(form.kinds == fn.SUM_LARGEST, np.ceil(form.parameters - tol.SIMPLEX), 1).astype(int)
    last = ordered[firsts + np.clip(taken, 1, form.widths) - 1]
    return np.where(np.isin(form.kinds, (fn.MAX, fn.SUM_LARGEST)), last, 0.0)


class _Changes:
    """The polyhedron, over scaled changes: the active Δλ, each node's Δm, and at each kink Δ(m·s) − s·Δm."""

    def __init__(
        self,
        form: ConvexForm,
        active: Ints,
        own: Floats,
        slopes: _Slopes,
        units: Floats,
        sizes: Floats,
        deadline: Deadline,
    ) -> None:
        self._count, self._deadline = len(active), deadline
        nodes, kinks, first, node_sizes = len(form.kinds), slopes.kinks, form.starts[0], sizes[form.n :]
        owners, width = form.node_of[kinks], len(active) + len(form.kinds) + len(kinks)
        m, own_kinks = len(active) + np.arange(nodes), len(active) + nodes + np.arange(len(kinks))
        rows = np.concatenate([form.goals + active, np.arange(first, len(units)), first + kinks])
        columns = np.concatenate([np.arange(len(active)), m[form.node_of], own_kinks])
        entries = [
            1 / units[form.goals + active],
            slopes.values / node_sizes[form.node_of],
            1 / node_sizes[owners],
        ]
        totals = sp.csr_array((np.concatenate(entries), (rows, columns)), (len(units), width))
        defined = sp.vstack([sp.csr_array((form.n, width)), selecting(m, width)])
        balance = sp.diags_array(sizes) @ form.matrix.T @ totals - defined
        summed = slopes.summed[kinks]
        sums = sp.csr_array((np.ones(summed.sum()), (owners[summed], own_kinks[summed])), (nodes, width))
        rooms = np.append(slopes.above[kinks], slopes.below[kinks])
        moves = selecting(own_kinks, width)
        ranges = sp.vstack([moves, -moves]) - sp.diags_array(rooms) @ selecting(np.tile(m[owners], 2), width)
        matrix = sp.vstack([balance, sums, ranges], format="csr")
        offset = np.append(np.zeros(form.n + 2 * nodes), -rooms * np.tile(slopes.weights[owners], 2))
        largest = row_maxima(matrix)
        kept = np.flatnonzero(largest > tol.NO_PRICE)
        self._rows = sp.diags_array(1 / largest[kept]) @ matrix[kept], offset[kept] / largest[kept]
        self._equality = kept < form.n + 2 * nodes
        self._far = FAR * max(1.0, np.abs(own).max(initial=0.0))
        self._lower = np.full(width, -self._far)
        self._lower[: len(active)] = np.where(form.equality[active], -self._far, -np.maximum(own, 0.0))
        self._seen = np.zeros((2, len(active)))
        """The least and the greatest change in each λ so far."""

    def _lowest(self, goals: Sparse) -> Floats:
        """The least of each goal over the polyhedron: −inf if it has none, and NaN if the solver fails."""
        upper = np.full(len(self._lower), self._far)
        form = linear_form(self._lower, upper, goals, *self._rows, self._equality)
        found = choice.conic(form, None).solve(Subproblems(np.eye(form.goals)), tol.SIMPLEX, self._deadline)
        changes = np.nan_to_num(found.points[:, : self._count])
        self._seen = np.array(
            [np.minimum(self._seen[0], changes.min(0)), np.maximum(self._seen[1], changes.max(0))]
        )
        pressure = np.abs(found.duals @ form.matrix) * (
            np.abs(found.points) >= self._far * (1 - tol.SAME_PRICE)
        )
        return np.where(
            pressure.sum(axis=1) > tol.SAME_PRICE, -np.inf, (goals.toarray() * found.points).sum(axis=1)
        )

    def moving(self) -> Flags:
        """Flags the λ that can move. If a random sum of the rest cannot, then almost surely none can."""
        moving, random = np.zeros(self._count, bool), np.random.default_rng(0)
        for _ in range(PROBES):
            if moving.all():
                break
            direction = np.zeros(len(self._lower))
            direction[: self._count] = (
                ~moving * random.uniform(1, 2, self._count) * random.choice([-1, 1], self._count)
            )
            self._lowest(sp.csr_array(np.array([direction, -direction])))
            before, moving = moving, np.ptp(self._seen, axis=0) > tol.SAME_PRICE
            if (before == moving).all():
                break
        return moving

    def extremes(self, moving: Flags) -> Floats:
        """The least and the greatest change in each λ."""
        ends = np.where(moving, np.nan, np.zeros((2, 1)))
        floor = self._lower[: self._count]
        reached = moving & (floor > -self._far) & (self._seen[0] <= floor + tol.SIMPLEX)
        ends[0, reached] = floor[reached]
        most = int(min(WORK // (self._rows[0].nnz + len(self._lower)), WORK**0.5))
        which, sides = np.argwhere(np.isnan(ends.T))[:most].T
        if len(which):
            signs = 1.0 - 2 * sides
            ends[sides, which] = signs * self._lowest(
                sp.diags_array(signs) @ selecting(which, len(self._lower))
            )
        return ends
