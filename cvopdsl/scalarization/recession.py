"""The recession cone of an unbounded linear problem's image.

Its dual is the set of weights with a finite weighted sum. That is found by the dual algorithm on the
homogeneous problem: each direction of descent cuts the cone of weights, until none is left.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvopdsl.arrays import Floats
from cvopdsl.geometry.ordering import OrderingCone, unit_rows
from cvopdsl.geometry.polyhedral import ON_EXACT_PLANE, DegenerateCone
from cvopdsl.kernels.degenerate_cone import maximal_rows
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.forms import Form, Region
from cvopdsl.scalarization.highs_backend import HighsBackend
from cvopdsl.scalarization.messages import Deadline, Frame, Verdict
from cvopdsl.scalarization.subproblems import Instance

DESCENT = 1e-8
"""A direction counts when it lowers a unit weight by this much, with objectives kept within a unit box."""
FAR = 1e6
"""How far along a direction a piecewise-linear objective is evaluated for its slope."""


class NoVertex(Exception):
    """The image contains a whole line."""


class Undecided(Exception):
    """The homogeneous problem was not solved."""


@dataclass(frozen=True)
class Recession:
    cone: OrderingCone
    moves: Floats
    """For each ray, a feasible direction of the variables; zero for a ray of the ordering cone."""


def _homogeneous(form: Form, sizes: Floats) -> Region:
    """The region's directions, with every gⱼ changing by at most its size."""
    region, ones = form.region, np.ones(len(sizes))
    low, high, lower, upper = (
        np.where(np.isfinite(side), 0.0, side)
        for side in (region.row_lower, region.row_upper, region.lower, region.upper)
    )
    rows = sp.vstack([region.rows, sp.csr_array(form.costs / sizes[:, None])], format="csr")
    return replace(
        region,
        rows=rows,
        row_lower=np.append(low, -ones),
        row_upper=np.append(high, ones),
        lower=lower,
        upper=upper,
    )


def _image(compiled: Compiled, x: Floats, start: Floats) -> Floats:
    """How fast the objectives change along the solver's direction `x`."""
    problem, form = compiled.problem, compiled.form
    if len(compiled.generators) == len(problem.objectives):
        return np.linalg.solve(compiled.generators, form.costs @ x).astype(float)
    move = (x * form.units)[form.columns[: len(start)]]
    step = FAR * (1 + np.abs(start).max()) / np.abs(move).max()
    near, far = problem.signs * problem.evaluate(start + np.outer([step, 2 * step], move))
    return np.asarray((far - near) / step)


def recession(compiled: Compiled, start: Floats, frame: Frame, deadline: Deadline) -> Recession:
    """`start` is a feasible point. Raises `NoVertex` or `Undecided`."""
    form, spread = compiled.form, frame.spread
    region = _homogeneous(form, np.linalg.norm(compiled.generators * spread, axis=1))
    backend = HighsBackend(region, sp.csc_array((len(form.units),) * 2), 0.0)
    rays = list(compiled.problem.cone.rays)
    moves = [np.zeros(len(start))] * len(rays)
    weights, fresh = DegenerateCone(np.array(rays), 1 / spread, ON_EXACT_PLANE), 0
    while len(waiting := weights.live(fresh)):
        fresh = int(waiting[0]) + 1
        weight = unit_rows(weights.rays[waiting[:1]]) / spread
        cost = compiled.mixes(weight, frame)[0] @ form.costs
        reply = backend.solve(Instance(cost), deadline)
        if reply.verdict != Verdict.SOLVED:
            raise Undecided
        if cost @ reply.x < -DESCENT:
            rays.append(_image(compiled, reply.x, start))
            moves.append((reply.x * form.units)[form.columns[: len(start)]])
            slopes = weights.coordinates(weights.live()) @ rays[-1]
            if slopes.max() <= DESCENT * np.linalg.norm(rays[-1] / spread):
                raise NoVertex  # the weights that are left have no interior
            if not weights.cut(rays[-1][None])[0]:
                raise Undecided

    generators = unit_rows(weights.rays[weights.live()])
    extreme = maximal_rows(np.abs(unit_rows(np.array(rays) / spread) @ generators.T) < DESCENT)
    found, lengths = np.array(rays)[extreme], np.abs(rays).max(axis=1)[extreme, None]
    cone = OrderingCone(found / lengths, unit_rows(generators / spread, np.inf))
    return Recession(cone, np.array(moves)[extreme] / lengths)
