"""The problems that are timed, each as a model and as the cvxpy objects that a user would write instead."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

import cvopdsl
from cvopdsl.arrays import Floats

Answer = TypeVar("Answer")


def quickest(job: Callable[[], Answer], runs: int = 3) -> tuple[float, Answer]:
    """The least time of several runs, and the last one's answer."""
    best = np.inf
    for _ in range(runs):
        start = time.perf_counter()
        answer = job()
        best = min(best, time.perf_counter() - start)
    return best, answer


@dataclass
class Workload:
    """`in_cvxpy(x)` gives the objectives to minimise and the constraints; x has `size` entries."""

    name: str
    text: str
    size: int
    in_cvxpy: Callable[[Any], tuple[list[Any], list[Any]]]
    params: dict[str, Any] = field(default_factory=dict)

    def solve(self, runs: int = 3, **options: Any) -> tuple[float, cvopdsl.Result]:
        """Timed from the model's text to its result."""
        seconds, result = quickest(lambda: cvopdsl.parse(self.text, self.params).solve(**options), runs)
        if result.status != "solved":
            raise SystemExit(f"{self.name}: {result.message}")
        return seconds, result

    def cvxpy_resolve(self, count: int) -> float:
        """Seconds for one weighted sum of a parametrised cvxpy problem that has been solved before."""
        objectives, constraints = self.in_cvxpy(cp.Variable(self.size))
        shares = [cp.Parameter(nonneg=True, value=1.0) for _ in objectives]
        problem = cp.Problem(
            cp.Minimize(sum(s * f for s, f in zip(shares, objectives, strict=True))), constraints
        )
        problem.solve(cp.CLARABEL)

        def sweep() -> None:
            for weight in np.random.default_rng(0).dirichlet(np.ones(len(shares)), count):
                for share, value in zip(shares, weight, strict=True):
                    share.value = value
                problem.solve(cp.CLARABEL)

        return quickest(sweep, 1)[0] / count


def ball(q: int = 3) -> Workload:
    text = f"var x[{q}]\nminimize x\nnorm(x - 1) <= 1"
    return Workload(f"ball, {q} objectives", text, q, lambda x: (list(x), [cp.norm(x - 1) <= 1]))


def example3_data(n: int, rng: np.random.Generator) -> dict[str, Floats]:
    """A and P as the paper draws them."""
    A, U = rng.uniform(0, 50, (n, 3)), rng.uniform(0, 50, (n, n))
    values, vectors = np.linalg.eigh((U + U.T) / 2)
    return {"A": A, "P": vectors * np.abs(values) @ vectors.T}


def example3(n: int) -> Workload:
    data = example3_data(n, np.random.default_rng(0))

    def in_cvxpy(x: Any) -> tuple[list[Any], list[Any]]:
        return [column @ x for column in data["A"].T], [cp.quad_form(x, cp.psd_wrap(data["P"])) <= 1]

    text = f"param A\nparam P\nvar x[{n}]\nminimize A' * x\nx' * P * x <= 1"
    return Workload(f"Example 3, {n} variables", text, n, in_cvxpy, data)


def portfolio(assets: int = 457, weeks: int = 290, tail: bool = False) -> Workload:
    """Synthetic returns from five factors. With `tail`, the third objective is CVaR, which is not smooth."""
    rng = np.random.default_rng(0)
    common = rng.normal(0, 0.012, (weeks, 5)) @ rng.normal(0.5, 0.5, (5, assets))
    R = 0.002 + common + rng.normal(0, 1, (weeks, assets)) * rng.uniform(0.02, 0.07, assets)

    def in_cvxpy(x: Any) -> tuple[list[Any], list[Any]]:
        third = cp.cvar(-R @ x, 0.95) if tail else -R[-52:].mean(axis=0) @ x
        return [cp.quad_form(x, cp.psd_wrap(np.cov(R.T))), -R.mean(axis=0) @ x, third], [
            x >= 0,
            cp.sum(x) == 1,
        ]

    third = "minimize cvar(-R * x, 0.95)" if tail else f"maximize mean(R[{weeks - 51}..{weeks}, :], 1)' * x"
    goals = f"minimize x' * cov(R) * x\nmaximize mean(R, 1)' * x\n{third}"
    text = f"param R\nvar x[{assets}] >= 0\n{goals}\nsum(x) == 1"
    return Workload(f"portfolio{' with CVaR' * tail}, {assets} assets", text, assets, in_cvxpy, {"R": R})


def smoothing(n: int = 5000) -> Workload:
    """Large and sparse: a noisy signal's fit against its roughness."""
    signal = np.sin(np.arange(n) / 200) + np.random.default_rng(0).normal(0, 0.3, n)
    text = f"param y\nvar x[{n}] >= -1, <= 1\nminimize sum_squares(x - y)\nminimize sum_squares(diff(x))"

    def in_cvxpy(x: Any) -> tuple[list[Any], list[Any]]:
        return [cp.sum_squares(x - signal), cp.sum_squares(cp.diff(x))], [x >= -1, x <= 1]

    return Workload(f"smoothing, {n:,} variables", text, n, in_cvxpy, {"y": signal})
