"""The back end: start from the neighbouring weights, solve on the coordinates in doubt, price the rest."""

import numpy as np
import scipy.sparse as sp

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Flags, Floats
from cvopdsl.backends.base import Backend, Candidates, Deadline, Subproblems
from cvopdsl.backends.saddle.kkt import NormalEquations, SparseLdl, normal_work
from cvopdsl.backends.saddle.neighbours import Neighbours
from cvopdsl.backends.saddle.operator import Matrix, Operator
from cvopdsl.backends.saddle.path_following import Measure, Progress, follow, units
from cvopdsl.backends.saddle.program import SaddleProgram
from cvopdsl.convex.form import ConvexForm

ROUNDS = 6
"""How often a working set is enlarged, before all coordinates are taken."""
SPARE = (20, 0.4)
"""Besides the coordinates off their bounds, it takes so many that are nearly so, and this share more."""
DUST = 1e-2
"""A coordinate that is off its bound by less than this share of its size, and pressed on it, is on it."""
REACH = 300.0
SPARSE_FROM = 2e4
"""The whole system is factorised as a sparse one if the normal equations cost this much for each entry."""
LOST_SOLVES = 5
"""The back end is given up when its failures have cost more than so many conic solves beyond its successes."""


class WorkingSet(Backend):
    path = "working_set"

    def __init__(self, form: ConvexForm, program: SaddleProgram) -> None:
        super().__init__(form)
        self._program, self._matrix = program, Matrix.of(program)
        block, dense = self._matrix.block, any(hessian is not None for hessian in program.hessians)
        self._sparse = sp.issparse(block) and not dense and min(normal_work(self._matrix)) > SPARSE_FROM * block.nnz
        self._systems: dict[bytes, SparseLdl] = {}
        self._neighbours, self._balance = Neighbours(len(program.lower)), LOST_SOLVES * self.conic_work

    @np.errstate(all="ignore")
    def solve(self, subproblems: Subproblems, accuracy: float, deadline: Deadline, starts: Floats | None = None) -> Candidates:
        found, n = Candidates.none(self.form, subproblems), len(self._program.lower)
        if subproblems.distance is not None or starts is not None:
            return found
        for k, mix in enumerate(subproblems.mixes):
            if deadline.passed or self._balance < 0:
                break
            start, shares = self._neighbours.between(mix, subproblems.spreads), mix * subproblems.spreads
            needed = min(accuracy / 2, tol.RESOLVED * shares[shares > 0].min())
            scale = self._scale(mix)
            operator = Operator.of(self._program, self._matrix, mix / scale)
            if start is not None:
                start[n:] /= scale
            v, error, work = self._minimise(operator, start, needed / scale, deadline)
            v[n:], found.work[k] = v[n:] * scale, work + 1
            self._balance += self.conic_work * (error * needed < accuracy) - work / 8
            if error < np.inf:
                found.points[k], found.duals[k] = v[: self.form.n], self._program.duals(mix, v[:n], v[n:])
            if error * needed < accuracy:
                self._neighbours.add(mix, v)
        return found

    def _scale(self, mix: Floats) -> float:
        """About what a variable's unit is worth in the objective."""
        program = self._program
        pulls = np.abs(mix @ program.costs).sum() + (program.rows.shares @ mix) @ self._row_sizes
        pulls += sum(share * part.trace() for share, part in zip(mix, program.hessians, strict=True) if part is not None)
        return float(pulls / len(program.lower)) or 1.0

    @property
    def _row_sizes(self) -> Floats:
        if not hasattr(self, "_rs"):
            matrix = self._program.matrix
            self._rs = abs(matrix).sum(axis=1) / np.sqrt(np.maximum(np.diff(matrix.indptr), 1))
        return self._rs

    def _minimise(self, operator: Operator, start: Floats | None, accuracy: float, deadline: Deadline) -> Progress:
        lower, upper, n, work = operator.lower, operator.upper, operator.n, 0.0
        movable, v = lower < upper, _inside(operator, start)
        measure = Measure(accuracy, REACH * max(1.0, float(np.abs(v[:n]).max())))
        free = movable.copy() if start is None or self._sparse else _in_doubt(operator, v)
        for turn in range(ROUNDS + 1):
            v = _settled(operator, v, free)
            places = np.flatnonzero(free)
            part = operator.restricted(places, v)
            reached = follow(part, self._system(part, free), v[places], measure._replace(accuracy=0.7 * accuracy), deadline)
            v[places], work = reached.v, work + reached.work
            values, curvatures = _priced(operator, v, free)
            gaps, error = measure.gaps(operator, v, values, curvatures)
            if error <= 1 or deadline.passed or (free == movable).all():
                break
            if turn + 1 == ROUNDS or not reached.error <= 1:
                free, v = movable.copy(), v if reached.error <= 1 else _inside(operator, start)
            else:
                free = _with_their_rows(operator, free | _in_doubt(operator, v) | (gaps > 0) & (gaps > 0.1 * accuracy / len(v)))
        return Progress(v, error, work)

    def _system(self, part: Operator, free: Flags) -> NormalEquations | SparseLdl:
        if not self._sparse:
            return NormalEquations(part.matrix, part.hessian)
        key = np.packbits(free[: len(self._program.lower) + self._matrix.block.shape[0]]).tobytes()
        system = self._systems.pop(key, None) or SparseLdl(part.matrix)
        system.matrix, self._systems = part.matrix, {**dict(list(self._systems.items())[-1:]), key: system}
        return system


def _inside(operator: Operator, start: Floats | None) -> Floats:
    """The start, within the box, and off its sides where a smooth function needs that."""
    lower, upper, n = operator.lower, operator.upper, operator.n
    margins = np.minimum(np.append(np.ones(n), np.where(operator.weights > 0, operator.weights, 1.0)), (upper - lower) / 2)
    central = np.clip(0.0, lower + margins, upper - margins)
    if start is None:
        return central
    v = np.clip(start, lower, upper)
    for rows in operator.smooth.values():
        v[n + rows] = np.where((v == lower)[n + rows] | (v == upper)[n + rows], central[n + rows], v[n + rows])
    return v


def _nearest_sides(operator: Operator, v: Floats) -> Floats:
    return np.where(v - operator.lower < operator.upper - v, operator.lower, operator.upper)


def _kinks(operator: Operator, v: Floats) -> tuple[Floats, Floats, Floats]:
    """For variables with a kink of their own: its row's coordinate, the variable, and where the kink is."""
    matrix, first = operator.matrix, operator.n + operator.matrix.block.shape[0]
    rows = first + np.arange(len(matrix.columns))
    places = operator.constant[rows] / matrix.entries
    sharp = (operator.parameters[rows - operator.n] == 0) & (operator.kinds[rows - operator.n] == 0)
    sharp &= (operator.lower[rows] < operator.upper[rows]) & (operator.lower[matrix.columns] <= places) & (places <= operator.upper[matrix.columns])
    order = np.flatnonzero(sharp)
    order = order[np.argsort(-np.abs(places - v[matrix.columns])[order], kind="stable")]
    nearest = np.full(operator.n, -1)
    nearest[matrix.columns[order]] = order
    nearest = nearest[nearest >= 0]
    return rows[nearest], matrix.columns[nearest], places[nearest]


def _in_doubt(operator: Operator, v: Floats) -> Flags:
    """Flags the coordinates that are off their bounds and kinks, and those that are least pressed on them."""
    n, values = operator.n, operator.at(v)[0]
    sizes, rates = units(operator, v, values)
    sides = _nearest_sides(operator, v)
    distances, pressures = np.abs(v - sides) / sizes, np.where(sides == operator.lower, values, -values) / rates
    rows, columns, places = _kinks(operator, v)
    nearer = np.abs(v[columns] - places) / sizes[columns] < distances[columns]
    rows, columns, places = rows[nearer], columns[nearer], places[nearer]
    distances[columns], pressures[columns] = np.abs(v[columns] - places) / sizes[columns], distances[rows]
    free, movable = (distances > DUST) | (distances > DUST * pressures), operator.lower < operator.upper
    for rows in operator.smooth.values():
        free[n + rows] = True
    free[operator.lengths[1]] = True
    for part in (slice(n), slice(n, n + operator.matrix.block.shape[0])):
        held = np.flatnonzero(~free[part] & movable[part])
        count = SPARE[0] + int(SPARE[1] * (free[part] & np.isfinite(distances[part])).sum())
        free[part][held if count >= len(held) else held[np.argpartition(pressures[part][held], count)[:count]]] = True
    return _with_their_rows(operator, free)


def _with_their_rows(operator: Operator, free: Flags) -> Flags:
    """A row with one entry is free just when its variable is."""
    columns = operator.matrix.columns
    movable = operator.lower < operator.upper
    free[len(free) - len(columns) :] = free[columns] & movable[columns]
    return np.asarray(free & movable)


def _settled(operator: Operator, v: Floats, free: Flags) -> Floats:
    """With each other coordinate on its nearest bound or kink."""
    sides, (_, columns, places) = _nearest_sides(operator, v), _kinks(operator, v)
    sides[columns] = np.where(np.abs(v[columns] - places) <= np.abs(v - sides)[columns], places, sides[columns])
    sides[len(v) - len(operator.matrix.columns) :] = v[len(v) - len(operator.matrix.columns) :]
    return np.where(free, v, sides)


def _priced(operator: Operator, v: Floats, free: Flags) -> tuple[Floats, Floats]:
    """F and its diagonal, once the rows of each fixed variable have been given their best slopes, in place."""
    values, curvatures = operator.at(v)
    singles = np.arange(len(v) - len(operator.matrix.columns), len(v))
    if not len(singles := singles[~free[singles] & (operator.lower < operator.upper)[singles]]):
        return values, curvatures
    steps = np.where(np.abs(values[singles]) > tol.CANCELLED, values[singles] / curvatures[singles], 0.0)
    moved = np.clip(v[singles] - steps, operator.lower[singles], operator.upper[singles])
    v[singles] = np.where(np.isfinite(moved), moved, v[singles])
    values = operator.at(v)[0]
    rows, columns, places = _kinks(operator, v)
    on = ~free[columns] & (v[columns] == places)
    rows, columns = rows[on], columns[on]
    entries = operator.matrix.entries[rows - len(v) + len(operator.matrix.columns)]
    v[rows] = np.clip(v[rows] - values[columns] / entries, operator.lower[rows], operator.upper[rows])
    return operator.at(v)
