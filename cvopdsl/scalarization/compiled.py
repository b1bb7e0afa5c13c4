"""A problem, lowered once into every form that the solvers take. Threads share it."""

from functools import cached_property

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.geometry.least_squares import nonnegative_fit
from cvopdsl.kernels.newton import Smooth
from cvopdsl.problem import ConvexProgram, Problem
from cvopdsl.scalarization.forms import Form
from cvopdsl.scalarization.messages import Frame
from cvopdsl.scalarization.units import in_natural_units

ORDINARY = (1e-2, 1e3)
"""Variables whose sizes lie between these need no units of their own."""


class Compiled:
    """`solver` is the cvxpy name of the one solver to use, if the user chose one."""

    def __init__(self, problem: Problem, solver: str | None = None) -> None:
        self.problem, self.solver = problem, solver
        self.generators = problem.cone.dual_rays
        self.smooth: Smooth | None = None
        self.form = in_natural_units(Form.of_matrices(problem) or self._lowered())

    def _lowered(self) -> Form:
        from cvopdsl.scalarization.canonical import canonical_form, using_cvxpy
        from cvopdsl.scalarization.smooth import smooth_form

        with using_cvxpy():
            form = canonical_form(self.program, self.problem.lower, self.problem.upper)
            if not form.is_linear and self.solver is None:
                self.smooth = smooth_form(self.program, self.problem.lower, self.problem.upper)
        return form

    @cached_property
    def program(self) -> ConvexProgram:
        return self.problem.convex_program()

    @cached_property
    def _without_hessians(self) -> Form:
        from cvopdsl.scalarization.canonical import canonical_form, using_cvxpy

        with using_cvxpy():
            form = canonical_form(self.program, self.problem.lower, self.problem.upper, quadratic=False)
        return in_natural_units(form)

    def scaled(self, units: Floats | None, epigraph: bool = False) -> Form:
        """The form in `units`; with `epigraph`, one whose gⱼ are linear, so that they can be constrained."""
        form = self._without_hessians if epigraph and self.form.hessians else self.form
        if units is None:
            return form
        if form is not self.form:
            known, units = units[self.form.columns], form.units.copy()
            units[form.columns] = known
        return form.rescaled(units)

    def units_for(self, magnitudes: Floats | float) -> Floats | None:
        """Units for variables that were seen to be this large, or None if they are of ordinary size."""
        if not isinstance(magnitudes, np.ndarray):
            return None
        if (large := magnitudes > ORDINARY[1] * self.form.units).any():
            return np.where(large, magnitudes, self.form.units)
        # Small solutions may be noise about zero, so the data has to be small too.
        region = self.form.region
        data = np.abs(
            np.concatenate([region.row_lower, region.row_upper, region.lower, region.upper, region.sides])
        )
        data = data[(data > 0) & np.isfinite(data)] * np.sqrt(min(self.form.units.min(), 1.0))
        size = max(magnitudes[self.form.columns].max(), data.min() if len(data) else 1.0)
        return np.where(self.form.units == 1, size, self.form.units) if size < ORDINARY[0] else None

    def mixes(self, weights: Floats, frame: Frame, noise: float = 0.0) -> Floats:
        """Each weight, balanced, as a nonnegative combination of the gⱼ.

        One that is within `noise` of a face of the frame's dual cone is first moved onto it.
        One that round-off has left with no share at all becomes a central weight.
        """
        weights, own = frame.balanced(weights), frame.cone.dual_rays
        if noise and not np.array_equal(own, self.generators):
            weights, noise = _combination(weights, own, frame.spread, noise) @ own, 0.0
        mixes = _combination(weights, self.generators, frame.spread, noise)
        if (void := ~mixes.any(axis=1)).any():
            mixes[void] = _combination(frame.inward[None], self.generators, frame.spread, 0.0)
        return mixes


def _combination(weights: Floats, generators: Floats, spread: Floats, least: float) -> Floats:
    """The factors of `generators` that make up each weight, without those whose share is below `least`."""
    sizes = np.linalg.norm(generators * spread, axis=1)
    columns, targets = (generators * spread / sizes[:, None]).T, weights * spread
    if len(generators) == len(spread):
        shares = np.linalg.solve(columns, targets.T).T
    else:
        shares = np.array([nonnegative_fit(columns, target)[0] for target in targets])
    return np.where(shares > least, shares / sizes, 0.0)
