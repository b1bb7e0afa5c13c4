"""From a problem and options to a result. The user's signs are taken off and put back here."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike

import numpy as np

from cvopdsl.algorithms.archive import Entries, lowest_points
from cvopdsl.algorithms.driver import Run
from cvopdsl.algorithms.monitor import Monitor
from cvopdsl.algorithms.outcome import Outcome
from cvopdsl.algorithms.watch import catching_signals
from cvopdsl.convex.box import Box
from cvopdsl.convex.form import ConvexForm
from cvopdsl.errors import OptionError, ResultError
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.options import Options
from cvopdsl.problem import Problem
from cvopdsl.results.region import by_variable, flat_sides
from cvopdsl.results.record import Cuts
from cvopdsl.result import Result, load_result
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.pool import open_pool


def solve(problem: Problem, options: Options) -> Result:
    with prepared(problem, options) as run:
        return result_of(run, run.execute())


@contextmanager
def prepared(problem: Problem, options: Options) -> Iterator[Run]:
    """A run that is ready to execute, with its workers up and signals caught."""
    monitor = Monitor(options)
    saved = None if options.resume is None else _saved(problem, options.resume)
    solver = options.solver
    if solver is not None:
        from cvopdsl.backends.named import installed

        solver = installed(solver)

    def save(outcome: Outcome) -> None:
        assert options.checkpoint is not None
        try:
            result_of(run, outcome).save(options.checkpoint)
        except ResultError as error:
            logging.getLogger("cvopdsl").info("The run goes on without its checkpoint: %s", error)

    with catching_signals(monitor.deadline), ExitStack() as stack:
        with monitor.timing("setup"):
            pool = stack.enter_context(open_pool(Compiled(problem, solver), options))
        earlier = None if saved is None else _outcome_of(saved, pool.compiled.form)
        run = Run(pool, options, monitor, earlier, None if options.checkpoint is None else save)
        yield run


def result_of(run: Run, outcome: Outcome) -> Result:
    problem, entries, signs = run.problem, outcome.entries, run.problem.signs
    n = len(problem.lower)
    # Adding 0.0 turns the −0.0 of a negated zero into 0.0.
    return Result(
        status=outcome.status,
        message=outcome.message,
        algorithm=run.name,
        norm=run.options.norm,
        scale=outcome.scale,
        eps=run.rule.eps,
        gap=outcome.gap,
        dual_gap=outcome.dual_gap,
        cone=OrderingCone(signs * problem.cone.rays + 0.0, signs * problem.cone.dual_rays + 0.0),
        objectives=problem.objectives,
        values=signs * entries.values + 0.0,
        declarations=problem.variables,
        points=entries.points[:, :n] + 0.0,
        directions=signs * outcome.directions + 0.0,
        cuts=Cuts(signs * entries.weights + 0.0, entries.bounds + 0.0),
        history=outcome.history,
        fingerprint=problem.fingerprint(),
        stats=outcome.stats,
        point_directions=None if outcome.moves is None else outcome.moves[:, :n],
        conflict=outcome.conflict,
        indicators=outcome.indicators,
        direction=None if run.direction is None else signs * run.direction + 0.0,
        source=problem.source,
        proved_within=None if outcome.within is None else by_variable(problem.variables, *outcome.within),
        proof=outcome.proof,
    )


def _saved(problem: Problem, saved: object) -> Result:
    if isinstance(saved, str | PathLike):
        saved = load_result(saved)
    if not isinstance(saved, Result):
        raise OptionError("resume takes a Result, or the path of a saved one")
    layout = saved.objectives == problem.objectives and saved.points.shape[1] == len(problem.lower)
    if saved.fingerprint != problem.fingerprint() or not layout:
        raise ResultError("cannot resume: that result is of another model, or of other data")
    return saved


def _outcome_of(saved: Result, form: ConvexForm) -> Outcome:
    """The inverse of `result_of`, as far as a run needs it to go on."""
    values, weights, proof = saved.signs * saved.values, saved.signs * saved.cuts.weights, saved.proof
    duals, within = np.full((len(weights), len(form.offset)), np.nan), None
    if proof is not None and proof.fits(form, len(weights), len(values)):
        duals = np.nan_to_num(proof.duals(form, weights, saved.points, slice(0, len(weights))))
        duals[proof.unproved] = np.nan
    if saved.proved_within is not None and len(values):
        within = Box(*flat_sides(saved.declarations, saved.proved_within, form.n))
    points = np.pad(saved.points, ((0, 0), (0, form.n - saved.points.shape[1])))
    entries = Entries(values, points, weights, saved.cuts.bounds, duals, lowest_points(values, weights))
    rest = saved.signs * saved.directions, saved.scale, proof, within if within and within.is_finite else None
    return Outcome(saved.status, saved.message, entries, *rest, saved.gap, moves=saved.point_directions)
