"""cvxpy expressions to matrices. This is the one file that leans on cvxpy's internals."""

import itertools
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.cvxcore.python.canonInterface import get_problem_matrix
from cvxpy.lin_ops.lin_op import CONSTANT_ID

from cvopdsl.arrays import Floats, Ints, Sparse
from cvopdsl.errors import ModelError
from cvopdsl.problem import ConvexProgram
from cvopdsl.scalarization.forms import Cone, Form, Region

_LOCK = threading.RLock()


@contextmanager
def using_cvxpy() -> Iterator[None]:
    """cvxpy is not thread-safe, and its warnings are about problems that the user did not write."""
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def all_constraints(program: ConvexProgram) -> list[Any]:
    return [*itertools.chain(*program.constraints.values()), *program.implied]


def all_variables(program: ConvexProgram) -> list[Any]:
    """The user's variables, then the auxiliary ones."""
    parts = [*program.variables, *program.generators, *all_constraints(program)]
    return list({variable.id: variable for part in parts for variable in part.variables()}.values())


def _row_major(variables: Sequence[Any], starts: dict[int, int]) -> Ints:
    """Where cvxpy, which stores by column, keeps each entry."""
    return np.concatenate(
        [starts[v.id] + np.arange(v.size).reshape(v.shape, order="F").ravel() for v in variables]
    )


def canonical_form(program: ConvexProgram, lower: Floats, upper: Floats, quadratic: bool = True) -> Form:
    """The conic form of all weighted sums at once. Without `quadratic`, squares too become cones."""
    variables = all_variables(program)
    mix = [cp.Parameter(nonneg=True, value=1.0) for _ in program.generators]
    # The terms with factor 0 keep a variable that nothing else mentions.
    terms = [
        *(m * g for m, g in zip(mix, program.generators, strict=True)),
        *(0 * cp.sum(v) for v in variables),
    ]
    problem = cp.Problem(cp.Minimize(sum(terms[1:], terms[0])), all_constraints(program))
    try:
        data = problem.get_problem_data(
            cp.CLARABEL, enforce_dpp=True, solver_opts={"use_quad_obj": quadratic}
        )[0]
    except (ValueError, cp.SolverError) as error:
        raise ModelError(f"the model cannot be put in conic form: {error}") from error
    stuffed = data[cp.settings.PARAM_PROB]
    costs, offsets, hessians = [], [], []
    for chosen in mix:
        setting = {m.id: np.array(float(m is chosen)) for m in mix}
        *hessian, cost, offset, _, _ = stuffed.apply_parameters(setting, quad_obj=stuffed.P is not None)
        costs.append(cost)
        offsets.append(np.asarray(offset).item())
        hessians += [sp.csr_array((h + h.T) / 2) for h in hessian]
    if not any(hessian.count_nonzero() for hessian in hessians):
        hessians = []

    size, columns = len(costs[0]), _row_major(variables, stuffed.var_id_to_col)
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    low[columns[: len(lower)]], high[columns[: len(upper)]] = lower, upper
    blocks = np.searchsorted(sorted(stuffed.var_id_to_col.values()), np.arange(size), side="right") - 1
    region = _region(sp.csr_array(data["A"]), data["b"], data["dims"], low, high)
    form = Form(region, np.array(costs), np.array(offsets), tuple(hessians), columns, blocks, np.ones(size))
    return form.with_squares_scaled()


def _region(matrix: Sparse, sides: Floats, dims: Any, lower: Floats, upper: Floats) -> Region:
    linear = dims.zero + dims.nonneg
    cones = [
        *(Cone("soc", size) for size in dims.soc),
        *(Cone("psd", order * (order + 1) // 2, order) for order in dims.psd),
        *[Cone("exp", 3)] * dims.exp,
        *(Cone("power", 3, float(exponent)) for exponent in dims.p3d),
        *(Cone("mean", len(exponents) + 1, list(exponents)) for exponents in dims.pnd),
    ]
    row_lower = np.where(np.arange(linear) < dims.zero, sides[:linear], -np.inf)
    rows = matrix[:linear], row_lower, sides[:linear]
    return Region(*rows, lower, upper, matrix[linear:], sides[linear:], tuple(cones)).tidied()


def affine_coefficients(expressions: Sequence[Any], variables: Sequence[Any]) -> tuple[Sparse, Floats]:
    """A and b with the expressions' entries, each by column, equal to Ax + b; x has each variable by row."""
    ends = list(itertools.accumulate(variable.size for variable in variables))
    starts = {variable.id: end - variable.size for variable, end in zip(variables, ends, strict=True)}
    count, trees = sum(e.size for e in expressions), [e.canonical_form[0] for e in expressions]
    backend = None if all(e._all_support_cpp() and e._max_ndim() <= 2 for e in expressions) else "SCIPY"
    flat = sp.coo_array(
        get_problem_matrix(trees, ends[-1], starts, {CONSTANT_ID: 1}, {CONSTANT_ID: 0}, count, backend)
    )
    column, row = np.divmod(flat.row.astype(np.int64), count)
    whole = sp.csc_array((flat.data, (row, column)), shape=(count, ends[-1] + 1))
    return sp.csr_array(whole[:, _row_major(variables, starts)]), whole[:, [ends[-1]]].toarray().ravel()


def substituted(node: Any, replace: Any) -> Any:
    """A copy of an expression or constraint in which `replace(part)`, unless None, stands for that part."""
    if (found := replace(node)) is not None:
        return found
    return node.copy([substituted(argument, replace) for argument in node.args]) if node.args else node


def solve_unlocked(problem: Any, solver: str, options: dict[str, Any]) -> Any:
    """`problem.solve`, but other threads may use cvxpy meanwhile. Returns the solver's own reply."""
    with using_cvxpy():
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    reply = chain.solve_via_data(problem, data, solver_opts=options)
    with using_cvxpy():
        solution = chain.invert(reply, inverse)
        if solution.status not in cp.settings.ERROR:
            problem.unpack(solution)
    return reply
