"""One kind of subproblem, put to one solver after another until the answer passes its checks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.errors import Error
from cvopdsl.problem import Problem
from cvopdsl.scalarization.clarabel_backend import CautiousClarabel, ClarabelBackend
from cvopdsl.scalarization.forms import Form, Region
from cvopdsl.scalarization.messages import Answers, Deadline, Frame, Verdict
from cvopdsl.scalarization.subproblems import Backend, Distances, Instance, Reply, WeightedSums

FEASIBLE = 2e-7
"""The violation that a returned point may have; the guarantee promises 1e-6."""
CLEAN = 1e-8
"""An answer whose point is off by more than this is retried, and kept only if no better one comes."""
TRUSTED = 1e-6
"""A bound is a proof only if its margin is below this share of the objective, or is harmless."""
ACCURATE = 20.0
"""An answer is final when its value and its bound agree to this many allowances..."""
PRECISE = 1e-8
"""...or to this, which is about the best that an interior-point method does."""
HOPELESS = 20.0
"""A first-order solver is worth its time only for an answer this many times less accurate than that."""
SOLVER_TOLERANCE = (1e-12, 1e-9)
"""The finest and the coarsest tolerance given to a solver."""
LEAST_UNIT = 1e-3
"""Rescaling shrinks a variable's unit by at most this, since a small value may be noise about zero."""
ON_BOUND = 1e-7
"""An entry within this share of the point's largest one of a bound is put on it..."""
STILL = 1e-3
"""...if no objective moves by more than this share of its spread."""
VALUE_ROUND_OFF = 4e-16

Family = WeightedSums | Distances
MakeBackend = Callable[[Region, Sparse, float], Backend]


class Rung(NamedTuple):
    make: MakeBackend
    rescale: bool = False
    last_resort: bool = False


def _highs(region: Region, pattern: Sparse, tolerance: float) -> Backend:
    from cvopdsl.scalarization.highs_backend import HighsBackend

    return HighsBackend(region, pattern, tolerance)


def _cvxpy(solver: str, region: Region, pattern: Sparse, tolerance: float) -> Backend:
    from cvopdsl.scalarization.cvxpy_backend import CvxpyBackend

    return CvxpyBackend(region, pattern, tolerance, solver)


def rungs(solver: str | None, linear: bool) -> list[Rung]:
    """The solvers to try, in order. One that the user named is the only one."""
    clarabel = [Rung(ClarabelBackend), Rung(ClarabelBackend, rescale=True), Rung(CautiousClarabel)]
    if solver == "CLARABEL":
        return clarabel
    if solver == "HIGHS" and linear:
        return [Rung(_highs), Rung(_highs, rescale=True)]
    if solver is not None:
        return [Rung(partial(_cvxpy, solver)), Rung(partial(_cvxpy, solver), rescale=True)]
    if linear:
        return [Rung(_highs), Rung(_highs, rescale=True), Rung(ClarabelBackend)]
    return [*clarabel, Rung(partial(_cvxpy, "SCS"), last_resort=True)]


def checked(problem: Problem, points: Floats, weights: Floats) -> tuple[Answers, Floats]:
    """Answers without bounds, and their violations. Values are the model's own, or NaN if not feasible."""
    count = len(points)
    with np.errstate(all="ignore"):
        values = problem.signs * problem.evaluate(points)
        violations = problem.violation(points)
        values[~((violations <= FEASIBLE) & np.isfinite(values).all(axis=1))] = np.nan
    answers = Answers(
        np.full(count, Verdict.FAILED),
        points,
        values,
        weights,
        np.full(count, -np.inf),
        np.zeros(count, bool),
    )
    return answers, violations


def set_bounds(answers: Answers, bounds: Floats) -> None:
    """Give `answers` their bounds, less round-off, and never above what their own points attain."""
    round_off = VALUE_ROUND_OFF * np.nan_to_num(np.abs(answers.weights * answers.values)).sum(axis=1)
    answers.bounds = np.where(np.isnan(bounds), -np.inf, np.minimum(bounds, answers.levels) - round_off)
    answers.verdicts[answers.has_point & answers.has_cut] = Verdict.SOLVED


def _settle_on_bounds(problem: Problem, answers: Answers, frame: Frame) -> None:
    """An interior-point method stops just short of a bound. Put the entry on it, where that costs nothing."""
    points = answers.points
    near = ON_BOUND * np.abs(points).max(axis=1, keepdims=True)
    settled = np.where(problem.upper - points < near, problem.upper, points)
    settled = np.where(points - problem.lower < near, problem.lower, settled)
    if len(rows := np.flatnonzero((settled != points).any(axis=1) & answers.has_point)):
        old, (new, violations) = answers[rows], checked(problem, settled[rows], answers.weights[rows])
        same = np.abs(new.levels - old.levels) <= frame.allowance * frame.length(old.weights)
        same &= violations <= CLEAN
        same &= (np.abs(new.values - old.values) <= STILL * frame.spread).all(axis=1)
        answers[rows[same]] = new[same]


class Attempt(NamedTuple):
    answers: Answers
    errors: Floats
    """How far value and bound disagree, in the frame's distance; inf if either is missing."""
    x: Floats
    """The solver's variables, in the model's units."""


class Ladder:
    """`family` makes the subproblems of a form, or of a rescaled copy of it."""

    def __init__(
        self, problem: Problem, form: Form, family: Callable[[Form], Family], solver: str | None
    ) -> None:
        self._problem, self._form, self._make_family = problem, form, family
        self._family = family(form)
        self._rungs = rungs(solver, not (form.hessians or self._family.region.cones))
        self._backends: dict[int, Backend] = {}

    def forget_scaling(self) -> None:
        """A conic solver keeps the scaling of its first cost. The simplex method keeps its basis."""
        self._backends = {k: backend for k, backend in self._backends.items() if backend.path == "simplex"}

    def solve(self, tasks: list[Any], frame: Frame, deadline: Deadline) -> Attempt:
        """Each task holds the arguments of the family's `instance`."""
        best = self._attempt(0, self._family, tasks, frame, deadline)
        enough = accuracy_needed(frame)
        for k in np.flatnonzero(best.errors > enough).tolist():
            for rung in range(1, len(self._rungs)):
                needed = enough * (HOPELESS if self._rungs[rung].last_resort else 1.0)
                if best.errors[k] <= needed or deadline.passed:
                    break
                self._retry(rung, k, tasks[k], best, frame, deadline)
        return best

    def _retry(self, rung: int, k: int, task: Any, best: Attempt, frame: Frame, deadline: Deadline) -> None:
        family, form = self._family, self._form
        if self._rungs[rung].rescale:
            seen = form.magnitudes(best.x[k : k + 1])
            units = np.maximum(seen, LEAST_UNIT * form.units) if seen.any() else form.units_of_bounds()
            family = self._make_family(form.rescaled(units))
        new, old = self._attempt(rung, family, [task], frame, deadline), best.answers[k : k + 1]
        best.answers.tally.update(new.answers.tally, retries=1)
        if _merit(new.answers, new.errors[0]) > _merit(old, best.errors[k]):
            best.answers[k : k + 1], best.errors[k] = new.answers, new.errors[0]
            best.x[k] = np.where(np.isnan(new.x[0]), best.x[k], new.x[0])

    def _attempt(
        self, rung: int, family: Family, tasks: list[Any], frame: Frame, deadline: Deadline
    ) -> Attempt:
        backend = self._backends.pop(rung, None) if family is self._family else None
        tolerance = float(np.clip(frame.allowance / 100, *SOLVER_TOLERANCE))
        replies = []
        for task in tasks:
            backend = backend or self._rungs[rung].make(family.region, family.pattern, tolerance)
            reply, path = _guarded(backend, family.instance(*task), deadline), backend.path
            replies.append(reply)
            backend = None if reply.verdict == Verdict.FAILED else backend
        if backend and family is self._family:
            self._backends[rung] = backend
        attempt = self._judge(family, tasks, replies, frame)
        attempt.answers.tally[path] += sum(reply.verdict != Verdict.SKIPPED for reply in replies)
        return attempt

    def _judge(self, family: Family, tasks: list[Any], replies: list[Reply], frame: Frame) -> Attempt:
        form, problem = family.form, self._problem
        claims, x, y, z, efficient = (np.array(column) for column in zip(*replies, strict=True))
        region, generators = form.region, problem.cone.dual_rays
        with np.errstate(all="ignore"):
            mixes = family.mixes(tasks, y)
            x = np.clip(x[:, : len(form.units)], region.lower, region.upper)
            bounds, margins, sizes = form.certify(
                mixes, x, y[:, : len(region.row_lower)], z[:, : len(region.sides)]
            )
            weights, x = mixes @ generators, x * form.units
            lengths = frame.length(weights)
            trusted = margins <= np.maximum(TRUSTED * sizes, _harmless(weights, frame))
            answers, violations = checked(problem, x[:, form.columns[: len(problem.lower)]], weights)
            _settle_on_bounds(problem, answers, frame)
            bounds = np.where(trusted & np.isfinite(bounds), bounds, -np.inf)
            errors = np.abs(answers.levels - bounds) / np.where(lengths > 0, lengths, 1.0)
            errors = np.where(
                violations > CLEAN, np.maximum(errors, accuracy_needed(frame) * violations / CLEAN), errors
            )
            set_bounds(answers, bounds)
        answers.unique = efficient
        answers.verdicts = np.where(claims == Verdict.SOLVED, answers.verdicts, claims)
        return Attempt(answers, np.where(np.isnan(errors), np.inf, errors), x)


def is_infeasible(form: Form, deadline: Deadline) -> bool:
    """The word of the first solver that has one on the region alone."""
    sums = WeightedSums(form)
    for rung in rungs(None, form.is_linear):
        if not (rung.rescale or rung.last_resort):
            backend = rung.make(form.region, sums.pattern, SOLVER_TOLERANCE[1])
            verdict = _guarded(backend, sums.instance(np.zeros(len(form.costs))), deadline).verdict
            if verdict in (Verdict.SOLVED, Verdict.INFEASIBLE):
                return verdict == Verdict.INFEASIBLE
    return False


def _harmless(weights: Floats, frame: Frame) -> Floats:
    """The margin of a bound that is too small to matter, even if the minimiser is farther than it allows."""
    lengths, ranges = frame.length(weights), np.linalg.norm(weights * frame.spread, axis=1)
    small = np.maximum(TRUSTED * ranges, ACCURATE * frame.allowance * lengths)
    return np.where(ranges > 0, np.minimum(small, (frame.leeway or np.inf) * lengths), TRUSTED)


def accuracy_needed(frame: Frame) -> float:
    """How nearly an answer's value and bound must agree."""
    return max(ACCURATE * frame.allowance, PRECISE)


def _merit(answer: Answers, error: float) -> tuple[bool, bool, float, bool]:
    """Prefer a point, then a cut, then accuracy, then a definite claim over a failure."""
    claims = answer.verdicts[0] in (Verdict.INFEASIBLE, Verdict.UNBOUNDED)
    return bool(answer.has_point[0]), bool(answer.has_cut[0]), -error, claims


def _guarded(backend: Backend, instance: Instance, deadline: Deadline) -> Reply:
    """A solver that raises, or panics in Rust, has failed on this subproblem and no more."""
    if deadline.passed:
        return backend.nothing(Verdict.SKIPPED)
    try:
        return backend.solve(instance, deadline)
    except (Error, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        return backend.nothing(Verdict.FAILED)
