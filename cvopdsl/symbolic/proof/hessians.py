"""Proves a small smooth expression convex on a box: sympy's Hessian, bounded by interval arithmetic."""

import itertools
import math
from typing import Any

import numpy as np
import sympy as sp
from mpmath import iv

from cvopdsl.language.atoms.base import CONVEX
from cvopdsl.language.atoms.entrywise import Abs, Power
from cvopdsl.language.atoms.reductions import Max, Norm
from cvopdsl.symbolic.calculus.formulas import Formulas, TooLarge
from cvopdsl.symbolic.forms import Form, to_rows
from cvopdsl.symbolic.proof.prover import Prover
from cvopdsl.symbolic.rewriting.rational import independent_parts
from cvopdsl.symbolic.workshop import Workshop

MOST_VARIABLES = 3
MOST_OPERATIONS = 40
HIGHEST_POWER = 20
"""Larger expressions than these allow would take sympy too long."""

MOST_FACTORED = 150
"""A minor with more operations than this is bounded as it stands."""

MOST_BOXES = 300
"""How often the box is split in search of a bound."""


def is_convex(prover: Prover, form: Form) -> bool:
    """Whether each independent part is convex by the rules, or has a positive semidefinite Hessian."""
    shop, tape = prover.shop, prover.model.tape
    if len(form.terms) > MOST_OPERATIONS or (prover.box[0] > prover.box[1]).any():
        return False

    def inputs(slot: int) -> frozenset[int]:
        reached = tape.reach(np.array([slot]))
        return frozenset(reached[reached < tape.inputs].tolist())

    def matters(slot: int, coefficient: float) -> bool:
        known = shop.know(Form.of_slot(slot, coefficient))
        return not known.affine and (_is_smooth(shop, slot) or not known.convex)

    parts = independent_parts(Form(tuple(term for term in form.terms if matters(*term))), inputs)
    return all(
        prover.shape(part, CONVEX) or (len(variables) <= MOST_VARIABLES and _by_hessian(shop, part))
        for part, variables in parts
    )


def _is_smooth(shop: Workshop, slot: int) -> bool:
    """Whether a slot is twice differentiable throughout the inside of the box."""
    for inner in shop.tape.reach(np.array([slot])).tolist():
        if inner < shop.tape.inputs:
            continue
        node = shop.node(inner)
        if node is None or isinstance(atom := node.atom, Abs | Max | Norm):
            return False
        if isinstance(atom, Power) and abs(atom.exponent) > HIGHEST_POWER:
            return False
        has_pole = isinstance(atom, Power) and atom.exponent < 0
        for entry in (entry for k in ((0,) if has_pole else atom.nonnegative) for entry in node.args[k]):
            boxed = shop.facts.of(to_rows([entry]))
            margin = boxed.lower[0] if atom.nonnegative else max(boxed.lower[0], -boxed.upper[0])
            if margin < 0 or (margin == 0 and not boxed.affine[0]):
                return False
    return True


def _by_hessian(shop: Workshop, form: Form) -> bool:
    if not all(_is_smooth(shop, slot) for slot, _ in form.terms):
        return False
    formulas = Formulas(shop, lambda slot: sp.Symbol(f"s{slot}", real=True), lambda atom: True)
    try:
        expression = formulas.of(form)
    except TooLarge:
        return False
    if max(formulas.slots.values()) >= shop.tape.inputs or sp.count_ops(expression) > MOST_OPERATIONS:
        return False
    box = {
        symbol: (shop.facts.lower[slot].item(), shop.facts.upper[slot].item())
        for symbol, slot in formulas.slots.items()
    }
    hessian, places = sp.hessian(expression, list(box)), range(len(box))
    subsets = (list(subset) for size in places for subset in itertools.combinations(places, size + 1))
    return all(_is_nonnegative(_determinant(hessian.extract(rows, rows)), box) for rows in subsets)


def _determinant(matrix: Any) -> Any:
    """By cofactors, which leaves the entries as they are."""
    if matrix.rows == 1:
        return matrix[0, 0]
    return sp.Add(
        *((-1) ** k * matrix[0, k] * _determinant(matrix.minor_submatrix(0, k)) for k in range(matrix.rows))
    )


def _is_nonnegative(expression: Any, box: dict[Any, tuple[float, float]]) -> bool:
    spellings = [expression]
    if sp.count_ops(expression) <= MOST_FACTORED and _is_tame(expression):
        spellings.insert(0, sp.factor(expression))
    pending = [{symbol: ends for symbol, ends in box.items() if expression.has(symbol)}]
    for _ in range(MOST_BOXES):
        piece = pending.pop()
        if not any(_lower_bound(spelling, piece) >= 0 for spelling in spellings):
            if not piece:
                return False
            symbol = max(piece, key=lambda s: math.atan(piece[s][1]) - math.atan(piece[s][0]))
            low, high = piece[symbol]
            middle = (
                math.tan((math.atan(low) + math.atan(high)) / 2)
                if math.isinf(high - low)
                else (low + high) / 2
            )
            if not low < middle < high:
                return False
            pending += [{**piece, symbol: (low, middle)}, {**piece, symbol: (middle, high)}]
        if not pending:
            return True
    return False


def _is_tame(expression: Any) -> bool:
    """sympy would factor exp(0.123·x) as a polynomial of degree 123 in exp(x / 1000)."""
    exponents = [power.exp for power in expression.atoms(sp.Pow, sp.exp)]
    ratios = [ratio for exponent in exponents for ratio in sp.expand(exponent).atoms(sp.Rational)]
    return all(abs(ratio.p) * ratio.q <= HIGHEST_POWER for ratio in ratios)


def _lower_bound(expression: Any, box: dict[Any, tuple[float, float]]) -> Any:
    try:
        return _enclosure(expression, box).a
    except (ValueError, TypeError, ZeroDivisionError):
        return -1


def _enclosure(expression: Any, box: dict[Any, tuple[float, float]]) -> Any:
    """An interval that holds every value on the box. Raises ValueError where it has no rule."""
    if expression.is_Symbol:
        return iv.mpf(box[expression])
    if expression.is_Rational:
        return iv.mpf(expression.p) / expression.q
    if expression is sp.E:
        return iv.exp(1)
    parts = [_enclosure(part, box) for part in expression.args]
    if expression.is_Add:
        return sum(parts[1:], parts[0])
    if expression.is_Mul:
        return math.prod(parts[1:], start=parts[0])
    if expression.is_Pow and expression.exp.is_Integer:
        return parts[0] ** int(expression.exp)
    if isinstance(expression, sp.exp):
        return iv.exp(parts[0])
    if isinstance(expression, sp.log) and parts[0].a >= 0:
        return iv.log(parts[0])
    if expression.is_Pow and parts[0].a >= 0:
        return iv.exp(parts[1] * iv.log(parts[0]))
    raise ValueError(expression)
