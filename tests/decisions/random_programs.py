"""Seeded random models, and their prices by finite differences of scipy's and cvxpy's optima."""

from dataclasses import dataclass, replace
from itertools import product

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import cvopdsl

MODERATE = 1e4
"""With these small whole data, a larger penalty changes no decision. So the truth is solved with this one."""
STEP = 2.0**-8


@dataclass(frozen=True)
class Program:
    """Minimise cost·x + squares·x² + penalty·x[-1], and other·x, over rows `matrix @ x` ~ `sides`.

    The model is stated in other units: its variables are x·units, and its rows are multiplied by `factors`.
    """

    cost: np.ndarray
    squares: np.ndarray
    penalty: float
    other: np.ndarray
    matrix: np.ndarray
    relations: np.ndarray
    sides: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    units: np.ndarray
    factors: np.ndarray
    sign: int
    """−1 if the negative of the cost is maximised."""

    def text(self):
        def terms(row, power=""):
            return " + ".join(f"({a!r})*x{j}{power}" for j, a in enumerate(row.tolist()) if a) or "0*x0"

        bounds = np.array([self.lower, self.upper]) * self.units
        lines = [
            f"var x{j}{' integer' * bool(whole)} >= {low!r}" + f", <= {high!r}" * (high < np.inf)
            for j, (whole, (low, high)) in enumerate(zip(self.whole, bounds.T.tolist(), strict=True))
        ]
        goal = terms(self.sign * self._costs(self.penalty) / self.units)
        goal += f" + {terms(self.sign * self.squares / self.units**2, '^2')}" * bool(self.squares.any())
        lines += [f"{'minimize' if self.sign > 0 else 'maximize'} f1: {goal}"]
        lines += [f"minimize f2: {terms(self.other / self.units)}"]
        rows = zip(self._rows(), self.relations, (self.sides * self.factors).tolist(), strict=True)
        return "\n".join(lines + [f"c{i}: {terms(a)} {rel} {b!r}" for i, (a, rel, b) in enumerate(rows, 1)])

    def in_cvxpy(self):
        """Every other constraint has its constant on the left."""
        bounds = (np.array([self.lower, self.upper]) * self.units).T
        x = cp.hstack(
            [
                cp.Variable(name=f"x{j}", integer=bool(whole), bounds=list(sides))
                for j, (whole, sides) in enumerate(zip(self.whole, bounds, strict=True))
            ]
        )
        goal = self._costs(self.penalty) / self.units @ x
        goal += self.squares / self.units**2 @ cp.square(x) if self.squares.any() else 0
        rules = []
        for i, (row, relation) in enumerate(zip(self._rows(), self.relations, strict=True)):
            a, b = row @ x, cp.Constant(self.sides[i] * self.factors[i])
            equation = cp.constraints.Equality(*((b, a) if i % 2 else (a, b)))
            rules.append({"<=": b >= a if i % 2 else a <= b, ">=": b <= a, "==": equation}[relation])
        first = cp.Minimize(goal) if self.sign > 0 else cp.Maximize(-goal)
        return cvopdsl.from_cvxpy([first, cp.Minimize(self.other / self.units @ x)], rules)

    def _rows(self):
        return self.factors[:, None] * self.matrix / self.units

    def _costs(self, penalty):
        return np.append(self.cost[:-1], self.cost[-1] + penalty)

    def parts(self, x):
        """The cost without the penalty, and the amount that is penalised."""
        return np.array([self.cost @ x + self.squares @ x**2, x[-1] * bool(self.penalty)])

    def optimum(self):
        """Its `parts`; None if it is infeasible."""
        if (self.lower > self.upper).any():
            return None
        costs = self._costs(MODERATE * bool(self.penalty))
        low = np.where(self.relations == "<=", -np.inf, self.sides)
        high = np.where(self.relations == ">=", np.inf, self.sides)
        rows, bounds = LinearConstraint(self.matrix, low, high), Bounds(self.lower, self.upper)
        linear = milp(
            costs, integrality=self.whole, bounds=bounds, constraints=rows, options={"mip_rel_gap": 0}
        )
        if linear.x is None or not self.squares.any():
            return None if linear.x is None else self.parts(linear.x)
        x, below, above = (
            cp.Variable(len(costs), bounds=[self.lower, self.upper]),
            low > -np.inf,
            high < np.inf,
        )
        equal = below & above
        rules = [self.matrix[equal] @ x == low[equal]]
        rules += [(self.matrix @ x - self.sides) @ np.diag(1.0 * above - below)[:, ~equal] <= 0]
        program = cp.Problem(
            cp.Minimize(costs @ x + self.squares @ cp.square(x)), [r for r in rules if r.size]
        )
        program.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-13, tol_feas=1e-12)
        if program.status != cp.OPTIMAL:
            raise cp.SolverError(program.status)
        return self.parts(x.value)

    def least_among_ties(self, best):
        """Of the other objective, in a linear model."""
        rows = np.vstack([self.matrix, self.cost, np.eye(len(self.cost))[-1] * bool(self.penalty)])
        held = {
            "relations": np.append(self.relations, ["<=", "<="]),
            "sides": np.append(self.sides, best + 1e-7),
        }
        return replace(self, cost=self.other, penalty=0.0, matrix=rows, **held).optimum()[0]

    def fixed_at(self, x):
        lower, upper = np.where(self.whole, x.round(), [self.lower, self.upper])
        return replace(self, lower=lower, upper=upper, whole=0 * self.whole)

    def slope(self, here, field, k, side):
        """In the model's units, for a rise or a fall of one number. Infinite if that is infeasible.

        None if the optimum is not one quadratic over the steps.
        """
        slopes = []
        for step in side * STEP * np.array([1, 2, 4]):
            numbers = getattr(self, field).copy()
            numbers[k] += step
            if (there := replace(self, **{field: numbers}).optimum()) is None:
                return None if slopes else side * self.sign * np.inf
            slopes.append((there - here) / step)
        near, far = 2 * slopes[0] - slopes[1], 2 * slopes[1] - slopes[2]
        if np.abs(near - far).max() > 1e-4:
            return None
        unit = (self.factors if field == "sides" else self.units)[k]
        return self.sign * (near[0] + self.penalty * near[1] * (abs(near[1]) > 1e-5)) / unit


def random_program(seed, whole=False, curved=False, penalty=0.0, units=False):
    """Small whole data make many optima degenerate. Some variables are fixed, or behind a switch."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(4, 8), rng.integers(2, 6)
    flags = (rng.random(n) < 0.4) & whole
    flags[[0, -2, -1]] = whole, False, False
    lower = rng.choice([0.0, 0, 0, 1, -2], n)
    upper = lower + rng.choice([0, 1, 3, 6, np.inf, np.inf], n)
    x = np.minimum(lower + rng.integers(0, 4, n), upper)
    matrix = rng.integers(-2, 5, (m, n)) * (rng.random((m, n)) < 0.6) * 1.0
    matrix[np.arange(m), rng.integers(n - 1, size=m)] = rng.integers(1, 4, m)
    relations = rng.choice(["<=", ">=", ">=", "=="], m)
    sides = matrix @ x + rng.choice([0, 0, 1, 2.5], m) * (1.0 * (relations == "<=") - (relations == ">="))
    if whole and rng.random() < 0.6:
        lower[[0, -2]], upper[[0, -2]] = 0, (1, np.inf)
        switch = np.eye(n)[-2] - rng.choice([5, 1e3]) * np.eye(n)[0]
        matrix, relations, sides = (
            np.vstack([matrix, switch]),
            np.append(relations, "<="),
            np.append(sides, 0),
        )
    cost = np.where(np.isinf(upper), rng.integers(0, 9, n), rng.integers(-8, 9, n)) * 1.0
    if penalty:
        lower[-1], upper[-1], cost[-1] = 0, np.inf, 0
        matrix[:, -1] = np.eye(len(sides))[0] * (-1 if relations[0] == "<=" else 1)
        sides[0] += matrix[0, -1] * rng.choice([0, 0, 4])
    squares = rng.choice([0, 0.5, 1], n) * curved * (np.arange(n) < n - 1)
    scales = 10.0 ** (rng.integers(-4, 5, n + len(sides)) * units)
    own = np.where(flags, 1.0, scales[:n]), scales[n:]
    other, sign = rng.integers(0, 5, n) * 1.0, int(rng.choice([1, -1]))
    return Program(cost, squares, penalty, other, matrix, relations, sides, lower, upper, flags, *own, sign)


def disagreements(program, in_cvxpy=False):
    """How many slopes were compared, and a sentence on each that differs. None without an optimum."""
    if replace(program, squares=0 * program.squares).optimum() is None:
        return None
    best = None if program.squares.any() and program.whole.any() else program.optimum()
    choice = (program.in_cvxpy() if in_cvxpy else cvopdsl.parse(program.text())).decide(best="f1")
    x = np.array([choice.variables[f"x{j}"] for j in range(len(program.cost))]) / program.units
    fixed, faults, count = program.fixed_at(x), [], 0
    here = fixed.optimum()
    if here is None or not np.allclose(program.parts(x), here if best is None else best, rtol=0, atol=1e-3):
        return 0, [f"the decision has {program.parts(x)}, not {here if best is None else best}"]
    if not program.squares.any() and program.other @ x > program.least_among_ties(best) + 1e-3:
        faults.append("the decision is dominated")
    if "rough" in choice.note:
        faults.append(choice.note)
    limits = {f"{'constraint ' if in_cvxpy else 'c'}{i + 1}": ("sides", i) for i in range(len(program.sides))}
    for j, field in product(np.flatnonzero(~program.whole), ("lower", "upper")):
        if np.isfinite(getattr(program, field)[j]):
            limits[f"x{j}.{field}"] = field, j
    for one in choice.price_list:
        field, k = limits.pop(one.entries.name)
        noise = 2e-3 / (program.factors if field == "sides" else program.units)[k]
        rise, fall = (fixed.slope(here, field, k, side) for side in (1, -1))
        price = None if rise is None else rise if np.isfinite(rise) else fall
        figures = [("rise", one.rises, rise), ("fall", one.falls, fall)]
        figures += [("price", one.values, price)] * bool(price is not None and np.isfinite(price))
        for word, (stated,), true in figures:
            count += true is not None
            if true is not None and not np.isclose(stated, true, rtol=1e-3, atol=noise):
                faults.append(f"{one.entries.name}: the {word} is {true}, not {stated}")
        if one.unique[0] != np.isclose(one.rises[0], one.falls[0], rtol=1e-14, atol=0):
            faults.append(f"{one.entries.name} is wrongly flagged, with {one.rises} and {one.falls}")
    return count, faults + [f"{name} has no price" for name in limits]
