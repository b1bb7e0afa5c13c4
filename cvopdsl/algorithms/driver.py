"""The one loop that runs every algorithm, serial or parallel, and owns its limits and progress."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cvopdsl.algorithms import wording
from cvopdsl.algorithms.base import Algorithm, Goal
from cvopdsl.algorithms.dlsw import Dlsw
from cvopdsl.algorithms.dual import Dual, LruDual
from cvopdsl.algorithms.gauge import Gauge, Rule, Setting
from cvopdsl.algorithms.indicators import Indicators
from cvopdsl.algorithms.ledger import Entries, Ledger, findings
from cvopdsl.algorithms.opening import Ended, Opening
from cvopdsl.algorithms.outcome import Outcome, Selection, faces, undominated
from cvopdsl.algorithms.primal import LruPrimal, Primal
from cvopdsl.algorithms.sandwich import Sandwich
from cvopdsl.algorithms.watch import MemoryWatch
from cvopdsl.arrays import Floats
from cvopdsl.errors import OptionError
from cvopdsl.geometry.enclosure import Enclosure
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.ordering import OrderingCone, unit_rows
from cvopdsl.geometry.polyhedral import InconsistentCone
from cvopdsl.kernels.jit import clock
from cvopdsl.options import Options, Progress
from cvopdsl.scalarization.messages import Answers, Deadline, Queries, Verdict
from cvopdsl.scalarization.pool import Pool

ALGORITHMS: dict[str, type[Algorithm]] = {
    "dual": Dual,
    "primal": Primal,
    "sandwich": Sandwich,
    "lru-primal": LruPrimal,
    "lru-dual": LruDual,
    "dlsw": Dlsw,
}

MARGIN = 0.998
"""The loop aims this far inside the tolerance; the rest pays for dropping near-duplicates at the end."""
EXACT_GAP = 1e-6
"""An exact run has succeeded if its gap is below this, where the front is 1 across."""
BATCH_SECONDS = 2.0
LARGEST_BATCH = 2048
OUTGROWN = {True: 1.5, False: 30.0}
"""The frame is renewed when a range has grown by this factor: first where it sets the scale, then where not."""
RENEWALS = 8
SHRUNK = 0.999
"""Dropping points may leave a range this share of the scale; the gap is then charged for the difference."""
PARTING_SECONDS = 2.0
"""How long a stopped run may spend on enumerating the outer set. Less of it means a larger, still valid gap."""
CHECKPOINT_SECONDS = 10.0
CHECKPOINT_SHARE = 0.05
"""A run saves itself no more often than that, and spends at most this share of its time on it."""
HISTORY_GROWTH = 1.02
"""A round enters the history if the solves have grown by this factor, which bounds its length."""


class Run:
    """`earlier` is the outcome to go on from; `save` gets a valid outcome from time to time."""

    def __init__(
        self,
        pool: Pool,
        options: Options,
        deadline: Deadline,
        started: float,
        earlier: Outcome | None = None,
        save: Callable[[Outcome], None] | None = None,
    ) -> None:
        self.pool, self.options, self.deadline, self.earlier, self._save = (
            pool,
            options,
            deadline,
            earlier,
            save,
        )
        compiled = pool.compiled
        self.problem, self.rule = compiled.problem, Rule.of(options, compiled)
        automatic = "dual" if self.rule.name in ("exact", "dual_eps") else "sandwich"
        self.name = automatic if options.algorithm == "auto" else options.algorithm
        self.direction = _direction(options, self.problem.default_direction, self.problem.cone)
        self.gauge = Gauge.of(compiled, self.rule, Norm(options.norm), self.problem.cone)
        self.ledger = Ledger(len(self.problem.lower), len(self.problem.objectives), compiled.form.is_linear)
        self.indicators = Indicators(options.seed) if options.indicators or options.hv_gap else None
        self.setting: Setting
        self.algorithm: Algorithm | None = None
        self.moves: Floats | None = None
        self.tally: Counter[str] = Counter()
        self.history: list[dict[str, Any]] = []
        self.seconds = {"setup": clock() - started, "solves": 0.0, "indicators": 0.0}
        self._started, self._next_save = started, clock() + CHECKPOINT_SECONDS
        self._memory, self._degenerate, self._gap = MemoryWatch(), compiled.form.is_linear, np.inf

    def execute(self) -> Outcome:
        try:
            self._open()
            while (selection := self._refine()) is None:
                pass
            return self._outcome(*self._verdict(selection), selection)
        except Ended as ending:
            if ending.status in ("infeasible", "unbounded"):
                self.ledger = Ledger(len(self.problem.lower), len(self.problem.objectives), False)
            return replace(self._outcome(ending.status, ending.message), conflict=ending.conflict)
        except KeyboardInterrupt:  # from a callback, or a second Ctrl-C
            self.deadline.interrupted = True
            self.algorithm = self.algorithm and self._begin(warm=True)
            return self._outcome("interrupted", wording.STOPPED["interrupted"])

    def _open(self) -> None:
        if self.earlier is not None:
            self.ledger.extend(self.earlier.entries)
        if self.earlier is not None and self.earlier.gap is not None:
            self.moves = self.earlier.moves
            if self.moves is not None:
                self.gauge = replace(self.gauge, cone=_recession_cone(self.earlier))
        else:
            opening = Opening(self.pool, self.gauge, self.deadline, self.options.max_solves or np.inf)
            try:
                with self._timing("solves"):
                    anchors = opening.run()
            finally:
                self.tally.update(opening.tally)
            self.gauge, self.moves = opening.gauge, opening.moves
            self.ledger.add(anchors)
            if not opening.complete(anchors):
                self._check_limits()
        self.gauge = self.gauge.settled(self.ledger.lowest, self.ledger.highest)
        self.algorithm = self._begin(warm=self.earlier is not None)

    def _begin(self, warm: bool) -> Algorithm:
        """Build the geometry and the algorithm afresh from the ledger, in a frame that fits it."""
        self.tally["rounds"] += self.algorithm.rounds if self.algorithm else 0
        self.tally["frames"] += 1
        self.setting = self.gauge.setting(self.ledger.lowest, self.ledger.highest)
        frame, rule = self.setting.frame, self.rule.name
        cone = OrderingCone(
            unit_rows(frame.cone.rays / frame.scale), unit_rows(frame.cone.dual_rays * frame.scale)
        )
        spread = frame.spread / frame.scale
        enclosure = Enclosure(
            self.ledger.entries().in_frame(frame), cone, frame.norm, spread, self._degenerate
        )
        if self.direction is None:
            inside = cone.rays / frame.norm.of(cone.rays)[:, None]
            direction = inside.sum(axis=0) / frame.norm.of(inside.sum(axis=0))
        else:
            direction = self.direction / frame.scale * self.setting.unit
        kind = {"dual_eps": "dual", "exact": "exact"}.get(rule, "gap")
        tolerance = self.setting.tolerance * (MARGIN if kind == "gap" else 1.0)
        return ALGORITHMS[self.name](enclosure, Goal(tolerance, kind, direction, self.options.eager, warm))

    def _refine(self) -> Selection | None:
        """Run the algorithm to its end. None if the geometry had to be renewed, and it should go on."""
        assert self.algorithm is not None
        try:
            while len(queries := self.algorithm.propose(self.pool.width, self._room())):
                self._check_limits()
                self._step(self.algorithm, queries)
                self._report(self.algorithm)
                if self._outgrown():
                    self.algorithm = self._begin(warm=True)
            return self._conclude(self.algorithm)
        except InconsistentCone:
            self._degenerate = False
            self.algorithm = self._begin(warm=True)
            return None

    def _step(self, algorithm: Algorithm, queries: Queries) -> None:
        frame = self.setting.frame
        answers = self._solve(queries)
        self.tally["solves"] += int((answers.verdicts != Verdict.SKIPPED).sum())
        self.tally["failures"] += int(((answers.verdicts != Verdict.SKIPPED) & ~answers.has_point).sum())
        hints = None if algorithm.hints is None else algorithm.hints[answers.has_cut]
        algorithm.enclosure.add(self.ledger.add(answers, frame).in_frame(frame), hints)
        if (answers.verdicts == Verdict.SKIPPED).any():
            self._check_deadline()
        algorithm.absorb(findings(answers.values, answers.weights, answers.bounds, frame))

    def _solve(self, queries: Queries) -> Answers:
        with self._timing("solves"):
            answers = self.pool.answer(queries, self.setting.frame, self.deadline)
        self.tally.update(answers.tally)
        return answers

    def _room(self) -> int:
        """The largest batch that keeps within the limit on solves, and keeps the progress lively."""
        solves = self.tally["solves"]
        quick = max(self.pool.width, int(BATCH_SECONDS * solves / max(self.seconds["solves"], 1e-9)))
        return max(1, min(LARGEST_BATCH, quick, (self.options.max_solves or solves + quick) - solves))

    def _check_deadline(self) -> None:
        if self.deadline.passed:
            status = "interrupted" if self.deadline.interrupted else "time_limit"
            raise Ended(status, wording.STOPPED[status])

    def _check_limits(self) -> None:
        self._check_deadline()
        if self.tally["solves"] >= (self.options.max_solves or np.inf):
            raise Ended("solve_limit", wording.STOPPED["solve_limit"])
        if self._memory.is_short(
            self.ledger.count * (len(self.problem.lower) + 2 * len(self.problem.objectives))
        ):
            raise Ended("stalled", wording.STOPPED["memory"])

    def _outgrown(self) -> bool:
        if self.rule.name == "exact" or self.tally["frames"] > RENEWALS:
            return False
        ranges = self.gauge.ranges(self.ledger.lowest, self.ledger.highest)
        relative = self.rule.name == "rel_eps"
        was_flat = (ranges > 0) & (np.asarray(self.gauge.noise) > 0)
        if was_flat.any():
            self.gauge = self.gauge.settled(self.ledger.lowest, self.ledger.highest)
        return bool(
            (was_flat & relative).any() or (ranges > OUTGROWN[relative] * self.setting.frame.spread).any()
        )

    def _report(self, algorithm: Algorithm) -> None:
        solves, last = self.tally["solves"], self.history[-1]["solves"] if self.history else 0
        if algorithm.between_rounds and solves >= HISTORY_GROWTH * last:
            self._gap = algorithm.gap()
            self._record(self._gap * self.setting.unit)
            if self.indicators is not None and self.rule.name != "exact":
                with self._timing("indicators"):
                    shell = self.indicators.track(algorithm.enclosure)
                self.history[-1]["hypervolume"] = shell.percent
                if shell.percent <= (self.options.hv_gap or -1):
                    raise Ended("solved", wording.STOPPED["hv_gap"])
        if self.options.callback is not None:
            gap = _finite(self._gap * self.setting.unit)
            self.options.callback(Progress(solves, gap, self.rule.eps, clock() - self._started))
        if self._save is not None and (start := clock()) >= self._next_save:
            self._save(self._snapshot("interrupted", wording.STOPPED["checkpoint"], self._select(algorithm)))
            self._next_save = clock() + max(CHECKPOINT_SECONDS, (clock() - start) / CHECKPOINT_SHARE)

    def _record(self, gap: float | None) -> None:
        if not self.history or self.history[-1]["solves"] < self.tally["solves"]:
            self.history.append({})
        self.history[-1].update(
            solves=self.tally["solves"], gap=_finite(gap), seconds=clock() - self._started
        )

    def _select(self, algorithm: Algorithm, seconds: float = PARTING_SECONDS) -> Selection:
        return undominated(algorithm.enclosure, self.setting.tolerance, algorithm.enclosure.gap(seconds))

    def _conclude(self, algorithm: Algorithm) -> Selection | None:
        """What to return, or None if there is more to do after all."""
        enclosure, goal = algorithm.enclosure, algorithm.goal
        if goal.rule == "exact" and (gap := algorithm.proved_gap()) <= EXACT_GAP:
            selection = faces(enclosure, gap)
            if selection.gap <= EXACT_GAP:
                return selection
        selection = self._select(algorithm, np.inf if goal.rule == "gap" else PARTING_SECONDS)
        if (
            goal.rule == "gap"
            and selection.gap > self.setting.tolerance
            and not isinstance(algorithm, Sandwich)
        ):
            # Failed or inexact solves have left a gap that the algorithm's own test does not see.
            self.tally["rounds"] += algorithm.rounds
            self.algorithm = Sandwich(enclosure, goal)
            return None
        if (self._scale(selection) < SHRUNK * self.setting.scale).any() and self.tally[
            "frames"
        ] <= 2 * RENEWALS:
            self.ledger.keep_points(selection.points)
            self.algorithm = self._begin(warm=True)
            return None
        return selection

    def _scale(self, selection: Selection) -> Floats:
        """The run's scale, but never more than the range of the points returned."""
        values = self.ledger.entries().values[selection.points]
        return np.minimum(self.setting.scale, self.gauge.scale(values.min(axis=0), values.max(axis=0)))

    def _in_user_units(self, selection: Selection) -> float:
        """The factor from a distance in the frame to a bound on that in the result's scale."""
        return self.setting.unit * float((self.setting.scale / self._scale(selection)).max())

    def _verdict(self, selection: Selection) -> tuple[str, str]:
        assert self.algorithm is not None
        met = {
            "gap": selection.gap * self._in_user_units(selection) <= (self.rule.eps or -1),
            "dual": self.algorithm.residual <= self.setting.tolerance,
            "exact": selection.gap <= EXACT_GAP,
        }[self.algorithm.goal.rule]
        if not met and not (self.rule.name == "hv_gap" and selection.gap <= self.setting.tolerance):
            return "stalled", wording.STOPPED["failures" if self.tally["failures"] else "precision"]
        values = self.ledger.entries().values[selection.points]
        constant = self.gauge.ranges(values.min(axis=0), values.max(axis=0)) == 0
        return "solved", wording.solved(self.problem, self.rule.name, len(values), constant, self.moves)

    def _snapshot(self, status: str, message: str, selection: Selection | None) -> Outcome:
        entries, rays = self.ledger.entries(), self.gauge.cone.rays
        if selection is None:
            entries = _without_dominated(entries, self.gauge)
            scale = self.gauge.scale(
                entries.values.min(axis=0, initial=np.inf), entries.values.max(axis=0, initial=-np.inf)
            )
            outcome = Outcome(status, message, entries, rays, scale)
        else:
            points, cuts = selection.points, selection.cuts
            entries = Entries(entries.values[points], entries.points[points], *(a[cuts] for a in entries[2:]))
            gap = _finite(selection.gap * self._in_user_units(selection))
            outcome = Outcome(status, message, entries, rays, self._scale(selection), gap, gap)
        return replace(outcome, moves=self.moves, history=list(self.history), stats=self._stats())

    def _outcome(self, status: str, message: str, selection: Selection | None = None) -> Outcome:
        algorithm = self.algorithm
        if algorithm is None:
            return self._snapshot(status, message, None)
        selection = selection or self._select(algorithm)
        outcome = self._snapshot(status, message, selection)
        if self.rule.name != "exact" and outcome.gap is not None:
            if (dual_gap := algorithm.enclosure.dual_gap(selection.points)) is not None:
                outcome.dual_gap = min(outcome.gap, max(dual_gap, 0.0) * self._in_user_units(selection))
            elif status == "solved" and self.rule.name == "dual_eps":
                outcome.dual_gap = min(outcome.gap, self.rule.tolerance)
        self._record(outcome.gap)
        if self.indicators is not None and not self.deadline.interrupted:
            with self._timing("indicators"):
                outcome.indicators = self.indicators.final(algorithm.enclosure, self.pool, self.setting)
            self.history[-1]["hypervolume"] = outcome.indicators["hypervolume"]
        return replace(outcome, history=self.history, stats=self._stats())

    def _stats(self) -> dict[str, Any]:
        tally, seconds = self.tally, clock() - self._started
        counts = {name: int(tally[name]) for name in ("solves", "polishing", "retries", "failures", "lost")}
        return {
            **counts,
            "rounds": tally["rounds"] + (self.algorithm.rounds if self.algorithm else 0),
            "paths": {name: int(tally[name]) for name in ("newton", "conic", "simplex", "cvxpy")},
            "seconds": seconds,
            "seconds_in": {**self.seconds, "geometry": max(0.0, seconds - sum(self.seconds.values()))},
        }

    @contextmanager
    def _timing(self, name: str) -> Iterator[None]:
        start = clock()
        try:
            yield
        finally:
            self.seconds[name] += clock() - start


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def _without_dominated(entries: Entries, gauge: Gauge) -> Entries:
    from cvopdsl.geometry.enclosure import front

    if not len(entries.values):
        return entries
    kept = front(entries.values, gauge.cone, np.zeros(entries.values.shape[1]))
    return entries._replace(values=entries.values[kept], points=entries.points[kept])


def _recession_cone(earlier: Outcome) -> OrderingCone:
    """With its rays as they were saved, since the feasible directions go by their order."""
    return OrderingCone(earlier.directions, OrderingCone.from_rays(earlier.directions).dual_rays)


def _direction(options: Options, default: Floats | None, cone: OrderingCone) -> Floats | None:
    """The vector c that the options or the model state."""
    if options.direction is None:
        return default
    try:
        direction = np.array(options.direction, float)
    except (TypeError, ValueError):
        raise OptionError(f"--direction is a list of numbers, not {options.direction!r}") from None
    q = cone.rays.shape[1]
    if direction.shape != (q,) or not np.isfinite(direction).all():
        raise OptionError(f"--direction needs {q} finite numbers, one for each objective")
    if (cone.dual_rays @ direction).min() <= 0:
        example = ",".join(f"{entry:.3g}" for entry in unit_rows(cone.rays).sum(axis=0))
        raise OptionError(f"--direction must lie strictly inside the ordering cone, as {example} does")
    return direction
