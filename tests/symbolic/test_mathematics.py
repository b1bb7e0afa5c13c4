"""A model in sympy and in LaTeX, and its Hessian."""

import numpy as np
import pytest
import sympy

import cvopdsl

TEXT = """
    function loss(z) = log(cosh(z)) + normal_cdf(z)
    var x[3] >= 0.1, <= 1
    var lambda
    minimize fit: sum(loss(x[i] - i * lambda) for i in 1..3) + huber(x[1], 2)
    maximize size: loggamma(x[2]) * tan(x[3]) + sum(cumsum(x))
    cap: x <= 2 * lambda
"""


def test_sympy_agrees_on_values_and_second_derivatives():
    model, point = cvopdsl.parse(TEXT), {"x": [0.3, 0.5, 0.9], "lambda": 0.7}
    form = model.to_sympy()
    symbols = [*form.variables["x"], form.variables["lambda"]]
    at = dict(zip(symbols, [*point["x"], 0.7], strict=True))
    assert [float(one.subs(at)) for one in form.objectives.values()] == pytest.approx(model.evaluate(point))
    expected = sympy.hessian(form.objectives["size"], symbols).subs(at)
    assert model.hessian(point, [0, -3]).toarray() == pytest.approx(-3 * np.array(expected, float))
    moved = [model.jacobian({**point, "lambda": 0.7 + step})[0] for step in (1e-6, -1e-6)]
    assert model.hessian(point, [1, 0]).toarray()[3] == pytest.approx((moved[0] - moved[1]) / 2e-6, rel=1e-6)
    assert form.constraints["cap"][1] == (symbols[1] - 2 * symbols[3] <= 0)
    with pytest.raises(cvopdsl.OptionError, match="2 finite numbers"):
        model.hessian(point, [1])


def test_latex_keeps_sums_and_families_and_escapes_text():
    model = cvopdsl.parse(
        'set S = ["a_b", "}\\\\input{x}$%"]\nparam mu = 2\nvar in_use[S] >= 0\n'
        "minimize total_cost: sum((in_use[s] - 1)^2 / mu for s in S)\n"
        "cap: -(in_use[s] - 1) <= 1e-7 for s in S"
    )
    assert model.latex().splitlines() == [
        r"\begin{aligned}",
        r"\text{minimize} \quad & \sum_{s \in S} \frac{{\left( {\mathit{in\_use}}_{s} - 1 \right)}^{2}}{\mu}"
        r" && \text{(total\_cost)} \\",
        r"\text{subject to} \quad & - \left( {\mathit{in\_use}}_{s} - 1 \right) \le 10^{-7}"
        r" \quad \forall\, s \in S && \text{(cap)} \\",
        r"\text{over} \quad & \mathit{in\_use} \in \mathbb{R}^{S},\ \mathit{in\_use} \ge 0 \\",
        r"\text{where} \quad & S = \left[ \text{a\_b}, "
        r"\text{\}\textbackslash{}\textbackslash{}input\{x\}\$\%} \right] \\",
        r"& \mu = 2",
        r"\end{aligned}",
    ]
    assert model._repr_latex_() == f"$${model.latex()}$$"


@pytest.mark.parametrize("count", [0.4, 2, 2.0, 2.5])
def test_cvxpy_gets_whole_counts_of_the_largest(count):
    form = cvopdsl.parse(f"var x[4] >= 0\nminimize sum_largest(x, {count})").to_cvxpy()
    form.variables["x"].value = np.array([1.0, 8, 2, 4])
    assert form.objectives[0].value == pytest.approx(np.clip(count - np.arange(4), 0, 1) @ [8, 4, 2, 1])
