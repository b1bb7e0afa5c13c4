"""Print the tables of docs/performance.md. Every figure is a count, or a ratio taken within this run."""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import peers
from tables import Rows, print_tables
from workloads import ball, example3, portfolio, quickest, smoothing

import cvopdsl

MODELS = Path(__file__).parent.parent / "models"
COMMAND = [sys.executable, "-c", "from cvopdsl.cli import main; main()"]


def points() -> Rows:
    yield (
        "model",
        "`rel_eps`",
        "solves",
        "our solve",
        "cvxpy re-solve",
        "ratio",
        "set-up",
        "solves",
        "geometry",
    )
    for workload, tolerance, count in [
        (ball(), 1e-4, 300),
        (example3(100), 1e-4, 30),
        (portfolio(), 3e-4, 6),
        (portfolio(30, 260, tail=True), 1e-3, 20),
        (smoothing(), 1e-3, 10),
    ]:
        seconds, result = workload.solve(rel_eps=tolerance)
        solves, spent, theirs = (
            result.stats["solves"],
            result.stats["seconds_in"],
            workload.cvxpy_resolve(count),
        )
        shares = (f"{spent[part] / result.stats['seconds']:.0%}" for part in ("setup", "solves", "geometry"))
        times = (f"{1e3 * time:.3g} ms" for time in (seconds / solves, theirs))
        yield (
            workload.name,
            f"{tolerance:g}",
            f"{solves:,}",
            *times,
            f"{theirs * solves / seconds:.1f}",
            *shares,
        )


def scaling() -> Rows:
    yield "measure", "result"
    ours = ball().solve(dual_eps=5e-4)[0]
    yield (
        "`dual` against a cvxpy and cdd loop (ball, `dual_eps` 5e-4)",
        f"{peers.plain_dual(ball(), 5e-4) / ours:.0f} times faster",
    )
    few, many = (r.stats["solves"] / s for s, r in (ball().solve(eps=eps) for eps in (5e-4, 5e-5)))
    yield "Solves a second with ten times the points (ball)", f"{many / few:.2f} of the rate"
    for eps in (5e-5, 1e-5) if sys.platform == "linux" else ():
        # getrusage would report this process's own peak, which a child inherits.
        report = "print(len(r.values), re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
        script = f"import cvopdsl, re; r = cvopdsl.parse({ball().text!r}).solve(eps={eps}); {report}"
        count, kilobytes = map(int, _run([sys.executable, "-c", script]).split())
        yield f"Peak memory of the process, {count:,} points (ball)", f"{kilobytes / 1024:.0f} MB"
    one, two = (portfolio().solve(2, solver="CLARABEL", workers=n)[0] for n in (1, 2))
    yield "Two workers (457 assets, `--solver CLARABEL`)", f"{one / two:.2f} times faster"


def start() -> Rows:
    yield "command", "time", "against importing"
    for arguments, modules in [
        (["--help"], "cvxpy"),
        (["solve", str(MODELS / "example5.cvop")], "cvxpy, sympy, numba, lark"),
    ]:
        ours, floor = (
            quickest(partial(_run, command), 5)[0]
            for command in ([*COMMAND, *arguments], [sys.executable, "-c", f"import {modules}"])
        )
        yield (
            f"`cvopdsl {' '.join(Path(a).name for a in arguments)}`",
            f"{ours:.2f} s",
            f"{ours / floor:.2f} of {modules}",
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        first = quickest(partial(_run, [*COMMAND, *arguments], NUMBA_CACHE_DIR=cache), 1)[0]
    yield "the same, with no kernel compiled yet", f"{first:.2f} s", f"{first / floor:.2f} of those"


def solves() -> Rows:
    names = ("sandwich", "dlsw", "primal", "dual")
    yield "model", "gap", *(f"`{name}`" for name in names)
    runs = [
        (ball(q).name, cvopdsl.parse(ball(q).text), "eps", e)
        for q, e in [(2, 1e-4), (3, 1e-2), (3, 2e-3), (4, 5e-2)]
    ]
    for name in ("example3", "example5", "portfolio", "dispatch", "regression"):
        runs.append((f"`{name}`", cvopdsl.load(MODELS / f"{name}.cvop"), "rel_eps", 5e-3))
    for label, model, rule, tolerance in runs:
        counts = (model.solve(algorithm=name, **{rule: tolerance}).stats["solves"] for name in names)
        yield label, f"`{rule}` {tolerance:g}", *(f"{count:,}" for count in counts)


def mocvxpy() -> Rows:
    yield "model", "gap", "ours", "MONMO", "MOVS", "ratio to the faster"
    if importlib.util.find_spec("mocvxpy") is None:
        yield ("mocvxpy cannot be imported",)
        return
    for workload, gap in [(ball(), 1e-2), (example3(20), 0.1)]:
        ours, theirs = (
            workload.solve(5, eps=gap)[0],
            [peers.mocvxpy_seconds(workload, gap, s) for s in ("MONMO", "MOVS")],
        )
        yield workload.name, f"{gap:g}", *(f"{s:.3g} s" for s in (ours, *theirs)), f"{min(theirs) / ours:.0f}"


def bensolve(files: list[str]) -> Rows:
    yield "file", "gap", "ours", "Bensolve", "ratio"
    if not files or shutil.which("bensolve") is None:
        yield ("this needs --vlp, and `bensolve` on the PATH",)
        return
    for entry in files:
        name, _, text = entry.partition("=")
        path, gap = Path(name), float(text) if text else None
        options = {"eps": gap, "norm": "inf"} if gap else {}
        ours = quickest(lambda path=path, options=options: cvopdsl.load(path).solve(**options), 2)[0]
        theirs = peers.bensolve_seconds(path, gap)
        yield path.stem, text or "exact", f"{ours:.3g} s", f"{theirs:.3g} s", f"{theirs / ours:.2f}"


def _run(command: list[str], **variables: str) -> str:
    return subprocess.run(
        command, env=os.environ | variables, check=True, capture_output=True, text=True
    ).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", help="points, scaling, start, solves, mocvxpy, bensolve; by default all"
    )
    parser.add_argument(
        "--vlp", nargs="+", default=[], metavar="FILE[=GAP]", help="files to time beside Bensolve"
    )
    arguments = parser.parse_args()
    tables = {table.__name__: table for table in (points, scaling, start, solves, mocvxpy)}
    tables["bensolve"] = partial(bensolve, arguments.vlp)
    ball().solve(1)  # loads the kernels
    print_tables(tables, arguments.tables)


if __name__ == "__main__":
    main()
