"""From a problem and options to a result. The user's signs are taken off and put back here."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike

import numpy as np

from cvopdsl.algorithms.driver import Run
from cvopdsl.algorithms.ledger import Entries
from cvopdsl.algorithms.monitor import Monitor
from cvopdsl.algorithms.outcome import Outcome
from cvopdsl.algorithms.watch import catching_signals
from cvopdsl.errors import OptionError, ResultError
from cvopdsl.geometry.norm import Norm
from cvopdsl.geometry.ordering import OrderingCone
from cvopdsl.options import Options
from cvopdsl.problem import Problem
from cvopdsl.results.result import Cuts, Result, load_result
from cvopdsl.scalarization.compiled import Compiled
from cvopdsl.scalarization.pool import open_pool


def solve(problem: Problem, options: Options) -> Result:
    with prepared(problem, options) as run:
        return result_of(run, run.execute())


@contextmanager
def prepared(problem: Problem, options: Options) -> Iterator[Run]:
    """A run that is ready to execute, with its workers up and signals caught."""
    monitor = Monitor(options)
    earlier = None if options.resume is None else _earlier(problem, options.resume)
    solver = options.solver
    if solver is not None:
        from cvopdsl.scalarization.cvxpy_backend import installed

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
        run = Run(pool, options, monitor, earlier, None if options.checkpoint is None else save)
        yield run


def result_of(run: Run, outcome: Outcome) -> Result:
    problem, entries, signs = run.problem, outcome.entries, run.problem.signs
    order = np.lexsort(entries.values.T[::-1])
    lengths = Norm(run.options.norm).dual.of(entries.weights * outcome.scale)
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
        values=signs * entries.values[order] + 0.0,
        declarations=problem.variables,
        points=entries.points[order] + 0.0,
        directions=signs * outcome.directions + 0.0,
        cuts=Cuts(signs * entries.weights / lengths[:, None] + 0.0, entries.bounds / lengths + 0.0),
        history=outcome.history,
        fingerprint=problem.fingerprint(),
        stats=outcome.stats,
        point_directions=outcome.moves,
        conflict=outcome.conflict,
        indicators=outcome.indicators,
        direction=None if run.direction is None else signs * run.direction + 0.0,
        source=problem.source,
    )


def _earlier(problem: Problem, saved: object) -> Outcome:
    if isinstance(saved, str | PathLike):
        saved = load_result(saved)
    if not isinstance(saved, Result):
        raise OptionError("resume takes a Result, or the path of a saved one")
    layout = saved.objectives == problem.objectives and saved.points.shape[1] == len(problem.lower)
    if saved.fingerprint != problem.fingerprint() or not layout:
        raise ResultError("cannot resume: that result is of another model, or of other data")
    signs = problem.signs
    entries = Entries.paired(
        signs * saved.values, saved.points, signs * saved.cuts.weights, saved.cuts.bounds
    )
    directions = signs * saved.directions
    return Outcome(
        saved.status, saved.message, entries, directions, saved.scale, saved.gap, moves=saved.point_directions
    )
