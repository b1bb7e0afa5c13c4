"""Active-set Newton steps for  min Σ λⱼ·gⱼ(x)  subject to  hᵢ(x) <= 0 (or = 0)  and  lower <= x <= upper.

The functions are numbered g first, then h. Each is affine, plus a quadratic form, plus terms
c·φ(Mx + b) from a fixed list, so nothing is compiled for a model. Variables at a bound leave the linear
algebra. The steps end when the Lagrangian's tangent at the point can fall by next to nothing within reach.
"""

from typing import NamedTuple

import numpy as np

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.kernels.jit import arithmetic, kernel, leaf

NORM, LOG_SUM_EXP, POWER, EVEN_POWER, EXP, LOG, ENTROPY, LOGISTIC, HUBER = range(9)
FAILED, OPTIMAL, UNIQUE = 0, 1, 2

FEASIBLE = 1e-12
"""A constraint holds when it is off by this share of its terms' size."""
SINGULAR = 1e-11
"""A Cholesky pivot below this share of its diagonal entry marks a flat direction, or a dependent row."""
AT_BOUND = 1e-7
"""A conic solver's point is taken to be on a constraint within this share of the variables' reach."""
STRICT = 1e-6
"""A multiplier whose effect on the objective is below this may hide a flat direction."""
ROUND_OFF = 4e-16
RUNAWAY = 1e3
"""A step this many times the variables' reach is hopeless."""
CHORD = 0.05
"""A factorisation is reused while each step shrinks the error by this factor."""
SMALL = 24
"""With fewer free variables, factorising costs no more than reusing."""
STEPS = 100
"""Newton steps allowed on one working set; on a high power they converge only linearly."""
HALVINGS = 12
"""How often a step that leaves the domain is shortened."""
NOISE = 30.0
"""An error within this many round-offs of the gradient's terms cannot be reduced."""


class Smooth(NamedTuple):
    """F functions of n variables, the first `objectives` of them g, and T terms over R rows."""

    objectives: int
    linear: Floats  # (F, n)
    constant: Floats  # (F,)
    equality: Flags  # (F,)
    curved: Ints  # the functions with a form or a term
    forms: Floats  # (K, n, n): ½·xᵀ·form·x
    form_of: Ints  # (K,) the function that each belongs to
    rows: Floats  # (R, n)
    shifts: Floats  # (R,)
    terms: Ints  # (T, 4): function, kind, first row, end row
    factors: Floats  # (T, 2): coefficient, and exponent or threshold
    lower: Floats
    upper: Floats


class Work(NamedTuple):
    """The state of one solve."""

    values: Floats  # (F,)
    gradients: Floats  # (F, n)
    slopes: Floats  # (R,) φ′
    bends: Floats  # (R,) the diagonal part of φ″
    couplings: Floats  # (T,) γ in φ″ = diag(bends) − γ·φ′·φ′ᵀ
    sizes: Floats  # (F,) how much a function can change within reach
    residual: Floats  # (n,) the Lagrangian's gradient
    step: Floats  # (n,)
    side: Ints  # (n,) −1 or 1 at a bound, else 0
    working: Flags  # (F,)
    free: Ints  # (n,)
    active: Ints  # (F,)
    hessian: Floats  # (n, n)
    normals: Floats  # (2, A, n): the active gradients as factorised, and after the forward solve
    schur: Floats  # (A, A)
    penalties: Floats  # (A,)
    change: Floats  # (A,) of the active multipliers
    scratch: Floats  # (n,)


def workspace(model: Smooth) -> Work:
    count, n = model.linear.shape
    most = min(count - model.objectives, int(model.equality.sum()) + n + 1)
    z, rows = np.zeros, len(model.rows)
    functions = z(count), model.linear.copy(), z(rows), z(rows), z(len(model.terms)), z(count)
    sets = z(n, np.int64), z(count, bool), z(n, np.int64), z(count, np.int64)
    return Work(
        *functions, z(n), z(n), *sets, z((n, n)), z((2, most, n)), z((most, most)), z(most), z(most), z(n)
    )


@arithmetic
def _dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@arithmetic
def _add(target: Floats, factor: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@leaf
def _entrywise(kind: int, u: float, p: float) -> tuple[float, float, float]:
    """φ, φ′ and φ″; not finite outside the domain."""
    if kind == EXP:
        return np.exp(u), np.exp(u), np.exp(u)
    if kind == EVEN_POWER:
        return abs(u) ** p, p * np.sign(u) * abs(u) ** (p - 1), p * (p - 1) * abs(u) ** (p - 2)
    if kind == LOGISTIC:
        share = 1 / (1 + np.exp(-u))
        return max(u, 0.0) + np.log1p(np.exp(-abs(u))), share, share * (1 - share)
    if kind == HUBER:
        return (u * u, 2 * u, 2.0) if abs(u) <= p else (2 * p * abs(u) - p * p, 2 * p * np.sign(u), 0.0)
    if u < 0.0:
        return np.nan, np.nan, np.nan
    if kind == LOG:
        return np.log(u), 1 / u, -1 / u**2
    if kind == ENTROPY:
        return -u * np.log(u), -np.log(u) - 1, -1 / u
    return u**p, p * u ** (p - 1), p * (p - 1) * u ** (p - 2)


@leaf
def _term(t: int, x: Floats, model: Smooth, work: Work) -> float:
    """The value of term `t`; its derivatives go into `work`."""
    kind, first, end = model.terms[t, 1], model.terms[t, 2], model.terms[t, 3]
    slopes, bends, top, total = work.slopes, work.bends, -np.inf, 0.0
    for r in range(first, end):
        slopes[r] = _dot(model.rows[r], x, len(x)) + model.shifts[r]
        top, total = max(top, slopes[r]), total + slopes[r] ** 2
    if kind == NORM:
        length: float = np.sqrt(total)
        for r in range(first, end):
            slopes[r], bends[r] = slopes[r] / length, 1 / length
        work.couplings[t] = 1 / length
        return length
    if kind == LOG_SUM_EXP:
        total = 0.0
        for r in range(first, end):
            slopes[r] = np.exp(slopes[r] - top)
            total += slopes[r]
        for r in range(first, end):
            slopes[r] = bends[r] = slopes[r] / total
        work.couplings[t] = 1.0
        return float(top + np.log(total))
    value, slopes[first], bends[first] = _entrywise(kind, slopes[first], model.factors[t, 1])
    return value


@leaf
def _evaluate(x: Floats, duals: Floats, model: Smooth, work: Work) -> bool:
    """All values and gradients, except of objectives with no weight. False outside the domain."""
    n, values, gradients = len(x), work.values, work.gradients
    for f in range(len(values)):
        values[f] = _dot(model.linear[f], x, n) + model.constant[f]
    for f in model.curved:
        for i in range(n):
            gradients[f, i] = 0.0
    for k, f in enumerate(model.form_of):
        if f >= model.objectives or duals[f] != 0.0:
            for i in range(n):
                if x[i] != 0.0:
                    _add(gradients[f], x[i], model.forms[k, i], n)
            values[f] += 0.5 * _dot(gradients[f], x, n)
    for t in range(len(model.terms)):
        f, coefficient = model.terms[t, 0], model.factors[t, 0]
        if f >= model.objectives or duals[f] != 0.0:
            values[f] += coefficient * _term(t, x, model, work)
            for r in range(model.terms[t, 2], model.terms[t, 3]):
                if not np.isfinite(work.slopes[r] + work.bends[r]):
                    return False
                _add(gradients[f], coefficient * work.slopes[r], model.rows[r], n)
    for f in model.curved:
        _add(gradients[f], 1.0, model.linear[f], n)
        if not np.isfinite(values[f]):
            return False
    return True


@leaf
def _outer_product(factor: float, vector: Floats, size: int, matrix: Floats) -> None:
    for a in range(size):
        if vector[a] != 0.0:
            _add(matrix[a], factor * vector[a], vector, a + 1)


@leaf
def _lagrangian_hessian(size: int, duals: Floats, model: Smooth, work: Work) -> None:
    """Its lower triangle, on the free variables."""
    hessian, free, row, slope = work.hessian, work.free, work.scratch, work.step
    for k, f in enumerate(model.form_of):
        if duals[f] != 0.0:
            for a in range(size):
                source, target = model.forms[k, free[a]], hessian[a]
                if size == len(source):
                    _add(target, abs(duals[f]), source, a + 1)
                    continue
                for b in range(a + 1):
                    target[b] += abs(duals[f]) * source[free[b]]
    for t in range(len(model.terms)):
        factor = abs(duals[model.terms[t, 0]]) * model.factors[t, 0]
        if factor == 0.0:
            continue
        slope[:size] = 0.0
        for r in range(model.terms[t, 2], model.terms[t, 3]):
            for a in range(size):
                row[a] = model.rows[r, free[a]]
            _outer_product(factor * work.bends[r], row, size, hessian)
            _add(slope, work.slopes[r], row, size)
        if model.terms[t, 1] <= LOG_SUM_EXP:
            _outer_product(-factor * work.couplings[t], slope, size, hessian)


@arithmetic
def _column(matrix: Floats, a: int, size: int) -> None:
    """The factor's entries below its diagonal entry `a`, four rows at a time."""
    row, inverse, rest = matrix[a], 1 / matrix[a, a], size - (size - a - 1) % 4
    for b in range(a + 1, rest, 4):
        r0, r1, r2, r3 = matrix[b], matrix[b + 1], matrix[b + 2], matrix[b + 3]
        s0, s1, s2, s3 = r0[a], r1[a], r2[a], r3[a]
        for i in range(a):
            s0, s1, s2, s3 = (
                s0 - r0[i] * row[i],
                s1 - r1[i] * row[i],
                s2 - r2[i] * row[i],
                s3 - r3[i] * row[i],
            )
        r0[a], r1[a], r2[a], r3[a] = s0 * inverse, s1 * inverse, s2 * inverse, s3 * inverse
    for b in range(rest, size):
        matrix[b, a] = (matrix[b, a] - _dot(matrix[b], row, a)) * inverse


@leaf
def _cholesky(matrix: Floats, size: int, typical: float) -> bool:
    """Factorise in place; False if singular. A zero pivot becomes tiny, or huge if `typical` is 0."""
    regular = True
    for a in range(size):
        row = matrix[a]
        pivot, least = row[a] - _dot(row, row, a), SINGULAR * max(row[a], typical)
        if not pivot > least:
            pivot, regular = (least if typical else np.inf), False
        row[a] = np.sqrt(pivot)
        _column(matrix, a, size)
    return regular


@leaf
def _forward(factor: Floats, vector: Floats, size: int) -> None:
    for a in range(size):
        vector[a] = (vector[a] - _dot(factor[a], vector, a)) / factor[a, a]


@leaf
def _backward(factor: Floats, vector: Floats, size: int) -> None:
    for a in range(size - 1, -1, -1):
        vector[a] /= factor[a, a]
        _add(vector, -vector[a], factor[a], a)


@leaf
def _factorise(
    size: int, count: int, cold: bool, duals: Floats, reach: Floats, model: Smooth, work: Work
) -> bool:
    """Factorise H + AᵀρA, and the Schur complement of the active gradients A.

    The former is regular just when the minimiser on the working set is unique, which is what is returned.
    Variables are measured in their reach. A `cold` start has no multipliers yet, and takes H = I.
    """
    hessian, free, normals = work.hessian, work.free, work.normals
    for a in range(size):
        hessian[a, : a + 1] = 0.0
    if not cold:
        _lagrangian_hessian(size, duals, model, work)
    typical = 1.0  # the objective is of size 1, and so is a curvature that matters within reach
    for a in range(size):
        for b in range(a + 1):
            hessian[a, b] *= reach[free[a]] * reach[free[b]]
        hessian[a, a] += cold
        typical += hessian[a, a] / size
    for c in range(count):
        for a in range(size):
            normals[0, c, a] = normals[1, c, a] = work.gradients[work.active[c], free[a]] * reach[free[a]]
        length = _dot(normals[0, c], normals[0, c], size)
        work.penalties[c] = typical / length if length > 0.0 else 0.0
        _outer_product(work.penalties[c], normals[0, c], size, hessian)
    regular = _cholesky(hessian, size, 1.0)
    for c in range(count):
        _forward(hessian, normals[1, c], size)
        for d in range(c + 1):
            work.schur[c, d] = _dot(normals[1, c], normals[1, d], size)
    _cholesky(work.schur, count, 0.0)
    return regular


@leaf
def _direction(size: int, count: int, reach: Floats, work: Work) -> None:
    """The Newton step on the working set, and the change of its multipliers."""
    u, change, normals, free = work.scratch, work.change, work.normals, work.free
    for a in range(size):
        u[a] = -work.residual[free[a]] * reach[free[a]]
    for c in range(count):
        _add(u, -work.penalties[c] * work.values[work.active[c]], normals[0, c], size)
    _forward(work.hessian, u, size)
    for c in range(count):
        change[c] = _dot(normals[1, c], u, size) + work.values[work.active[c]]
    _forward(work.schur, change, count)
    _backward(work.schur, change, count)
    for c in range(count):
        _add(u, -change[c], normals[1, c], size)
    _backward(work.hessian, u, size)
    work.step[:] = 0.0
    for a in range(size):
        work.step[free[a]] = u[a] * reach[free[a]]


@leaf
def _advance(x: Floats, duals: Floats, count: int, reach: Floats, model: Smooth, work: Work) -> int:
    """Step up to the first blocking constraint. Returns 1 if that joins the working set, −1 on failure."""
    n, step, length, blocking = len(x), work.step, 1.0, -1
    for i in range(n):
        room = (model.upper[i] if step[i] > 0.0 else model.lower[i]) - x[i]
        if step[i] != 0.0 and room / step[i] < length:
            length, blocking = room / step[i], i
    for f in range(model.objectives, len(duals)):
        if not work.working[f]:
            slope, room = _dot(work.gradients[f], step, n), max(-work.values[f], 0.0)
            if slope * length > room + FEASIBLE * work.sizes[f]:
                length, blocking = room / slope, n + f
    start = work.scratch
    for i in range(n):
        start[i] = x[i]
        if not abs(length * step[i]) <= RUNAWAY * reach[i]:
            return -1
    for _ in range(HALVINGS):
        for i in range(n):
            x[i] = min(max(start[i] + length * step[i], model.lower[i]), model.upper[i])
        if 0 <= blocking < n:
            x[blocking] = model.upper[blocking] if step[blocking] > 0.0 else model.lower[blocking]
        if _evaluate(x, duals, model, work):
            for c in range(count):
                duals[work.active[c]] += length * work.change[c]
            if blocking >= n:
                work.working[blocking - n] = True
            elif blocking >= 0:
                work.side[blocking] = 1 if step[blocking] > 0.0 else -1
            return int(blocking >= 0)
        length, blocking = 0.7 * length, -1
    return -1


@leaf
def _measure(x: Floats, duals: Floats, reach: Floats, model: Smooth, work: Work) -> tuple[float, bool, int]:
    """The error on the working set, whether that set holds, and the worst violated constraint off it."""
    n, residual = len(x), work.residual
    residual[:] = 0.0
    error, holds, violated, worst = 0.0, True, -1, FEASIBLE
    for f in range(len(duals)):
        if duals[f] != 0.0:
            _add(residual, duals[f], work.gradients[f], n)
        if f < model.objectives:
            continue
        if work.working[f]:
            error += abs(duals[f]) * (abs(work.values[f]) + ROUND_OFF * abs(model.constant[f]))
            holds &= abs(work.values[f]) <= FEASIBLE * work.sizes[f]
        elif work.values[f] > worst * work.sizes[f]:
            violated, worst = f, work.values[f] / work.sizes[f]
    for i in range(n):
        if work.side[i] == 0:
            error += abs(residual[i]) * max(reach[i], min(2 * abs(x[i]), model.upper[i] - model.lower[i]))
    return error, holds, violated


@leaf
def _round_off(duals: Floats, reach: Floats, work: Work) -> float:
    """How much of the measured error may be lost in, or made by, the sum of the gradients."""
    total = 0.0
    for f in range(len(duals)):
        for i in range(len(reach) if duals[f] != 0.0 else 0):
            total += abs(duals[f] * work.gradients[f, i]) * reach[i] * (work.side[i] == 0)
    return ROUND_OFF * total


@leaf
def _weakest(duals: Floats, reach: Floats, model: Smooth, work: Work) -> tuple[int, float, float]:
    """The active inequality that holds the objective back least, that effect, and all wrong-signed ones."""
    n, weakest, least, wrong = len(reach), -1, np.inf, 0.0
    for k in range(n + len(duals)):
        if k < n and work.side[k] != 0 and model.lower[k] < model.upper[k]:
            effect = -work.side[k] * work.residual[k] * reach[k]
        elif k >= n and work.working[k - n] and not model.equality[k - n]:
            effect = duals[k - n] * work.sizes[k - n]
        else:
            continue
        wrong += max(-effect, 0.0)
        if effect < least:
            weakest, least = k, effect
    return weakest, least, wrong


@leaf
def _begin(x: Floats, duals: Floats, cold: bool, reach: Floats, model: Smooth, work: Work) -> bool:
    """Read the working set off the starting point."""
    start, share = work.scratch, AT_BOUND if cold else 0.0
    for i in range(len(x)):
        start[i] = x[i]
    while True:
        for i in range(len(x)):
            near = share * reach[i]
            side = -1 if start[i] <= model.lower[i] + near else int(start[i] >= model.upper[i] - near)
            work.side[i], x[i] = side, model.lower[i] if side < 0 else model.upper[i] if side else start[i]
        if _evaluate(x, duals, model, work):
            break
        if share == 0.0:
            return False
        share = 0.0  # a bound that the point is merely near lies outside the domain
    for f in range(model.objectives, len(duals)):
        size = 0.0
        for i in range(len(x)):
            size += abs(work.gradients[f, i]) * max(reach[i], abs(x[i]))
        work.sizes[f] = size + abs(model.constant[f])
        touches = work.values[f] >= -AT_BOUND * size if cold else duals[f] > 0.0
        work.working[f] = model.equality[f] or touches
        duals[f] = duals[f] if work.working[f] else 0.0
    return True


@leaf
def _list(states: Ints | Flags, wanted: int, indices: Ints) -> int:
    count = 0
    for i in range(len(states)):
        if states[i] == wanted:
            indices[count] = i
            count += 1
    return count


@leaf
def _solve(
    x: Floats,
    duals: Floats,
    cold: bool,
    tolerance: float,
    budget: float,
    reach: Floats,
    model: Smooth,
    work: Work,
) -> tuple[int, float]:
    """The outcome, and what is left of a `budget` of arithmetic operations."""
    if not _begin(x, duals, cold, reach, model, work):
        return FAILED, budget
    n, size, count, steps, before, regular = len(x), 0, 0, 0, np.inf, False
    for _ in range(4 * (n + len(duals)) + 4 * STEPS):
        error, holds, violated = _measure(x, duals, reach, model, work)
        weakest, least, wrong = _weakest(duals, reach, model, work)
        if steps and holds and violated < 0:
            noise = _round_off(duals, reach, work)
            if error + wrong <= tolerance + NOISE * noise:
                return (UNIQUE if regular and least > STRICT else OPTIMAL), budget
        if steps and wrong > tolerance / 2 and -least > 10 * error:
            if weakest < n:
                work.side[weakest] = 0
            else:
                work.working[weakest - n], duals[weakest - n] = False, 0.0
            steps = 0
            continue
        if violated >= 0:
            work.working[violated], steps = True, 0
        if steps == 0 or size < SMALL or error > CHORD * before:
            size, count = _list(work.side, 0, work.free), _list(work.working, True, work.active)
            budget -= size**2 * (size / 3 + 2 * count + len(model.rows)) + count**2 * size
            if budget < 0 or count > len(work.schur) or steps > STEPS:
                break
            regular = _factorise(size, count, cold, duals, reach, model, work)
        _direction(size, count, reach, work)
        if cold:
            for c in range(count):
                duals[work.active[c]] += work.change[c]
            cold = False
            continue
        budget -= 4 * n * (len(duals) + len(model.rows) + size * len(model.forms))
        blocked = _advance(x, duals, count, reach, model, work)
        if blocked < 0:
            break
        steps, before = (0 if blocked else steps + 1), error
    return FAILED, budget


@kernel
def solve(
    points: Floats,
    duals: Floats,
    cold: bool,
    tolerance: float,
    budget: float,
    reach: Floats,
    model: Smooth,
    work: Work,
) -> tuple[Ints, Floats]:
    """Improve each row of `points` (k, n) and `duals` (k, F) in place; returns outcomes and work spent.

    A row of `duals` holds the weights λ, scaled so that the objective varies by about 1 over the front,
    and then the constraints' multipliers. `reach` bounds how far each variable may be from the minimiser.
    """
    outcomes, spent = np.empty(len(points), np.int64), np.empty(len(points))
    for k in range(len(points)):
        outcomes[k], left = _solve(points[k], duals[k], cold, tolerance, budget, reach, model, work)
        spent[k] = budget - left
    return outcomes, spent
