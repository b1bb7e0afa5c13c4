"""Finding the smooth structure of a program: affine parts, quadratic forms, and terms c·φ(Mx + b)."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.kernels import newton
from cvopdsl.problem import ConvexProgram
from cvopdsl.scalarization.canonical import affine_coefficients, all_constraints, all_variables, substituted
from cvopdsl.scalarization.forms import fold_bounds

MOST_VARIABLES = 2_000
MOST_ENTRIES = 30_000_000
"""The kernel's matrices are dense; a larger model is left to the sparse conic solver."""

_WHOLE_LINE = (4, 8, 16, 32, 64)
"""The exponents, beside 2, for which cvxpy does not keep the base nonnegative."""
_SQUARE = -1
_ENTRYWISE = {"exp": newton.EXP, "log": newton.LOG, "entr": newton.ENTROPY, "logistic": newton.LOGISTIC}


class _NotSmooth(Exception):
    """The program has a part that the Newton kernel does not know."""


@dataclass
class _Atom:
    """A function of an affine `argument`, with a stand-in variable for its value."""

    kind: int
    argument: Any
    detail: Any
    """An exponent or threshold; for a square, the matrix or the number between its two factors."""
    stand_in: Any


def _recognise(node: Any) -> tuple[int, Any, Any]:
    """The kind, argument and detail of a cvxpy atom."""
    name, first = type(node).__name__.lower().removesuffix("approx"), node.args[0]
    if name == "power":
        p = float(node.p.value)
        if p == 2 and _is_length(first):
            return _SQUARE, first.args[0], 1.0
        if p > 1 and type(first).__name__ == "abs":
            return (_SQUARE, first.args[0], 1.0) if p == 2 else (newton.EVEN_POWER, first.args[0], p)
        return (
            (_SQUARE, first, 1.0)
            if p == 2
            else (newton.EVEN_POWER if p in _WHOLE_LINE else newton.POWER, first, p)
        )
    if name in _ENTRYWISE:
        return _ENTRYWISE[name], first, 0.0
    if name == "huber":
        return newton.HUBER, first, float(node.M.value)
    if name == "quadform" and node.args[1].is_constant():
        return _SQUARE, first, node.args[1].value
    if name == "quad_over_lin" and node.size == 1 and node.args[1].is_constant():
        return _SQUARE, first, 1 / float(np.ravel(node.args[1].value)[0])
    if name == "log_sum_exp" and node.size == 1:
        return newton.LOG_SUM_EXP, first, 0.0
    if _is_length(node):
        return newton.NORM, first, 0.0
    raise _NotSmooth


def _is_length(node: Any) -> bool:
    return type(node).__name__.startswith("Pnorm") and node.p == 2 and node.size == 1


def _as_function(constraint: Any) -> Any:
    """An expression that the constraint keeps at, or below, zero."""
    if isinstance(constraint, Inequality | Equality | Zero):
        return constraint.expr
    if isinstance(constraint, NonNeg):
        return -constraint.expr
    if isinstance(constraint, cp.SOC) and constraint.args[0].size == 1:
        return cp.norm(cp.vec(constraint.args[1], order="F"), 2) - constraint.args[0]
    raise _NotSmooth


def _without_atoms(expression: Any, atoms: list[_Atom]) -> Any:
    """The expression as an affine one in its variables and the stand-ins that are added to `atoms`."""

    def replace(node: Any) -> Any:
        if not node.args:
            return node
        if node.is_constant():
            return cp.Constant(node.value)
        if isinstance(node, AffAtom):
            return None
        if type(node).__name__.startswith("Power") and node.p.value == 1:
            return substituted(node.args[0], replace)
        kind, argument, detail = _recognise(node)
        known = len(atoms)
        argument = substituted(argument, replace)
        if len(atoms) > known or node.ndim > 2:
            raise _NotSmooth
        atoms.append(_Atom(kind, argument, detail, cp.Variable(node.shape)))
        return atoms[-1].stand_in

    return substituted(expression, replace)


@dataclass
class _Builder:
    """Collects the kernel's arrays."""

    linear: Floats
    constant: Floats
    forms: dict[int, Floats] = field(default_factory=dict)
    rows: list[Sparse] = field(default_factory=list)
    shifts: list[float] = field(default_factory=list)
    terms: list[tuple[int, int, int, int]] = field(default_factory=list)
    factors: list[tuple[float, float]] = field(default_factory=list)

    def add(self, atom: _Atom, uses: Sparse, rows: Sparse, shifts: Floats) -> None:
        """`uses[f, k]` is the coefficient of the atom's k-th entry in function f."""
        whole = atom.stand_in.size == 1
        # An entrywise atom's entries are listed by row, and its argument's by column.
        order = np.arange(len(shifts)).reshape(atom.argument.shape, order="F").ravel()
        for f in np.flatnonzero(np.diff(uses.indptr)).tolist():
            span = slice(uses.indptr[f], uses.indptr[f + 1])
            used, coefficients = (slice(None) if whole else order[uses.indices[span]]), uses.data[span]
            if atom.kind == _SQUARE:
                middle = coefficients[0] * atom.detail if whole else coefficients
                self._add_square(f, rows[used], shifts[used], middle)
            else:
                self._add_terms(f, atom, rows[used], shifts[used], coefficients)
            n = rows.shape[1]
            if n * (n * len(self.forms) + len(self.shifts)) > MOST_ENTRIES:
                raise _NotSmooth

    def _add_square(self, f: int, rows: Sparse, shifts: Floats, middle: Any) -> None:
        """(Mx + b)ᵀ·middle·(Mx + b), where `middle` is a matrix, its diagonal, or a number."""
        if rows.shape[0] * rows.shape[1] <= MOST_ENTRIES:
            rows = rows.toarray()
        if np.ndim(middle) < 2:
            middle = sp.diags_array(np.broadcast_to(middle, len(shifts)).copy())
        form = rows.T @ (middle @ rows)
        form = form.toarray() if sp.issparse(form) else form
        self.forms[f] = self.forms.get(f, 0.0) + form + form.T
        self.linear[f] += rows.T @ (middle @ shifts + middle.T @ shifts)
        self.constant[f] += shifts @ (middle @ shifts)

    def _add_terms(self, f: int, atom: _Atom, rows: Sparse, shifts: Floats, coefficients: Floats) -> None:
        width = len(shifts) // len(coefficients)
        for k, coefficient in enumerate(coefficients):
            first = len(self.shifts) + k * width
            self.terms.append((f, atom.kind, first, first + width))
            self.factors.append((coefficient, atom.detail))
        self.rows.append(rows)
        self.shifts.extend(shifts)

    def finish(self, objectives: int, equality: Any, lower: Floats, upper: Floats) -> newton.Smooth:
        n, terms = len(lower), np.array(self.terms, np.int64).reshape(-1, 4)
        form_of = np.array(list(self.forms), np.int64)
        forms = np.array(list(self.forms.values())).reshape(-1, n, n)
        rows = np.ascontiguousarray(np.vstack([np.zeros((0, n)), *(rows.toarray() for rows in self.rows)]))
        functions = self.linear, self.constant, equality, np.union1d(form_of, terms[:, 0]), forms, form_of
        parts = rows, np.array(self.shifts, float), terms, np.array(self.factors, float).reshape(-1, 2)
        return newton.Smooth(objectives, *functions, *parts, lower, upper)


def smooth_form(program: ConvexProgram, lower: Floats, upper: Floats) -> newton.Smooth | None:
    """The program as the Newton kernel takes it, or None if it is not smooth or is too large."""
    try:
        return _smooth_form(program, lower, upper)
    except _NotSmooth:
        return None


def _smooth_form(program: ConvexProgram, lower: Floats, upper: Floats) -> newton.Smooth:
    variables, constraints = all_variables(program), all_constraints(program)
    n, objectives = sum(variable.size for variable in variables), len(program.generators)
    if n > MOST_VARIABLES:
        raise _NotSmooth
    atoms: list[_Atom] = []
    functions = [_without_atoms(e, atoms) for e in (*program.generators, *map(_as_function, constraints))]
    is_equality = [False] * objectives + [isinstance(c, Equality | Zero) for c in constraints]
    equality = np.repeat(is_equality, [function.size for function in functions])
    count, stand_ins = len(equality), [atom.stand_in for atom in atoms]
    matrix, shifts = affine_coefficients([*functions, *(a.argument for a in atoms)], [*variables, *stand_ins])
    matrix.eliminate_zeros()

    # Constraints on one variable alone become bounds.
    plain = np.flatnonzero((np.diff(matrix[:count, n:].indptr) == 0) & (np.arange(count) >= objectives))
    auxiliary = np.full(n - len(lower), np.inf)
    sides = np.where(equality[plain], -shifts[plain], -np.inf), -shifts[plain]
    single, lower, upper = fold_bounds(
        matrix[plain], *sides, np.append(lower, -auxiliary), np.append(upper, auxiliary)
    )
    kept = np.setdiff1d(np.flatnonzero(shifts[:count] > -np.inf), plain[single])
    if len(kept) * n > MOST_ENTRIES:
        raise _NotSmooth

    head = matrix[kept]
    builder = _Builder(np.ascontiguousarray(head[:, :n].toarray()), shifts[kept])
    columns = itertools.pairwise(itertools.accumulate((s.size for s in stand_ins), initial=n))
    rows = itertools.pairwise(itertools.accumulate((a.argument.size for a in atoms), initial=count))
    for atom, (left, right), (top, bottom) in zip(atoms, columns, rows, strict=True):
        builder.add(atom, head[:, left:right], matrix[top:bottom, :n], shifts[top:bottom])
    return builder.finish(objectives, equality[kept], lower, upper)
