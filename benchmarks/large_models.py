"""Large models with kinks, scenarios or many periods. All data is synthetic, and drawn from a fixed seed."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from workloads import Workload

from cvopdsl.arrays import Floats

Parts = tuple[list[Any], list[Any]]


def _returns(periods: int, assets: int) -> Floats:
    """Six fat-tailed factors, and each asset's own noise."""
    rng = np.random.default_rng(1)
    common = rng.standard_t(4, (periods, 6)) @ rng.normal(0.003, 0.003, (6, assets))
    own = rng.standard_t(4, (periods, assets)) * rng.uniform(0.004, 0.018, assets)
    return common + own + rng.normal(5e-4, 3e-4, assets)


def _samples(count: int, features: int) -> tuple[Floats, Floats]:
    """Features that are correlated with their neighbours, and a score that uses fifteen of them."""
    rng = np.random.default_rng(2)
    A = rng.normal(size=(count, features + 1))
    A = A[:, 1:] + 0.6 * A[:, :-1]
    return A, A[:, :: features // 15][:, :15] @ rng.normal(size=15)


def _invested(name: str, R: Floats, goals: str, in_cvxpy: Any) -> Workload:
    n = R.shape[1]
    text = f"param R\nparam mu = mean(R, 1)\nvar x[{n}] >= 0, <= 0.08\nmaximize mu' * x\n{goals}\nsum(x) == 1"

    def parts(x: Any) -> Parts:
        return [-R.mean(axis=0) @ x, *in_cvxpy(x)], [x >= 0, x <= 0.08, cp.sum(x) == 1]

    return Workload(f"{name}, {n} assets, {len(R):,} periods", text, n, parts, {"R": R})


def tail(periods: int = 250, assets: int = 500) -> Workload:
    R = _returns(periods, assets)
    root = (R - R.mean(axis=0)) / np.sqrt(periods - 1)
    goals = "minimize x' * cov(R) * x\nminimize cvar(-R * x, 0.9)"
    return _invested(
        "variance and CVaR", R, goals, lambda x: [cp.sum_squares(root @ x), cp.cvar(-R @ x, 0.9)]
    )


def scenarios(periods: int = 2000, assets: int = 150) -> Workload:
    R = _returns(periods, assets)
    goals = f"minimize cvar(-R * x, 0.95)\nminimize norm(x - 1 / {assets}, 1)"
    return _invested(
        "CVaR and turnover", R, goals, lambda x: [cp.cvar(-R @ x, 0.95), cp.norm1(x - 1 / assets)]
    )


def deviation(periods: int = 1500, assets: int = 250) -> Workload:
    R = _returns(periods, assets)
    goals = "minimize mean(abs(R * x - mu' * x))\nminimize max(-R * x)"

    def risks(x: Any) -> list[Any]:
        return [cp.norm1((R - R.mean(axis=0)) @ x) / periods, cp.max(-R @ x)]

    return _invested("absolute deviation and worst loss", R, goals, risks)


def downside(periods: int = 1500, assets: int = 250) -> Workload:
    R = _returns(periods, assets)
    goals = "minimize mean(pos(-R * x)^2)\nminimize norm(x)"

    def risks(x: Any) -> list[Any]:
        return [cp.sum_squares(cp.pos(-R @ x)) / periods, cp.norm(x)]

    return _invested("semivariance and concentration", R, goals, risks)


def _fitted(name: str, A: Floats, b: Floats, loss: str, in_cvxpy: Any) -> Workload:
    """A loss against the 1-norm and the sum of squares of the coefficients."""
    count, n = A.shape
    text = f"param A\nparam b\nvar x[{n}]\nminimize {loss}\nminimize norm(x, 1)\nminimize sum_squares(x)"

    def parts(x: Any) -> Parts:
        return [in_cvxpy(x), cp.norm1(x), cp.sum_squares(x)], []

    return Workload(f"{name}, {count:,} by {n:,}", text, n, parts, {"A": A, "b": b})


def elastic_net(count: int = 150, features: int = 3000) -> Workload:
    A, score = _samples(count, features)
    b = score + np.random.default_rng(3).normal(size=count)
    return _fitted("elastic net", A, b, "sum_squares(A * x - b)", lambda x: cp.sum_squares(A @ x - b))


def robust_fit(count: int = 2000, features: int = 300) -> Workload:
    A, score = _samples(count, features)
    b = score + np.random.default_rng(3).standard_t(1.5, count)
    return _fitted("Huber fit", A, b, "sum(huber(A * x - b, 1))", lambda x: cp.sum(cp.huber(A @ x - b, 1)))


def _classes(count: int, features: int) -> tuple[Floats, Floats]:
    A, score = _samples(count, features)
    return A, np.sign(score + np.random.default_rng(3).normal(0, 3, count))


def hinge(count: int = 2000, features: int = 200) -> Workload:
    A, b = _classes(count, features)
    loss = "mean(pos(1 - b .* (A * x)))"
    return _fitted("hinge loss", A, b, loss, lambda x: cp.sum(cp.pos(1 - cp.multiply(b, A @ x))) / count)


def logistic(count: int = 2000, features: int = 200) -> Workload:
    A, b = _classes(count, features)
    loss = "mean(logistic(-b .* (A * x)))"
    return _fitted("logistic loss", A, b, loss, lambda x: cp.sum(cp.logistic(-cp.multiply(b, A @ x))) / count)


def lighting(side: int = 100, lamps: int = 22) -> Workload:
    """A grid of lamps over a hall: too little on the desks, too much elsewhere, and the power."""
    spots, places = (np.mgrid[0 : 1 : k * 1j, 0 : 1 : k * 1j].reshape(2, -1).T for k in (side, lamps))
    light = np.exp(-((spots[:, None] - places) ** 2).sum(axis=2) / 0.004)
    desks = np.sin(9 * spots[:, 0]) * np.cos(7 * spots[:, 1]) > 0.2
    on, off = (sp.csr_array(light[rows] * (light[rows] > 1e-3)) for rows in (desks, ~desks))
    text = f"""param on\nparam off\nvar x[{lamps**2}] >= 0, <= 400
        minimize mean(pos(500 - on * x)^2)\nminimize mean(pos(off * x - 150)^2)\nminimize sum(x)"""

    def parts(x: Any) -> Parts:
        excesses = 500 - on @ x, off @ x - 150
        return [*(cp.sum_squares(cp.pos(e)) / e.size for e in excesses), cp.sum(x)], [x >= 0, x <= 400]

    return Workload(f"one-sided squares, {side**2:,} spots", text, lamps**2, parts, {"on": on, "off": off})


def dispatch(hours: int = 8760) -> Workload:
    """Two plants, solar power and a battery, in MW. The rows of x are lignite, gas, in, out and stored."""
    rng, hour = np.random.default_rng(4), np.arange(hours)
    sun = (
        np.maximum(np.sin(np.pi * (hour % 24 - 6) / 12), 0)
        * rng.uniform(100, 600, hours // 24 + 1)[hour // 24]
    )
    load = (
        800
        + 150 * np.cos(np.pi * hour / 4380)
        - 120 * np.cos(np.pi * hour / 12)
        + rng.normal(0, 25, hours)
        - sun
    )
    tops = np.array([700, 900, 200, 200, 1200])[:, None].repeat(hours, axis=1)
    text = f"""param load\nparam tops\nparam T = {hours}\nvar x[5, T] >= 0, <= tops
        minimize sum(25 * x[1, :] + 0.01 * x[1, :]^2 + 60 * x[2, :] + 0.005 * x[2, :]^2)
        minimize 1.1 * sum(x[1, :]) + 0.37 * sum(x[2, :])\nminimize sum(x[4, :])
        x[1, :] + x[2, :] - x[3, :] + x[4, :] >= load
        diff(x[5, :]) == 0.88 * x[3, 2..T] - x[4, 2..T]\nx[5, 1] == 0.88 * x[3, 1] - x[4, 1]
        ramp: -80 <= diff(x[1, :]) <= 80"""

    def parts(x: Any) -> Parts:
        lignite, gas, put, taken, stored = (x[k * hours : (k + 1) * hours] for k in range(5))
        cost = cp.sum(25 * lignite + 60 * gas) + 0.01 * cp.sum_squares(lignite) + 0.005 * cp.sum_squares(gas)
        rules = [x >= 0, x <= tops.ravel(), lignite + gas - put + taken >= load]
        rules += [
            cp.diff(cp.hstack([0, stored])) == 0.88 * put - taken,
            cp.diff(lignite) <= 80,
            cp.diff(lignite) >= -80,
        ]
        return [cost, 1.1 * cp.sum(lignite) + 0.37 * cp.sum(gas), cp.sum(taken)], rules

    return Workload(f"dispatch, {hours:,} hours", text, 5 * hours, parts, {"load": load, "tops": tops})


ALL = (tail, scenarios, deviation, downside, elastic_net, robust_fit, hinge, logistic, lighting, dispatch)
