"""The end of a run: which points and cuts to return, and the gap that they have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvopdsl.algorithms import wording
from cvopdsl.algorithms.gauge import Gauge, Setting
from cvopdsl.algorithms.ledger import Entries
from cvopdsl.algorithms.outcome import Ended, Outcome, finite
from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.geometry.enclosure import Additions, Enclosure, front
from cvopdsl.geometry.ordering import unit_rows
from cvopdsl.geometry.polyhedral import SIMPLE_DIMENSION
from cvopdsl.kernels.degenerate_cone import maximal_rows

SAME_POINT = 5e-4
"""A point within this share of the tolerance of being dominated is dropped, and the gap charged for it..."""
SAME_POINT_RANGE = (1e-14, 1e-6)
"""...kept within these, where the front is 1 across."""
INCIDENT = 1e-8
"""A vertex of a linear problem lies on a facet when it is this near, where the front is 1 across."""
CLEAR = 1e-11
"""If all such vertices are this near, they are off by round-off alone."""
INCIDENCE_CHUNK = 100_000
EXACT_GAP = 1e-6
"""An exact run has succeeded if its gap is below this, where the front is 1 across."""
PARTING_SECONDS = 1.0
"""How long a stopped run may spend on enumerating the outer set. Less of it means a larger, valid gap."""


@dataclass(frozen=True)
class Selection:
    """Indices into an enclosure, and the gap that they have by themselves."""

    points: Ints
    cuts: Ints
    gap: float


def undominated(enclosure: Enclosure, tolerance: float, gap: float) -> Selection:
    """Every cut, and the points that are neither repeated nor dominated."""
    slack = float(np.clip(SAME_POINT * tolerance, *SAME_POINT_RANGE))
    inward = unit_rows(enclosure.cone.rays).sum(axis=0)
    kept, used = front(enclosure.points, enclosure.cone, slack * inward / enclosure.norm.of(inward))
    return Selection(kept, np.arange(len(enclosure.bounds)), gap + slack * used)


def faces(enclosure: Enclosure, gap: float) -> Selection:
    """The vertices and facets of an image that has been found in full.

    A point is a vertex when no other point lies on all of its cuts, and likewise a cut is a facet.
    """
    points, weights, bounds = enclosure.points, enclosure.weights, enclosure.bounds
    touches, worst = np.empty((len(points), len(bounds)), bool), 0.0
    normals = np.ascontiguousarray(weights.T)
    for rows in np.array_split(np.arange(len(points)), 1 + touches.size // INCIDENCE_CHUNK):
        heights = points[rows] @ normals - bounds
        touches[rows] = near = heights < INCIDENT
        worst = max(worst, np.abs(heights[near]).max(initial=0.0))
    vertices = maximal_rows(touches)
    along = unit_rows(enclosure.cone.rays) @ weights.T < INCIDENT
    facets = maximal_rows(np.vstack([touches[vertices], along]).T)
    q = points.shape[1]
    if worst < CLEAR or q >= SIMPLE_DIMENSION:
        return Selection(vertices, facets, gap + q * worst)
    # Some incidences are in doubt, so measure the gap of just what is returned.
    touching = touches[np.ix_(vertices, facets)].argmax(axis=0)
    chosen = Additions(points[vertices], weights[facets], bounds[facets], touching)
    return Selection(
        vertices, facets, Enclosure(chosen, enclosure.cone, enclosure.norm, enclosure.spread, False).gap()
    )


@dataclass(frozen=True)
class Conclusion:
    """A selection of the ledger's entries, in the user's units."""

    selection: Selection
    entries: Entries
    gauge: Gauge
    setting: Setting

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        values = self.entries.values[self.selection.points]
        return values.min(axis=0), values.max(axis=0)

    @property
    def scale(self) -> Floats:
        """The run's scale, but never more than the range of the points returned."""
        return np.minimum(self.setting.scale, self.gauge.scale(*self._extremes))

    @property
    def constant(self) -> Flags:
        """Flags the objectives that do not vary."""
        return np.asarray(self.gauge.ranges(*self._extremes) == 0)

    @property
    def _unit(self) -> float:
        """The factor from a distance in the frame to a bound on that in the result's scale."""
        return self.setting.unit * float((self.setting.scale / self.scale).max())

    @property
    def gap(self) -> float:
        return self.selection.gap * self._unit

    def dual_gap(self, enclosure: Enclosure, seconds: float) -> float | None:
        """It never exceeds the gap, which stands in for it if the lower image takes too long to list."""
        with enclosure.briefly(seconds):
            return min(self.gap, enclosure.dual_gap(self.selection.points) * self._unit)
        return finite(self.gap)

    def outcome(self, ending: Ended) -> Outcome:
        old, points, cuts = self.entries, self.selection.points, self.selection.cuts
        entries = Entries(
            old.values[points], old.points[points], old.weights[cuts], old.bounds[cuts], old.touching[:0]
        )
        gap = finite(self.gap)
        return Outcome(ending.status, ending.message, entries, self.gauge.cone.rays, self.scale, gap, gap)


def unmeasured(entries: Entries, gauge: Gauge, ending: Ended) -> Outcome:
    """The outcome of a run that ended before it had an outer set."""
    if len(entries.values):
        kept = front(entries.values, gauge.cone, np.zeros(entries.values.shape[1]))[0]
        entries = entries._replace(values=entries.values[kept], points=entries.points[kept])
    extremes = entries.values.min(axis=0, initial=np.inf), entries.values.max(axis=0, initial=-np.inf)
    return Outcome(
        ending.status,
        wording.without_gap(ending.message),
        entries,
        gauge.cone.rays,
        gauge.scale(*extremes),
        conflict=ending.conflict,
    )
