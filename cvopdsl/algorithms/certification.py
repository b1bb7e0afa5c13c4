"""The cuts of a result, proved once more over one region, from just the numbers that the file will hold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvopdsl import tolerances as tol
from cvopdsl.algorithms.archive import Entries
from cvopdsl.arrays import Floats, Ints
from cvopdsl.backends.base import Deadline
from cvopdsl.convex.box import Box, Confinement
from cvopdsl.convex.checker import Checker
from cvopdsl.convex.proof import Proof, batches
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.confinement import confine

DIGITS = (5, 8, 11, 14)
"""Multipliers are stored to the first of these precisions that loses little, or else in full."""
BOX_DIGITS = 2
LARGEST = 1e150
"""Of a number in a result file."""


class Certificate(NamedTuple):
    entries: Entries
    """With bounds that the proof yields."""
    proof: Proof
    within: Box | None
    loss: float
    """How far the outer set has moved back, as a multiple of the direction given."""


@np.errstate(all="ignore")
def certify(
    compiled: Compiled,
    entries: Entries,
    box: Box | None,
    direction: Floats,
    budget: float,
    deadline: Deadline,
) -> Certificate:
    """Over as wide a region as costs no more than `budget`; at the least, over the `box` of the run."""
    form, generators, depths = compiled.form, compiled.generators, entries.weights @ direction
    (proved,), (unproved,) = (
        np.nonzero(~np.isnan(entries.duals[:, 0])),
        np.nonzero(np.isnan(entries.duals[:, 0])),
    )
    duals, weights, floors = (
        entries.duals[proved],
        entries.weights[proved],
        (entries.bounds - budget * depths)[proved],
    )
    duals[:, : form.starts[0]] *= (
        np.abs(weights).sum(axis=1) / np.abs(duals[:, : form.goals] @ generators).sum(axis=1)
    )[:, None]
    if plain := np.array_equal(generators, np.eye(len(direction))):
        duals[:, : form.goals] = weights
    duals = np.clip(np.nan_to_num(duals), -LARGEST, LARGEST)
    lower_floors = floors - tol.REGION_LOSS * depths[proved]
    checker, within, confinement = _region(compiled, entries, box, duals, lower_floors, deadline)

    stored, bounds = np.zeros_like(duals), entries.bounds.copy()
    points = entries.points[:, : len(compiled.problem.lower)]
    for rows in batches(form, len(proved)):
        cuts = proved[rows]
        tangents = form.evaluate(points[entries.touching[cuts]]).slopes
        stored[rows], found = _compacted(compiled, checker, duals[rows], tangents, floors[rows])
        bounds[cuts] = np.minimum(bounds[cuts], found)
    kept = stored != 0
    kept[:, : form.goals] &= not plain
    kept[:, form.arguments] = ~np.isnan(stored[:, form.arguments])
    counts = np.bincount(proved, kept.sum(axis=1), len(bounds)).astype(np.int64)
    touching = entries.touching % len(points) if len(form.kinds) else entries.touching[:0]
    proof = Proof(form.layout(), counts, np.nonzero(kept)[1], stored[kept], touching, unproved, confinement)
    loss = float(((entries.bounds - bounds) / depths).max(initial=0.0))
    return Certificate(entries._replace(bounds=np.maximum(bounds, -LARGEST)), proof, within, loss)


def _region(
    compiled: Compiled, entries: Entries, box: Box | None, duals: Floats, floors: Floats, deadline: Deadline
) -> tuple[Checker, Box | None, Confinement | None]:
    """The first region over which every bound stays above its floor. `duals` may be refined for it."""
    form, hull = compiled.form, Box.around(entries.points)
    confinement, everywhere = None, compiled.implied
    if everywhere.is_finite and not len(_weak(checker := Checker(form, everywhere), duals, floors)):
        return checker, None, None
    if (confined := confine(compiled, entries.points, entries.values, deadline)) is not None:
        confinement, everywhere = confined
    if everywhere.is_finite and _refine(
        compiled, checker := Checker(form, everywhere), entries, duals, floors, deadline
    ):
        return checker, None, confinement
    for within in _stated(compiled, hull | (box or compiled.box_beyond(hull))):
        if not len(_weak(checker := Checker(form, compiled.implied & within), duals, floors)):
            return checker, within, None
    _refine(compiled, checker, entries, duals, floors, deadline)
    return checker, within, None


def _weak(checker: Checker, duals: Floats, floors: Floats) -> Ints:
    bounds = [checker.check(duals[rows]).bounds for rows in batches(checker.form, len(duals))]
    return np.flatnonzero(~(np.concatenate([np.zeros(0), *bounds]) >= floors))


def _refine(
    compiled: Compiled, checker: Checker, entries: Entries, duals: Floats, floors: Floats, deadline: Deadline
) -> bool:
    """Whether refinement lifts every weak bound to its floor."""
    touching = entries.touching[~np.isnan(entries.duals[:, 0])]
    for k in _weak(checker, duals, floors).tolist():
        from cvopdsl.scalarization.refinement import refined

        if deadline.passed:
            return False
        check = refined(checker, compiled.presolver.initial, duals[k], entries.points[touching[k]])
        if not check.bounds[0] >= floors[k]:
            return False
        duals[k] = check.duals[0]
    return True


def _stated(compiled: Compiled, box: Box) -> Iterator[Box]:
    """Boxes that hold this one, the easiest to read first: a round interval for each variable, or each entry."""
    sizes = [variable.size for variable in compiled.problem.variables]
    sizes = [size for size in (*sizes, compiled.form.n - sum(sizes)) if size]
    starts = np.cumsum(sizes) - sizes
    whole = (
        np.minimum.reduceat(box.lower, starts).repeat(sizes),
        np.maximum.reduceat(box.upper, starts).repeat(sizes),
    )
    for lower, upper in (whole, box):
        yield Box(_rounded(lower, BOX_DIGITS, np.floor), _rounded(upper, BOX_DIGITS, np.ceil))
    yield box


def _rounded(numbers: Floats, digits: int, whole: np.ufunc = np.rint) -> Floats:
    """To so many significant digits. Powers of ten up to 1e22 are exact, so most results print that short."""
    exponents = np.clip(digits - 1 - np.floor(np.log10(np.abs(numbers))), -300, 300)
    powers = 10.0 ** np.abs(exponents)
    return np.where(exponents > 0, whole(numbers * powers) / powers, whole(numbers / powers) * powers)


def _compacted(
    compiled: Compiled, checker: Checker, duals: Floats, tangents: Floats, floors: Floats
) -> tuple[Floats, Floats]:
    """Dual vectors with few digits, zeros for faint multipliers and NaN for tangents; and their bounds."""
    form, presolved, whole = compiled.form, compiled.presolver.initial, checker.check(duals)
    factors = (whole.residuals[:, form.n :] * presolved.units.slots[form.n :])[:, form.node_of]
    changes = np.abs(duals - tangents) / presolved.factors
    changes[:, form.arguments] = np.where(factors == 0, 0.0, changes[:, form.arguments] * np.abs(factors))
    changes /= duals[:, : form.goals] @ compiled.goal_sizes[0][:, None]
    changes[:, : form.goals], floors = np.inf, np.minimum(floors, whole.bounds)
    stored, bounds, todo = duals.copy(), whole.bounds, np.arange(len(duals))
    for digits in (*DIGITS, None):
        faint = changes[todo] <= (tol.ROUND_OFF * 10.0 ** (16 - digits) if digits else 0.0)
        trial = _rounded(duals[todo], digits) if digits else duals[todo]
        trial[:, : form.goals] = duals[todo, : form.goals]
        found = checker.check(np.where(faint, tangents[todo], trial)).bounds
        trial[faint] = np.where(np.arange(len(form.offset)) < form.starts[0], 0.0, np.nan)[
            np.nonzero(faint)[1]
        ]
        good = found >= floors[todo]
        stored[todo[good]], bounds[todo[good]] = trial[good], found[good]
        if not len(todo := todo[~good]):
            break
    return stored, bounds
