"""Other spellings of an expression, in which interval arithmetic may see its sign."""

import math
from typing import Any

import sympy as sp

from cvopdsl.symbolic.calculus.trees import primitive

MOST_TERMS, HIGHEST_DEGREE, MOST_GENERATORS = 4000, 40, 8
"""A rational function that may be larger than this, once multiplied out, would take sympy too long."""
_SQUARES = (("cos", "sin", 1, -1), ("sin", "cos", 1, -1), ("sinh", "cosh", -1, 1))
"""The square of the first is a + b times the square of the second."""


def spellings(expression: Any) -> list[Any]:
    """As a rational function of its symbols, roots and primitives: factored, and so by Pythagoras too."""
    names: dict[Any, Any] = {}
    rational = _rational(expression, names)
    above, below, degree = _extent(rational)
    generators = len(rational.free_symbols)
    terms = min(above + below, math.comb(min(degree, HIGHEST_DEGREE) + generators, generators))
    if not generators or generators > MOST_GENERATORS or degree > HIGHEST_DEGREE or terms > MOST_TERMS:
        return []
    top, bottom = sp.fraction(sp.together(rational))
    tops = [top]
    for part, name in names.items():
        for first, second, a, b in _SQUARES:
            if part.func is primitive(first) and (other := names.get(primitive(second)(part.args[0]))):
                tops.append(sp.rem(sp.expand(top), name**2 - a - b * other**2, name))
    meanings, found = {name: part for part, name in names.items()}, []
    for one in tops:
        # sympy would multiply the number into a lone bracket, where it would be rounded once for each term.
        number, factors = sp.factor(one / bottom).as_coeff_Mul()
        found += [
            sp.Mul(number, part.xreplace(meanings), evaluate=False) for part in (factors, _nested(factors))
        ]
    return list(dict.fromkeys(found))


def _rational(part: Any, names: dict[Any, Any]) -> Any:
    def named(whole: Any) -> Any:
        return names.setdefault(whole, sp.Symbol(f"t{len(names)}"))

    if part.is_Symbol or part.is_Rational:
        return part
    if part.is_Add or part.is_Mul:
        return part.func(*(_rational(one, names) for one in part.args))
    if part.is_Pow and part.exp.is_Rational:
        whole, fraction = divmod(part.exp, 1)
        root = named(part.base**fraction) if fraction else 1
        return (_rational(part.base, names) ** whole if whole else 1) * root
    return named(part)


def _extent(part: Any) -> tuple[int, int, int]:
    """Bounds on the terms of the numerator and of the denominator, and about their degree."""
    if part.is_Pow:
        (above, below, degree), power = _extent(part.base), abs(int(part.exp))
        above, below = (
            math.comb(min(n, MOST_TERMS) + min(power, 99) - 1, min(power, 99)) for n in (above, below)
        )
        return (above, below, degree * power) if part.exp > 0 else (below, above, degree * power)
    if not part.args:
        return 1, 1, int(part.is_Symbol)
    aboves, belows, degrees = zip(*map(_extent, part.args), strict=True)
    if part.is_Mul:
        return math.prod(aboves), math.prod(belows), sum(degrees)
    divisors = {one.base: _extent(one)[2] for one in sp.ordered(part.atoms(sp.Pow)) if one.exp < 0}
    below = math.prod(belows)
    return (
        sum(a * below // b for a, b in zip(aboves, belows, strict=True)),
        below,
        max(*degrees, sum(divisors.values())),
    )


def _nested(product: Any) -> Any:
    """With each factor in Horner's form, whose sign far out is plain."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
    return sp.Mul(*((sp.horner(base) if base.is_Add else base) ** power for base, power in powers))
