"""The problems that every algorithm is run on, each with its truth in closed form or in plain cvxpy."""

import warnings

import cvxpy as cp
import numpy as np
from truth import Case

NARROW = [[4, 2, 2], [2, 4, 2], [4, 0, 2], [1, 0, 2], [0, 1, 2], [0, 4, 2]]
WIDE = [[-1, -1, 3], [2, 2, -1], [1, 0, 0], [0, -1, 2], [-1, 0, 2], [0, 1, 0]]


def sphere(q, rays=None, factors=1.0, shifts=0.0, size=1.0, squared=False):
    """factors·x/size + shifts over the ball of radius `size` about size·(1, ..., 1)."""
    factors, shifts = np.broadcast_to(factors, q), np.broadcast_to(shifts, q)
    limit = f"sum_squares(x - {size}) <= {size}^2" if squared else f"norm(x - {size}) <= {size}"
    text = f"param a\nparam b\nvar x[{q}]\nminimize a .* x / {size} + b\n{limit}"
    return Case(
        text + (f"\norder by cone({rays})" if rays else ""),
        lambda w: w @ (factors + shifts) - np.linalg.norm(w * factors),
        lambda x: (factors * x / size + shifts, np.linalg.norm(x / size - 1) - 1),
        {"a": np.array(factors, float), "b": np.array(shifts, float)},
    )


def in_cvxpy(text, x, objectives, constraints, **params):
    """`objectives` are expressions in the one variable `x`, in the user's signs."""

    def support(w):
        x.value = None  # with one, cvxpy fails on a `cvar`
        w = np.where(np.abs(w) > 1e-14 * np.abs(w).max(), w, 0)
        total = sum(share / np.abs(w).max() * f for share, f in zip(w, objectives, strict=True) if share)
        with warnings.catch_warnings(action="ignore"):
            best = cp.Problem(cp.Minimize(total), constraints).solve(
                cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10
            )
        return best * np.abs(w).max()

    def at(point):
        x.value = point.reshape(x.shape)
        return np.array([f.value for f in objectives]), max(
            [0, *(np.max(c.violation()) for c in constraints)]
        )

    return Case(text, support, at, params)


def portfolio(assets=30, weeks=20, seed=0):
    """More assets than weeks, so the covariance is singular."""
    returns = np.random.default_rng(seed).normal(0.002, 0.03, (weeks, assets))
    text = """
        param R
        var x[size(R, 2)] >= 0, <= 0.4
        minimize risk: x' * cov(R) * x
        maximize gain: mean(R, 1)' * x
        maximize late: R[size(R, 1)]' * x
        sum(x) == 1"""
    x, centred = cp.Variable(assets), returns - returns.mean(axis=0)
    objectives = [cp.sum_squares(centred @ x) / (weeks - 1), returns.mean(axis=0) @ x, returns[-1] @ x]
    return in_cvxpy(text, x, objectives, [x >= 0, x <= 0.4, cp.sum(x) == 1], R=returns)


def lasso():
    """Not smooth, so every solve is conic."""
    rng = np.random.default_rng(3)
    A, b, x = rng.normal(size=(12, 5)), rng.normal(size=12), cp.Variable(5)
    text = "param A\nparam b\nvar x[5]\nminimize sum_squares(A*x - b)\nminimize norm(x, 1)"
    return in_cvxpy(text, x, [cp.sum_squares(A @ x - b), cp.norm1(x)], [], A=A, b=b)


def spread():
    """Exponential cones."""
    x = cp.Variable(4)
    text = "var x[4] >= 0\nmaximize sum(entr(x))\nminimize [1, 2, 3, 5]' * x\nsum(x) == 1"
    return in_cvxpy(text, x, [cp.sum(cp.entr(x)), np.array([1, 2, 3, 5]) @ x], [x >= 0, cp.sum(x) == 1])


def nearest_matrix():
    """A semidefinite cone."""
    X, target = cp.Variable((2, 2)), np.array([[1.0, 2], [2, -1]])
    text = 'var X[2, 2] psd\nminimize norm(X - [[1, 2], [2, -1]], "fro")\nminimize trace(X)'
    return in_cvxpy(text, X, [cp.norm(X - target, "fro"), cp.trace(X)], [X == X.T, X >> 0])


def polytope(q=3, rows=25, seed=0):
    """A linear problem in general position."""
    A, x = np.random.default_rng(seed).uniform(0.1, 1, (rows, q)), cp.Variable(q)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    text = f"param A\nvar x[{q}] >= -2\nminimize x\nA * x >= -1"
    return in_cvxpy(text, x, list(x), [x >= -2, A @ x >= -1], A=A)
