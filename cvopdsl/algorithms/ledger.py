"""Every point and cut of a run, in the model's units, so that the geometry can be rebuilt in any frame."""

from typing import NamedTuple

import numpy as np

from cvopdsl.algorithms.base import Findings
from cvopdsl.algorithms.rounds import keys
from cvopdsl.arrays import Floats, Ints
from cvopdsl.geometry.enclosure import Additions
from cvopdsl.scalarization.messages import Answers, Frame

PAIRING_CHUNK = 4_000_000
"""How many products of a weight and a point are held at once."""
WITNESSES = 128
"""Each new cut is tested against this many of the first points, which are spread over the whole front."""
UNDERCUT = 1e-6
"""A point is feasible only to a tolerance, so it may beat a valid bound by this share of the sum's range."""


class Entries(NamedTuple):
    """`values` and `points` have a row for each point; the others one for each cut."""

    values: Floats
    points: Floats
    weights: Floats
    bounds: Floats
    touching: Ints

    @staticmethod
    def paired(values: Floats, points: Floats, weights: Floats, bounds: Floats) -> "Entries":
        """From a saved result, which does not say which point each cut was found with."""
        touching = np.full(len(bounds), -1)
        if len(values):
            centred = (values - values.mean(axis=0)).T
            for rows in np.array_split(
                np.arange(len(bounds)), 1 + len(bounds) * len(values) // PAIRING_CHUNK
            ):
                touching[rows] = (weights[rows] @ centred).argmin(axis=1)
        return Entries(values, points, weights, bounds, touching)

    def in_frame(self, frame: Frame) -> Additions:
        return Additions(*findings(self.values, self.weights, self.bounds, frame), self.touching)


def findings(values: Floats, weights: Floats, bounds: Floats, frame: Frame) -> Findings:
    """Values and cuts in the frame's coordinates."""
    rows = frame.norm.normalised(
        np.column_stack([weights * frame.scale, bounds - weights @ frame.centre]), len(frame.scale)
    )
    return Findings((values - frame.centre) / frame.scale, rows[:, :-1], rows[:, -1])


class Ledger:
    """With `distinct`, for linear problems whose vertices come up again and again, a point is stored once."""

    def __init__(self, n: int, q: int, distinct: bool) -> None:
        self._parts = [
            Entries(np.zeros((0, q)), np.zeros((0, n)), np.zeros((0, q)), np.zeros(0), np.zeros(0, np.int64))
        ]
        self._known: dict[bytes, int] | None = {} if distinct else None
        self._witnesses = np.zeros((0, q))
        self.count = 0
        """Of points."""
        self.lowest, self.highest = np.full(q, np.inf), np.full(q, -np.inf)

    def extend(self, entries: Entries) -> None:
        self._parts.append(entries)
        self.count += len(entries.values)
        if (room := WITNESSES - len(self._witnesses)) > 0:
            self._witnesses = np.vstack([self._witnesses, entries.values[:room]])
        self.lowest = np.minimum(self.lowest, entries.values.min(axis=0, initial=np.inf))
        self.highest = np.maximum(self.highest, entries.values.max(axis=0, initial=-np.inf))

    def refute(self, answers: Answers, frame: Frame) -> None:
        """Strike out bounds that a known point beats: their solver stopped far from the minimiser."""
        best = (answers.weights @ self._witnesses.T).min(axis=1, initial=np.inf)
        ranges = np.abs(answers.weights) @ frame.spread
        answers.bounds[answers.bounds > best + UNDERCUT * ranges] = -np.inf

    def add(self, answers: Answers, frame: Frame | None = None) -> Entries:
        """Record the answers' points and cuts, and return what is new."""
        rows, indices = np.flatnonzero(answers.has_point), np.full(len(answers), -1)
        if self._known is None or frame is None:
            indices[rows] = self.count + np.arange(len(rows))
        else:
            fresh: list[int] = []
            for row, name in zip(
                rows, keys((answers.values[rows] - frame.centre) / frame.spread), strict=True
            ):
                indices[row] = self._known.setdefault(name, self.count + len(fresh))
                if indices[row] == self.count + len(fresh):
                    fresh.append(int(row))
            rows = np.array(fresh, np.int64)
        cuts = answers.has_cut
        new = Entries(
            answers.values[rows],
            answers.points[rows],
            answers.weights[cuts],
            answers.bounds[cuts],
            indices[cuts],
        )
        self.extend(new)
        return new

    def entries(self) -> Entries:
        if len(self._parts) > 1:
            self._parts = [Entries(*map(np.concatenate, zip(*self._parts, strict=True)))]
        return self._parts[0]

    def keep_points(self, kept: Ints) -> None:
        """Forget all other points."""
        old, renumbered = self.entries(), np.full(self.count + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        self._parts = [
            Entries(old.values[kept], old.points[kept], old.weights, old.bounds, renumbered[old.touching])
        ]
        self._known = None if self._known is None else {}
        self.count, self.lowest, self.highest = (
            len(kept),
            old.values[kept].min(axis=0),
            old.values[kept].max(axis=0),
        )
