"""The first solves of every algorithm: the weighted sum of each generator of the dual cone.

These anchors show whether the problem is feasible and bounded, and how large the front is.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cvopdsl.algorithms import wording
from cvopdsl.algorithms.gauge import Gauge
from cvopdsl.algorithms.monitor import Monitor
from cvopdsl.algorithms.outcome import Ended
from cvopdsl.arrays import Floats, Ints
from cvopdsl.geometry.polyhedral import InconsistentCone
from cvopdsl.scalarization import diagnosis
from cvopdsl.scalarization.ladder import accuracy_needed
from cvopdsl.scalarization.messages import Answers, Frame, Queries, Verdict
from cvopdsl.scalarization.polishing import bring_near, polish_sums
from cvopdsl.scalarization.pool import Pool

ALLOWANCE = 1e-8
"""The accuracy of the first solves, as a share of the objectives' coefficients."""
UNATTAINED = 5e-5
"""The same for a sum that has no minimiser, but has been seen to level off."""
AS_GOOD = 1e-9
"""A point that is worse than an anchor by less than this share of the coefficients is as good."""
SHRINKAGE = 10.0
"""Polishing is repeated while it shrinks an objective's range by this factor: it is relative to them."""
PASSES = 3
HUGE = 1e6
"""A range this many times an objective's coefficients and its best value may be an artefact."""
REMOTE = 1e4
"""An anchor this many times farther from the ideal than the central point is chases a value not attained."""
ENDLESS = 3.0
"""A range that shrinks by this factor when such anchors are brought near has no natural end..."""
BEND = 3.0
"""...and is taken to be this many times the central point's distance from the ideal, as on a circle."""


@dataclass
class Opening:
    """After `run`, the anchors are all solved unless a limit came first."""

    pool: Pool
    gauge: Gauge
    monitor: Monitor
    moves: Floats | None = None
    """For an unbounded linear problem, a feasible direction for each ray of the gauge's cone."""

    def run(self) -> Answers:
        anchors = self._anchors(self.gauge.rough(self.gauge.sizes, ALLOWANCE), "solves")
        if not self.complete(anchors) and not self.monitor.deadline.passed:
            anchors = self._diagnose(anchors)
        if self.complete(anchors):
            anchors = self._sharpen(anchors)
            if self.gauge.rule.name != "exact" and len(anchors) > 1:
                self._undominate(anchors)
        return anchors

    def complete(self, anchors: Answers) -> bool:
        return len(anchors) == len(self.gauge.cone.dual_rays) and bool(
            (anchors.verdicts == Verdict.SOLVED).all()
        )

    def _ask(self, weights: Floats, frame: Frame, purpose: str | None = None) -> Answers:
        answers = self.pool.answer(Queries(weights=weights * frame.scale), frame, self.monitor.deadline)
        if purpose is not None:
            self.monitor.tally.update(answers.tally)
            self.monitor.tally[purpose] += int((answers.verdicts != Verdict.SKIPPED).sum())
            answers.tally = Counter()
        return answers

    def _anchors(self, frame: Frame, purpose: str) -> Answers:
        weights = self.gauge.cone.dual_rays
        if purpose == "solves":
            weights = weights[: int(min(len(weights), self.monitor.solves_left))]
        if not len(weights):
            return Answers.none(0, len(self.pool.compiled.problem.lower), len(frame.scale))
        return self._ask(weights, frame, purpose)

    def _frame(self, anchors: Answers) -> Frame:
        return self.gauge.setting(anchors.values.min(axis=0), anchors.values.max(axis=0)).frame

    def _sharpen(self, anchors: Answers) -> Answers:
        """Solve again where the sizes now known show that the first solves were scaled badly."""
        compiled, gauge = self.pool.compiled, self.gauge
        if (units := compiled.units_for(anchors.magnitudes)) is not None:
            self.gauge = replace(Gauge.of(compiled, gauge.rule, gauge.norm, gauge.cone), units=units)
            if units[compiled.form.columns].max() < 1:
                self.gauge = Gauge.of(compiled, gauge.rule, gauge.norm, gauge.cone, units)
                self._improve(anchors, self.gauge.rough(self.gauge.sizes, ALLOWANCE))
        frame = replace(self._frame(anchors), polish=False)
        if _slack(anchors, frame).max() > accuracy_needed(frame):
            self._improve(anchors, frame)
        return anchors

    def _improve(self, anchors: Answers, frame: Frame) -> None:
        again = self._anchors(frame, "retries")[: len(anchors)]
        better = (again.verdicts == Verdict.SOLVED) & ~(_slack(again, frame) > _slack(anchors, frame))
        anchors[better] = again[better]

    def _undominate(self, anchors: Answers) -> None:
        """Anchors are weak minimisers, and may be far worse in the other objectives than they need be."""
        if not self.gauge.linear and diagnosis.is_one_point(self.pool.compiled.problem, anchors):
            anchors.points[:], anchors.values[:] = anchors.points[0], anchors.values[0]
            return
        self._compare_with_middle(anchors)
        for _ in range(PASSES):
            frame = self._frame(anchors)
            polish_sums(anchors, self._minimiser(frame), frame)
            if (self._frame(anchors).spread * SHRINKAGE > frame.spread).all():
                break
        self.monitor.tally.update(anchors.tally)
        anchors.tally = Counter()

    def _minimiser(self, frame: Frame) -> Callable[[Floats], Answers]:
        """Plain weighted sums, with no polishing of their own."""
        return partial(self._ask, frame=replace(frame, polish=False))

    def _compare_with_middle(self, anchors: Answers) -> None:
        """A central point replaces the anchors that are no better, and shows which are remote."""
        frame = replace(self._frame(anchors), polish=False)
        least_point = max(1.0, np.abs(anchors.points).max(axis=1).min())
        natural = np.maximum(least_point * self.gauge.sizes, np.abs(anchors.values).min(axis=0))
        if (frame.spread > HUGE * natural).any():  # such a range says nothing about where the middle is
            frame = replace(self.gauge.rough(np.minimum(frame.spread, natural), ALLOWANCE), units=None)
        middle = self._ask(frame.inward[None], frame, "polishing")
        if not middle.has_point[0]:
            return
        sizes = np.linalg.norm(anchors.weights * self.gauge.sizes, axis=1)
        reach = anchors.weights @ middle.values[0] - anchors.bounds
        same = reach <= 2 * (anchors.levels - anchors.bounds + AS_GOOD * sizes)
        anchors.points[same], anchors.values[same], anchors.unique[same] = middle.points, middle.values, True
        reach[same] = np.abs(anchors.weights[same]) @ natural
        remote = (anchors.values @ anchors.weights.T - anchors.bounds > REMOTE * reach).any(axis=1)
        if remote.any() and not self.gauge.linear:
            lengths = np.linalg.norm(anchors.weights, axis=1)
            spread = np.abs(np.linalg.pinv(anchors.weights / lengths[:, None])) @ (reach / lengths)
            self._bring_near(anchors, np.flatnonzero(remote), middle, np.minimum(spread, natural))

    def _bring_near(self, anchors: Answers, rows: Ints, middle: Answers, spread: Floats) -> None:
        """Trade a sliver of a best value that is not attained for values of ordinary size in the others."""
        near = replace(self.gauge, units=self.pool.compiled.units_for(middle.magnitudes))
        frame = near.setting(middle.values[0] - spread, middle.values[0]).frame
        before = np.ptp(anchors.values, axis=0)
        bring_near(anchors, rows, self._minimiser(frame), frame)
        if (endless := ENDLESS * np.ptp(anchors.values, axis=0) < before).any():
            self.gauge = replace(near, caps=np.where(endless, BEND * spread, np.inf))

    def _diagnose(self, anchors: Answers) -> Answers:
        """Raises `Ended`, unless the problem is linear and has a larger recession cone to be solved with."""
        compiled, frame = self.pool.compiled, self.gauge.rough(self.gauge.sizes, ALLOWANCE)
        failed = anchors.weights[anchors.verdicts != Verdict.SOLVED]
        if not len(failed):
            return anchors
        found = diagnosis.feasible_point(compiled, frame, self.monitor.deadline).answers
        if not found.has_point[0] and anchors.has_point.any():
            found = anchors[anchors.has_point]
        if found.verdicts[0] == Verdict.INFEASIBLE:
            self._confirm_infeasible()
        if found.has_point[0] and compiled.form.is_linear and self.moves is None:
            return self._with_recession(found.points[0], anchors, frame)
        if found.has_point[0]:
            self._follow(anchors, failed, found.points[0], frame)
        if self.monitor.deadline.passed or (anchors.verdicts == Verdict.SOLVED).all():
            return anchors
        raise Ended("stalled", wording.unsolved(compiled.problem, failed[0]))

    def _follow(self, anchors: Answers, failed: Floats, start: Floats, frame: Frame) -> None:
        """Follow each failed sum outwards. Raises `Ended` if it falls for ever, or else solves it again."""
        compiled, gauge = self.pool.compiled, self.gauge
        units = compiled.form.units
        for weight in failed:
            descent = diagnosis.descend(compiled, weight, start, frame, self.monitor.deadline)
            if descent.endless:
                raise Ended("unbounded", wording.unbounded(compiled.problem, weight))
            units = np.maximum(units, descent.units)
        self._improve(anchors, replace(frame, allowance=UNATTAINED))
        if not self.complete(anchors):  # the minimiser is far out
            self.gauge = Gauge.of(compiled, gauge.rule, gauge.norm, gauge.cone, units)
            self._improve(anchors, self.gauge.rough(self.gauge.sizes, UNATTAINED))

    def _with_recession(self, start: Floats, anchors: Answers, frame: Frame) -> Answers:
        from cvopdsl.scalarization.recession import NoVertex, Undecided, recession

        try:
            found = recession(self.pool.compiled, start, frame, self.monitor.deadline)
        except NoVertex:
            weight = anchors.weights[anchors.verdicts != Verdict.SOLVED][0]
            reason = wording.unbounded(self.pool.compiled.problem, weight)
            raise Ended(
                "unbounded", f"The image contains a whole line, so it has no vertex. {reason}"
            ) from None
        except (Undecided, InconsistentCone):
            if self.monitor.deadline.passed:
                return anchors
            raise Ended(
                "stalled", f"The problem's unbounded directions could not be found. {wording.ADVICE}"
            ) from None
        self.gauge, self.moves = replace(self.gauge, cone=found.cone), found.moves
        anchors = self._anchors(self.gauge.rough(self.gauge.sizes, ALLOWANCE), "solves")
        return anchors if self.monitor.deadline.passed else self._diagnose(anchors)

    def _confirm_infeasible(self) -> None:
        """Raises `Ended` if the constraints agree: huge objective values alone can mislead a solver."""
        from cvopdsl.scalarization.conflict import smallest_conflict

        compiled = self.pool.compiled
        names = smallest_conflict(compiled.problem, compiled.program, self.monitor.deadline)
        if names is not None:
            raise Ended("infeasible", wording.infeasible(names), names)


def _slack(answers: Answers, frame: Frame) -> Floats:
    return (answers.levels - answers.bounds) / frame.length(answers.weights)
