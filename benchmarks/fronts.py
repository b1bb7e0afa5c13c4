"""Print the tables on large models in docs/performance.md. A figure is a ratio taken within this run."""

import re
import subprocess
import sys
import time
from pathlib import Path

import cvxpy as cp
import highspy
import large_models
import numpy as np
import scipy.sparse as sp
from tables import Rows, print_tables
from threadpoolctl import threadpool_limits
from workloads import Workload, quickest

import cvopdsl
from cvopdsl.arrays import Floats

REL_EPS = 0.005


def plain_solve(workload: Workload, ranges: Floats, solver: str = cp.CLARABEL) -> float:
    """The median seconds of a cvxpy re-solve, at weights that are even across the front's ranges."""
    objectives, constraints = workload.in_cvxpy(cp.Variable(workload.size))
    weight = cp.Parameter(len(ranges), nonneg=True)
    problem = cp.Problem(
        cp.Minimize(sum(w * f for w, f in zip(weight, objectives, strict=True))), constraints
    )
    options, times = {"max_threads": 1} if solver == cp.CLARABEL else {}, []
    for shares in np.random.default_rng(0).dirichlet(np.ones(len(ranges)), 4):
        weight.value = shares / ranges / (shares / ranges).max()
        times.append(quickest(lambda: problem.solve(solver, **options), 1)[0])
    return float(np.median(times[1:]))


def _priced(workloads: list[Workload]) -> Rows:
    yield "model", "points", "our front", "a plain solve", "ratio"
    for workload in workloads:
        seconds, result = workload.solve(1, rel_eps=REL_EPS)
        plain = plain_solve(workload, np.ptp(result.values, axis=0))
        yield (
            workload.name,
            str(len(result.values)),
            f"{seconds:.2g} s",
            f"{plain:.2g} s",
            f"{seconds / plain:.1f}",
        )


def fronts() -> Rows:
    return _priced([make() for make in large_models.ALL])


def growth() -> Rows:
    periods = [large_models.dispatch(hours) for hours in (168, 730, 2190, 8760)]
    return _priced([*periods, *(large_models.scenarios(count) for count in (2000, 20_000))])


def workers() -> Rows:
    from distributed import LocalCluster

    yield "two workers on the year's dispatch", "times faster"
    year = large_models.dispatch()
    alone = year.solve(1, rel_eps=REL_EPS)[0]
    yield "threads", f"{alone / year.solve(1, rel_eps=REL_EPS, workers=2)[0]:.2f}"
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        large_models.dispatch(730).solve(1, scheduler=cluster.scheduler_address)  # loads the workers' kernels
        yield "Dask", f"{alone / year.solve(1, rel_eps=REL_EPS, scheduler=cluster.scheduler_address)[0]:.2f}"


def memory() -> Rows:
    yield "model", "peak memory of our front", "of a plain solve"
    jobs = f"w.solve(1, rel_eps={REL_EPS})", "fronts.plain_solve(w, fronts.np.ones(3))"
    for name in ("tail", "scenarios", "elastic_net", "lighting", "dispatch"):
        peaks = []
        for job in jobs:
            script = f"import fronts; w = fronts.large_models.{name}(); {job}"
            script += "; print(open('/proc/self/status').read())"
            status = subprocess.check_output(
                [sys.executable, "-c", script], cwd=Path(__file__).parent, text=True
            )
            peaks.append(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024)
        yield getattr(large_models, name)().name, *(f"{peak:.0f} MB" for peak in peaks)


def quadratic() -> Rows:
    """It needs the package `piqp`."""
    yield "one weighted sum", "Clarabel", "PIQP", "working set"
    for make in (large_models.tail, large_models.elastic_net, large_models.lighting, large_models.dispatch):
        seconds, result = (workload := make()).solve(1, rel_eps=REL_EPS)
        theirs = (plain_solve(workload, np.ptp(result.values, axis=0), s) for s in (cp.CLARABEL, cp.PIQP))
        ours = seconds / result.stats["paths"]["working_set"]
        yield workload.name, *(f"{1e3 * each:,.0f} ms" for each in (*theirs, ours))


def linear() -> Rows:
    """CVaR against return, each weight from the last one's basis."""
    yield "method", "one weighted sum"
    R = large_models.scenarios().params["R"]
    (T, n), levels, inf = R.shape, np.linspace(1, 10, 20), np.inf
    ones, mean = np.ones((1, n)), R.mean(axis=0)
    # In x, the excesses and their threshold.
    rows = sp.block_array([[R, sp.eye_array(T), np.ones((T, 1))], [ones, None, None]], format="csr")
    sides = np.append(np.zeros(T), 1), np.append(np.full(T, inf), 1)
    primal = _highs(rows, sides, np.r_[np.zeros(n + T), -inf], np.r_[np.full(n, 0.08), np.full(T + 1, inf)])
    costs = [np.r_[-level * mean, np.full(T, 20 / T), 1] for level in levels]
    yield (
        "HiGHS, primal form",
        _sweep(primal, lambda k: primal.changeColsCost(n + T + 1, np.arange(n + T + 1), costs[k])),
    )
    # In the scenarios' shares, the caps' prices and the budget's.
    rows = sp.block_array([[R.T, -sp.eye_array(n), ones.T], [np.ones((1, T)), None, None]], format="csr")
    sides = np.append(np.full(n, -inf), 1), np.append(np.zeros(n), 1)
    dual = _highs(rows, sides, np.r_[np.zeros(T + n), -inf], np.r_[np.full(T, 20 / T), np.full(n + 1, inf)])
    dual.changeColsCost(n + T + 1, np.arange(n + T + 1), np.r_[np.zeros(T), np.full(n, 0.08), -1])
    yield (
        "HiGHS, dual form",
        _sweep(dual, lambda k: [dual.changeRowBounds(j, -inf, -levels[k] * mean[j]) for j in range(n)]),
    )
    text = f"param R\nvar x[{n}] >= 0, <= 0.08\nsum(x) == 1\n"
    text += "minimize cvar(-R * x, 0.95)\nmaximize mean(R, 1)' * x"
    seconds, result = quickest(lambda: cvopdsl.parse(text, {"R": R}).solve(rel_eps=1e-3), 1)
    yield "working set, with all other work", f"{1e3 * seconds / result.stats['paths']['working_set']:.0f} ms"


def _highs(rows, sides, lower, upper):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(lower), lower, upper)
    highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr, rows.indices, rows.data)
    return highs


def _sweep(highs, change, count: int = 20) -> str:
    start = time.perf_counter()
    for k in range(count):
        change(k)
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return f"{1e3 * (time.perf_counter() - start) / count:.0f} ms"


if __name__ == "__main__":
    with threadpool_limits(1):
        large_models.tail(60, 80).solve(1)  # loads the kernels
        print_tables(
            {t.__name__: t for t in (fronts, growth, workers, memory, quadratic, linear)}, sys.argv[1:]
        )
