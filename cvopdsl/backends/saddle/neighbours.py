"""Solved weighted sums, and the mixture of them that starts a new one."""

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.geometry.least_squares import nonnegative_fit

MOST_ENTRIES = 20_000_000
NEAREST = 8
"""For each goal, how many solved mixes are considered."""
LOCAL = 1e-2
"""How much a mixture of near mixes is preferred, beside its being exact."""


class Neighbours:
    """A mixture of solutions meets the constraints, and its multipliers suit the mixed weight."""

    def __init__(self, n: int) -> None:
        self._n, self._mixes, self._solutions = n, list[Floats](), list[Floats]()

    def add(self, mix: Floats, solution: Floats) -> None:
        if len(self._solutions) * len(solution) < MOST_ENTRIES or len(self._solutions) < NEAREST:
            self._mixes.append(mix)
            self._solutions.append(solution)

    def between(self, mix: Floats, spreads: tuple[float, ...]) -> Floats | None:
        """None unless each goal with a weight has had one."""
        if not self._mixes or (mix[~np.any(self._mixes, axis=0)] > 0).any():
            return None
        known, wanted = np.array(self._mixes) * spreads, mix * spreads
        totals = known.sum(axis=1) / wanted.sum()
        known, wanted = known / known.sum(axis=1)[:, None], wanted / wanted.sum()
        distances = ((np.sqrt(known) - np.sqrt(wanted)) ** 2).sum(axis=1)
        nearest = np.argsort(distances)[: NEAREST * len(mix)]
        rows = np.vstack([known[nearest].T, LOCAL * np.sqrt(distances[nearest])])
        shares = nonnegative_fit(rows, np.append(wanted, 0.0))[0]
        start = np.zeros(len(self._solutions[0]))
        for k, share in zip(nearest[shares > 0], shares[shares > 0] / shares.sum(), strict=True):
            start[: self._n] += share * self._solutions[k][: self._n]
            start[self._n :] += share / totals[k] * self._solutions[k][self._n :]
        return start
