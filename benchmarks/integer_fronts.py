"""Whole-number fronts: `--exact` against pyaugmecon, and a portfolio with a limit on its holdings.

    python benchmarks/integer_fronts.py exact INSTANCE.json ... [--peer-python PYTHON]
    python benchmarks/integer_fronts.py holdings MOMENTS.csv CORRELATIONS.csv

An instance is a binary program: `sense` ("min" or "max") of `C` x, with `A` x <= `b` and `E` x = `e`, and
perhaps its `front`. Both programs use HiGHS in one process, and are timed from the matrices to the front,
after a warm-up. pyaugmecon runs if this Python can import it, or else the one that is named.

The moments are a mean and a standard deviation for each share; the correlations are rows `i,j,value`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

WARM_UP = {"sense": "max", "C": [[5, 1, 2], [1, 5, 2]], "A": [[1, 1, 1]], "b": [1], "E": [], "e": []}
HOLDINGS = """
param mu
param Sigma
param most
param least
var x[size(Sigma, 1)] >= 0
var held[size(Sigma, 1)] binary
minimize variance: x' * Sigma * x
maximize gain: mu' * x
sum(x) == 1
least * held <= x <= held
sum(held) <= most
"""


def ours(data):
    import cvopdsl

    params = {name: np.array(data[name]) for name in "CAbEe" if len(data[name])}
    lines = [
        *(f"param {name}" for name in params),
        "var x[size(C, 2)] binary",
        f"{data['sense']}imize f: C * x",
    ]
    lines += ["A * x <= b"] * ("A" in params) + ["E * x == e"] * ("E" in params)
    result = cvopdsl.parse("\n".join(lines), params).solve(exact=True)
    return result.values.tolist(), result.stats["solves"] + result.stats["polishing"]


def pyaugmecon(data):
    import pyomo.environ as pyo
    from pyaugmecon import PyAugmecon, PyAugmeconConfig

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(data["C"][0])), within=pyo.Binary)
    model.rows, model.obj_list = pyo.ConstraintList(), pyo.ObjectiveList()

    def times_x(row):
        return sum(entry * model.x[j] for j, entry in enumerate(row) if entry)

    for row, side in zip(data["A"], data["b"], strict=True):
        model.rows.add(times_x(row) <= side)
    for row, side in zip(data["E"], data["e"], strict=True):
        model.rows.add(times_x(row) == side)
    for row in data["C"]:
        model.obj_list.add(expr=times_x(row), sense=pyo.minimize if data["sense"] == "min" else pyo.maximize)
    with tempfile.TemporaryDirectory() as folder:
        quiet = {
            "write_csv": False,
            "progress_bar": False,
            "log_to_console": False,
            "artifact_folder": folder,
        }
        # HiGHS's default relative gap can lose points, so the peer is given none either.
        config = PyAugmeconConfig(mode="exact", workers=1, solver_options={"mip_rel_gap": 0}, **quiet)
        result = PyAugmecon(model, config).solve()
    return [list(point) for point in result.points], result.models_solved


def measured(solve, path):
    data = json.loads(path.read_text())
    solve(WARM_UP)
    start, cpu = time.perf_counter(), time.process_time()
    points, solves = solve(data)
    figures = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu}
    right = sorted(np.round(points).tolist()) == sorted(data["front"]) if "front" in data else None
    return figures | {"points": len(points), "solves": solves, "right": right}


def exact(arguments):
    print(f"{'instance':16}{'program':12}{'points':>7}{'solves':>7}{'seconds':>9}{'cpu':>8}  whole front")
    for path in arguments.instances:
        rows = {"cvopdsl": measured(ours, path)}
        command = [arguments.peer_python, __file__, "peer", str(path)]
        peer = subprocess.run(command, capture_output=True, text=True, check=False)
        if not peer.returncode:
            rows["pyaugmecon"] = json.loads(peer.stdout.splitlines()[-1])
        for name, row in rows.items():
            figures = f"{row['points']:7}{row['solves']:7}{row['seconds']:9.2f}{row['cpu']:8.2f}"
            print(f"{path.stem:16}{name:12}{figures}  {row['right']}")
        if peer.returncode:
            print(f"{'':16}pyaugmecon did not run: {peer.stderr.strip().splitlines()[-1]}")
        else:
            print(f"{'':16}{rows['pyaugmecon']['seconds'] / rows['cvopdsl']['seconds']:.1f} times as fast")


def holdings(arguments):
    import cvopdsl

    mu, deviations = np.loadtxt(arguments.moments, delimiter=",").T
    *places, values = np.loadtxt(arguments.correlations, delimiter=",").T
    (i, j), correlations = np.array(places, int) - 1, np.eye(len(mu))
    correlations[i, j] = correlations[j, i] = values
    params = {"mu": mu, "Sigma": correlations * np.outer(deviations, deviations)}
    start = time.perf_counter()
    model = cvopdsl.parse(HOLDINGS, params | {"most": arguments.most, "least": arguments.least})
    result = model.solve(rel_eps=arguments.rel_eps)
    print(f"{result!r}\n{result.stats['solves']} mixed-integer solves, {time.perf_counter() - start:.1f} s")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    one = commands.add_parser("exact")
    one.add_argument("instances", nargs="+", type=Path)
    one.add_argument("--peer-python", default=sys.executable)
    one.set_defaults(run=exact)
    one = commands.add_parser("peer", help="pyaugmecon alone, on one instance")
    one.add_argument("instance", type=Path)
    one.set_defaults(run=lambda arguments: print(json.dumps(measured(pyaugmecon, arguments.instance))))
    one = commands.add_parser("holdings")
    one.add_argument("moments", type=Path)
    one.add_argument("correlations", type=Path)
    one.add_argument("--most", type=int, default=10)
    one.add_argument("--least", type=float, default=0.01)
    one.add_argument("--rel-eps", type=float, default=0.01)
    one.set_defaults(run=holdings)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
