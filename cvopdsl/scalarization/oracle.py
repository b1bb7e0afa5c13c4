"""Answers to WS(w), P(v) and PS(v, d): an undominated feasible point, a weight and a valid bound."""

from functools import partial

import numpy as np

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.geometry.gap import project
from cvopdsl.kernels import newton
from cvopdsl.kernels.jit import clock
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.continuation import Continuation
from cvopdsl.scalarization.ladder import Ladder, checked, set_bounds
from cvopdsl.scalarization.messages import Answers, Deadline, Frame, Queries, Verdict
from cvopdsl.scalarization.polishing import BOUNDARY, REMOTE, TILTS, bring_near, grazes, polish, polish_sums
from cvopdsl.scalarization.subproblems import Distances, WeightedSums

NOISE = (1e-12, 1e-7)
"""A generator's share of an asked weight is dropped below a tenth of the allowance, kept within these."""
MULTIPLIER_NOISE = 1e-3
"""A share of a multiplier below this may be noise, which can be the square root of the solver's gap."""
NO_NORMAL = 1e-6
"""A multiplier shorter than this says that the vertex is attainable, and gives no cut."""
STRETCHES = (1.0, 1e3, 1e6, 1e9)
"""How much farther than usual Newton steps look, in turn, for a sum that no conic solver could do."""
CHUNK_ENTRIES = 2_000_000
"""The most numbers that one batch of solver replies may hold."""


class Oracle:
    """The state that makes the next solve cheap. Each thread has its own."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled = compiled
        smooth, units = compiled.smooth, compiled.form.units[compiled.form.columns]
        self._continuation = None if smooth is None else Continuation(smooth, units)
        self._ladders: dict[str, Ladder] = {}
        self._frame: Frame | None = None

    def answer(self, queries: Queries, frame: Frame, deadline: Deadline) -> Answers:
        self._adopt(frame)
        assert self._frame is not None
        solve = self._distances if queries.weights is None else self._weighted_sums
        step = max(1, CHUNK_ENTRIES // len(self.compiled.form.units))
        parts = [solve(queries[k : k + step], self._frame, deadline) for k in range(0, len(queries), step)]
        return parts[0] if len(parts) == 1 else Answers.join(parts)

    def _adopt(self, frame: Frame) -> None:
        old = self._frame
        if old is not None and old.stamp == frame.stamp:
            return
        self._frame = frame
        same_units = old is not None and np.array_equal(np.asarray(old.units), np.asarray(frame.units))
        self._ladders = {
            kind: ladder for kind, ladder in self._ladders.items() if kind == "WS" and same_units
        }
        for ladder in self._ladders.values():
            ladder.forget_scaling()
        if frame.leeway:
            self._forget_remote(frame)

    def _ladder(self, kind: str, frame: Frame) -> Ladder:
        if kind not in self._ladders:
            compiled = self.compiled
            distances = partial(Distances, generators=compiled.generators, frame=frame, slanted=kind == "PS")
            form = compiled.scaled(frame.units, epigraph=kind != "WS")
            family = WeightedSums if kind == "WS" else distances
            self._ladders[kind] = Ladder(compiled.problem, form, family, compiled.solver)
        return self._ladders[kind]

    def _weighted_sums(self, queries: Queries, frame: Frame, deadline: Deadline) -> Answers:
        assert queries.weights is not None
        weights = queries.weights / frame.scale
        curved = not self.compiled.form.is_linear
        noise = float(np.clip(frame.allowance / 10, *NOISE)) if curved and frame.polish else NOISE[0]
        answers = self._minimise(weights, noise, frame, deadline)
        again = partial(self._minimise, noise=0.0, frame=frame, deadline=deadline)
        if (
            frame.polish
            and frame.leeway
            and len(rows := np.flatnonzero(frame.remoteness(answers.values) > REMOTE))
        ):
            self._forget_remote(frame)
            bring_near(answers, rows[grazes(answers.weights[rows], frame, BOUNDARY)], again, frame)
        polish_sums(answers, again, frame)
        return answers

    def _forget_remote(self, frame: Frame) -> None:
        """Remote points make poor starts, and would have Newton steps allow for minimisers as far away."""
        problem = self.compiled.problem

        def is_near(points: Floats) -> Flags:
            values = problem.signs * problem.evaluate(points[:, : len(problem.lower)])
            return frame.remoteness(values) <= REMOTE

        if self._continuation is not None:
            self._continuation.keep(is_near)

    def _minimise(self, weights: Floats, noise: float, frame: Frame, deadline: Deadline) -> Answers:
        """WS(w), with w moved onto the face of the dual cone that it is within `noise` of."""
        compiled, continuation = self.compiled, self._continuation
        mixes = compiled.mixes(weights, frame, noise)
        answers = Answers.none(len(mixes), len(compiled.problem.lower), weights.shape[1])
        if continuation and continuation.ready:
            answers = self._newton(mixes, frame, deadline)
            answers.tally["newton"] += int((answers.verdicts == Verdict.SOLVED).sum())
        if not len(rest := np.flatnonzero(answers.verdicts != Verdict.SOLVED)):
            return answers

        start = clock()
        conic, errors, x = self._ladder("WS", frame).solve(self._tasks(mixes[rest], frame), frame, deadline)
        if not frame.polish and not compiled.form.is_linear and conic.has_cut.any():
            sizes = compiled.form.without_drift(x, mixes[rest], conic.values @ compiled.generators.T)
            answers.magnitudes = compiled.form.magnitudes(sizes[conic.has_cut])
        if continuation and continuation.pays:
            continuation.note_conic(clock() - start, len(rest))
            self._refine(conic, errors, mixes[rest], x[:, compiled.form.columns], frame, deadline)
        answers[rest] = conic
        answers.tally.update(conic.tally)
        return answers

    def _tasks(self, mixes: Floats, frame: Frame) -> list[tuple[Floats, Floats | None]]:
        """With each linear sum that may need polishing goes the sum that would do it: one basis may serve."""
        compiled = self.compiled
        if not (frame.polish and compiled.form.is_linear):
            return [(mix, None) for mix in mixes]
        tilt = TILTS[0] * compiled.mixes(frame.inward[None], frame)[0]
        weak = grazes(mixes @ compiled.generators, frame, BOUNDARY)
        return [(mix, mix + tilt if flag else None) for mix, flag in zip(mixes, weak, strict=True)]

    def _refine(
        self, conic: Answers, errors: Floats, mixes: Floats, starts: Floats, frame: Frame, deadline: Deadline
    ) -> None:
        """Newton steps from the conic solver's points sharpen them, and give later weights a start.

        They are blind to scale, so they also rescue sums whose cones are too large or small to solve.
        """
        rows = np.arange(len(conic))
        for stretch in STRETCHES:
            new = self._newton(mixes[rows], frame, deadline, starts[rows], stretch)
            slack = (new.levels - new.bounds) / frame.length(new.weights)
            better = (new.verdicts == Verdict.SOLVED) & (slack <= np.maximum(errors[rows], frame.allowance))
            conic[rows[better]] = new[better]
            if not len(rows := np.flatnonzero(conic.verdicts != Verdict.SOLVED)) or deadline.passed:
                return

    def _newton(
        self,
        mixes: Floats,
        frame: Frame,
        deadline: Deadline,
        starts: Floats | None = None,
        stretch: float = 1.0,
    ) -> Answers:
        assert self._continuation is not None
        problem, weights = self.compiled.problem, mixes @ self.compiled.generators
        points, outcomes, errors = self._continuation.solve(mixes, weights, frame, deadline, starts, stretch)
        answers = checked(problem, points[:, : len(problem.lower)], weights)[0]
        answers.values[outcomes == newton.FAILED] = np.nan
        set_bounds(answers, np.einsum("ki,ki->k", weights, answers.values) - errors)
        answers.unique = outcomes == newton.UNIQUE
        return answers

    def _distances(self, queries: Queries, frame: Frame, deadline: Deadline) -> Answers:
        vertices, slants = queries.vertices, queries.slants
        assert vertices is not None
        ladder = self._ladder("P" if slants is None else "PS", frame)
        inward = self.compiled.mixes(frame.inward[None], frame)[0]

        def solve(rows: Ints, tilt: Floats | None) -> Answers:
            tasks = [(vertices[k], None if slants is None else slants[k], tilt) for k in rows]
            return ladder.solve(tasks, frame, deadline).answers

        def tilted(rows: Ints, tilt: float) -> tuple[Answers, Floats]:
            new = solve(rows, tilt * inward)
            return new, _reach(vertices[rows], new, frame) - _reach(vertices[rows], answers[rows], frame)

        answers = solve(np.arange(len(vertices)), None)
        pointless = ~(frame.length(answers.weights) > NO_NORMAL)
        answers.bounds[pointless], answers.weights[pointless] = -np.inf, 0.0
        if not self.compiled.form.is_linear or answers.tally["conic"]:
            self._snap(answers, vertices * frame.scale + frame.centre, frame, deadline)
        polish(answers, tilted, frame)
        return answers

    def _snap(self, answers: Answers, vertices: Floats, frame: Frame, deadline: Deadline) -> None:
        """Move multipliers onto the faces of the dual cone that they graze, or outer vertices fly far off.

        The bound of a moved weight comes from a weighted sum of its own.
        """

        def depths(cuts: Answers, rows: Ints) -> Floats:
            heights = (cuts.weights * vertices[rows]).sum(axis=1)
            return np.asarray((cuts.bounds - heights) / np.maximum(frame.length(cuts.weights), NO_NORMAL))

        rows = np.flatnonzero(answers.has_cut)
        for noise in (MULTIPLIER_NOISE, NOISE[1]):
            if not len(rows := rows[grazes(answers.weights[rows], frame, noise)]):
                return
            old, new = answers[rows], self._minimise(answers.weights[rows], noise, frame, deadline)
            answers.tally.update(new.tally)
            # The last, slight move is made whatever it costs: better no cut than one that grazes so closely.
            moved = (depths(new, rows) >= depths(old, rows) - frame.allowance) | (noise == NOISE[1])
            answers.weights[rows[moved]], answers.bounds[rows[moved]] = new.weights[moved], new.bounds[moved]
            rows = rows[~moved]


def _reach(vertices: Floats, answers: Answers, frame: Frame) -> Floats:
    """The distance from each vertex to the set that its answer's point dominates."""
    offsets = np.nan_to_num(vertices - (answers.values - frame.centre) / frame.scale)
    origin, rays = np.zeros((1, len(frame.scale))), frame.cone.rays / frame.scale
    return frame.norm.of(project(offsets, origin, rays, frame.norm)[0])
