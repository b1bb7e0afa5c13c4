"""Seeded models in x, y and z whose constraints have factors that vanish, and their sets in plain Python."""

import itertools
import math
import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np

BOXES = [(0, 1), (0, 2), (0, 2), (0, 4), (0, 4), (0, math.inf), (1, 3), (0.5, 2), (-1, 2), (-2, 0), (0, 0)]
_FACTORS = (
    "x; x; x; y; (x + y); (x - 1); (2 - x); (x - y); x*y; x^2; (x - 1)^2; (x - y)^2; sqrt(x); x^1.5; abs(x); "
    "pos(x - 1); (x + x^2); (x*y + x); exp(x); (exp(x) - 1); log(1 + x); min(x, y); norm([x, y]); (-x)"
)
_TERMS = (
    "x; y; z; x; y; z; 1; 2; x^2; z^2; y^3; exp(z); exp(-y); sqrt(y); sqrt(z); abs(z - 1); y*z; x/y; 1/z; "
    "z^2/y; log(z); max(y, z); sqrt(x*z); (x + z)/(x + y); entr(x); quad_over_lin(z, y); x*log(x)"
)
FACTORS, TERMS = _FACTORS.split("; "), _TERMS.split("; ")
OTHERS = ["x + y >= 1", "x >= y", "z <= 2*x", "y + z <= 4*x", "x*y >= 0.25", "x + y + z == 2", "log(x) >= -1"]


class Model(NamedTuple):
    boxes: list
    constraints: list

    @property
    def text(self):
        ends = (f">= {low}, <= {high}" for low, high in self.boxes)
        lines = [f"var {name} {end}" for name, end in zip("xyz", ends, strict=True)]
        return "\n".join([*lines, "minimize x + y + z", *self.constraints])

    def grid(self):
        """Every point whose entries are ends of the box or short binary fractions, so floats hold them."""
        steps = [-2, -1, -0.5, 0, 0.25, 0.5, 1, 1.5, 2, 3, 4]
        axes = ([s for s in steps if low <= s <= high] for low, high in self.boxes)
        return np.array(list(itertools.product(*axes)), float)

    def excess(self, points):
        """By how much each point breaks the worst constraint; NaN where some formula has no value."""
        rows = [_compiled(constraint) for constraint in self.constraints]
        return np.array([_worst(rows, point) for point in points.tolist()])


def _compiled(constraint):
    left, relation, right = re.split("(<=|>=|==)", constraint.replace("^", "**"))
    row = {"<=": "({}) - ({})", ">=": "-({}) + ({})", "==": "abs(({}) - ({}))"}[relation].format(left, right)
    return compile(row, constraint, "eval")


_NAMES = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "pos": lambda u: max(u, 0),
    "norm": lambda entries: math.hypot(*entries),
    "entr": lambda u: -u * math.log(u) if u else 0,
    "quad_over_lin": lambda u, v: (u / math.sqrt(v)) ** 2,
}


def _worst(rows, point):
    names = {**_NAMES, **dict(zip("xyz", map(Fraction, point), strict=True))}
    try:
        return max(float(eval(row, names)) for row in rows)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def random_model(rng, plain=False):
    """A `plain` one has nonnegative variables and convex terms, so its factor can mostly be divided out."""
    choices, boxes = (TERMS[:13], BOXES[:8]) if plain else (TERMS, BOXES)

    def term():
        return rng.choice(["", "", "", "2*", "0.5*", "3*"]) + rng.choice(choices)

    def side(factor, most):
        """A multiple of the factor, with the bracket closed or multiplied out."""
        terms, signs = [term() for _ in range(rng.randint(1, most))], [" + ", " + ", " + ", " - "]
        if rng.random() < 0.3:
            return f"{factor}*({rng.choice(signs).join(terms)})"
        return rng.choice(signs).join(f"{factor}*{one}" for one in terms)

    factor, other = rng.choices(FACTORS, k=2)
    left, right = side(factor, 3), side(factor, 1)
    relation, level = rng.choice(["<=", "<=", "<=", "<=", ">=", "=="]), rng.choice(["0.5", "1", "2", "z"])
    shapes = [
        *[(left, right)] * 3,
        *[(left, f"{rng.choice([1, 2, 3])}*{factor}")] * 4,
        (f"{left} + {other}^2", factor),
        (f"{side(other, 2)} + {term()}", right),
        (f"({left}) / ({factor})", level),
        (f"({term()} + {term()}) / ({other})", level),
        (f"({left}) / ({other})", f"{factor} / ({other})"),
        (f"max({left} - {factor}, {term()} - 2)", "0"),
        (f"{factor}*{other}", f"{term()}"),
        *((f"{name}({left})", f"{name}({right})") for name in ("sqrt", "log", "exp")),
        (f"({left})^{rng.choice([2, 3])}", f"({factor})^{rng.choice([2, 3])}"),
    ]
    constraint = " <= ".join(rng.choice(shapes[2:8])) if plain else f" {relation} ".join(rng.choice(shapes))
    return Model(rng.choices(boxes, k=3), [constraint, *rng.sample(OTHERS, rng.choice([0, 0, 0, 1, 2]))])


def form_excess(form, points):
    """By how much each point breaks the worst row of a convex form."""
    rows = form.values(form.evaluate(points).slots)[:, form.constraints]
    return np.nan_to_num(np.where(form.equality, np.abs(rows), rows), nan=np.inf).max(axis=1, initial=-np.inf)


def disagreements(model, form):
    """The feasible points that the form has lost, and the infeasible ones that it has gained."""
    points = model.grid()
    written, rewritten = model.excess(points), form_excess(form, points)
    return points[(written <= 0) & (rewritten > 1e-6)], points[(written > 1e-6) & (rewritten <= 0)]
