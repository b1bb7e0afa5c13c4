"""A smallest set of constraints that cannot hold together."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvopdsl.problem import ConvexProgram, Problem
from cvopdsl.scalarization.canonical import canonical_form, using_cvxpy
from cvopdsl.scalarization.ladder import is_infeasible
from cvopdsl.scalarization.messages import Deadline
from cvopdsl.scalarization.units import in_natural_units

SUBSETS = 300
"""How many subsets are tried in search of a smaller conflict than the irreducible one found first."""


def smallest_conflict(problem: Problem, program: ConvexProgram, deadline: Deadline) -> list[str] | None:
    """Names of constraints and of bounded variables, of which none can be left out unless time ran out.

    None if the constraints by themselves, without the objectives' cones, are not found infeasible.
    """
    groups = dict(program.constraints)
    for name, bounds in problem.bound_constraints(program.variables).items():
        groups[name] = [*groups.get(name, ()), *bounds]

    def conflicts(names: list[str]) -> bool:
        if deadline.passed:
            return False
        part = replace(program, generators=[cp.Constant(0.0)], constraints={n: groups[n] for n in names})
        with using_cvxpy():
            form = in_natural_units(canonical_form(part, np.zeros(0), np.zeros(0)))
        return is_infeasible(form, deadline)

    if not conflicts(list(groups)):
        return None
    found = _irreducible(list(groups), conflicts)
    smaller = itertools.chain(*(itertools.combinations(groups, size) for size in range(1, len(found))))
    return next(
        (list(names) for names in itertools.islice(smaller, SUBSETS) if conflicts(list(names))), found
    )


def _irreducible(names: list[str], conflicts: Callable[[list[str]], bool]) -> list[str]:
    """Drop runs of names, long ones first, while the rest still conflict."""
    run = len(names)
    while run:
        start = 0
        while start < len(names):
            rest = names[:start] + names[start + run :]
            if conflicts(rest):
                names = rest
            else:
                start += run
        run = 0 if run == 1 else (run + 1) // 2
    return names
