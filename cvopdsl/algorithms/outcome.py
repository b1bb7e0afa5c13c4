"""The end of a run: which points and cuts to return, and the gap that they have."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvopdsl.algorithms.ledger import Entries
from cvopdsl.arrays import Floats, Ints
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
INCIDENCE_CHUNK = 4_000_000


@dataclass
class Outcome:
    """A run's result, with the maximised objectives still negated."""

    status: str
    message: str
    entries: Entries
    directions: Floats
    scale: Floats
    gap: float | None = None
    dual_gap: float | None = None
    moves: Floats | None = None
    conflict: list[str] | None = None
    indicators: dict[str, float] | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    stats: dict[str, Any] = field(default_factory=dict)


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
    kept = front(enclosure.points, enclosure.cone, slack * inward / enclosure.norm.of(inward))
    return Selection(
        kept, np.arange(len(enclosure.bounds)), gap + slack * (len(kept) < len(enclosure.points))
    )


def faces(enclosure: Enclosure, gap: float) -> Selection:
    """The vertices and facets of an image that has been found in full.

    A point is a vertex when no other point lies on all of its cuts, and likewise a cut is a facet.
    """
    points, weights, bounds = enclosure.points, enclosure.weights, enclosure.bounds
    touches, worst = np.empty((len(points), len(bounds)), bool), 0.0
    for rows in np.array_split(np.arange(len(points)), 1 + touches.size // INCIDENCE_CHUNK):
        heights = points[rows] @ weights.T - bounds
        touches[rows] = heights < INCIDENT
        worst = max(worst, np.abs(heights[touches[rows]]).max(initial=0.0))
    vertices = maximal_rows(touches)
    along = unit_rows(enclosure.cone.rays) @ weights.T < INCIDENT
    facets = maximal_rows(np.vstack([touches[vertices], along]).T)
    q = points.shape[1]
    if q >= SIMPLE_DIMENSION:
        return Selection(vertices, facets, gap + q * worst)
    # With few objectives it is cheap to measure the gap of just what is returned.
    touching = touches[np.ix_(vertices, facets)].argmax(axis=0)
    chosen = Additions(points[vertices], weights[facets], bounds[facets], touching)
    return Selection(
        vertices, facets, Enclosure(chosen, enclosure.cone, enclosure.norm, enclosure.spread, False).gap()
    )
