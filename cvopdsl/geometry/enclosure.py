"""The inner and outer sets that enclose the upper image, and the gap between them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cvopdsl.arrays import Floats, Ints
from cvopdsl.geometry.gap import FarVertices, GapMeter, inner_set
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.geometry.polyhedral import (
    InconsistentCone,
    Polyhedral,
    grown,
    lower_rows,
    outer_of_lower,
    outer_of_upper,
    upper_rows,
)
from cvopdsl.kernels import projection
from cvopdsl.kernels.dominance import undominated
from cvopdsl.kernels.jit import clock

MEASURE_EVERY = 1.1
"""While time is short, the gap is measured whenever the cuts applied have grown by this factor."""
PRODUCTS = 1_000_000
MOST_STEPS = 200
"""Vertices meet facets in steps of that many products. After this many, the next distance stands in."""


class Additions(NamedTuple):
    """New points and cuts; a weight has dual norm 1."""

    points: Floats
    weights: Floats
    bounds: Floats
    touching: Ints
    """For each cut, the index among all points of the one found with it, or −1."""


class Enclosure:
    """inner = conv(points) + cone, and outer = {y : weights @ y >= bounds}.

    The first cuts must include the generators of the cone's dual. The outer set's vertices are brought up
    to date only when they are asked for. `spread` is the front's rough extent along each axis.
    """

    def __init__(
        self, first: Additions, cone: OrderingCone, norm: Norm, spread: Floats, linear: bool
    ) -> None:
        self.cone, self.norm, self.spread, self.linear = cone, norm, spread, linear
        q = len(spread)
        self._points, self._cuts = np.zeros((0, q)), np.zeros((0, q + 1))
        # Both by facet label, which is one more than the cut's index.
        self._touching: Ints = np.full(1, -1)
        self._hints: Ints = np.full(1, -1)
        self._loose: Ints = np.zeros(0, np.int64)
        self._point_count = self._cut_count = 0
        self._outer: tuple[Polyhedral, GapMeter] | None = None
        self.check: Callable[[], None] = lambda: None
        """Called now and then during long work, which it may end by raising."""
        self.add(first)

    @property
    def points(self) -> Floats:
        return self._points[: self._point_count]

    @property
    def weights(self) -> Floats:
        return self._cuts[: self._cut_count, :-1]

    @property
    def bounds(self) -> Floats:
        return -self._cuts[: self._cut_count, -1]

    @property
    def touching(self) -> Ints:
        return self._touching[1 : self._cut_count + 1]

    def add(self, new: Additions, hints: Ints | None = None) -> None:
        """`hints` has, for each cut, an outer ray at or near what it removes."""
        points = np.arange(self._point_count, self._point_count + len(new.points))
        cuts = np.arange(self._cut_count, self._cut_count + len(new.bounds))
        totals = self._point_count + len(points), self._cut_count + len(cuts)
        self._points, self._cuts = grown(self._points, totals[0]), grown(self._cuts, totals[1])
        self._touching, self._hints = (grown(a, totals[1] + 1) for a in (self._touching, self._hints))
        self._point_count, self._cut_count = totals
        self._points[points], self._cuts[cuts] = new.points, upper_rows(new.weights, new.bounds)
        self._touching[cuts + 1], self._hints[cuts + 1] = new.touching, -1 if hints is None else hints
        if not np.array_equal(points, new.touching):
            self._loose = np.append(self._loose, np.setdiff1d(points, new.touching))

    def outer(self) -> Polyhedral:
        """The cone over the outer set."""
        return self._measured(self._cut_count)[0]

    def _measured(self, cuts: int) -> tuple[Polyhedral, GapMeter]:
        """With at least the first `cuts` applied."""
        if self._outer is None:
            first = self.anchor_count()
            cone = outer_of_upper(self.weights[:first], self.bounds[:first], self.spread, self.linear)
            self._outer = self.watched(cone), GapMeter(cone)
        cone = self._outer[0]
        if cone.labels <= cuts:
            labels = slice(cone.labels, cuts + 1)
            removes = cone.cut(self._cuts[labels.start - 1 : cuts], self._hints[labels])
            if not removes.all():
                idle = self._touching[labels][~removes]
                self._loose = np.union1d(self._loose, idle[idle >= 0])
        return self._outer

    def watched(self, cone: Polyhedral) -> Polyhedral:
        """Have long work on `cone` call this enclosure's `check`."""
        cone.check = lambda: self.check()
        return cone

    def anchor_count(self) -> int:
        """How many leading cuts it takes to include every generator of the dual cone."""
        generators = self.norm.normalised(self.cone.dual_rays)
        return 1 + max(int(np.abs((self.weights - g) * self.spread).sum(axis=1).argmin()) for g in generators)

    def _inner(self) -> projection.Inner:
        return inner_set(self.points, self.cone.rays, self._touching, self._loose, self.norm)

    def farthest(self, count: int, floor: float, leeway: float) -> FarVertices:
        return self._measured(self._cut_count)[1].farthest(self._inner(), count, floor, leeway)

    def give_up(self, ray: int) -> None:
        self._measured(0)[1].give_up(ray)

    def gap(self) -> float:
        """The largest distance from the outer set to the inner one."""
        self.farthest(1, 0.0, 1.0)
        return self.last_gap

    @property
    def last_gap(self) -> float:
        """An upper bound on the gap that costs nothing, from the last search."""
        return np.inf if self._outer is None else self._outer[1].bound

    @contextmanager
    def briefly(self, seconds: float) -> Iterator[None]:
        """Abandon the work in this block if it takes longer than `seconds`, or cannot be done."""
        end, usual = clock() + seconds, self.check

        def check() -> None:
            if clock() > end:
                raise TimeoutError

        self.check = check
        try:
            with suppress(TimeoutError, MemoryError, InconsistentCone):
                yield
        finally:
            self.check = usual

    def gap_within(self, seconds: float) -> float:
        """The gap; or, if it takes too long to find, that of the earlier cuts, which is larger."""
        with self.briefly(seconds):
            cone, meter = self._measured(0)
            while cone.stride == 1 and cone.labels <= self._cut_count:
                meter.farthest(self._inner(), 1, 0.0, 1.0)
                self._measured(min(self._cut_count, int(MEASURE_EVERY * cone.labels)))
            if not np.isfinite(self.last_gap):
                meter.farthest(self._inner(), 1, 0.0, 1.0)
            self.gap()
        return self.last_gap

    def dual_gap(self, kept: Ints) -> float:
        """The largest α − min w·y over the outer set, for facets (w, α) of the hull of the `kept` points."""
        self.gap()
        outer, points, q = self.outer(), self.points[kept], len(self.spread)
        lower = self.watched(outer_of_lower(points[:1], self.cone.rays, self.spread, self.linear))
        for block in _coarse_to_fine(points):
            lower.cut(lower_rows(points[block]))
        facets = lower.coordinates(lower.live())
        facets = self.norm.normalised(facets[facets[:, :q].any(axis=1)], q)
        # A vertex undercuts no facet by more than its distance, so few of them need to be looked at.
        ids, limits = self._measured(0)[1].by_distance()
        step, found = 1 + PRODUCTS // len(facets), 0.0
        for start in range(0, len(ids), step):
            if limits[start] <= found or start >= MOST_STEPS * step:
                return max(found, float(limits[start]))
            rays = outer.coordinates(ids[start : start + step])
            least = (rays[:, :q] / rays[:, q:] @ facets[:, :q].T).min(axis=0)
            found = max(found, float((facets[:, q] - least).max()))
        return found


def _coarse_to_fine(points: Floats) -> list[Ints]:
    """Blocks of doubling size, each ordered so that a cut starts its search near the last one."""
    blocks = np.split(np.arange(len(points)), 2 ** np.arange(4, max(4, len(points).bit_length())))
    return [block[KDTree(points[block]).indices] for block in blocks if len(block)]


def front(points: Floats, cone: OrderingCone, slack: Floats) -> tuple[Ints, float]:
    """The points to keep, and the share of `slack` that moves each other one to where they dominate it."""
    order = KDTree(points).indices
    values = np.ascontiguousarray(points[order] @ cone.dual_rays.T)
    turns = np.argsort(-values.sum(axis=1), kind="stable")
    kept, used = undominated(values, cone.dual_rays @ slack, turns)
    return np.sort(order[kept]), used
