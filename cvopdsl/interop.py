"""A problem made from cvxpy objects. It works on copies, so the user's own keep their values and duals."""

import hashlib
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvopdsl import limits
from cvopdsl.arrays import Floats
from cvopdsl.errors import ModelError
from cvopdsl.geometry.ordering import ConeError, OrderingCone
from cvopdsl.problem import ConvexProgram, CvxpyForm, Objective, Problem, Report, Variable, split
from cvopdsl.scalarization.canonical import substituted, using_cvxpy

_UNSUPPORTED = ("complex", "imag", "hermitian", "boolean", "integer", "sparsity", "diag")
_NO_WEIGHT = 1e-12
"""A weighted sum of linear objectives' coefficients below this share of the largest is round-off."""


class CvxpyProblem(Problem):
    """Parameters are fixed at the values that they have now."""

    def __init__(self, objectives: Any, constraints: Any, cone: Any) -> None:
        goals = _listed(objectives, cp.Minimize | cp.Maximize, "objectives", "cp.Minimize or cp.Maximize")
        rules = _listed(constraints, cp.Constraint, "constraints", "cvxpy constraints")
        if not 1 <= len(goals) <= limits.OBJECTIVES:
            raise ModelError(f"a model has 1 to {limits.OBJECTIVES} objectives, not {len(goals)}")
        senses: list[Any] = ["minimize" if isinstance(goal, cp.Minimize) else "maximize" for goal in goals]
        self.objectives = tuple(Objective(f"f{k}", sense) for k, sense in enumerate(senses, 1))
        self.cone = _cone(cone, len(goals))

        found = {v.id: v for part in (*goals, *rules) for v in part.variables()}
        originals = [found[key] for key in sorted(found)]
        self.variables = _declarations(originals)
        bounds = [_bounds(variable) for variable in originals]
        self.lower, self.upper = (np.concatenate([pair[side] for pair in bounds]) for side in (0, 1))
        named = {f"constraint {k}": [rule] for k, rule in enumerate(rules, 1)}
        shapes = {d.name: _matrix_rules(v) for d, v in zip(self.variables, originals, strict=True)}
        self._parts = (
            originals,
            [goal.args[0] for goal in goals],
            named | {k: v for k, v in shapes.items() if v},
        )
        self._parts = self._copy()
        self._scratch: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_scratch": None}

    def _copy(self) -> tuple[list[Any], list[Any], dict[str, list[Any]]]:
        """Variables without attributes, objectives and constraints, all with fresh identities."""
        old, terms, rules = self._parts
        fresh = {v.id: cp.Variable(d.shape, name=d.name) for v, d in zip(old, self.variables, strict=True)}

        def leaf(node: Any) -> Any:
            if isinstance(node, cp.Variable):
                return fresh[node.id]
            if isinstance(node, cp.Parameter):
                if node.value is None:
                    raise ModelError(f"the parameter {node.name()} has no value")
                return cp.Constant(node.value.copy() if hasattr(node.value, "copy") else node.value)
            return None

        def rule_copy(rule: Any) -> Any:
            arguments = [substituted(argument, leaf) for argument in rule.args]
            return type(rule)(*arguments, *rule.get_data()[:-1])  # the last datum is its identity

        with using_cvxpy():
            copies = {name: [rule_copy(rule) for rule in group] for name, group in rules.items()}
            return list(fresh.values()), [substituted(term, leaf) for term in terms], copies

    def _at(self, point: Floats) -> tuple[list[Any], list[Any]]:
        """The objectives and constraints, with `point` as the variables' values."""
        if self._scratch is None:
            variables, terms, groups = self._copy()
            self._scratch = variables, terms, [rule for group in groups.values() for rule in group]
        variables, terms, rules = self._scratch
        for variable, value in zip(variables, split(self.variables, point).values(), strict=True):
            variable.save_value(value)
        return terms, rules

    def evaluate(self, points: Floats) -> Floats:
        values = np.full((len(points), len(self.objectives)), np.nan)
        with using_cvxpy(), np.errstate(all="ignore"):
            for k in np.flatnonzero(np.isfinite(points).all(axis=1)):
                values[k] = [np.asarray(term.value).item() for term in self._at(points[k])[0]]
        return values

    def violation(self, points: Floats) -> Floats:
        worst = np.maximum(self.lower - points, points - self.upper) / np.maximum(1, np.abs(points))
        worst = worst.max(axis=1, initial=0.0)
        with using_cvxpy(), np.errstate(all="ignore"):
            for k in np.flatnonzero(np.isfinite(points).all(axis=1)):
                worst[k] = np.max([worst[k], *map(_relative_violation, self._at(points[k])[1])])
        return np.asarray(worst)

    def jacobian(self, point: Floats) -> Floats:
        rows = []
        with using_cvxpy():
            for term in self._at(point)[0]:
                slopes = term.grad
                rows.append(
                    np.concatenate([_row_major(slopes.get(v, 0.0), v.shape) for v in self._scratch[0]])
                )
        return np.array(rows)

    def check(self) -> Report:
        try:
            self.convex_program()
        except ModelError as error:
            return Report("unknown", str(error))
        return Report("convex", "by cvxpy's composition rules")

    def convex_program(self) -> ConvexProgram:
        variables, terms, rules = self._copy()
        generators = []
        for weights in self.cone.dual_rays * self.signs:
            used = np.flatnonzero(np.abs(weights) > _NO_WEIGHT)
            parts = [weights[i] * (cp.sum(terms[i]) if terms[i].shape else terms[i]) for i in used]
            generators.append(sum(parts[1:], parts[0]))
            if not generators[-1].is_convex():
                names = " and ".join(self.objectives[i].name for i in used)
                raise ModelError(
                    f"cvxpy's rules do not show that {names} can be optimised in this order", remedy=_DCP
                )
        for name, group in rules.items():
            if not all(rule.is_dcp() for rule in group):
                raise ModelError(f"cvxpy's rules do not show that {name} is convex", remedy=_DCP)
        return ConvexProgram(variables, generators, rules)

    def to_cvxpy(self) -> CvxpyForm:
        variables, terms, groups = self._copy()
        goals = [
            cp.Minimize(term) if sign > 0 else cp.Maximize(term)
            for term, sign in zip(terms, self.signs, strict=True)
        ]
        rules = [*(rule for group in groups.values() for rule in group)]
        rules += [rule for group in self.bound_constraints(variables).values() for rule in group]
        return CvxpyForm(goals, rules, {variable.name(): variable for variable in variables})

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.objectives, [v.shape for v in self.variables])).encode())
        variables, terms, groups = self._parts
        numbers = {variable.id: k for k, variable in enumerate(variables)}

        def feed(item: Any) -> None:
            if isinstance(item, cp.Variable):
                digest.update(f"x{numbers[item.id]}".encode())
            elif isinstance(item, cp.Constant):
                feed(item.value)
            elif isinstance(item, cp.Expression | cp.Constraint):
                data = item.get_data() or []
                feed([type(item).__name__, item.args, data[:-1] if isinstance(item, cp.Constraint) else data])
            elif sp.issparse(item):
                feed([item.shape, *sp.find(item)])
            elif isinstance(item, np.ndarray):
                digest.update(repr(item.shape).encode() + np.ascontiguousarray(item, float).tobytes())
            elif isinstance(item, list | tuple):
                digest.update(f"[{len(item)}".encode())
                for entry in item:
                    feed(entry)
            else:
                digest.update(repr(item).encode())

        feed([self.lower, self.upper, self.cone.rays, terms, list(groups.values())])
        return digest.hexdigest()


_DCP = "rewrite it in DCP form, or write the model in the .cvop language, which proves more"


def _listed(items: Any, kind: Any, what: str, expected: str) -> list[Any]:
    listed = list(items) if isinstance(items, Iterable) else [] if items is None else [items]
    if wrong := [item for item in listed if not isinstance(item, kind)]:
        raise ModelError(f"the {what} are a list of {expected}, but one is a {type(wrong[0]).__name__}")
    return listed


def _cone(rows: Any, q: int) -> OrderingCone:
    if rows is None:
        return OrderingCone.orthant(q)
    try:
        rays = np.array(rows, float)
        if rays.ndim != 2 or rays.shape[1] != q:
            raise ConeError(f"each row of the cone needs {q} entries, one for each objective")
        return OrderingCone.from_rays(rays)
    except (ConeError, TypeError, ValueError) as error:
        raise ModelError(str(error)) from error


def _declarations(variables: list[Any]) -> tuple[Variable, ...]:
    names = [variable.name() for variable in variables]
    if not variables:
        raise ModelError("the model has no variable")
    for variable, name in zip(variables, names, strict=True):
        if names.count(name) > 1:
            raise ModelError(f"two variables are named {name}; results go by name, so rename one")
        if kinds := [kind for kind in _UNSUPPORTED if variable.attributes.get(kind)]:
            raise ModelError(
                f"{name} is declared {kinds[0]}, but variables must be real, continuous and dense"
            )
        if variable.ndim > 2:
            raise ModelError(f"{name} has {variable.ndim} dimensions, but a variable is at most a matrix")
    return tuple(Variable(name, v.shape, (None,) * v.ndim) for name, v in zip(names, variables, strict=True))


def _bounds(variable: Any) -> tuple[Floats, Floats]:
    attributes = variable.attributes
    sides = [getattr(side, "value", side) for side in variable.bounds or (None, None)]
    lower, upper = (
        np.broadcast_to(default if side is None else side, variable.shape).astype(float).ravel()
        for side, default in zip(sides, (-np.inf, np.inf), strict=True)
    )
    lower = np.maximum(lower, 0.0) if attributes["nonneg"] or attributes["pos"] else lower
    return lower, np.minimum(upper, 0.0) if attributes["nonpos"] or attributes["neg"] else upper


def _matrix_rules(variable: Any) -> list[Any]:
    attributes = variable.attributes
    if not (attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]):
        return []
    rules = [cp.upper_tri(variable) == cp.upper_tri(variable.T)] if variable.size > 1 else []
    return rules + [variable >> 0] * attributes["PSD"] + [variable << 0] * attributes["NSD"]


def _relative_violation(rule: Any) -> float:
    size = max(np.abs(np.asarray(argument.value)).max() for argument in rule.args)
    return float(np.max(rule.residual) / max(1.0, size))


def _row_major(slope: Any, shape: tuple[int, ...]) -> Floats:
    """A gradient as cvxpy gives it: None outside the domain, a number, or a sparse column."""
    dense = np.nan if slope is None else slope.toarray() if sp.issparse(slope) else slope
    return (
        np.broadcast_to(np.ravel(dense), int(np.prod(shape))).reshape(shape, order="F").ravel().astype(float)
    )
