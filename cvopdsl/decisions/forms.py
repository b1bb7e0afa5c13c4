"""Convex forms made from a model's own, and the `Problem` that hands them to the solvers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from cvopdsl import tolerances as tol
from cvopdsl.arrays import Flags, Floats, Ints, Sparse
from cvopdsl.convex.form import ConvexForm
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.kernels import functions as fn
from cvopdsl.presolve.rows import with_rows
from cvopdsl.problem import Objective, Problem, Variable
from cvopdsl.results.region import AUXILIARY


def with_goals(form: ConvexForm, matrix: Sparse, offset: Floats) -> ConvexForm:
    """Other goals, over just the nodes that are still needed. The constraints keep their order."""
    rows = sp.vstack([matrix, form.matrix[form.constraints]])
    whole = with_rows(form, rows, np.append(offset, form.offset[form.constraints]), form.equality)
    everything = np.ones(len(offset), bool), np.ones(len(form.equality), bool)
    return replace(whole, owners=form.owners).restricted(*everything)[0]


def mixed(form: ConvexForm, mixes: Floats) -> tuple[Sparse, Floats]:
    """The rows and offsets of combinations of the goals."""
    return sp.csr_array(mixes) @ form.matrix[: form.goals], mixes @ form.offset[: form.goals]


def with_inequalities(form: ConvexForm, matrix: Sparse, offset: Floats, owners: Ints) -> ConvexForm:
    """Further constraints, after the form's own."""
    first, equality = form.starts[0], np.append(form.equality, np.zeros(len(offset), bool))
    whole = with_rows(
        form, sp.vstack([form.matrix[:first], matrix]), np.append(form.offset[:first], offset), equality
    )
    return replace(whole, owners=np.append(form.owners, owners))


def with_variables(form: ConvexForm, count: int, lower: float = -np.inf) -> ConvexForm:
    """Further variables, after the form's own, which no row reads yet."""
    matrix, (rows, slots) = form.matrix, form.matrix.shape
    columns = matrix.indices + count * (matrix.indices >= form.n)
    return replace(
        form,
        lower=np.append(form.lower, np.full(count, lower)),
        upper=np.append(form.upper, np.full(count, np.inf)),
        matrix=sp.csr_array((matrix.data, columns, matrix.indptr), (rows, slots + count)),
    )


def with_constants(form: ConvexForm, variables: Ints, values: Floats) -> ConvexForm:
    """These variables are fixed, and their terms join the offsets, so that no row reads them any more."""
    lower, upper, matrix = form.lower.copy(), form.upper.copy(), form.matrix.copy()
    lower[variables] = upper[variables] = values
    offset = form.offset + matrix[:, variables] @ values
    terms = np.abs(form.offset) + abs(matrix[:, variables]) @ np.abs(values)
    offset[np.abs(offset) <= tol.CANCELLED * terms] = 0.0
    matrix.data[np.isin(matrix.indices, variables)] = 0.0
    matrix.eliminate_zeros()
    return replace(form, lower=lower, upper=upper, matrix=matrix, offset=offset)


def with_squares(form: ConvexForm, variables: Ints) -> ConvexForm:
    """A last node for the square of each of these variables."""
    count, (rows, slots) = len(variables), form.matrix.shape
    matrix = sp.csr_array((form.matrix.data, form.matrix.indices, form.matrix.indptr), (rows, slots + count))
    return replace(
        form,
        matrix=sp.vstack([matrix, selecting(variables, slots + count)], format="csr"),
        offset=np.append(form.offset, np.zeros(count)),
        curvature=np.append(form.curvature, np.zeros(count)),
        kinds=np.append(form.kinds, np.full(count, fn.POWER)),
        starts=np.append(form.starts, rows + 1 + np.arange(count)),
        parameters=np.append(form.parameters, np.full(count, 2.0)),
        places=np.append(form.places, np.zeros(count, int)),
    )


def selecting(slots: Ints, width: int) -> Sparse:
    """A row for each of these slots."""
    return sp.csr_array((np.ones(len(slots)), slots, np.arange(len(slots) + 1)), (len(slots), width))


def linear_form(
    lower: Floats, upper: Floats, goals: Sparse, matrix: Sparse, offset: Floats, equality: Flags
) -> ConvexForm:
    """A linear program."""
    rows, none = sp.vstack([goals, matrix], format="csr"), np.zeros(0, int)
    return ConvexForm(
        lower,
        upper,
        rows.sorted_indices(),
        np.append(np.zeros(goals.shape[0]), offset),
        goals.shape[0],
        equality,
        np.zeros(len(offset), int),
        ("rows",),
        np.zeros(rows.shape[0]),
        kinds=none,
        starts=np.array([rows.shape[0]]),
        parameters=np.zeros(0),
        places=none,
        data=np.zeros(0),
    )


@np.errstate(all="ignore")
def row_violations(form: ConvexForm, points: Floats) -> Floats:
    """Each point's worst violation of a constraint, relative to its terms where they exceed 1."""
    slots = form.evaluate(points).slots
    values = form.values(slots)[:, form.constraints]
    sizes = (abs(form.matrix[form.constraints]) @ np.abs(slots).T).T
    excess = np.where(form.equality, np.abs(values), values) / np.maximum(sizes, 1.0)
    return np.asarray(np.nan_to_num(excess.max(axis=1, initial=0.0), nan=np.inf))


class Derived(Problem):
    """Minimise the goals of a form over the variables of `base`, if any, then any that the form adds.

    `values` and `violations` measure points of the form. It is solved in one process, and never shown.
    """

    def __init__(
        self,
        base: Problem | None,
        form: ConvexForm,
        values: Callable[[Floats], Floats],
        violations: Callable[[Floats], Floats],
        name: str = "the objective",
        maximised: bool = False,
    ) -> None:
        """The first goal is called `name`, and stands for its negative if that is `maximised`."""
        self._form, self._values, self._violations = form, values, violations
        first = Objective(name, "maximize" if maximised else "minimize")
        self.objectives = (first, *(Objective(f"goal {k}", "minimize") for k in range(1, form.goals)))
        own = () if base is None else base.variables
        self.variables = (*own, Variable(AUXILIARY, (form.n - sum(v.size for v in own),), (None,)))
        self.lower, self.upper, self.cone = form.lower, form.upper, OrderingCone.orthant(form.goals)

    def evaluate(self, points: Floats) -> Floats:
        return self.signs * self._values(points)

    def violation(self, points: Floats) -> Floats:
        return self._violations(points)

    def convex_form(self) -> ConvexForm:
        return self._form

    def _unused(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("a derived problem is only ever solved")

    jacobian = check = to_cvxpy = fingerprint = _with_conditions = _shifted = _unused
    _sides = property(_unused)


def summed(problem: Problem, shares: Floats) -> Derived:
    """A derived problem with one goal in place of its own: their sum in these shares."""
    form, used, first = problem.convex_form(), shares != 0, problem.objectives[0]

    def values(points: Floats) -> Floats:
        return np.asarray((problem.signs * problem.evaluate(points))[:, used] @ shares[used, None])

    named = (first.name, first.sense == "maximize") if used[0] else ("the other objectives", False)
    return Derived(problem, with_goals(form, *mixed(form, shares[None])), values, problem.violation, *named)
