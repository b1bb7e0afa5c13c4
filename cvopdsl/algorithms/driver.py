"""The one loop that runs every algorithm, serial or parallel."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvopdsl.algorithms import wording
from cvopdsl.algorithms.base import Algorithm
from cvopdsl.algorithms.conclusion import (
    EXACT_GAP,
    PARTING_SECONDS,
    Conclusion,
    faces,
    undominated,
    unmeasured,
)
from cvopdsl.algorithms.dlsw import Dlsw
from cvopdsl.algorithms.dual import Dual, LruDual
from cvopdsl.algorithms.gauge import Gauge, Rule, Setting, stated_direction
from cvopdsl.algorithms.indicators import Indicators, of_whole_image
from cvopdsl.algorithms.ledger import Ledger, findings
from cvopdsl.algorithms.monitor import Monitor
from cvopdsl.algorithms.opening import Opening
from cvopdsl.algorithms.outcome import Ended, Outcome
from cvopdsl.algorithms.primal import LruPrimal, Primal
from cvopdsl.algorithms.sandwich import Sandwich
from cvopdsl.geometry.enclosure import Enclosure
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.polyhedral import SIMPLE_DIMENSION, InconsistentCone
from cvopdsl.options import Options
from cvopdsl.scalarization.messages import Queries, Verdict
from cvopdsl.scalarization.pool import Pool

ALGORITHMS: dict[str, type[Algorithm]] = {
    "dual": Dual,
    "primal": Primal,
    "sandwich": Sandwich,
    "lru-primal": LruPrimal,
    "lru-dual": LruDual,
    "dlsw": Dlsw,
}

HOPELESS_SOLVES = 20_000
"""Where a run ends whose tolerance no solver could certify."""
RENEWALS = 8
"""How often the frame may be renewed because the front has outgrown it."""
SHRUNK = 0.999
"""Dropping points may leave a range this share of the scale; the gap is then charged for the difference."""


class Run:
    """`earlier` is the outcome to go on from; `save` gets a valid outcome from time to time."""

    def __init__(
        self,
        pool: Pool,
        options: Options,
        monitor: Monitor,
        earlier: Outcome | None = None,
        save: Callable[[Outcome], None] | None = None,
    ) -> None:
        self.pool, self.options, self.monitor, self._earlier, self._save = (
            pool,
            options,
            monitor,
            earlier,
            save,
        )
        compiled = pool.compiled
        self.problem, self.rule = compiled.problem, Rule.of(options, compiled)
        wide = compiled.form.is_linear and len(self.problem.objectives) >= SIMPLE_DIMENSION
        automatic = "dual" if self.rule.name in ("exact", "dual_eps") or wide else "sandwich"
        self.name = automatic if options.algorithm == "auto" else options.algorithm
        self.direction = stated_direction(options, self.problem)
        self.gauge = Gauge.of(compiled, self.rule, Norm(options.norm), self.problem.cone)
        self.ledger = Ledger(len(self.problem.lower), len(self.problem.objectives), compiled.form.is_linear)
        self.indicators = Indicators(options.seed) if options.indicators or options.hv_gap else None
        self.setting: Setting
        self.algorithm: Algorithm | None = None
        self._moves = None if earlier is None else earlier.moves
        self._degenerate = compiled.form.is_linear

    def execute(self) -> Outcome:
        try:
            self._open()
            while (conclusion := self._refine()) is None:
                pass
            return self._finish(self._verdict(conclusion), conclusion)
        except Ended as ending:
            return self._finish(ending)
        except MemoryError:
            return self._finish(Ended("stalled", wording.STOPPED["memory"]))

    def _open(self) -> None:
        """Solve the anchors, unless an earlier run has, and start the algorithm."""
        earlier, monitor = self._earlier, self.monitor
        if earlier is not None:
            self.ledger.extend(earlier.entries)
        if earlier is None or earlier.gap is None:
            opening = Opening(self.pool, self.gauge, monitor)
            with monitor.timing("solves"):
                anchors = opening.run()
            self.gauge, self._moves = opening.gauge, opening.moves
            self.ledger.add(anchors)
            if not opening.complete(anchors):
                monitor.check_solves()
        else:
            self.gauge = self.gauge.resuming(earlier)
        self.gauge = self.gauge.settled(self.ledger.lowest, self.ledger.highest)
        self._begin(warm=earlier is not None)

    def _begin(self, warm: bool) -> None:
        """Build the geometry and the algorithm afresh from the ledger, in a frame that fits it."""
        self.monitor.tally.update(frames=1, rounds=self._rounds)
        self.algorithm = None
        self.setting = setting = self.gauge.setting(self.ledger.lowest, self.ledger.highest)
        frame, first = setting.frame, self.ledger.entries().in_frame(setting.frame)
        enclosure = Enclosure(first, setting.cone, frame.norm, frame.spread / frame.scale, self._degenerate)
        enclosure.check = self._check_resources
        self.algorithm = ALGORITHMS[self.name](
            enclosure, setting.goal(self.direction, self.options.eager, warm)
        )

    def _refine(self) -> Conclusion | None:
        """Run the algorithm to its end. None if it was replaced by one that should go on."""
        algorithm, width = self.algorithm, self.pool.width
        assert algorithm is not None
        try:
            while len(queries := algorithm.propose(width, self.monitor.room(width))):
                self._check_limits()
                self._step(algorithm, queries)
                self._report(algorithm)
                if self._outgrown():
                    break
            else:
                return self._conclude(algorithm)
        except InconsistentCone:
            self._degenerate = False
        self._begin(warm=True)
        return None

    def _check_resources(self) -> None:
        self.monitor.check_deadline()
        self.monitor.check_memory(
            self.ledger.count * (len(self.problem.lower) + 2 * len(self.problem.objectives))
        )

    def _check_limits(self) -> None:
        self.monitor.check_solves()
        self._check_resources()
        if self.setting.hopeless and self.monitor.tally["solves"] >= HOPELESS_SOLVES:
            raise Ended("stalled", wording.STOPPED["precision"])

    def _step(self, algorithm: Algorithm, queries: Queries) -> None:
        frame, monitor = self.setting.frame, self.monitor
        with monitor.timing("solves"):
            answers = self.pool.answer(queries, frame, monitor.deadline)
        self.ledger.refute(answers, frame)
        tried = answers.verdicts != Verdict.SKIPPED
        monitor.tally.update(
            answers.tally, solves=int(tried.sum()), failures=int((tried & ~answers.has_point).sum())
        )
        hints = None if algorithm.hints is None else algorithm.hints[answers.has_cut]
        algorithm.enclosure.add(self.ledger.add(answers, frame).in_frame(frame), hints)
        if not tried.all():
            monitor.check_deadline()
        algorithm.absorb(findings(answers.values, answers.weights, answers.bounds, frame))

    def _report(self, algorithm: Algorithm) -> None:
        monitor = self.monitor
        if algorithm.between_rounds and monitor.round_is_due:
            entry = monitor.record(algorithm.gap() * self.setting.unit)
            if self.indicators is not None and self.rule.name != "exact":
                with monitor.timing("indicators"):
                    entry["hypervolume"] = self.indicators.track(algorithm.enclosure).percent
                if entry["hypervolume"] <= (self.options.hv_gap or -1):
                    raise Ended("solved", wording.STOPPED["hv_gap"])
        monitor.tell(self.rule.eps)
        if self._save is not None and monitor.save_is_due:
            with monitor.saving():
                ending = Ended("interrupted", wording.STOPPED["checkpoint"])
                self._save(self._completed(self._conclusion(algorithm.enclosure).outcome(ending)))

    def _outgrown(self) -> bool:
        if self.rule.name == "exact" or self.monitor.tally["frames"] > RENEWALS:
            return False
        if not self.gauge.outgrows(self.setting, self.ledger.lowest, self.ledger.highest):
            return False
        self.gauge = self.gauge.settled(self.ledger.lowest, self.ledger.highest)
        return True

    def _conclusion(self, enclosure: Enclosure, gap: float = math.inf) -> Conclusion:
        """Without a known `gap`, it is measured as well as a moment allows."""
        gap = gap if gap < math.inf else enclosure.gap_within(PARTING_SECONDS)
        gap = max(gap + self.setting.round_off, self.setting.least_gap)
        selection = undominated(enclosure, self.setting.tolerance, gap)
        return Conclusion(selection, self.ledger.entries(), self.gauge, self.setting)

    def _conclude(self, algorithm: Algorithm) -> Conclusion | None:
        """What to return now that the algorithm is done, or None if there is more to do after all."""
        enclosure, goal = algorithm.enclosure, algorithm.goal
        gap = enclosure.gap() if algorithm.measures else algorithm.proved_gap()
        if (
            goal.rule == "exact"
            and gap <= EXACT_GAP
            and (selection := faces(enclosure, gap)).gap <= EXACT_GAP
        ):
            return Conclusion(selection, self.ledger.entries(), self.gauge, self.setting)
        conclusion = self._conclusion(enclosure, gap)
        missed = goal.rule == "gap" and conclusion.selection.gap > self.setting.tolerance
        if missed and not isinstance(algorithm, Sandwich):
            # Failed or inexact solves have left a gap that the algorithm's own test does not see.
            self.monitor.tally["rounds"] += algorithm.rounds
            enclosure.reconsider()
            self.algorithm = Sandwich(enclosure, goal)
            return None
        shrunk = (conclusion.scale < SHRUNK * self.setting.scale).any()
        if missed and self.rule.name == "rel_eps" and np.isfinite(self.gauge.caps).any():
            self.gauge = replace(self.gauge, caps=np.inf)  # the rule asks for no more than the full ranges
        elif shrunk and self.monitor.tally["frames"] <= 2 * RENEWALS:
            self.ledger.keep_points(conclusion.selection.points)
        else:
            return conclusion
        self._begin(warm=True)
        return None

    def _verdict(self, conclusion: Conclusion) -> Ended:
        assert self.algorithm is not None
        met = {
            "dual_eps": self.algorithm.residual <= self.setting.tolerance and not self.setting.hopeless,
            "exact": conclusion.selection.gap <= EXACT_GAP,
            "hv_gap": conclusion.selection.gap <= self.setting.tolerance,
        }.get(self.rule.name, conclusion.gap <= self.rule.tolerance)
        if not met:
            return Ended(
                "stalled", wording.STOPPED["failures" if self.monitor.tally["failures"] else "precision"]
            )
        count = len(conclusion.selection.points)
        return Ended(
            "solved", wording.solved(self.problem, self.rule.name, count, conclusion.constant, self._moves)
        )

    def _finish(self, ending: Ended, conclusion: Conclusion | None = None) -> Outcome:
        algorithm, monitor = self.algorithm, self.monitor
        if algorithm is None:
            return self._completed(unmeasured(self.ledger.entries(), self.gauge, ending))
        conclusion = conclusion or self._conclusion(algorithm.enclosure)
        outcome, solved = conclusion.outcome(ending), ending.status == "solved"
        if algorithm.measures:
            patience = PARTING_SECONDS + (0.0 if monitor.deadline.passed else monitor.seconds / 2)
            outcome.dual_gap = conclusion.dual_gap(algorithm.enclosure, patience)
        if solved and self.rule.name == "dual_eps":
            outcome.dual_gap = min(outcome.dual_gap or 0.0, self.rule.tolerance)
        entry = monitor.record(outcome.gap)
        if self.indicators is not None and not monitor.deadline.interrupted:
            monitor.deadline.extend()  # they were asked for, so only a signal or the memory stops them
            with monitor.timing("indicators"), suppress(Ended, MemoryError):
                if self.rule.name == "exact" and solved:
                    outcome.indicators = of_whole_image(conclusion.gap)
                else:
                    outcome.indicators = self.indicators.final(algorithm.enclosure, self.pool, self.setting)
                entry["hypervolume"] = outcome.indicators["hypervolume"]
        algorithm.enclosure.check = lambda: None  # the run's limits no longer bind whoever uses its geometry
        return self._completed(outcome)

    def _completed(self, outcome: Outcome) -> Outcome:
        history, stats = list(self.monitor.history), self.monitor.stats(self._rounds)
        return replace(outcome, moves=self._moves, history=history, stats=stats)

    @property
    def _rounds(self) -> int:
        return 0 if self.algorithm is None else self.algorithm.rounds
