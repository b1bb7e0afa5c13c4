"""Proofs from the Hessian, against 40-digit arithmetic."""

import random

import mpmath
import numpy as np
import pytest
from mpmath import mpf

import cvopdsl
from cvopdsl.symbolic.calculus import generate
from cvopdsl.symbolic.proof import smoothing

FUNCTIONS = {
    **{name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "erf")},
    "exp": mpmath.exp,
    "log": mpmath.log,
    "sqrt": mpmath.sqrt,
    "loggamma": mpmath.loggamma,
    "normal_pdf": mpmath.npdf,
    "normal_cdf": mpmath.ncdf,
}
SHORTAGE = "function shortage(z) = normal_pdf(z) - z * (1 - normal_cdf(z))\n"


def verdict(formula, low="-inf", high="inf", rest=""):
    text = f"var x >= {low}, <= {high}\nvar y >= {low}, <= {high}\nminimize {formula}\n{rest}"
    return cvopdsl.parse(text).check().verdict


def test_generated_code_is_current():
    for path, text in generate.sources().items():
        assert path.read_text(encoding="utf-8") == text, "run python -m cvopdsl.symbolic.calculus.generate"


@pytest.mark.parametrize(
    ("formula", "low", "high"),
    [
        ("log(1 + x^2)", -1, 1),
        ("x^2 + 2*cos(x)", "-inf", "inf"),
        ("x^2 + 0.1*log(1 + x^2)", "-inf", "inf"),
        ("-sin(x)", 0, "pi"),
        ("x^2 + sin(50*x)/1250", -100, 100),
        ("-sin(pi * x / 12)", 0, 12),
        ("-normal_pdf((x - 0.3) / 0.1)", 0.2, 0.4),
        ("sinh(x) - x^3/6", 0, 4),
        ("exp(x) - x^2/2 - x^3/6", -3, 3),
        ("-log(normal_cdf(x)) - log(1 - normal_cdf(y))", "-inf", "inf"),
        ("log(cosh(x - y))", "-inf", "inf"),
        ("-log(sin(x))", 0, 3),
        ("-log(erf(x))", 0, 3),
        ("-log(normal_cdf(x) - normal_cdf(x - 1))", -3, 3),
        ("x*erf(x) + exp(-x^2)/sqrt(pi)", "-inf", "inf"),
        ("x*atan(x)", "-inf", "inf"),
        ("loggamma(x)", 0, "inf"),
        ("tan(x)", 0, "pi/2"),
        ("x^2 + y^2 + sin(x + y)", "-inf", "inf"),
        ("cosh(x) * cosh(y)", -2, 2),
        ("cosh(norm([x, y]))", "-inf", "inf"),
        ("max(-sin(x), -tanh(y))", 0, 3),
        ("-atan(min(x, y))", 0, 3),
    ],
)
def test_proved_up_to_the_edge(formula, low, high):
    assert verdict(formula, low, high) == "convex"


@pytest.mark.parametrize(
    ("formula", "low", "high"),
    [
        ("log(1 + x^2)", -1, 1.001),
        ("-sin(x)", 0, 3.143),
        ("x^2 + 2.0001*cos(x)", -5, 5),
        ("x^2 + 1e-7 * normal_pdf((x - 1.2345) / 1e-4)", -5, 5),
        ("x^2 + y^2 + 1.01*sin(x + y)", -3, 3),
        ("tan(x)", 0, 4),
        ("cosh(abs(x) - 1)", -3, 3),
        ("-sin(sqrt(x^2))", -3, 3),
        ("-sin(min(x, y))", 0, 3),
    ],
)
def test_refused_with_a_witness_just_past_it(formula, low, high):
    model = cvopdsl.parse(f"var x >= {low}, <= {high}\nvar y >= {low}, <= {high}\nminimize {formula}")
    assert model.check().verdict == "not_convex"
    a, b = (model.check().witness[key] for key in "ab")
    middle = {name: (a[name] + b[name]) / 2 for name in a}
    assert 2 * model.evaluate(middle)[0] > model.evaluate(a)[0] + model.evaluate(b)[0]


@pytest.mark.parametrize(
    ("formula", "low", "high"),
    [
        ("log(1 + x^2)", -1, "1.0000000000000002"),
        ("sinh(x)", -1e-30, 1),
        ("x^2 + 2.000000000001*cos(x)", -1, 1),
    ],
)
def test_a_dent_too_faint_to_show_is_still_not_proved(formula, low, high):
    assert verdict(formula, low, high) != "convex"


def random_term(rng, depth, names):
    """Its text, and the same in high precision."""
    if not depth:
        k, a, b = rng.randrange(len(names)), rng.choice([1, 1, -1, 2, 0.5]), rng.choice([0, 0, 1, -0.25])
        return f"({a}*{names[k]} + {b})", lambda *x: a * x[k] + b
    (s, f), (t, g) = (random_term(rng, rng.randrange(depth), names) for _ in range(2))
    name, p = rng.choice(list(FUNCTIONS)), rng.choice([2, 3, -1, 0.5])
    choices = [
        *[(f"{name}({s})", lambda *x: FUNCTIONS[name](f(*x)))] * 5,
        (f"({s} * {t})", lambda *x: f(*x) * g(*x)),
        (f"({s} - {t})", lambda *x: f(*x) - g(*x)),
        (f"({s})^{p}", lambda *x: f(*x) ** p),
    ]
    return rng.choice(choices)


def least_curvature(function, point):
    """The least eigenvalue of the Hessian; None outside the domain."""
    units = np.eye(len(point), dtype=int)
    try:
        rows = [[mpmath.diff(function, point, tuple(a + b)) for a in units] for b in units]
    except (ZeroDivisionError, ValueError):
        return None
    is_real = all(mpmath.im(entry) == 0 for row in rows for entry in row) and mpmath.im(function(*point)) == 0
    return min(mpmath.eigsy(mpmath.matrix(rows), eigvals_only=True)) if is_real else None


@pytest.mark.parametrize("seed", range(4))
def test_high_precision_refutes_no_random_formula_that_is_proved(seed):
    rng, proved = random.Random(seed), 0
    for _ in range(12):
        names = "xy"[: rng.choice([1, 1, 2])]
        text, term = random_term(rng, rng.choice([1, 2, 2, 3]), names)
        low, c, sign = rng.choice([-2, -0.5, 0, 0.25, 1]), rng.choice([0, 0.25, 1, 4]), rng.choice([1, -1])
        high = low + rng.choice([0.5, 1, 3])
        if verdict(f"{sign}*{text} + {c}*(x^2 + y^2)", low, high) == "convex":
            proved += 1

            def whole(*x, term=term, sign=sign, c=c):
                return sign * term(*x) + c * sum(u * u for u in x)

            for _ in range(20):
                shares = [rng.choice([1e-6, 1 - 1e-6, *(rng.random() for _ in range(6))]) for _ in names]
                with mpmath.workdps(40):
                    least = least_curvature(whole, [mpf(low + (high - low) * share) for share in shares])
                assert least is None or least > -1e-25, (sign, text, c, low, high)
    assert proved >= 2


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_or_faint_dent_decides_the_verdict(seed):
    """x² + c·w²·pdf((x − m)/w) has the least second derivative 2 − c·pdf(0), at m."""
    rng = random.Random(seed)
    width, place, excess = 10 ** rng.uniform(-7, -1), rng.uniform(-4, 4), 10 ** rng.uniform(-10, -1)
    for factor, is_convex in ((1 + excess, False), (0.99, True)):
        height = float(2 / mpmath.npdf(0)) * factor * width**2
        formula = f"x^2 + {height!r} * normal_pdf((x - {place!r}) / {width!r})"
        assert (verdict(formula, -5, 5) == "convex") == is_convex, formula


def test_a_family_is_one_theorem_and_one_entry_can_spoil_it():
    text = "param a\nvar x[len(a)] >= -9, <= 9\nminimize sum(a .* x.^2 + cos(x))"
    a = np.random.default_rng(0).uniform(0.5, 2, 200)
    smoothing._theorem.cache_clear()
    assert cvopdsl.parse(text, {"a": a}).check().verdict == "convex"
    assert smoothing._theorem.cache_info().misses <= 2
    a[123] = 0.45
    assert cvopdsl.parse(text, {"a": a}).check().verdict == "not_convex"


@pytest.mark.parametrize(("factor", "expected"), [(0.98, "convex"), (40, "not_convex")])
def test_a_quadratic_lends_its_curvature(factor, expected):
    A = np.random.default_rng(0).normal(size=(40, 12))
    weight = factor * 8 * np.linalg.eigvalsh(A.T @ A)[0]  # log(1 + x²) bends by −1/4 at the least
    text = f"param A\nvar x[12] >= -5, <= 5\nminimize sum_squares(A*x - 1) + {weight} * sum(log(1 + x.^2))"
    assert cvopdsl.parse(text, {"A": A}).check().verdict == expected


def test_ranges_follow_from_chains_of_constraints():
    assert verdict("x^3", rest="x >= y\ny >= 0") == "convex"
    assert verdict("x^3", -1e15, 1e15, "x >= y\ny >= -1") == "not_convex"
    assert verdict("-sin(x) - sin(y)", 0, rest="x + y <= 3") == "convex"
    assert verdict("-sin(x - y)", rest="0 <= x - y <= 3") == "convex"
    assert verdict("-sin(x - y)", rest="0 <= x - y <= 4") == "not_convex"
    long = cvopdsl.parse("var x[200]\nminimize sum(x.^3)\ndiff(x) >= 0\nx[1] >= 0")
    assert long.check().verdict == "convex" and long.to_cvxpy().objectives[0].is_dcp()


def test_past_its_budget_a_proof_is_unknown(monkeypatch):
    monkeypatch.setattr(smoothing, "PROOF_WORK", (10, 0))
    report = cvopdsl.parse("var x >= 0, <= 3\nminimize x - sin(x)").check()
    assert report.verdict == "unknown" and "`sin(x)`" in report.reason and "used up" in report.reason


def test_to_cvxpy_names_the_function_and_the_call():
    with pytest.raises(cvopdsl.ModelError, match=r"(?s)`normal_pdf\(z\)` has no conic.*`shortage\(2\*x\)`"):
        cvopdsl.parse(SHORTAGE + "var x\nminimize shortage(2*x)").to_cvxpy()
