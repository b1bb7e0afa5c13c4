"""Weighted sums by Newton steps from the nearest weight already solved."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.geometry.polyhedral import grown
from cvopdsl.kernels import newton
from cvopdsl.kernels.jit import clock
from cvopdsl.scalarization.messages import Deadline, Frame

TOLERANCE = 1e-10
"""The largest error that is accepted, where the weighted sum varies by 1 over the front."""
REACH = 4.0
"""A minimiser is taken to be within this many times a variable's largest size so far."""
LEAST_SIZE = 1e-2
"""A variable that has stayed near zero is credited with this share of the largest one's size."""
NEAR_ZERO = 3e-4
"""Solutions this small, in variables of ordinary size, may be noise about zero."""
OPERATIONS = 4e9
"""The arithmetic allowed for each second that the conic solver would take."""
GRACE = 0.05
"""Seconds that may be lost to Newton steps before they are given up for this model."""
SLICE = 0.05
"""Seconds between looks at the deadline."""
MOST_ENTRIES = 10_000_000
"""The numbers kept as starting points."""


class Continuation:
    """Remembers solved weights with their points and multipliers, and whether all this pays."""

    def __init__(self, model: newton.Smooth, units: Floats) -> None:
        self._model, self._units, self._work = model, units, newton.workspace(model)
        count, n = model.linear.shape
        self._points, self._duals, self._weights = np.zeros((0, n)), np.zeros((0, count)), np.zeros((0, 0))
        self._count = 0
        self._tree: tuple[KDTree, Frame] | None = None
        self._largest = np.zeros(n)
        self._conic = self._spent = 0.0
        self._conic_solves = self._tried = self._won = 0

    @property
    def ready(self) -> bool:
        return self._count > 0 and self.pays

    @property
    def pays(self) -> bool:
        """False once the steps have cost more than the conic solves that they saved."""
        each = self._conic / max(self._conic_solves, 1)
        return self._spent <= GRACE + (self._won + 10) * each

    def note_conic(self, seconds: float, solves: int) -> None:
        self._conic, self._conic_solves = self._conic + seconds, self._conic_solves + solves

    def solve(
        self,
        mixes: Floats,
        weights: Floats,
        frame: Frame,
        deadline: Deadline,
        starts: Floats | None = None,
        stretch: float = 1.0,
    ) -> tuple[Floats, Ints, Floats]:
        """Points, outcomes and errors; from a conic solver's `starts` if given, else from the neighbours.

        `stretch` widens the search, for a start that may be very far off.
        """
        if starts is None:
            nearest = self._nearest(weights, frame)
            points, duals = self._points[nearest], self._duals[nearest]
            duals /= np.linalg.norm(self._weights[nearest] * frame.spread, axis=1, keepdims=True)
        else:
            points, duals = (
                np.ascontiguousarray(np.where(np.isfinite(starts), starts, self._inside())),
                np.zeros((len(starts), self._duals.shape[1])),
            )
            self._largest = np.maximum(self._largest, np.abs(points).max(axis=0))
        duals[:, : mixes.shape[1]] = mixes
        outcomes, errors = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
        budget = OPERATIONS * max(self._conic / max(self._conic_solves, 1), 1e-3)
        tolerance = min(TOLERANCE, frame.allowance)
        settings = starts is not None, tolerance, budget, self._reach(frame, stretch), self._model, self._work
        done = 0
        while done < len(points) and self.pays and not deadline.passed:
            rows = slice(
                done, done + 1 + min(int(SLICE * self._tried / (self._spent + 1e-9)), 8 * self._tried)
            )
            start = clock()
            outcomes[rows], errors[rows] = newton.solve(points[rows], duals[rows], *settings)
            # The first call loads the kernel, which says nothing about this model.
            self._spent += (clock() - start) * (self._tried > 0)
            self._tried += len(outcomes[rows])
            self._won += int(np.count_nonzero(outcomes[rows])) * (starts is None)
            done = rows.stop
        solved = outcomes != newton.FAILED
        self._remember(points[solved], duals[solved], weights[solved])
        return points, outcomes, errors

    def keep(self, wanted: Callable[[Floats], Flags]) -> None:
        """Forget the points that are not `wanted`, and the sizes that they gave the variables."""
        if self._count and not (kept := wanted(self._points[: self._count])).all():
            arrays = [array[: self._count][kept] for array in (self._points, self._duals, self._weights)]
            self._count, self._tree, self._largest = 0, None, 0 * self._largest
            self._remember(*arrays)

    def _inside(self) -> Floats:
        """A start for when there is no other: near zero, and off the bounds."""
        margin = np.minimum(1.0, (self._model.upper - self._model.lower) / 2)
        return np.asarray(np.clip(0.0, self._model.lower + margin, self._model.upper - margin))

    def _reach(self, frame: Frame, stretch: float) -> Floats:
        sizes = self._largest / self._units
        sizes = np.maximum(sizes, LEAST_SIZE * sizes.max())
        width = self._model.upper - self._model.lower
        ordinary = 1.0 if frame.units is None else min(float(frame.units.max() / self._units.max()), 1.0)
        if sizes.max() < NEAR_ZERO * ordinary:
            sizes = np.full(len(sizes), ordinary)
        return np.where(width > 0, np.minimum(stretch * REACH * sizes * self._units, width), 1.0)

    def _remember(self, points: Floats, duals: Floats, weights: Floats) -> None:
        if not len(points):
            return
        self._largest = np.maximum(self._largest, np.abs(points).max(axis=0))
        if self._count * (points.shape[1] + duals.shape[1]) > MOST_ENTRIES:
            return
        if not self._count:
            self._weights = np.zeros((0, weights.shape[1]))
        rows = slice(self._count, self._count + len(points))
        self._points, self._duals, self._weights = (
            grown(array, rows.stop) for array in (self._points, self._duals, self._weights)
        )
        self._points[rows], self._duals[rows], self._weights[rows] = points, duals, weights
        self._count = rows.stop

    def _nearest(self, weights: Floats, frame: Frame) -> Ints:
        if self._tree is None or self._tree[1] is not frame or self._count > 1.2 * self._tree[0].n:
            known = frame.balanced(self._weights[: self._count]) * frame.spread
            self._tree = KDTree(known, balanced_tree=False, compact_nodes=False), frame
        return np.asarray(self._tree[0].query(weights * frame.spread)[1])
