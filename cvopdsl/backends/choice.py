"""Which back ends to use for a form. Each solver's library is imported only when it is needed."""

from functools import partial

from cvopdsl.backends.base import Backend
from cvopdsl.backends.conic import ConicBackend, ConicSolver
from cvopdsl.backends.program import ConicProgram
from cvopdsl.backends.smooth import smooth_form
from cvopdsl.convex.form import ConvexForm

LARGE = 3000


def _solver(name: str | None, cautious: bool, program: ConicProgram) -> ConicSolver:
    if program.is_linear and (name == "HIGHS" or (name is None and not cautious)):
        from cvopdsl.backends.simplex import Simplex

        return Simplex(program)
    if name in (None, "CLARABEL"):
        from cvopdsl.backends.interior_point import CautiousClarabel, Clarabel

        return CautiousClarabel(program) if cautious else Clarabel(program)
    from cvopdsl.backends.named import NamedSolver

    return NamedSolver(program, name)


def conic(form: ConvexForm, solver: str | None, cautious: bool = False) -> Backend:
    """The back end that takes any subproblem. `solver` is cvxpy's name of one that the user chose."""
    return ConicBackend(form, partial(_solver, solver, cautious))


def shortcut(form: ConvexForm, solver: str | None) -> Backend | None:
    """A back end that is far cheaper where it succeeds, if the form has one."""
    if solver is not None:
        return None
    if form.matrix.nnz + len(form.data) + form.n > LARGE:
        from cvopdsl.backends.saddle.program import saddle_program
        from cvopdsl.backends.saddle.working_set import WorkingSet

        if (program := saddle_program(form)) is not None:
            return WorkingSet(form, program)
    if (smooth := smooth_form(form)) is not None:
        from cvopdsl.backends.newton import Newton

        return Newton(form, smooth)
    return None


def fallbacks(form: ConvexForm, solver: str | None) -> list[Backend]:
    """For when those have failed, in order. A solver that the user chose is the only one."""
    cautious = [conic(form, solver, cautious=True)] if solver in (None, "CLARABEL") else []
    return cautious + ([conic(form, "SCS")] if solver is None and not form.is_linear else [])
