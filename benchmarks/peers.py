"""The same jobs done another way: by a plain cvxpy and cdd loop, by mocvxpy, and by Bensolve."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import cdd
import cvxpy as cp
import numpy as np
from workloads import Workload, quickest


def plain_dual(workload: Workload, epsilon: float) -> float:
    """Seconds for the dual algorithm with a cvxpy parameter, and a fresh enumeration by cdd each round."""
    objectives, constraints = workload.in_cvxpy(cp.Variable(workload.size))
    f, q = cp.hstack(objectives), len(objectives)
    weight = cp.Parameter(q, value=np.ones(q))
    problem = cp.Problem(cp.Minimize(weight @ f), constraints)

    def run() -> None:
        problem.solve(cp.CLARABEL)
        inequalities, new, visited = np.eye(q, q + 2, 1).tolist(), [f.value], set()
        while new:
            inequalities, new = inequalities + [[0, *y, -1] for y in new], []
            matrix = cdd.matrix_from_array(inequalities, rep_type=cdd.RepType.INEQUALITY)
            for _, *w, level in cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array:
                length = np.linalg.norm(w)
                if (
                    length > 1e-9
                    and (name := np.round(np.append(w, level) / length, 7).tobytes()) not in visited
                ):
                    visited.add(name)
                    weight.value = np.array(w) / length
                    if level / length > problem.solve(cp.CLARABEL) + epsilon:
                        new.append(f.value)

    return quickest(run, 1)[0]


def mocvxpy_seconds(workload: Workload, gap: float, solver: str) -> float:
    """mocvxpy scales its tolerance by the ideal point's distance from the anchors' plane; undo that."""
    import mocvxpy

    objectives, constraints = workload.in_cvxpy(cp.Variable(workload.size))
    anchors = []
    for objective in objectives:
        cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
        anchors.append([float(f.value) for f in objectives])
    normal = np.linalg.solve(anchors - np.min(anchors, axis=0), np.ones(len(anchors)))
    tolerance = gap / max(1.0, 1 / float(np.linalg.norm(normal)))

    def run() -> None:
        objectives, constraints = workload.in_cvxpy(mocvxpy.Variable(workload.size))
        problem = mocvxpy.Problem([cp.Minimize(f) for f in objectives], constraints)
        problem.solve(
            solver=solver,
            verbose=False,
            stopping_tol=tolerance,
            scalarization_solver_options={"solver": cp.CLARABEL},
        )

    return quickest(run, 1)[0]


def bensolve_seconds(path: Path, gap: float | None) -> float:
    """It writes beside its input, so it gets a copy."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["bensolve", shutil.copy(path, folder), "-a", "dual", "-A", "dual"]
        command += ["-e", str(gap)] if gap else []
        return quickest(lambda: subprocess.run(command, check=True, capture_output=True), 2)[0]
