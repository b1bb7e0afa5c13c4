"""A whole model in cvxpy: for the solver, and for the user."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvopdsl.language.affine import Affine
from cvopdsl.language.checked import CheckedModel
from cvopdsl.problem import ConvexProgram, CvxpyForm
from cvopdsl.symbolic.lowering import Lowering
from cvopdsl.symbolic.proof import ConicModel, Prover


def convex_program(model: CheckedModel, conic: ConicModel) -> ConvexProgram:
    lowering = Lowering(model.variables, conic)
    generators = _scalars(lowering, conic.goals, conic.curvatures)
    named, implied = _restrictions(lowering, conic)
    return ConvexProgram(lowering.variables, generators, named, implied)


def cvxpy_form(model: CheckedModel) -> CvxpyForm:
    """Of a model that is known to have a conic form."""
    conic = Prover(model).prove(each_objective=True)
    assert conic is not None
    lowering = Lowering(model.variables, conic)
    terms = zip(model.objectives, _scalars(lowering, conic.goals, conic.curvatures), strict=True)
    objectives = [(cp.Minimize if o.sense == "minimize" else cp.Maximize)(term) for o, term in terms]
    named, implied = _restrictions(lowering, conic)
    stated = [constraint for group in named.values() for constraint in group]
    variables = {v.name: variable for v, variable in zip(model.variables, lowering.variables, strict=True)}
    return CvxpyForm(objectives, [*lowering.bounds(model.lower, model.upper), *stated, *implied], variables)


def _scalars(lowering: Lowering, rows: Affine, curvatures: tuple[int | None, ...]) -> list[Any]:
    return [lowering.scalar(rows.take(np.array([k])), wanted) for k, wanted in enumerate(curvatures)]


def _restrictions(lowering: Lowering, conic: ConicModel) -> tuple[dict[str, list[Any]], list[Any]]:
    named: dict[str, list[Any]] = {}
    for constraint in conic.constraints:
        named.setdefault(constraint.name, []).extend(lowering.constraints(constraint))
    domains = [one for domain in conic.domains for one in lowering.constraints(domain)]
    return named, [*domains, *lowering.implied]
