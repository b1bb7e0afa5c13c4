"""Replacing weak minimisers, which a weight on the boundary of the dual cone can give, by undominated points.

The subproblem is solved again with a little of an inward weight added. The new point is kept if it is
as good for the first subproblem, to within the frame's allowance; the cut stays as it was.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.geometry.ordering import unit_rows
from cvopdsl.scalarization.messages import Answers, Frame, Verdict

BOUNDARY = 1e-5
"""A weight this nearly orthogonal to a ray of the cone may leave the point dominated along that ray."""
TILTS = (1e-4, 1e-5, 1e-6, 1e-7)
"""The shares of an inward weight that polishing adds in turn, until the point loses next to nothing."""


def grazes(weights: Floats, frame: Frame, angle: float) -> Flags:
    """Flags the weights that are zero, or within `angle` of the dual cone's boundary."""
    scaled = weights * frame.spread
    least = (scaled @ unit_rows(frame.cone.rays / frame.spread).T).min(axis=1)
    return np.asarray(least <= angle * np.linalg.norm(scaled, axis=1))


def polish(
    answers: Answers,
    tilted: Callable[[Ints, float], tuple[Answers, Floats]],
    frame: Frame,
    tilts: Sequence[float] = TILTS,
) -> None:
    """Improve `answers` in place. `tilted(rows, tilt)` solves again, and gives what each point loses."""
    if not frame.polish or len(frame.scale) == 1:
        return
    rows = np.flatnonzero(answers.has_point & ~answers.unique)
    rows = rows[grazes(answers.weights[rows], frame, BOUNDARY)] if len(rows) else rows
    for tilt in tilts:
        if not len(rows):
            return
        new, losses = tilted(rows, tilt)
        answers.tally.update(new.tally, polishing=len(rows))
        good = new.has_point & (losses <= frame.allowance)
        answers.points[rows[good]], answers.values[rows[good]] = new.points[good], new.values[good]
        rows = rows[~good & (new.verdicts != Verdict.SKIPPED)]


def polish_sums(
    answers: Answers, minimise: Callable[[Floats], Answers], frame: Frame, tilts: Sequence[float] = TILTS
) -> None:
    """`polish` for weighted sums; `minimise` takes weights in the model's units."""

    def tilted(rows: Ints, tilt: float) -> tuple[Answers, Floats]:
        weights, old = frame.balanced(answers.weights[rows]), answers.values[rows]
        new = minimise(weights + tilt * frame.inward)
        return new, np.einsum("ki,ki->k", weights, new.values - old) / frame.length(weights)

    polish(answers, tilted, frame, tilts)
