"""WS(w), P(v) and PS(v, d) as one family of conic problems each, in which only a few numbers vary."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Floats, Sparse
from cvopdsl.scalarization.forms import Cone, Form, Region
from cvopdsl.scalarization.messages import Deadline, Frame, Verdict


class Instance(NamedTuple):
    """One member of a family."""

    cost: Floats
    curvature: Floats | None = None
    """The entries of the Hessian's upper triangle, on the family's pattern."""
    levels: Floats | None = None
    """The upper sides of the region's last rows."""
    slopes: Floats | None = None
    """Those rows' entries in the last column, which has no others."""
    tilted: Floats | None = None
    """The cost that polishing would try next."""


class Reply(NamedTuple):
    """A solver's claim, its point, and its multipliers of the rows (positive on an upper side) and cones."""

    verdict: Verdict
    x: Floats
    y: Floats
    z: Floats
    efficient: bool = False
    """Whether the point is known to minimise the instance's `tilted` cost too."""


class Backend(ABC):
    """A solver set up for one family. `pattern` is the upper triangle of the Hessians, by column."""

    path: str
    """The name under which `stats` counts its solves."""

    def __init__(self, region: Region, pattern: Sparse, tolerance: float) -> None:
        self.region, self.pattern, self.tolerance = region, pattern, tolerance

    @abstractmethod
    def solve(self, instance: Instance, deadline: Deadline) -> Reply: ...

    def hessian(self, instance: Instance) -> Sparse:
        entries = self.pattern.data if instance.curvature is None else instance.curvature
        return sp.csc_array((entries, self.pattern.indices, self.pattern.indptr), self.pattern.shape)

    def nothing(self, verdict: Verdict) -> Reply:
        region = self.region
        return Reply(
            verdict, np.full(len(region.lower), np.nan), np.zeros(len(region.row_lower)), 0 * region.sides
        )


class WeightedSums:
    """min Σ mixⱼ·gⱼ(x)."""

    def __init__(self, form: Form) -> None:
        self.form, self.region = form, form.region
        size = form.costs.shape[1]
        triangles = [sp.coo_array(sp.triu(hessian)) for hessian in form.hessians]
        places = [t.col.astype(np.int64) * size + t.row for t in triangles]
        union = np.unique(np.concatenate([np.zeros(0, np.int64), *places]))
        starts = np.searchsorted(union, size * np.arange(size + 1))
        self.pattern = sp.csc_array((np.ones(len(union)), union % size, starts), (size, size))
        self._entries = np.zeros((len(triangles), len(union)))
        for entries, place, triangle in zip(self._entries, places, triangles, strict=True):
            entries[np.searchsorted(union, place)] = triangle.data

    def instance(self, mix: Floats, tilted: Floats | None = None) -> Instance:
        costs, curvature = self.form.costs, mix @ self._entries if self.form.hessians else None
        return Instance(mix @ costs, curvature, tilted=None if tilted is None else tilted @ costs)

    def mixes(self, tasks: list[Any], y: Floats) -> Floats:
        """The combinations of the gⱼ that the replies prove bounds for."""
        return np.array([task[0] for task in tasks])


@dataclass
class Distances:
    """min t subject to gⱼ(x) <= wʲ·(v + z) and ‖z‖ <= t, or z = t·d if `slanted`; v and z are in the frame.

    The variables are (x, z, t), or (x, t). The form must have no Hessians.
    """

    form: Form
    generators: Floats
    frame: Frame
    slanted: bool

    LEAST_STEP = -1.0
    """Keeps PS(v, d) bounded when d is outside the cone."""

    def __post_init__(self) -> None:
        old, (count, q) = self.form.region, self.generators.shape
        self.row_scale = 1 / np.linalg.norm(self.generators * self.frame.spread, axis=1)
        self._normals = self.row_scale[:, None] * self.generators * self.frame.scale
        if self.slanted:
            ball, cone, tail = np.zeros((0, 1)), np.zeros((0, 1)), -np.ones((count, 1))
        else:
            ball, cone = _norm_epigraph(self.frame.norm.name, q)
            tail = np.pad(-self._normals, ((0, 0), (0, ball.shape[1] - q)))
        extra, added = tail.shape[1], len(ball) + count
        epigraph = sp.hstack([sp.csr_array(self.row_scale[:, None] * self.form.costs), sp.csr_array(tail)])
        self.region = Region(
            sp.vstack([sp.block_diag([old.rows, sp.csr_array(ball)]), epigraph], format="csr"),
            np.append(old.row_lower, np.full(added, -np.inf)),
            np.append(old.row_upper, np.zeros(added)),
            np.append(old.lower, np.full(extra, self.LEAST_STEP if self.slanted else -np.inf)),
            np.append(old.upper, np.full(extra, np.inf)),
            sp.csr_array(sp.block_diag([old.conic, sp.csr_array(cone)])),
            np.append(old.sides, np.zeros(len(cone))),
            old.cones + ((Cone("soc", len(cone)),) if len(cone) else ()),
        )
        self.pattern = sp.csc_array((len(self.region.lower),) * 2)
        self._cost = np.zeros(len(self.region.lower))
        self._cost[-1] = 1.0

    def instance(self, vertex: Floats, slant: Floats | None, tilt: Floats | None) -> Instance:
        """`tilt`, a small mix of the gⱼ added to the objective, picks an undominated minimiser."""
        levels = self._normals @ vertex + self.row_scale * (
            self.generators @ self.frame.centre - self.form.offsets
        )
        cost = self._cost
        if tilt is not None:
            cost = cost.copy()
            cost[: self.form.costs.shape[1]] = tilt @ self.form.costs
        return Instance(cost, None, levels, None if slant is None else -self._normals @ slant)

    def mixes(self, tasks: list[Any], y: Floats) -> Floats:
        """The multipliers of the last rows, with any tilt: x minimises that combination of the gⱼ."""
        tilts = [np.zeros(len(self.row_scale)) if tilt is None else tilt for _, _, tilt in tasks]
        return np.asarray(np.maximum(y[:, -len(self.row_scale) :], 0.0) * self.row_scale + tilts)


def _norm_epigraph(name: str, q: int) -> tuple[Floats, Floats]:
    """‖z‖ <= t as rows <= 0 and negated second-order rows, over (z, t), or (z, |z|, t) in the 1-norm."""
    eye, ones = np.eye(q), np.ones((q, 1))
    if name == "2":
        return np.zeros((0, q + 1)), -np.roll(np.eye(q + 1), 1, axis=0)
    if name == "inf":
        return np.block([[eye, -ones], [-eye, -ones]]), np.zeros((0, q + 1))
    rows = np.block([[eye, -eye, 0 * ones], [-eye, -eye, 0 * ones], [0 * ones.T, ones.T, -np.ones((1, 1))]])
    return rows, np.zeros((0, 2 * q + 1))
