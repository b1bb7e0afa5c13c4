"""Polynomials of degree two, handled numerically however they are expanded or factored.

What a rule returns is never above the polynomial by more than a `RoundOff` term that comes with it.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvopdsl.arrays import Floats, Ints, Sparse
from cvopdsl.language import affine
from cvopdsl.language.affine import Affine, is_dense, matrix_product
from cvopdsl.language.atoms.reductions import QuadForm, RoundOff
from cvopdsl.symbolic.definite import EPSILON, exact_quadratic, round_off
from cvopdsl.symbolic.forms import Form, to_forms, to_rows
from cvopdsl.symbolic.sampling import round_numbers
from cvopdsl.symbolic.workshop import Workshop

FEW_PRODUCTS = 100
"""A polynomial that multiplies out to no more terms than this is expanded in exact fractions."""

FLATTEST_CONE = 1e-9
"""A quadratic is not read as a cone if one of its eigenvalues is below this share of the largest."""

LONGEST_SUM = 500
"""The round-off of a slope is moved onto its variable's square as if from at most this many terms."""

CENTRE_DIGITS = 12
"""A least point is rounded to this many digits, which finds it exactly if it is a round number."""


class Roots(NamedTuple):
    """A polynomial is at least ‖rows‖² − ‖lost‖², and equal to ‖rows‖² up to round-off."""

    rows: Affine
    lost: Affine
    has_noise: bool = False
    """As in `ExactQuadratic`: the polynomial may be plainly negative, for variables of very unequal size."""

    def squares(self, shop: Workshop) -> Form:
        return shop.sum_of_squares(self.rows).plus(charge(shop, self.lost, RoundOff(2.0, self.has_noise)))


def charge(shop: Workshop, lost: Affine, atom: RoundOff) -> Form:
    return shop.apply_to_rows(atom, [lost]) if lost.size else Form()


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
        expanded = self._expand(self._centre(tidy=True))
        error, constant_error = expanded.errors(expanded.slope_error)
        if (exact := exact_quadratic(expanded.matrix, error)) is None:
            return None
        variables, rest = expanded.variables, to_forms(expanded.linear())[0]
        if exact.matrix is not None:
            curved = shop.apply_to_rows(QuadForm(exact.matrix), [variables])
        else:
            curved = shop.sum_of_squares(variables.mix(exact.factor))
        if curved.terms:
            lost = expanded.lost(exact.excess, 0.0)
            rest = Form(rest.terms, _less(rest.constant, constant_error))
            return rest.plus(curved).plus(charge(shop, lost, RoundOff(2.0, exact.has_noise)))
        # An affine form may count with either sign, so its charge must not cancel against a like one.
        return rest.plus(
            charge(shop, expanded.lost(exact.error, constant_error), RoundOff(2.0, tag=shop.size))
        )

    def roots(self) -> Roots | None:
        """Affine rows whose squares add up to the polynomial, if it is never negative."""
        are_squares = (self.weights > 0).all() and self.left.same_rows(self.right).all()
        if are_squares and not len(self.linear.values) and self.linear.offset[0] >= 0:
            rows = _with_constant(self.left.scale(np.sqrt(self.weights)), self.linear.offset[0])
            return Roots(rows, affine.stack([]))
        centre = self._centre(tidy=False)
        found, step = self._expand(centre).completed()
        if step.any() and (found is None or found.lost.size):
            found = self._expand(round_numbers(centre + step, CENTRE_DIGITS)).completed()[0] or found
        return found

    def cone(self) -> tuple[Roots, Form] | None:
        """Rows and an affine t, if the polynomial is the sum of their squares less t².

        Where the polynomial is nonpositive, ‖rows‖ <= |t| + ‖lost‖.
        """
        expanded = self._expand(self._centre(tidy=True))
        used = np.flatnonzero(abs(expanded.matrix).sum(axis=1) + expanded.error + expanded.slope_error)
        if not isinstance(expanded.matrix, np.ndarray) or not len(used) or expanded.has_other_slopes(used):
            return None
        matrix, slope = expanded.matrix[np.ix_(used, used)], expanded.slope[used]
        values, vectors = np.linalg.eigh(matrix)
        least, most = np.abs(values).min(), np.abs(values).max()
        if (values < 0).sum() != 1 or least < FLATTEST_CONE * most:
            return None
        signs, lengths, share = np.sign(values), np.sqrt(np.abs(values)), round_off(len(used))
        factor, shift = vectors.T * lengths[:, None], signs * (vectors.T @ slope) / (2 * lengths)
        remainder, size = expanded.constant - signs @ shift**2, expanded.constant_size + shift @ shift
        if remainder < -share * size:
            return None
        # All that is lost is below bend·‖v‖² + drop, and least·‖v‖² < 4·(‖rows‖² + t² + ‖shift‖²).
        residual = abs(matrix - factor.T * signs @ factor) + share * abs(factor.T) @ abs(factor)
        missed = abs(slope - 2 * factor.T @ (signs * shift)) + 2 * share * abs(factor.T) @ abs(shift)
        missed += expanded.slope_error[used]
        bend = (residual.sum(axis=1) + expanded.error[used]).max() + share * most
        drop = expanded.constant_error + missed @ missed / (4 * share * most) + share * (shift @ shift)
        loss = 4 * bend / least
        remainder = _less(remainder, drop + loss * (shift @ shift))
        rows = expanded.variables.take(used).mix(factor)
        rows = rows.with_offset(rows.offset + shift)
        inner = _with_constant(rows.take(np.arange(1, rows.size)), remainder).scale(1 - loss)
        return Roots(inner, _with_constant(affine.stack([]), -remainder)), to_forms(rows, 0, 1)[0]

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

    def _centre(self, tidy: bool) -> Floats:
        """Where the factors are smallest: expanded about that point, (x - 1e6)^2 keeps its digits."""
        both = affine.stack([self.left, self.right])
        if not both.offset.any():
            return np.zeros(len(np.unique(both.columns)))
        centre = -_least_squares(both.packed()[0], both.offset, np.ones(both.size))
        if tidy:  # Any centre is valid, so one near enough to need no round-off is taken.
            return np.where(np.abs(centre) < 100, 0.0, np.rint(centre))
        return round_numbers(centre, CENTRE_DIGITS)

    def _expand(self, centre: Floats) -> "_Expanded":
        count, both = self.left.size, affine.stack([self.left, self.right])
        factors, slots = both.packed()
        inner = np.isin(self.linear.columns, slots)
        slope = np.zeros(len(slots))
        slope[np.searchsorted(slots, self.linear.columns[inner])] = self.linear.values[inner]
        values = factors @ centre + both.offset
        products = self.weights * values[:count] * values[count:]
        terms = np.concatenate([products, slope * centre, self.linear.offset])
        if (self.left.counts + 1) @ (self.right.counts + 1) + len(slots) <= FEW_PRODUCTS:
            sums = self._in_fractions(slots, centre, slope)
        else:
            sums = _in_floats(factors, values, self.weights, slope, terms)
        reach = abs(factors) @ abs(centre) + abs(both.offset)
        blur = round_off(len(slots)) ** 2 * (abs(self.weights) @ (reach[:count] * reach[count:]))
        return _Expanded(
            *sums,
            Affine.of_slots(slots).with_offset(0.0 - centre),
            self.linear.only(~inner).with_offset(np.zeros(1)),
            float(np.abs(terms).sum() + blur / EPSILON),
        )

    def _in_fractions(self, slots: Ints, centre: Floats, slope: Floats) -> "_Sums":
        """Exact sums over pairs of variables, of which the last is the number 1, each rounded once."""
        one, places = len(slots), {slot: k for k, slot in enumerate(slots.tolist())}
        at = [Fraction(value) for value in centre.tolist()]

        def centred(form: Form) -> list[tuple[int, Fraction]]:
            terms = [(places[slot], Fraction(value)) for slot, value in form.terms]
            constant = sum((value * at[k] for k, value in terms if at[k]), Fraction(form.constant))
            return [*terms, (one, constant)] if constant else terms

        line = Form(tuple(zip(slots.tolist(), slope.tolist(), strict=True)), float(self.linear.offset[0]))
        exact = {(k, one): value for k, value in centred(line) if value}
        sizes = np.zeros((one + 1, one + 1))
        for weight, *pair in zip(
            self.weights.tolist(), to_forms(self.left), to_forms(self.right), strict=True
        ):
            left, right = map(centred, pair)
            for i, ours in ((i, value * Fraction(weight)) for i, value in left):
                for j, theirs in right:
                    place, product = (min(i, j), max(i, j)), ours * theirs
                    exact[place] = exact.get(place, 0) + product
                    sizes[place] += abs(float(product))
        sums, errors = np.zeros((2, one + 1, one + 1))
        for place, value in exact.items():
            # Coefficients such as 0.1·3 and 0.3 were meant to cancel.
            nearest = float(value) if abs(value) > 2 * EPSILON * sizes[place] else 0.0
            sums[place], errors[place] = nearest, abs(float(value - Fraction(nearest))) * (1 + EPSILON)
        matrix, blur, sizes = ((part + part.T)[:one, :one] / 2 for part in (sums, errors, sizes))
        return _Sums(
            matrix,
            *_on_diagonal(blur, sizes),
            sums[:one, one],
            errors[:one, one],
            sums[one, one],
            errors[one, one],
        )


class _Sums(NamedTuple):
    """The first fields of an `_Expanded`."""

    matrix: Floats | Sparse
    error: Floats
    units: Floats
    slope: Floats
    slope_error: Floats
    constant: float
    constant_error: float


@dataclass(frozen=True, eq=False)
class _Expanded:
    """`v'·matrix·v + slope·v + constant + others`, where the `variables` v are slots less their centre."""

    matrix: Floats | Sparse
    error: Floats
    """The first term is within Σ error·v² of the true one."""
    units: Floats
    """For each variable, the root of the size of the terms that gave its square."""
    slope: Floats
    slope_error: Floats
    constant: float
    constant_error: float
    variables: Affine
    others: Affine
    constant_size: float
    """The size of which the constant's round-off is a share."""

    def linear(self) -> Affine:
        """All but the first term, as one row."""
        constant = np.array([self.constant + self.slope @ self.variables.offset])
        return affine.add([Affine.of_matrix(self.slope[None], self.variables.columns, constant), self.others])

    def has_other_slopes(self, used: Ints) -> bool:
        return bool(len(self.others.values) or np.delete(self.slope, used).any())

    def errors(self, slopes: Floats) -> tuple[Floats, float]:
        """e and c such that Σ e·v² + c covers the errors of matrix and constant, and Σ |slopes·v|."""
        return self.error + self._spare * (slopes != 0), self.constant_error + self._drop(slopes)

    @property
    def _spare(self) -> Floats:
        return round_off(min(len(self.units), LONGEST_SUM)) * self.units**2

    def _drop(self, slopes: Floats) -> float:
        """|s·v| <= t·v² + s²/4t, for any positive t."""
        return float(np.sum(slopes**2 / (4 * self._spare))) * (1 + round_off(len(slopes)))

    def lost(self, excess: Floats, constant: float) -> Affine:
        """Rows whose squares add up to at least Σ excess·v² + constant."""
        charged, up = np.flatnonzero(excess), 1 + round_off(0)
        return _with_constant(
            self.variables.take(charged).scale(np.sqrt(up * excess[charged])), up * constant
        )

    def completed(self) -> tuple[Roots | None, Floats]:
        """With its square completed, if that leaves nothing negative; and the step to its least point."""
        step, is_sloped = np.zeros(len(self.slope)), bool(self.slope.any() or self.slope_error.any())
        exact = exact_quadratic(self.matrix, self.error + self._spare * is_sloped, factored=True)
        if exact is None or exact.factor is None or len(self.others.values):
            return None, step
        factor, share = exact.factor, round_off(len(self.slope))
        shift = _least_squares(factor.T, self.slope / 2, self.units)
        missed, remainder = abs(self.slope - 2 * (factor.T @ shift)), self.constant - shift @ shift
        if shift.any():
            step = -_least_squares(factor / self.units, shift, np.ones(len(shift))) / self.units
        size = self.constant_size + shift @ shift + np.sum((step * self.units) ** 2)
        if not remainder - self._drop(missed) >= -4 * share * size:
            return None, step
        missed += self.slope_error + 2 * share * (abs(factor.T) @ abs(shift))
        remainder = _less(remainder, self.constant_error + self._drop(missed) + share * (shift @ shift))
        rows = self.variables.mix(factor)
        rows = _with_constant(rows.with_offset(rows.offset + shift), remainder)
        return Roots(rows, self.lost(exact.excess, -remainder), exact.has_noise), step


def _in_floats(
    factors: Floats | Sparse, values: Floats, weights: Floats, slope: Floats, terms: Floats
) -> _Sums:
    """From the left factors and then the right ones, their values at the centre, and the constant's terms."""
    count = len(weights)
    left, weighted = factors[:count], factors[count:] * weights[:, None]
    product, size = matrix_product(left.T, weighted), matrix_product(abs(left.T), abs(weighted))
    product, size = (product + product.T) / 2, (size + size.T) / 2
    additions = min(int((side != 0).sum(axis=0).max(initial=0)) for side in (left, weighted))
    blur = size * ((additions + 3) * EPSILON / 2)
    kept = product * (abs(product) > blur)
    blur = blur + abs(product - kept)
    if not isinstance(kept, np.ndarray):
        kept = sparse.csr_array(kept)
        kept.eliminate_zeros()
        kept = kept.toarray() if is_dense(kept.nnz, kept.shape) else kept
    partners = np.tile(weights, 2) * np.roll(values, count)
    slope_size, entries = abs(factors.T) @ abs(partners), (factors != 0).sum(axis=0)
    slope_error = (entries + 2) * EPSILON * (slope_size + abs(slope) * (slope_size > 0))
    constant = math.fsum(terms) if np.isfinite(terms).all() else math.nan
    constant_error = 2 * EPSILON * float(np.abs(terms).sum()) * bool(terms[:-1].any())
    return _Sums(
        kept, *_on_diagonal(blur, size), slope + factors.T @ partners, slope_error, constant, constant_error
    )


def _on_diagonal(blur: Floats | Sparse, size: Floats | Sparse) -> tuple[Floats, Floats]:
    """e with |v|'·blur·|v| <= Σ e·v², in proportion to the variables' units; and those units."""
    squares = size.diagonal()
    squares = np.where(squares > 0, squares, size.sum(axis=1))
    units = np.sqrt(np.where(squares > 0, squares, 1.0))
    return units * (blur @ (1 / units)) * (1 + round_off(len(units))), units


def _less(number: float, loss: float) -> float:
    """The difference, rounded down."""
    return float(number - loss - 2 * EPSILON * (abs(number) + loss) if loss else number)


def _least_squares(matrix: Floats | Sparse, target: Floats, units: Floats) -> Floats:
    """The x that brings `matrix @ x` nearest to `target`, with each row measured in its unit."""
    if not target.any() or not matrix.shape[1]:
        return np.zeros(matrix.shape[1])
    if isinstance(matrix, np.ndarray):
        return np.linalg.lstsq(matrix / units[:, None], target / units)[0].astype(float)
    from scipy.sparse.linalg import lsqr

    return np.asarray(
        lsqr(matrix.multiply(1 / units[:, None]), target / units, atol=0, btol=0, iter_lim=200)[0]
    )


def _with_constant(rows: Affine, constant: float) -> Affine:
    return affine.stack([rows, Affine.constant(np.sqrt([constant]))]) if constant > 0 else rows
