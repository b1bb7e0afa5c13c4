"""Problems as matrices, and the lower bound that any primal-dual pair proves for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Floats, Ints, Sparse
from cvopdsl.problem import Problem

REACH = 2.0
"""The bound allows for a minimiser this many times (1 + |x|) away from the returned x, entry by entry."""

LARGE_SIDE = 1e2
"""A row is scaled down until its side is at most this, or a big-M would set the solver's tolerances."""

VANISHING = 1e-24
"""The unit of a square that a constraint holds at zero."""


class Cone(NamedTuple):
    """`kind` is "soc", "psd", "exp", "power" or "mean"; `detail` is a matrix's order, or exponents."""

    kind: str
    size: int
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Region:
    """row_lower <= rows @ x <= row_upper,  lower <= x <= upper,  and  sides − conic @ x in the cones."""

    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    conic: Sparse
    sides: Floats
    cones: tuple[Cone, ...] = ()

    @staticmethod
    def linear(rows: Sparse, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> "Region":
        return Region(
            sp.csr_array(rows), row_lower, row_upper, lower, upper, sp.csr_array((0, len(lower))), np.zeros(0)
        )

    def tidied(self) -> "Region":
        """The same set, with one-entry rows as bounds and the other rows of about one size."""
        rows = sp.csr_array(self.rows, copy=True)
        rows.eliminate_zeros()
        single, lower, upper = fold_bounds(rows, self.row_lower, self.row_upper, self.lower, self.upper)
        keep = ~single & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper))
        rows, low, high = rows[keep], self.row_lower[keep], self.row_upper[keep]
        sizes = _largest(rows)
        sizes[sizes == 0] = 1.0
        rows.data /= np.repeat(sizes, np.diff(rows.indptr))
        return replace(
            self, rows=rows, row_lower=low / sizes, row_upper=high / sizes, lower=lower, upper=upper
        )


def _largest(rows: Sparse) -> Floats:
    """The largest entry of each row of a CSR matrix."""
    sizes = np.zeros(rows.shape[0])
    filled = np.diff(rows.indptr) > 0
    sizes[filled] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][filled]) if rows.nnz else 0.0
    return sizes


def _square_heads(cones: tuple[Cone, ...], conic: Sparse, sides: Floats) -> Ints:
    """The first rows of the second-order cones (c + t, ±(c − t), 2y), which say ‖y‖² <= c·t."""
    starts = np.cumsum([0, *(cone.size for cone in cones)])[:-1]
    heads = starts[[cone.kind == "soc" and cone.size > 2 for cone in cones]].astype(np.int64)
    if not len(heads):
        return heads
    signs = np.sign(sides[heads + 1])
    opposed = _largest(conic[heads] + sp.diags_array(signs) @ conic[heads + 1]) == 0
    opposed &= (_largest(conic[heads]) > 0) & (sides[heads] == signs * sides[heads + 1])
    return np.asarray(heads[opposed & (sides[heads] > 0)])


def _balanced(region: Region, conic: Sparse) -> tuple[Sparse, Floats]:
    """The same cones, each stated with entries of about size 1.

    In ‖y‖² <= c·t, c and t get one size; otherwise c + t loses the smaller. A power cone's two bases are
    divided by their sizes. So is the last entry of an exponential cone, whose exponent is shifted to match.
    """
    cones, sides = region.cones, region.sides.copy()
    if not cones:
        return conic, sides
    starts, entries = np.cumsum([0, *(cone.size for cone in cones)])[:-1], _largest(conic)
    heads, factors = _square_heads(cones, conic, sides), np.ones(len(sides))
    factors[heads] = factors[heads + 1] = np.sqrt(sides[heads] / entries[heads])
    sides /= factors**2
    sizes = np.maximum(entries, np.abs(sides))
    sizes[sizes == 0] = 1.0

    at = starts[[cone.kind == "power" for cone in cones]]
    exponents = np.array([cone.detail for cone in cones if cone.kind == "power"])
    factors[at], factors[at + 1] = 1 / sizes[at], 1 / sizes[at + 1]
    factors[at + 2] = factors[at] ** exponents * factors[at + 1] ** (1 - exponents)

    at = starts[[cone.kind == "exp" for cone in cones]]
    at = at[(entries[at + 1] == 0) & (sides[at + 1] > 0)]
    factors[at + 2] = sides[at + 1] / sizes[at + 2]
    sides[at] += sides[at + 1] * np.log(factors[at + 2])

    largest = np.maximum.reduceat(factors * np.maximum(entries, np.abs(sides)), starts)
    factors /= np.repeat(np.where(largest > 0, largest, 1.0), [cone.size for cone in cones])
    return sp.csr_array(sp.diags_array(factors) @ conic), factors * sides


def fold_bounds(
    rows: Sparse, low: Floats, high: Floats, lower: Floats, upper: Floats
) -> tuple[Any, Floats, Floats]:
    """Flags the CSR rows with one entry, and gives the bounds with those rows folded in."""
    single = np.diff(rows.indptr) == 1
    at = rows.indptr[:-1][single]
    ends = np.sort([low[single] / rows.data[at], high[single] / rows.data[at]], axis=0)
    lower, upper = lower.copy(), upper.copy()
    np.maximum.at(lower, rows.indices[at], ends[0])
    np.minimum.at(upper, rows.indices[at], ends[1])
    pinched = np.isfinite(lower) & np.isclose(lower, upper, rtol=1e-14, atol=0)
    return single, np.where(pinched, upper, lower), upper


@dataclass(frozen=True, eq=False)
class Form:
    """gⱼ(x) = ½·xᵀ·hessians[j]·x + costs[j]·x + offsets[j] over a region, in the solver's own variables."""

    region: Region
    costs: Floats
    offsets: Floats
    hessians: tuple[Sparse, ...]
    """Empty if every gⱼ is linear here."""
    columns: Ints
    """Where the model's variables stand in x: the user's first, then the auxiliary ones."""
    blocks: Ints
    """For each entry of x, the number of the array variable that it belongs to."""
    units: Floats
    """The model's variables are units * x."""

    @staticmethod
    def of_matrices(problem: Problem) -> "Form | None":
        if (program := problem.linear_program()) is None:
            return None
        n = len(problem.lower)
        region = Region.linear(
            program.matrix, program.row_lower, program.row_upper, problem.lower, problem.upper
        )
        costs = np.ascontiguousarray((problem.cone.dual_rays * problem.signs) @ program.objective)
        return Form(
            region.tidied(), costs, np.zeros(len(costs)), (), np.arange(n), np.zeros(n, int), np.ones(n)
        )

    @property
    def is_linear(self) -> bool:
        return not self.hessians and not self.region.cones

    @cached_property
    def sizes(self) -> Floats:
        """The largest coefficient of each gⱼ, or 1 if it is constant."""
        sizes = np.abs(self.costs).max(axis=1)
        if self.hessians:
            sizes = np.maximum(sizes, [np.abs(h.data).max(initial=0.0) for h in self.hessians])
        return np.where(sizes > 0, sizes, 1.0)

    def magnitudes(self, x: Floats) -> Floats:
        """Each entry's unit, times the most units that any entry of its block has in the rows of `x`."""
        largest, sizes = np.zeros(self.blocks.max() + 1), np.abs(np.nan_to_num(x, posinf=0, neginf=0))
        np.maximum.at(largest, self.blocks, sizes.max(axis=0) / self.units)
        return np.asarray(largest[self.blocks] * self.units)

    def without_drift(self, x: Floats, mixes: Floats, levels: Floats) -> Floats:
        """|x|. But what stands for a gⱼ with no weight may drift, so it is held to that gⱼ's `levels`."""
        sizes, costs = np.abs(x), np.abs(self.costs)
        idle = (mixes @ costs == 0) & costs.any(axis=0)
        idle[:, self.columns] = False
        rows, columns = np.nonzero(idle)
        owners = costs[:, columns].argmax(axis=0)
        needed = np.abs(levels - self.offsets)[rows, owners] / costs[owners, columns] * self.units[columns]
        sizes[idle] = np.fmin(sizes[idle], needed)
        return np.asarray(sizes)

    def units_of_bounds(self) -> Floats:
        """Units to try when no solution has been seen: the size of each block's finite bounds."""
        sizes = self.magnitudes(np.array([self.region.lower, self.region.upper]) * self.units)
        return np.where(sizes > 0, sizes, self.units)

    def with_squares_scaled(self) -> "Form":
        """The form with a unit for each t in ‖y‖² <= t that a constraint keeps far from 1, or at 0."""
        region = self.region
        heads = _square_heads(region.cones, region.conic, region.sides)
        squares = np.setdiff1d(region.conic[heads].indices, self.columns) if len(heads) else heads
        if not len(squares):
            return self
        rows, caps = sp.coo_array(region.rows[:, squares]), region.upper[squares].copy()
        with np.errstate(divide="ignore"):
            limits = np.abs(region.row_upper[rows.row] / rows.data)
        np.minimum.at(caps, rows.col, np.where(limits > 0, limits, np.inf))
        odd = np.isfinite(caps) & (caps >= 0) & ((caps < 1 / LARGE_SIDE) | (caps > LARGE_SIDE))
        units = self.units.copy()
        units[squares[odd]] = np.maximum(caps[odd], VANISHING)
        return self.rescaled(units) if odd.any() else self

    def rescaled(self, units: Floats) -> "Form":
        """The same problem in variables of the given typical sizes."""
        old, factors = self.region, units / self.units
        stretch = sp.diags_array(factors)
        conic, sides = _balanced(old, sp.csr_array(old.conic @ stretch))
        region = replace(
            old,
            rows=old.rows @ stretch,
            lower=old.lower / factors,
            upper=old.upper / factors,
            conic=conic,
            sides=sides,
        )
        hessians = tuple(sp.csr_array(stretch @ hessian @ stretch) for hessian in self.hessians)
        return replace(
            self, region=region.tidied(), costs=self.costs * factors, hessians=hessians, units=units
        )

    def certify(self, mixes: Floats, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row: a lower bound on min Σ mixes·g, its margin, and the objective's size.

        With multipliers y of the right signs and z in the dual cones, the Lagrangian is below the objective
        on the region and above its own tangent at x. The margin is how far that tangent, flat only to the
        solver's accuracy, can fall within the bounds and REACH. No solver status is taken on trust.
        """
        region = self.region
        gradient = mixes @ self.costs
        objective = np.einsum("ki,ki->k", gradient, x)
        for j, hessian in enumerate(self.hessians):
            bend = mixes[:, j, None] * (hessian @ x.T).T
            gradient += bend
            objective += 0.5 * np.einsum("ki,ki->k", bend, x)
        sides = np.where(y > 0, region.row_upper, region.row_lower)
        y, sides = np.where(np.isfinite(sides), [y, sides], 0.0)
        pull = (self._transposed @ np.hstack([y, z]).T).T
        lagrangian = (
            objective + np.einsum("ki,ki->k", pull, x) - np.einsum("ki,ki->k", y, sides) - z @ region.sides
        )
        gradient += pull
        room = np.where(gradient > 0, x - region.lower, region.upper - x)
        reach = REACH * (1 + np.abs(x))
        falls = np.abs(gradient) * np.minimum(room, reach)
        margin = np.where(room > reach, falls, 0.0).sum(axis=1)
        return lagrangian - falls.sum(axis=1) + mixes @ self.offsets, margin, np.abs(objective)

    @cached_property
    def _transposed(self) -> Sparse:
        return sp.vstack([self.region.rows, self.region.conic], format="csr").T
