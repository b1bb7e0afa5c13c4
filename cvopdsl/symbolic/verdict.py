"""The convexity verdict: proved, disproved, or in doubt."""

from dataclasses import dataclass

import numpy as np

from cvopdsl.errors import ModelError
from cvopdsl.language.checked import CheckedModel
from cvopdsl.language.source import Fault
from cvopdsl.problem import Report
from cvopdsl.symbolic.proof import ConicModel, Prover

_CLASSES = ("linear", "quadratic", "second-order cone", "power cone", "exponential cone", "semidefinite")


@dataclass(frozen=True)
class Verdict:
    report: Report
    outcome: ConicModel | ModelError
    """What can be solved, or why nothing can."""


def decide(model: CheckedModel) -> Verdict:
    prover = Prover(model)
    if conic := prover.prove():
        return Verdict(Report("convex", "proved"), conic)
    error = model.source.error(Fault("cannot prove this convex", span=prover.doubts[0].span))
    return Verdict(Report("unknown", str(error)), error)


def problem_class(conic: ConicModel) -> str:
    tape = conic.tape
    restricted = [one.rows.columns for one in (*conic.constraints, *conic.domains)]
    used = tape.step_numbers(tape.reach(np.concatenate([conic.goals.columns, *restricted])))
    cones = {tape.steps[number].atom.cone for number in np.unique(used[used >= 0])}
    cones |= {"semidefinite" for one in (*conic.constraints, *conic.domains) if one.kind == "psd"}
    return max(cones, key=_CLASSES.index, default="linear")
