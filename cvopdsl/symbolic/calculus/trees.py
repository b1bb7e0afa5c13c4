"""Between sympy's expressions and the trees that are evaluated without it.

Of each primitive, sympy is told only the derivative and the parity. So it never trades
an accurate spelling for another, and its symbols have no assumptions that a simplification could lean on.
"""

from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import sympy as sp

from cvopdsl.convex.smooth.family import Formula
from cvopdsl.convex.smooth.primitives import PRIMITIVES
from cvopdsl.convex.smooth.trees import Tree


class NoFormula(ArithmeticError):
    """The expression holds something that no tree can."""


def symbol(k: int) -> Any:
    return sp.Symbol(f"s{k}")


@cache
def primitive(name: str) -> Any:
    parity = PRIMITIVES[name].parity

    def evaluated(cls: Any, u: Any) -> Any:
        return parity * cls(-u) if parity and u.could_extract_minus_sign() else None

    def derivative(self: Any, argindex: int = 1) -> Any:
        return slope(name).xreplace({symbol(0): self.args[0]})

    members = {"eval": classmethod(evaluated), "fdiff": derivative, "record": name, "nargs": 1}
    return type(f"primitive_{name}", (sp.Function,), members)


@cache
def slope(name: str) -> Any:
    """A primitive's derivative, at the first symbol."""
    record, u = PRIMITIVES[name], symbol(0)
    if record.slope:
        return record.slope(SimpleNamespace(**{other: primitive(other) for other in PRIMITIVES}), u)
    return expression(tree_of(record.formula(sp, u).diff(u)))


def tree_of(part: Any) -> Tree:
    """Raises `NoFormula`."""
    if part.is_Symbol:
        return "symbol", int(part.name[1:])
    if part.is_Rational:
        return "number", int(part.p), int(part.q)
    if part is sp.pi:
        return ("pi",)
    if part is sp.E:
        return "exp", ("number", 1, 1)
    if part.is_Add or part.is_Mul:
        return "+" if part.is_Add else "*", *map(tree_of, part.args)
    if part.is_Pow and part.exp.is_Rational and not (part.base.is_negative and part.exp.q > 1):
        return "^", tree_of(part.base), int(part.exp.p), int(part.exp.q)
    if part.is_Pow and part.base.is_positive:
        return "exp", ("*", tree_of(part.exp), ("log", tree_of(part.base)))
    name = getattr(part, "record", None)
    name = name or (f"polygamma{part.args[0]}" if isinstance(part, sp.polygamma) else type(part).__name__)
    if name not in PRIMITIVES:
        raise NoFormula(name)
    return name, tree_of(part.args[-1])


def expression(tree: Tree) -> Any:
    match tree:
        case ("symbol", k):
            return symbol(k)
        case ("number", p, q):
            return sp.Rational(p, q)
        case ("pi",):
            return sp.pi
        case ("^", base, p, q):
            return expression(base) ** sp.Rational(p, q)
        case ("+" | "*" as sign, *parts):
            return (sp.Add if sign == "+" else sp.Mul)(*map(expression, parts))
    return primitive(tree[0])(expression(tree[1]))


def hessian_of(function: Any, arguments: Sequence[Any]) -> Any:
    gradient = [function.diff(u) for u in arguments]
    count = len(arguments)
    upper = {(i, j): gradient[i].diff(arguments[j]) for j in range(count) for i in range(j + 1)}
    return sp.Matrix(count, count, lambda i, j: upper[min(i, j), max(i, j)])


def formula_of(function: Any, width: int, constants: int = 0) -> Formula:
    arguments = [symbol(k) for k in range(width)]
    gradient = tuple(tree_of(function.diff(u)) for u in arguments)
    return Formula(
        tree_of(function), gradient, tuple(map(tree_of, hessian_of(function, arguments))), constants
    )
