"""A formula as nested tuples, and its value at points or over intervals. Call with numpy's warnings off.

    ("symbol", k)   ("number", p, q)   ("pi",)   ("+", a, b, ...)   ("*", a, b, ...)   ("^", a, p, q)

Any other first word names a primitive of one argument.
"""

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.convex.smooth import intervals
from cvopdsl.convex.smooth.intervals import Interval
from cvopdsl.convex.smooth.primitives import PRIMITIVES

Tree: TypeAlias = tuple[Any, ...]


def branches(tree: Tree) -> list[Tree]:
    return [part for part in tree[1:] if isinstance(part, tuple)]


def size(tree: Tree) -> int:
    return 1 + sum(map(size, branches(tree)))


def values(trees: Sequence[Tree], symbols: Sequence[Floats]) -> Floats:
    """Each tree along a new last axis. What they have in common is computed once."""
    known: dict[Tree, Any] = {}

    def value(tree: Tree) -> Any:
        if (found := known.get(tree)) is None:
            match tree:
                case ("symbol", k):
                    found = symbols[k]
                case ("number", p, q):
                    found = np.float64(p / q)
                case ("pi",):
                    found = np.float64(math.pi)
                case ("^", base, p, q):
                    found = value(base) ** (p / q)
                case ("+" | "*" as sign, *parts):
                    found = reduce(operator.add if sign == "+" else operator.mul, map(value, parts))
                case (name, argument):
                    found = PRIMITIVES[name].value(value(argument))
            known[tree] = found
        return found

    result = np.empty((*np.shape(symbols[0]), len(trees)))
    for k, tree in enumerate(trees):
        result[..., k] = value(tree)
    return result


class Enclosures:
    """Intervals that hold every value of a tree, while each symbol stays in its own."""

    def __init__(self, symbols: Sequence[Interval]) -> None:
        self._known: dict[Tree, Interval] = {("symbol", k): one for k, one in enumerate(symbols)}
        self._shape = np.shape(symbols[0].lower)

    def of(self, tree: Tree) -> Interval:
        return Interval(*(np.broadcast_to(end, self._shape) for end in self._enclose(tree)))

    @property
    def steps(self) -> int:
        """How many have been computed."""
        return len(self._known)

    def _enclose(self, tree: Tree) -> Interval:
        if (found := self._known.get(tree)) is None:
            match tree:
                case ("number", p, q):
                    found = intervals.number(Fraction(p, q))
                case ("pi",):
                    found = Interval(np.asarray(math.pi), np.asarray(math.nextafter(math.pi, 4)))
                case ("^", base, p, q):
                    found = intervals.power(self._enclose(base), Fraction(p, q))
                case ("*", ("number", -1, 1), *parts):
                    found = intervals.negative(self._enclose(("*", *parts)))
                case ("+" | "*" as sign, *parts):
                    found = reduce(
                        intervals.add if sign == "+" else intervals.multiply, map(self._enclose, parts)
                    )
                case _:
                    found = intervals.apply(tree[0], self._enclose(tree[1]))
            self._known[tree] = found
        return found
