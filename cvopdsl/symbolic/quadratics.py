"""Polynomials of degree two, handled numerically however they are expanded or factored."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.language import affine
from cvopdsl.language.affine import CANCELLED, Affine, is_dense, matrix_product
from cvopdsl.language.atoms.reductions import QuadForm
from cvopdsl.symbolic import definite
from cvopdsl.symbolic.forms import Form, net, to_forms, to_rows
from cvopdsl.symbolic.workshop import Workshop

FEW_VARIABLES = 8
"""A quadratic in no more variables than this becomes a sum of squares, and a dense larger one a matrix."""

UNEVEN_DIAGONAL = 1e6
"""cvxpy drops a matrix's small eigenvalues, so one whose diagonal varies more than this is factored here."""

LEFT_OVER = 1e-12
"""Completing a square leaves nothing if it leaves less than this share of what it started from."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`Σ weights·left·right + linear`, where `linear` is one row."""

    left: Affine
    right: Affine
    weights: Floats
    linear: Affine

    @staticmethod
    def of(shop: Workshop, form: Form) -> "Quadratic":
        row = to_rows([form])
        curved = ~shop.facts.map(lambda part: part[row.columns]).affine
        return Quadratic(*shop.factors(row.columns[curved]), row.values[curved], row.only(~curved))

    def convex_form(self, shop: Workshop) -> Form | None:
        """An equal form that is plainly convex, if the polynomial is convex."""
        if self._is_one_cross_term():
            return None
        expanded = self._expand()
        matrix, rest = expanded.matrix, to_forms(expanded.linear)[0]
        if not expanded.variables.size:
            return rest
        is_large = (
            isinstance(matrix, np.ndarray) and len(matrix) > FEW_VARIABLES and _is_even_and_full(matrix)
        )
        if not is_large or not definite.is_clearly_semidefinite(matrix):
            if (factor := definite.root(matrix)) is None:
                return None
            if not is_large:
                return rest.plus(shop.sum_of_squares(expanded.variables.mix(factor)))
            matrix = factor.T @ factor
        return rest.plus(shop.apply_to_rows(QuadForm((matrix + matrix.T) / 2), [expanded.variables]))

    def roots(self) -> Affine | None:
        """Affine rows whose squares add up to the polynomial, if it is never negative."""
        are_squares = (self.weights > 0).all() and self.left.same_rows(self.right).all()
        if are_squares and not len(self.linear.values) and self.linear.offset[0] >= 0:
            return _with_constant(self.left.scale(np.sqrt(self.weights)), self.linear.offset[0])
        expanded = self._expand()
        variables, linear = expanded.variables, expanded.linear
        factor = definite.root(expanded.matrix) if variables.size else np.zeros((0, 0))
        if factor is None or (slope := expanded.slope()) is None:
            return None
        half_slope = slope / 2
        units = np.sqrt(expanded.matrix.diagonal())
        shift = _least_squares(factor.T, half_slope, units)
        missed = np.abs((factor.T @ shift - half_slope) / units).max(initial=0.0)
        constant = linear.offset[0] - 2 * half_slope @ variables.offset
        remainder, size = constant - shift @ shift, expanded.constant_size + shift @ shift
        if missed > LEFT_OVER * np.sqrt(size) or remainder < -LEFT_OVER * size:
            return None
        rows = variables.mix(factor) if variables.size else variables
        return _with_constant(
            rows.with_offset(rows.offset + shift), remainder * (remainder > CANCELLED * size)
        )

    def cone(self) -> tuple[Affine, Form] | None:
        """Affine rows and an affine t, if the polynomial is the sum of their squares less t²."""
        expanded = self._expand()
        variables, linear = expanded.variables, expanded.linear
        if (
            not isinstance(expanded.matrix, np.ndarray)
            or not variables.size
            or (slope := expanded.slope()) is None
        ):
            return None
        values, vectors = np.linalg.eigh(expanded.matrix)
        if (values < 0).sum() != 1 or np.abs(values).min() < definite.NEGATIVE * np.abs(values).max():
            return None
        shift = vectors.T @ slope / (2 * values)
        remainder = net([linear.offset[0], -float(slope @ variables.offset), *(-values * shift**2)])
        rows = variables.mix(vectors.T)
        rows = rows.with_offset(rows.offset + shift).scale(np.sqrt(np.abs(values)))
        if remainder < 0:
            return None
        return _with_constant(rows.take(np.arange(1, rows.size)), remainder), to_forms(rows, 0, 1)[0]

    def divided(self, divisor: Form) -> tuple[Form, "Quadratic"]:
        """The affine quotient, and a remainder without the divisor's main variable."""
        pivot, lead = max(divisor.terms, key=lambda term: abs(term[1]))
        line = to_rows([divisor])

        def split(rows: Affine) -> tuple[Floats, Affine]:
            shares = rows.total(rows.values * (rows.columns == pivot)) / lead
            return shares, affine.subtract(rows, line.take(np.zeros(rows.size, int)).scale(shares))

        (ours, left), (theirs, right), (share, linear) = map(split, (self.left, self.right, self.linear))
        parts = [
            left.scale(self.weights * theirs),
            self.right.scale(self.weights * ours),
            Affine.constant(share),
        ]
        quotient = affine.stack(parts)
        quotient = quotient.regroup(np.zeros(quotient.size, int), 1)
        return to_forms(quotient)[0], Quadratic(left, right, self.weights, linear)

    def _is_one_cross_term(self) -> bool:
        """x·y is common, and plainly indefinite."""
        return self.left.size == 1 and self.left.columns.tolist() != self.right.columns.tolist()

    def _expand(self) -> "_Expanded":
        """Expanded about the point where the factors are smallest, so that (x - 1e6)^2 keeps its digits."""
        count, both = self.left.size, affine.stack([self.left, self.right])
        factors, slots = both.packed()
        left, right = factors[:count], factors[count:]
        matrix = _symmetric_product(left, right, self.weights)
        used = np.flatnonzero(abs(matrix).sum(axis=1))
        centre, values = np.zeros(len(slots)), both.offset
        if values.any() and len(used):
            centre[used] = _tidy(-_least_squares(factors[:, used], values, np.ones(len(values))))
            values = factors @ centre + values
        slope = affine.stack(
            [self.left.scale(self.weights * values[count:]), self.right.scale(self.weights * values[:count])]
        )
        products = self.weights * values[:count] * values[count:]
        parts = affine.stack([slope, Affine.constant(-products), self.linear])
        linear = parts.regroup(np.zeros(parts.size, int), 1)
        variables = Affine.of_slots(slots[used]).with_offset(0.0 - centre[used])
        if len(used) < len(slots):
            matrix = matrix[used][:, used]
        return _Expanded(matrix, variables, linear, float(np.abs(parts.offset).sum()))


@dataclass(frozen=True, eq=False)
class _Expanded:
    """`variables'·matrix·variables + linear`, where `variables` are slots less their centre."""

    matrix: Floats | Sparse
    variables: Affine
    linear: Affine
    constant_size: float
    """The size of what was added up to give the constant of `linear`."""

    def slope(self) -> Floats | None:
        """The linear coefficient of each of the variables; None if others have one too."""
        if not np.isin(self.linear.columns, self.variables.columns).all():
            return None
        slope = np.zeros(self.variables.size)
        slope[np.searchsorted(self.variables.columns, self.linear.columns)] = self.linear.values
        return slope


def _symmetric_product(left: Floats | Sparse, right: Floats | Sparse, weights: Floats) -> Floats | Sparse:
    """The symmetric part of left'·diag(weights)·right, without the entries that cancel."""
    weighted = right * weights[:, None]
    product, size = matrix_product(left.T, weighted), matrix_product(abs(left.T), abs(weighted))
    product, size = (product + product.T) / 2, (size + size.T) / 2
    product = product * (abs(product) > CANCELLED * size)
    if isinstance(product, np.ndarray):
        return product
    product = sparse.csr_array(product)
    product.eliminate_zeros()
    return product.toarray() if is_dense(product.nnz, product.shape) else product


def _is_even_and_full(matrix: Floats) -> bool:
    diagonal = matrix.diagonal()
    return bool(
        0 < diagonal.max() < UNEVEN_DIAGONAL * diagonal.min() and np.count_nonzero(matrix) > 2 * len(matrix)
    )


def _least_squares(matrix: Floats | Sparse, target: Floats, units: Floats) -> Floats:
    """The x that brings `matrix @ x` nearest to `target`, with each row measured in its unit."""
    if not target.any():
        return np.zeros(matrix.shape[1])
    if isinstance(matrix, np.ndarray):
        return np.linalg.lstsq(matrix / units[:, None], target / units)[0].astype(float)
    from scipy.sparse.linalg import lsqr

    return np.asarray(
        lsqr(matrix.multiply(1 / units[:, None]), target / units, atol=0, btol=0, iter_lim=200)[0]
    )


def _tidy(centre: Floats) -> Floats:
    """Any centre is valid, so one near enough to need no round-off is taken."""
    return np.where(np.abs(centre) < 100, 0.0, np.rint(centre))


def _with_constant(rows: Affine, constant: float) -> Affine:
    return affine.stack([rows, Affine.constant(np.sqrt([constant]))]) if constant > 0 else rows
